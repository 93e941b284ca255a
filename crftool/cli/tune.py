"""crftool tune"""

from __future__ import annotations

import json
import shlex
import sys
from collections.abc import Sequence
from dataclasses import replace

import click

from crftool.cli import tune_report
from crftool.cli.arguments import complete_paths
from crftool.cli.flags import flags
from crftool.cli.help import Command
from crftool.cli.output import check_target, write
from crftool.cli.validating import ONLY_FOR_LEARN, USAGE, notes, read_labelled, with_progress
from crftool.corpus.encodings import is_legacy
from crftool.corpus.labels import Marks
from crftool.corpus.options import ReadOptions
from crftool.errors import UsageError, quoted, warning_once
from crftool.evaluation.plots import check_plot_path
from crftool.files import check_output, same_file
from crftool.formats.columns.writer import labelled_order, write_labelled
from crftool.tagging.decoder import DECODERS, DecodeOptions
from crftool.training.data.held_out import HeldOut
from crftool.training.folds import FOLDS, deal_folds
from crftool.training.inputs import files_read
from crftool.training.options import Options
from crftool.training.pretrained import informed, with_token_vectors
from crftool.training.results import Result, best_of, compare_all, gathered
from crftool.training.tune import Design, check_sizes, path_through, trials

COSTS = "0.25,1,4,16,64"
FILE = click.Path(allow_dash=True)
VARIED = ("cost", "l1", "against", "ablate", "sizes", "folds", "dev", "decode")


@click.command("tune", cls=Command, moved=dict.fromkeys(VARIED, "Options"))
@click.argument("paths", nargs=-1, metavar=USAGE, shell_complete=complete_paths)
@click.option("-c", "--cost", "costs", multiple=True, metavar="X,X...", help=f"Values.  [{COSTS}]")
@click.option("--l1", "l1s", multiple=True, metavar="X,X...", help="Values.  [TEMPLATE's, or 0]")
@click.option("--against", multiple=True, metavar="TEMPLATE", help="Compare with this template.")
@click.option("--ablate", is_flag=True, help="Leave out the lines of each name in turn.")
@click.option("--sizes", multiple=True, metavar="N,N...", help="Learn from N sentences, or `all`.")
@click.option("--folds", type=click.IntRange(2), metavar="N", help=f"Parts to hold out.  [{FOLDS}]")
@click.option("--dev", type=FILE, metavar="FILE", help="Score on FILE, instead of on folds.")
@click.option(
    "--decode", type=click.Choice(DECODERS), metavar="NAME", help="The decoder, as in tag."
)
@click.option("--predictions", type=FILE, metavar="FILE", help="Write the held-out labels.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with each fold's score.")
@click.option("--plot", type=click.Path(), metavar="FILE", help="Draw the result.")
@flags("options", Options, without=("cost", "l1", *ONLY_FOR_LEARN))
@flags("reading", ReadOptions)
@click.option("-q", "--quiet", is_flag=True, help="Print only results, warnings and errors.")
def command(
    paths: tuple[str, ...],
    costs: tuple[str, ...],
    l1s: tuple[str, ...],
    against: tuple[str, ...],
    ablate: bool,
    sizes: tuple[str, ...],
    folds: int | None,
    dev: str | None,
    decode: str | None,
    predictions: str | None,
    as_json: bool,
    plot: str | None,
    options: Options,
    reading: ReadOptions,
    quiet: bool,
) -> None:
    """Cross-validate penalties, templates or amounts of data, all on the same folds.

    With --against, --ablate or --sizes, each template keeps its own cost unless -c is given.

    \b
    Example:
      crftool tune -c 1,4,16 chunking train.txt
      crftool tune --against my.template ner train.txt
      crftool tune --ablate --plot lines.png my.template train.txt
      crftool tune --sizes 100,400,1600,all --plot curve.png ner train.txt
      crftool tune -c 4 --predictions - ner train.txt | crftool eval --errors 9
    """
    if dev and folds:
        raise UsageError("--dev is scored instead of folds; leave out --folds or --dev")
    if ablate and (against or sizes):
        other = "--against" if against else "--sizes"
        raise UsageError(f"--ablate varies one template on all the data; leave out {other}")
    tried = costs or (() if against or ablate or sizes else (COSTS,))
    grid = path_through(_values("-c", tried), _values("--l1", l1s))
    design = Design(grid, _sizes(sizes), ablate, decode)
    _check_design(design, options)
    if plot:
        check_plot_path(plot)
    templates, options, corpus, own = read_labelled(paths, options, reading, quiet, dev, against)
    read = [name for one in templates for name in files_read(one, options, None)]
    if (task := templates[0].task) and (predictions or sizes):
        raise UsageError(
            f"a model of {task} makes its own rows and labels, which are not the data's; leave out"
            f" {'--predictions' if predictions else '--sizes'}"
        )
    _check_outputs(predictions, plot, [*read, *paths[1:], dev])
    corpus = with_token_vectors(corpus, options.token_vectors)  # which tell copies apart
    marks, dealt = options.part(Marks), [] if own else deal_folds(corpus, folds or FOLDS)
    check_sizes(design.sizes, corpus, dealt)
    truth, results = HeldOut.of(own or corpus, corpus, marks), list[Result]()
    with warning_once(set()):
        for template in templates:
            unseen = replace(truth) if own else None  # which is given this template's vectors
            whole, data = informed(template, corpus, options, notes(quiet), unseen)
            fits = trials(whole, data, options, design, unseen or dealt)
            total = design.fits(whole) * max(len(dealt), 1)
            fits = with_progress(fits, total, template.name if against else "tuning", quiet)
            results += gathered(fits, template, options, bool(predictions) and not results)
    compare_all(results, truth.corpus)
    report = tune_report.Report(results, design, templates)
    text = json.dumps(report.to_json(), indent=2) if as_json else "\n".join(report.lines())
    print(text, file=sys.stderr if predictions == "-" else sys.stdout, flush=True)
    report.warn_of_ends()
    if predictions:
        kept = (
            one for one in results if one.template == templates[0].name and not one.setting.without
        )
        best = best_of(one for one in kept if one.setting.size == design.sizes[-1])
        _write_predictions(best, truth, predictions, reading, quiet)
    if plot:
        report.plot(plot, corpus.sentences * (1 - 1 / len(dealt) if dealt else 1))


def _write_predictions(
    best: Result, truth: HeldOut, path: str, reading: ReadOptions, quiet: bool
) -> None:
    """In the data's own encoding, as `tag` writes them."""
    tagged = best.predictions(truth)
    texts, encoding = write_labelled(tagged), tagged.schema.source_encoding
    if encoding and is_legacy(encoding):
        texts = (text.decode().encode(encoding, "backslashreplace") for text in texts)
    write(texts, path)
    cells, width = len(truth.corpus.label_columns), len(labelled_order(tagged))
    needed = {
        "--label-column": ",".join(map(str, range(width)[-2 * cells : -cells])) * (cells > 1),
        "--scheme": reading.scheme if truth.scored.all() else "tokens",
        "--outside": reading.outside,
        "--encoding": encoding if is_legacy(encoding) else None,
    }
    if words := [word for pair in needed.items() if pair[1] for word in map(str, pair)]:
        notes(quiet).note(f"to get this score, run crftool eval {shlex.join([*words, path])}")


def _values(flag: str, lists: Sequence[str]) -> list[float | None]:
    text = ",".join(lists)
    try:
        return [*sorted({float(value) for value in text.split(",")})] if lists else [None]
    except ValueError:
        raise UsageError(
            f"{flag} is {quoted(text)}; give numbers and commas, as in {COSTS}"
        ) from None


def _sizes(lists: Sequence[str]) -> list[int | None]:
    text = ",".join(lists or ["all"])
    words = {word.strip() for word in text.split(",")}
    if not all(word == "all" or (word.isdecimal() and int(word)) for word in words):
        raise UsageError(
            f"--sizes is {quoted(text)}; give numbers of sentences and commas, as in 100,400,all"
        )
    return [*sorted({int(word) for word in words - {"all"}}), *[None] * ("all" in words)]


def _check_design(design: Design, options: Options) -> None:
    if isinstance(options.threshold, str):
        raise UsageError("only learn chooses a threshold; give tune a number, such as 0.3")
    DecodeOptions(decode=design.decode, threshold=options.threshold)
    if options.family == "hmm" and design.grid[0].cost is not None:
        raise UsageError("an HMM is counted, and has no cost to tune")
    if options.algorithm == "ap" and design.grid[0].cost is not None:
        raise UsageError("the perceptron has no cost to tune; choose its passes with learn --dev")
    if options.adapt and design.grid[0].cost is None:
        raise UsageError("with --adapt, learn chooses its own cost; give that as -c, or several")
    for cost, l1 in design.grid:
        replace(options, cost=cost, l1=l1)  # refuses a bad one before any work


def _check_outputs(predictions: str | None, plot: str | None, inputs: list[str | None]) -> None:
    if predictions and plot and same_file(predictions, plot):
        raise UsageError(f"{plot}: this names both the predictions and the plot; give two names")
    if predictions:
        check_target(predictions, inputs, "name for --predictions")
    if plot:
        check_output(plot, inputs)
