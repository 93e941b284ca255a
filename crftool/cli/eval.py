"""crftool eval"""

from __future__ import annotations

import json
import sys
from typing import Any

import click

from crftool.cli.flags import flags
from crftool.cli.help import Command
from crftool.corpus.corpus import Corpus
from crftool.corpus.options import DIALECTS, Purpose, ReadOptions
from crftool.corpus.roles import with_given_word
from crftool.errors import UsageError, collecting_warnings, quoted, warn, warning_once
from crftool.evaluation import breakdown, mistakes, plots
from crftool.evaluation.notices import notices
from crftool.evaluation.pairing import filled_columns, find_labels, read_tagged
from crftool.evaluation.report import confusion_report, report, summary, to_json, whole_sentences
from crftool.evaluation.shared_task import MEASURES, SharedTask
from crftool.files import check_output
from crftool.reading.loader import read_corpus

FILE = click.Path(allow_dash=True)


@click.command("eval", cls=Command, moved={"label-column": "Options"})
@click.argument("file", required=False, type=FILE)
@click.option("--truth", type=FILE, metavar="FILE", help="Take the true labels from this file.")
@click.option("--against", type=FILE, metavar="FILE", help="Compare with another tagged file.")
@click.option("--label-column", metavar="N,...", help="The columns of the true labels, from 0.")
@click.option("--train", type=FILE, metavar="FILE", multiple=True, help="Score unseen words too.")
@click.option("--strict", is_flag=True, help="Count only the chunks that are well formed.")
@click.option(
    "--errors", type=click.IntRange(0), metavar="N", help="List the N commonest errors; 0 for all."
)
@click.option("--confusion", is_flag=True, help="Show which labels are taken for which.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with scores as fractions.")
@click.option("--plot", type=click.Path(), metavar="FILE", help="Draw the confusion matrix.")
@click.option("--dialect", type=click.Choice(DIALECTS), help="With wapiti, rows may be uneven.")
@flags("reading", ReadOptions)
def command(
    file: str | None,
    truth: str | None,
    against: str | None,
    label_column: str | None,
    train: tuple[str, ...],
    strict: bool,
    errors: int | None,
    confusion: bool,
    as_json: bool,
    plot: str | None,
    dialect: str | None,
    reading: ReadOptions,
) -> None:
    """Score FILE, or standard input, whose last two columns are truth and prediction.

    Chunk labels get conlleval's report, and other labels a score each. CoNLL-U gets the scores of
    the CoNLL 2018 shared task too, even if it is cut into other tokens than the truth.

    \b
    Example:
      crftool tag -m chunk.model test.txt | crftool eval
      crftool eval --errors 20 new.tagged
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
    with warning_once(given := set[str]()):
        predictions, answers = read_tagged(file or "-", truth, label_column, dialect, reading)
        shared = _shared_task(predictions, answers)
        if shared and not (shared.has_same_words and (label_column or shared.filled)):
            others = {"--against": against, "--train": train, "--confusion": confusion}
            others |= {"--plot": plot, "--strict": strict, "--errors": errors is not None}
            shared = _alone(shared, predictions, label_column, others)
            print(json.dumps(shared.to_json(), indent=2) if as_json else "\n".join(shared.lines()))
            return
        if shared and label_column is None:
            label_column = shared.usual_column
        tagged = detailed = find_labels(predictions, answers, label_column, reading)
    if answers and label_column is None and (filled := filled_columns(predictions, answers))[1:]:
        with collecting_warnings():  # which have been given
            detailed = find_labels(predictions, answers, ",".join(filled), reading)
    for notice in () if tagged.are_lemmas else notices(tagged, reading, predictions.files[0][1]):
        warn(notice)
    scores = (tagged := tagged._replace(is_strict=strict)).scores()
    is_brief = tagged.are_lemmas or (tagged.column_names[1:] and not scores.chunked)
    lines = summary(scores, tagged.are_lemmas) if is_brief else report(scores)
    extra: dict[str, Any] = {}
    if parts := breakdown.break_down(detailed._replace(is_strict=strict)):
        lines += breakdown.as_lines(parts)
        extra |= breakdown.as_json(parts)
    if shared and not scores.chunked:
        shown = shared.shown(tagged.column_names)
        lines, extra = [*lines, "", *shown.lines(), ""], extra | shown.to_json()
    if train:
        purpose = Purpose.without_template(None, dialect, 1)._replace(
            reads_bytes=True, attributes=None
        )
        files = (with_given_word(read_corpus([path], reading, purpose), reading) for path in train)
        tokens, wrong = tagged.unseen(files)
        error = wrong / tokens if tokens else None
        extra["unseen"] = {"tokens": tokens, "errors": wrong, "error": error}
        lines.append(
            f"unseen words: {tokens} tokens ({tokens / scores.tokens:.2%})"
            + (f"; error on them: {error:.2%}" if tokens else "")
        )
    lines.append(whole_sentences(scores))
    if against:
        from crftool.evaluation.comparison import check_same_truth, compare

        with warning_once(given):  # the truth is read again
            rival, same = read_tagged(against, truth, label_column, dialect, reading)
            other, name = find_labels(rival, same, label_column, reading), rival.files[0][1]
        if truth is None:
            check_same_truth(tagged, other, name)
        theirs = other._replace(is_strict=strict).counts()[1]
        comparison = compare(*tagged.counts(), theirs, tagged.documents)
        extra["against"] = comparison.to_json()
        lines += comparison.lines(predictions.files[0][1], name)
    if errors is not None:
        extra["errors"] = mistakes.error_report(tagged, errors)
        lines += mistakes.as_lines(extra["errors"])
    if confusion:
        lines += ["", *confusion_report(scores, tagged.are_lemmas)]
    if plot:
        plots.plot_confusion(scores, plot)
    extra = to_json(scores, confusion, tagged.are_lemmas) | extra
    print(json.dumps(extra, indent=2) if as_json else "\n".join(lines), flush=True)


def _shared_task(tagged: Corpus, truth: Corpus | None) -> SharedTask | None:
    are_treebanks = truth and truth.schema.is_conllu and tagged.schema.is_conllu
    return SharedTask.of(tagged, truth) if truth and are_treebanks else None


def _alone(
    shared: SharedTask, tagged: Corpus, label_column: str | None, others: dict[str, Any]
) -> SharedTask:
    """Where only the shared task's scores can be given."""
    given = (name.strip().lower() for name in label_column.split(",")) if label_column else ()
    names = {tagged.schema.name_of(int(name)) if name.isdecimal() else name for name in given}
    cause = "has no labels" if shared.has_same_words else "is cut otherwise than the truth"
    problem = f"{tagged.files[0][1]}: this file {cause}, so it gets only the scores of CoNLL 2018"
    for flag, value in ({"--label-column": names - {*MEASURES}} | others).items():
        if value:
            raise UsageError(f"{problem}; leave out {flag}, or tag the true words")
    if unscored := [name for name in shared.filled if name not in MEASURES and not names]:
        warn(f"{problem}; to score {quoted(unscored[0])}, tag the true words")
    return shared.shown(names)
