"""Lays out a command's `-h`, with its options in titled groups."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import click

# Flags, in the order shown. Those that are in no group come first.
GROUPS = {
    "Training": "cost l1 freq algorithm maxiter eta dev patience init restarts seed shrinking-size",
    "Many labels and small models": "sparse dense beam label-parts",
    "Outside knowledge": """list unlabelled embeddings adapt classes vectors encoder token-vectors
    dev-token-vectors""",
    "Kind of model": "family loss order start-stop states hidden label-links parent-column",
    "Feature induction": "induce candidates per-round min-gain round-iterations rounds",
    "Decoding": "nbest cost-factor threshold decode constrain known-column",
    "Output": """output format verbose least-sure json errors confusion predictions plot log
    textmodel convert""",
    "Reading data": """input encoding delimiter skip-header label-column word-column
    sentence-column skip-bad dialect""",
    "Running text": "record text-field offsets tokens",
    "Labels": "scheme outside label-names missing either",
    "Running": "thread scheduler quiet version help",
}
FEW = 8  # options, which need no groups


class Command(click.Command):
    def __init__(self, *given: Any, moved: Mapping[str, str] | None = None, **rest: Any) -> None:
        """`moved` gives the titles of flags that have another sense in this command."""
        super().__init__(*given, **rest)
        titles = {flag: title for title, flags in GROUPS.items() for flag in flags.split()}
        self._titles = {flag: titles[flag] for flag in titles if flag not in (moved or {})}
        self._titles |= moved or {}

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        rows = {}
        for option in self.get_params(ctx):
            if isinstance(option, click.Option) and (record := option.get_help_record(ctx)):
                without_range = re.sub(r"\s+\[[^\]]*x[<>]=.*\]$", "", record[1])
                rows[max(option.opts, key=len).removeprefix("--")] = record[0], without_range
        titles = self._titles if len(rows) > FEW else {}
        width = max(len(names) for names, _ in rows.values())
        order = [flag for flag in rows if flag not in titles] + [*filter(rows.get, titles)]
        for title in ("Options", *GROUPS):
            if own := [rows[flag] for flag in order if titles.get(flag, "Options") == title]:
                with formatter.section(title):
                    formatter.write_dl([(names.ljust(width), text) for names, text in own])
