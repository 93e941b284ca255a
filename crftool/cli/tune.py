"""crftool tune"""

from __future__ import annotations

import statistics
from collections.abc import Sequence
from dataclasses import replace

import click

from crftool.cli.arguments import complete_paths
from crftool.cli.flags import flags
from crftool.cli.help import Command
from crftool.cli.validating import ONLY_FOR_LEARN, USAGE, notes, read_labelled, with_bar
from crftool.corpus.display import table
from crftool.corpus.labels import Marks
from crftool.corpus.options import ReadOptions
from crftool.errors import UsageError, quoted, warn
from crftool.training.data.held_out import HeldOut
from crftool.training.folds import FOLDS, deal_folds
from crftool.training.options import Options
from crftool.training.pretrained import informed
from crftool.training.tune import Penalties, Trial, path_through, trials

COSTS = "0.25,1,4,16,64"


@click.command("tune", cls=Command, moved={"cost": "Options", "l1": "Options", "dev": "Options"})
@click.argument("paths", nargs=-1, metavar=USAGE, shell_complete=complete_paths)
@click.option("-c", "--cost", "lists", multiple=True, metavar="X,X...", help=f"Values.  [{COSTS}]")
@click.option(
    "--l1", "l1_lists", multiple=True, metavar="X,X...", help="Values.  [TEMPLATE's, or 0]"
)
@click.option("--folds", type=click.IntRange(2), metavar="N", help=f"Parts to hold out.  [{FOLDS}]")
@click.option(
    "--dev", type=click.Path(), metavar="FILE", help="Score on FILE, instead of on folds."
)
@flags("options", Options, without=("cost", "l1", *ONLY_FOR_LEARN))
@flags("reading", ReadOptions)
@click.option("-q", "--quiet", is_flag=True, help="Print only results, warnings and errors.")
def command(
    paths: tuple[str, ...],
    lists: tuple[str, ...],
    l1_lists: tuple[str, ...],
    folds: int | None,
    dev: str | None,
    options: Options,
    reading: ReadOptions,
    quiet: bool,
) -> None:
    """Cross-validate values of the cost -c and of --l1, and print their scores and the best.

    \b
    Example:
      crftool tune -c 1,4,16 chunking train.txt
      crftool tune -c 4,16 --l1 0,0.1,0.3 ner train.txt
    """
    if dev and folds:
        raise UsageError("--dev is scored instead of folds; leave out --folds or --dev")
    costs, l1s = _values("-c", lists or [COSTS]), _values("--l1", l1_lists or ["0"])
    if options.threshold == "auto":
        raise UsageError("only learn chooses a threshold; give tune a number, such as 0.3")
    if options.family == "hmm":
        raise UsageError("an HMM is counted, and has no cost to tune")
    if options.algorithm == "ap":
        raise UsageError("the perceptron has no cost to tune; choose its passes with learn --dev")
    for cost, l1 in path_through(costs, l1s):
        replace(options, cost=cost, l1=l1)  # refuses a bad one before any work
    template, options, corpus, own = read_labelled(paths, options, reading, quiet, dev)
    usual_l1 = options.for_template(template).value("l1")
    grid = path_through(costs, l1s if l1_lists else [usual_l1])
    unseen = HeldOut.of(own, corpus, options.part(Marks)) if own else None
    template, corpus = informed(template, corpus, options, notes(quiet), unseen)
    held_out = unseen or deal_folds(corpus, folds or FOLDS)
    total = len(grid) * (len(held_out) if isinstance(held_out, list) else 1)
    runs = with_bar(trials(template, corpus, options, grid, held_out), total, "tuning", quiet)
    _report(list(runs), costs, sorted({one.l1 for one in grid}), usual_l1)


def _values(flag: str, lists: Sequence[str]) -> list[float]:
    text = ",".join(lists)
    try:
        return sorted({float(value) for value in text.split(",")})
    except ValueError:
        raise UsageError(
            f"{flag} is {quoted(text)}; give numbers and commas, as in {COSTS}"
        ) from None


def _report(done: list[Trial], costs: list[float], l1s: list[float], usual_l1: float) -> None:
    with_l1 = len(l1s) > 1
    rows, means = [["cost", *["l1"] * with_l1, done[0].measure, "std dev", "iterations"]], {}
    for penalties in (Penalties(cost, l1) for cost in costs for l1 in l1s):
        own = [trial for trial in done if trial.penalties == penalties]
        scores = [100 * trial.score for trial in own]
        iterations = statistics.fmean(trial.iterations for trial in own)
        means[penalties] = mean = statistics.fmean(scores)
        spread = f"{statistics.stdev(scores):.2f}" if len(scores) > 1 else "-"
        settings = [f"{value:g}" for value in penalties[: 1 + with_l1]]
        rows.append([*settings, f"{mean:.2f}", spread, f"{iterations:.0f}"])
    best = max(means, key=lambda one: (means[one], -one.cost, one.l1))  # a tie goes to the stronger
    needed = best.flags(with_l1 or best.l1 != usual_l1)
    click.echo("\n".join([*table(rows, ">" * len(rows[0])), f"best: {needed}"]))
    for name, values in (("cost", costs), ("l1", l1s)):
        value = getattr(best, name)
        if len(values) < 3 or value not in (values[0], values[-1]) or value in (0, float("inf")):
            continue
        is_least = value == values[0]
        inner = best._replace(**{name: values[1 if is_least else -2]})
        if means[best] > means[inner]:
            end, further = ("smallest", "smaller") if is_least else ("largest", "larger")
            warn(f"the best {name} is the {end} that was tried; a {further} one may do better")
