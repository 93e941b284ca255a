"""crftool tune"""

from __future__ import annotations

import statistics
import sys
from collections.abc import Iterable
from dataclasses import replace

import click

from crftool.cli.arguments import check_order, complete_paths
from crftool.cli.flags import flags
from crftool.corpus.reader import ReadOptions, read_corpus
from crftool.corpus.roles import labelled
from crftool.errors import UsageError, quoted, warn
from crftool.evaluation.text import table
from crftool.features.template import read_template
from crftool.training.data.reading import one_line
from crftool.training.options import Options
from crftool.training.tune import Trial, trials

USAGE = "TEMPLATE TRAIN..."
COSTS = "0.25,1,4,16,64"
FOLDS = 5
INDUCTION = ("induce", "candidates", "per_round", "min_gain", "round_iterations", "rounds")
ONLY_FOR_LEARN = ("cost", "restarts", "init", "dev", "patience", "scheduler", *INDUCTION)


@click.command("tune")
@click.argument("paths", nargs=-1, metavar=USAGE, shell_complete=complete_paths)
@click.option("-c", "--cost", "lists", multiple=True, metavar="X,X...", help=f"Values.  [{COSTS}]")
@click.option("--folds", type=click.IntRange(2), metavar="N", help=f"Parts to hold out.  [{FOLDS}]")
@click.option(
    "--dev", type=click.Path(), metavar="FILE", help="Score on FILE, instead of on folds."
)
@flags("options", Options, without=ONLY_FOR_LEARN)
@flags("reading", ReadOptions)
@click.option("-q", "--quiet", is_flag=True, help="Print only results, warnings and errors.")
def command(
    paths: tuple[str, ...],
    lists: tuple[str, ...],
    folds: int | None,
    dev: str | None,
    options: Options,
    reading: ReadOptions,
    quiet: bool,
) -> None:
    """Cross-validate values of the cost -c, and print their scores and the best.

    \b
    Example:
      crftool tune -c 1,4,16 chunking train.txt
    """
    if len(paths) < 2:
        raise click.UsageError("give a template and training data")
    if dev and folds:
        raise UsageError("--dev is scored instead of folds; leave out --folds or --dev")
    costs = _costs(",".join(lists or [COSTS]))
    if options.family == "hmm":
        raise UsageError("an HMM is counted, and has no cost to tune")
    for cost in costs:
        replace(options, cost=cost)  # refuses a bad one before any work
    check_order(paths[0], paths[1:], USAGE)
    template = read_template(paths[0], options.dialect, reading.encoding)
    needs = template.needs(options.label_column)
    corpus = read_corpus(paths[1:], reading, needs=needs)
    corpus = labelled(corpus, options.label_column, may_move=template.is_bundled)
    if not quiet:
        click.echo(f"crftool: {one_line(corpus, corpus.sentences, corpus.tokens, None)}", err=True)
    held_out = read_corpus([dev], reading, needs=needs) if dev else folds or FOLDS
    runs: Iterable[Trial] = trials(template, corpus, options, costs, held_out)
    if sys.stderr.isatty() and not quiet:
        from crftool.cli.bars import new_bar

        total = len(costs) * (held_out if isinstance(held_out, int) else 1)
        runs = new_bar(iterable=runs, total=total, desc="tuning", unit="fit")
    _report(list(runs), costs)


def _costs(text: str) -> list[float]:
    try:
        return sorted({float(value) for value in text.split(",")})
    except ValueError:
        raise UsageError(f"-c is {quoted(text)}; give numbers and commas, as in {COSTS}") from None


def _report(done: list[Trial], costs: list[float]) -> None:
    rows, means = [["cost", done[0].measure, "std dev", "iterations"]], {}
    for cost in costs:
        scores = [100 * trial.score for trial in done if trial.cost == cost]
        iterations = statistics.fmean(trial.iterations for trial in done if trial.cost == cost)
        means[cost] = statistics.fmean(scores)
        spread = f"{statistics.stdev(scores):.2f}" if len(scores) > 1 else "-"
        rows.append([f"{cost:g}", f"{means[cost]:.2f}", spread, f"{iterations:.0f}"])
    best = max(costs, key=means.__getitem__)  # a tie goes to the stronger prior
    click.echo("\n".join([*table(rows, ">>>>"), f"best: -c {best:g}"]))
    if len(costs) > 2 and best == costs[-1] < float("inf"):
        warn("the best cost is the largest that was tried; a larger one may do better")
    elif len(costs) > 2 and best == costs[0] and means[best] > means[costs[1]]:
        warn("the best cost is the smallest that was tried; a smaller one may do better")
