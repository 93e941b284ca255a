"""make targets: the speeds to reach, each measured in turn with its yardstick."""

from __future__ import annotations

import argparse
import random
import statistics
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from experiments.bench import tools
from experiments.bench.tools import Run
from experiments.bench.workloads import Workload, with_edges
from experiments.common import (
    CRFTOOL,
    corpus,
    crftool,
    folder,
    read_sentences,
    report,
    table,
    write_sentences,
)
from experiments.grid.release import first_release
from experiments.grid.runs import last_objective, warm_run
from experiments.grid.templates import template_path
from experiments.scale import generated

Command = list[object]
HEADER = ["Job", "Measured", "Target", "Time", "Objective", "Yardstick: time, objective", "Warned"]


class Target(NamedTuple):
    ours: dict[str, Command]  # by the title of its row
    yardstick: Command | None = None
    goal: str = ""
    unit: str = "runs"


def out() -> Path:
    return folder("targets").resolve()


def learn(*arguments: object) -> Command:
    return [*CRFTOOL, "learn", *arguments, out() / "model"]


def chunks() -> tuple[Path, Path]:
    return template_path("crfpp").resolve(), corpus("conll2000/train.txt").resolve()


def in_runs(title: str, goal: str, *arguments: object) -> Target:
    a_run = [*first_release(), "learn", *chunks(), out() / "release.model"]
    return Target({title: learn(*arguments)}, a_run, goal)


def edges() -> Target:
    template, train = chunks()
    return in_runs("With `B01:%x[0,1]` added", "2.5", with_edges(template, out()), train)


def missing() -> Target:
    (template, train), draw = chunks(), random.Random(0)
    sentences = (
        [[*row[:-1], "?"] if draw.random() < 0.02 else row for row in rows]
        for rows in read_sentences(train)
    )
    partial = write_sentences(out() / "missing.txt", sentences)
    return in_runs("2% of the labels missing", "2", "--missing", "?", template, partial)


def init() -> Target:
    (template, train), model = chunks(), out() / "five-sixths.model"
    sentences = read_sentences(train)
    part = write_sentences(out() / "five-sixths.txt", sentences[: 5 * len(sentences) // 6])
    crftool("learn", "-q", template, part, model)
    return in_runs("`--init` from five sixths of the data", "0.7", "--init", model, template, train)


def spanish() -> tuple[Path, Path]:
    return template_path("tutorial"), corpus("conll2002/esp.train")


def tutorial() -> Target:
    work = Workload("tutorial", "", *spanish(), cost=5, elastic=0.1)  # c1 = c2 = 0.1
    settings = "max_iterations=100 feature.possible_transitions=1"
    title, arguments = "The tutorial job, `--l1 0.1 -c 5`", ["-p", 1, *work.flags, *spanish()]
    return Target(
        {
            f"{title}, one thread": learn(*arguments),
            f"{title}, one thread, `--sparse`": learn("--sparse", *arguments),
        },
        tools.learn_command(tools.SPARSE, work, out(), 1, settings),
        "5, at a lower objective",
        "times faster",
    )


def tutorial_times() -> Target:
    return Target({f"The tutorial job, `-c {c}`": learn("-c", c, *spanish()) for c in (1, 5)})


def threads() -> Target:
    two, one = (learn("-p", count, "pos", corpus("brown/train.txt")) for count in (2, 1))
    return Target({"`pos` on Brown, two threads against one": two}, one, "1.5", "times faster")


def dask() -> Target:
    job = ["-p", 2, "-f", 2, "pos", corpus("brown/train.txt")]
    title = "`-f 2 pos` on Brown, two local Dask workers against two threads"
    return Target({title: learn("--scheduler", "local", *job)}, learn(*job), "2.5", "times as long")


def tokens() -> Target:
    ten, one = (learn("-f", 3, "chunking", generated(times)) for times in (10, 1))
    return Target({"Ten times the tokens": ten}, one, "10", "times as long")


TARGETS: dict[str, Callable[[], Target]] = {
    "chunking": lambda: in_runs("CoNLL-2000", "0.8, at 7,714 or less", *chunks()),
    "edges": edges,
    "order-2": lambda: in_runs("`--order 2`", "8", "--order", 2, *chunks()),
    "missing": missing,
    "c100": lambda: in_runs("`-c 100`", "2", "-c", 100, *chunks()),
    "init": init,
    "tutorial": tutorial,
    "threads": threads,
    "dask": dask,
    "tokens": tokens,
    "tutorial-times": tutorial_times,
}


def figures(runs: list[Run]) -> list[str]:
    seconds = statistics.median(run.seconds for run in runs)
    return [f"{seconds:.2f} s", f"{last_objective(runs[-1]):,.1f}"]


def rows(target: Target, repeats: int) -> Iterator[list[str]]:
    theirs: list[Run] = []
    ours: dict[str, list[Run]] = {title: [] for title in target.ours}
    for _ in range(repeats):
        if target.yardstick:
            theirs.append(warm_run(target.yardstick))
        for title, command in target.ours.items():
            ours[title].append(warm_run(command))
    for title, runs in ours.items():
        measured = yardstick = ""
        if theirs:
            # The ratio within each turn, as the machine's speed drifts.
            turns = zip(runs, theirs, strict=True)
            ratio = statistics.median(run.seconds / other.seconds for run, other in turns)
            measured = f"{1 / ratio if target.unit == 'times faster' else ratio:.2f} {target.unit}"
            yardstick = ", ".join(figures(theirs))
        warned = "yes" if runs[-1].warnings else "no"
        yield [title, measured, target.goal, *figures(runs), yardstick, warned]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.grid.targets", description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", choices=TARGETS, default=TARGETS, metavar="NAME", help="%(choices)s")
    add("--repeats", type=int, default=3)
    flags, done = parser.parse_args(), []
    for name in flags.only:
        for row in rows(TARGETS[name](), flags.repeats):
            done.append(row)
            print(f"| {' | '.join(row)} |", flush=True)
    print()
    report(out() / "results.md", table(HEADER, done))


if __name__ == "__main__":
    main()
