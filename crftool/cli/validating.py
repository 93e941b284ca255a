"""What `tune` and `audit` share."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

import click

from crftool.cli.arguments import check_order
from crftool.cli.progress import Display, Notes
from crftool.cli.streams import say
from crftool.corpus.corpus import Corpus
from crftool.corpus.display import printable
from crftool.corpus.options import Purpose, ReadOptions
from crftool.errors import UsageError, counted
from crftool.features.template import Template
from crftool.training.adaptation import adapting
from crftool.training.inputs import purpose_of, read_data, template_for
from crftool.training.options import Options
from crftool.training.tasks import derived

Fit = TypeVar("Fit")

USAGE = "TEMPLATE TRAIN..."
LINE_SECONDS = 2
INDUCTION = ("induce", "candidates", "per_round", "min_gain", "round_iterations", "rounds")
ONLY_FOR_LEARN = ("restarts", "init", "dev", "patience", "scheduler", *INDUCTION)


def read_labelled(
    paths: Sequence[str],
    options: Options,
    reading: ReadOptions,
    quiet: bool,
    dev: str | None = None,
    others: Sequence[str] = (),
) -> tuple[list[Template], Options, Corpus, Corpus | None]:
    """The data are read once, for the first of the paths and for the `other` templates."""
    if len(paths) < 2:
        raise click.UsageError("give a template and training data")
    check_order(paths[0], paths[1:], USAGE)
    options = adapting(options)
    names = paths[0], *others
    templates = [template_for(name, options, None, reading.encoding) for name in names]
    if options.centre and others:  # each has been joined to that model's, and has its name
        templates = [replace(one, name=name) for one, name in zip(templates, names, strict=True)]
    _check_comparable(templates)
    purpose = Purpose.shared([purpose_of(template, options) for template in templates])
    corpus, held_out = read_data(paths[1:], [dev] if dev else None, reading, purpose)
    first, corpus, held_out, options = derived(
        templates[0], corpus, held_out, options, notes(quiet)
    )
    for other in () if first.task else templates[1:]:  # before the first is trained
        other.check_source(corpus)
        other.check_columns(corpus.columns, corpus.label_columns, corpus.word_column)
    rest = [replace(other, memory=first.memory) for other in templates[1:]]
    return [first, *rest], options, corpus, held_out


def _check_comparable(templates: list[Template]) -> None:
    first = templates[0]
    for at, one in enumerate(templates[1:], 1):
        if one.name in (earlier.name for earlier in templates[:at]):
            raise UsageError(f"{one.name} is given twice; --against takes another template")
        if (one.task, one.takes_attributes) != (first.task, first.takes_attributes):
            raise UsageError(
                f"{one.name} and {first.name} learn from different kinds of data, so they cannot be"
                " compared; give --against a template for the same job"
            )


def notes(quiet: bool) -> Display:
    return Display() if quiet else Notes()


def with_progress(fits: Iterable[Fit], total: int, title: str, quiet: bool) -> Iterator[Fit]:
    """A bar on a terminal, and otherwise a line now and then."""
    if quiet:
        yield from fits
    elif sys.stderr.isatty():
        from crftool.cli.bars import new_bar

        yield from new_bar(iterable=fits, total=total, desc=printable(title), unit="fit")
    else:
        due = time.monotonic() + LINE_SECONDS
        for number, fit in enumerate(fits, 1):
            if time.monotonic() > due or number == total:
                due = time.monotonic() + LINE_SECONDS
                say(f"{title}: fitted {number} of {counted(total, 'model')}")
            yield fit
