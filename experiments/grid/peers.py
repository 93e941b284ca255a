"""The fastest peer that can run a job."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Callable
from pathlib import Path

from experiments.bench import tools
from experiments.bench.tools import OPENMP, Run, Trace
from experiments.bench.workloads import Workload
from experiments.grid.runs import TOLERANCE, distance

BUILDS_OF_CRFSUITE = (OPENMP, "CRFsuite")
TRIAL = 5  # iterations, before a peer is judged


def able(work: Workload) -> list[str]:
    """Those that read the template and have the objective, the usually fastest first."""
    peers = [tool for tool in BUILDS_OF_CRFSUITE if tool != OPENMP or tools.OPENMP_FOLDER.exists()]
    if work.sparse or re.search(r"%(?!x\[-?\d+,\d+\])", work.template.read_text()):
        return peers
    return [*peers, "Wapiti", *([] if work.elastic else ["CRF++"])]


def hopeless(trace: Trace, iterations: int, limit: float) -> bool:
    """Too slow even at its best pace, and with half the iterations that L-BFGS has needed."""
    if len(trace) < 3:
        return False
    pace = min(after - before for (before, _), (after, _) in itertools.pairwise(trace))
    return trace[-1][0] + pace * (iterations / 2 - len(trace)) > limit


def behind(trace: Trace, twin: Trace) -> bool:
    """Two builds of CRFsuite take about the same steps, so the one that lags will lose."""
    if not TRIAL <= len(trace) <= len(twin):
        return False
    return trace[-1][0] - trace[0][0] > twin[len(trace) - 1][0] - twin[0][0]


def race(
    work: Workload, out: Path, optimum: float, limit: float, iterations: int
) -> dict[str, Run]:
    """Each peer's run, unless it failed or was given up. `iterations` are plain L-BFGS's.

    One that comes near the optimum is stopped there, and is spared the writing of its model.
    CRFsuite fails in its first line search on numbers of very unequal scales.
    """
    runs: dict[str, Run] = {}

    def near(trace: Trace) -> bool:
        # CRFsuite's sparse features are not quite ours, so its optimum is another.
        return not work.sparse and distance(trace[-1][1], optimum) <= TOLERANCE

    def enough(tool: str) -> Callable[[Trace], bool]:
        if not runs:  # so that "over" the limit is always measured, for one peer
            return near
        first = next(iter(runs.values())).trace
        twin = first if tool in BUILDS_OF_CRFSUITE else []
        needed = max(iterations, len(first))
        return lambda trace: near(trace) or behind(trace, twin) or hopeless(trace, needed, limit)

    for tool in able(work):
        own_stop = "delta=1e-5" if tool in BUILDS_OF_CRFSUITE else ""  # its default
        command = tools.learn_command(tool, work, out, len(os.sched_getaffinity(0)), own_stop)
        run = tools.train(command, enough(tool), limit=limit, may_fail=True)
        if not run.failed and (not run.stopped or near(run.trace)):
            runs[tool] = run
            limit = min(limit, run.seconds)
    return runs


def fastest(runs: dict[str, Run]) -> str:
    """One that came near the optimum, before one that stopped short; else the first tried."""
    finished = [tool for tool, run in runs.items() if not run.timed_out]
    if not finished:
        return next(iter(runs))
    return min(finished, key=lambda tool: (not runs[tool].stopped, runs[tool].seconds))
