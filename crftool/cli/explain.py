"""crftool explain"""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import click

from crftool.cli.applying import Application, applying
from crftool.cli.flags import flags
from crftool.cli.help import Command
from crftool.cli.output import check_target, write
from crftool.corpus.batch import Batch
from crftool.corpus.display import printable, table
from crftool.errors import UsageError
from crftool.features.blocks import check_token_vectors
from crftool.tagging.decoder import DecodeOptions
from crftool.tagging.explaining import (
    SHOWN,
    Explainer,
    ExplainOptions,
    Explanation,
    check_explainable,
)
from crftool.tagging.model_input import ModelInput, with_vectors
from crftool.tagging.tagger import Tagger


@click.command(
    "explain",
    cls=Command,
    moved={"label-column": "Options", "json": "Options", "errors": "Options"},
)
@applying
@flags("options", ExplainOptions)
@click.option("--json", "as_json", is_flag=True, help="Print an object of JSON for each token.")
def command(given: Application, options: ExplainOptions, as_json: bool) -> None:
    """Show why each token of each FILE, or of standard input, gets its label.

    The margin is the score of the best labelling, less that of the best one with another label
    there. The reasons add up to it. A positive one speaks for the label, and a negative one for
    its rival.

    \b
    Example:
      echo 'Ada flew to Oslo.' | crftool explain -m ner.model --text
      crftool explain -m ner.model --errors test.txt
    """
    reading = given.reading
    if options.errors and reading.input == "text":
        raise UsageError("raw text has no true labels, which --errors needs; leave one out")
    if options.top is None and not as_json:
        options = replace(options, top=SHOWN)
    check_target("-", given.inputs, "output")
    model, vectors = given.load()
    check_explainable(model := model.with_tag_names(reading.label_names))
    check_token_vectors(model.template, vectors.shape[1] if vectors else 0)
    tagger = Tagger(model, DecodeOptions(scheme=reading.scheme, outside=reading.outside))
    source, explainers = ModelInput(model), dict[str, Explainer]()
    purpose = source.purpose._replace(needs_labels=options.errors or model.columns_for(0) > 1)

    def texts(batch: Batch) -> Iterator[bytes]:
        if batch.name not in explainers:
            tokeniser = source.tokeniser if batch.schema.is_cut else model.schema.tokeniser
            glue = tokeniser.glue if tokeniser else " "
            explainers[batch.name] = Explainer(tagger, options, reading, glue)
        for one in explainers[batch.name].explain(*source.corpora(batch)):
            if as_json:
                named = {"file": batch.name} if given.names else {}
                text = json.dumps(named | one, ensure_ascii=False)
            else:
                text = "\n".join(_lines(one, batch.name, options.errors))
            yield text.encode(errors="backslashreplace") + b"\n"

    batches: Iterable[Batch] = (
        batch for path in given.files for batch in source.batches(path, reading, purpose)
    )
    for batch in with_vectors(batches, vectors) if vectors else batches:
        write(texts(batch), "-")


def _lines(one: Explanation, file: str, is_error: bool) -> list[str]:
    """With a blank one last."""
    label, rival, margin = one["label"], one["rival"], one["margin"]
    verdict = f"{one['token']} is {label}"
    if rival is not None:
        verdict += f", not {'the true ' * is_error}{rival}"
    if margin is not None:
        verdict += f", by {margin:.2f}"
    if "note" in one:
        verdict += f"; {one['note']}"
    rows = [(f"{r['weight']:+.2f}", r["attribute"], _place(r)) for r in one["reasons"]]
    if others := one.get("others"):
        rows.append((f"{others['weight']:+.2f}", f"({others['count']} more)", ""))
    heading = [f"{file}:{one['line']}: {verdict}", f"  {one['context']}"]
    reasons = [f"    {row}" for row in table([[*map(_untabbed, row)] for row in rows], "><<")]
    return [*(printable(_untabbed(line)) for line in heading), *reasons, ""]


def _place(reason: dict[str, Any]) -> str:
    """Where it applies, and between which labels, unless those are the heading's."""
    ours, theirs = reason["label"], reason["rival"]
    if "label_before" in reason:
        ours, theirs = (
            f"{reason['label_before']} -> {ours}",
            f"{reason['rival_before']} -> {theirs}",
        )
    elif not reason["offset"]:
        return ""
    contrast = (
        f"{ours}, not {theirs}" if ours != theirs else f"{ours} in both, with other neighbours"
    )
    return f"at {reason['token']}: {contrast}" if reason["offset"] else contrast


def _untabbed(text: str) -> str:
    return text.replace("\t", " ")
