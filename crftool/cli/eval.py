"""crftool eval"""

from __future__ import annotations

import json
import sys
from dataclasses import replace
from typing import Any

import click

from crftool.cli.flags import flags
from crftool.cli.help import Command
from crftool.corpus.options import DIALECTS
from crftool.corpus.reader import Needs, ReadOptions, read_corpus
from crftool.errors import collecting_warnings, warn
from crftool.evaluation import columns, plots
from crftool.evaluation.notices import notices
from crftool.evaluation.report import confusion_report, report, summary, to_json, whole_sentences
from crftool.evaluation.scores import ScoreOptions
from crftool.evaluation.tagged import filled_columns, find_labels, read_tagged
from crftool.files import check_output

FILE = click.Path(allow_dash=True)


@click.command("eval", cls=Command, moved={"label-column": "Options"})
@click.argument("file", required=False, type=FILE)
@click.option("--truth", type=FILE, metavar="FILE", help="Take the true labels from this file.")
@click.option("--against", type=FILE, metavar="FILE", help="Compare with another tagged file.")
@click.option("--label-column", metavar="N,...", help="The columns of the true labels, from 0.")
@click.option("--train", type=FILE, metavar="FILE", multiple=True, help="Score unseen words too.")
@click.option("--confusion", is_flag=True, help="Show which labels are taken for which.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with scores as fractions.")
@click.option("--plot", type=click.Path(), metavar="FILE", help="Draw the confusion matrix.")
@click.option("--dialect", type=click.Choice(DIALECTS), help="With wapiti, rows may be uneven.")
@flags("scoring", ScoreOptions)
@flags("reading", ReadOptions)
def command(
    file: str | None,
    truth: str | None,
    against: str | None,
    label_column: str | None,
    train: tuple[str, ...],
    confusion: bool,
    as_json: bool,
    plot: str | None,
    dialect: str | None,
    scoring: ScoreOptions,
    reading: ReadOptions,
) -> None:
    """Score FILE, or standard input, whose last two columns are truth and prediction.

    Chunk labels get conlleval's report, and other labels a score each.

    \b
    Example:
      crftool tag -m chunk.model test.txt | crftool eval
      crftool eval --against old.tagged new.tagged
      crftool eval --truth test.conllu --train train.conllu tagged.conllu
      crftool eval --truth test.conllu --label-column upos,feats tagged.conllu
    """
    if file is None and sys.stdin is not None and sys.stdin.isatty():
        raise click.UsageError("give a tagged file, or pipe `crftool tag` into this command")
    inputs = [file or "-", truth, against, *train]
    if inputs.count("-") > 1 or (against and truth == "-"):
        raise click.UsageError("standard input can be read only once; name the other files")
    if plot:
        plots.check_plot_path(plot)
        check_output(plot, inputs)
    predictions, answers = read_tagged(file or "-", truth, label_column, dialect, reading)
    tagged = detailed = find_labels(predictions, answers, label_column)
    if answers and label_column is None and (filled := filled_columns(predictions, answers))[1:]:
        with collecting_warnings():  # which have been given
            detailed = find_labels(predictions, answers, ",".join(filled))
    for notice in notices(tagged, scoring, predictions.files[0][1]):
        warn(notice)
    scores = tagged.scores(scoring)
    lines = summary(scores) if tagged.column_names[1:] else report(scores)
    extra: dict[str, Any] = {}
    if breakdown := columns.break_down(detailed):
        lines += columns.as_lines(breakdown)
        extra |= columns.as_json(breakdown)
    if train:
        needs = replace(Needs.without_template(None, dialect, 1), attributes=None)
        tokens, errors = tagged.unseen(read_corpus(train, reading, needs=needs))
        error = errors / tokens if tokens else None
        extra["unseen"] = {"tokens": tokens, "errors": errors, "error": error}
        lines.append(
            f"unseen words: {tokens} tokens ({tokens / scores.tokens:.2%})"
            + (f"; error on them: {error:.2%}" if tokens else "")
        )
    lines.append(whole_sentences(scores))
    if against:
        from crftool.evaluation.comparison import check_same_truth, compare

        with collecting_warnings() as doubts:
            rivals, same = read_tagged(against, truth, label_column, dialect, reading)
            other, name = find_labels(rivals, same, label_column), rivals.files[0][1]
        for doubt in doubts:  # those of the truth have been given
            if doubt.startswith(f"{name}:"):
                warn(doubt)
        if truth is None:
            check_same_truth(tagged, other, name)
        comparison = compare(tagged, other, scoring, name)
        extra["against"] = comparison.to_json()
        lines += comparison.lines(predictions.files[0][1], name)
    if confusion:
        lines += ["", *confusion_report(scores)]
    if plot:
        plots.plot_confusion(scores, plot)
    text = json.dumps(to_json(scores, confusion) | extra, indent=2) if as_json else "\n".join(lines)
    print(text, flush=True)
