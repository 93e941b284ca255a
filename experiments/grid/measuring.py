"""One job: crftool, plain L-BFGS and the peers."""

from __future__ import annotations

import math
import sys
import tempfile
from pathlib import Path

from experiments.bench.tools import Run
from experiments.bench.training import median_run
from experiments.common import CRFTOOL, folder
from experiments.grid import peers
from experiments.grid.jobs import Job
from experiments.grid.optimum import Optimum
from experiments.grid.results import Outcome, Result
from experiments.grid.runs import arrival, distance, last_objective, warm_run

PLAIN = [sys.executable, "-m", "experiments.grid.plain"]
REPEATS = 3
OUR_LIMIT, PLAIN_LIMIT, REFERENCE_LIMIT = 60.0, 15.0, 8.0  # seconds
REFERENCE = ["-e", "1e-8", "-m", "3000"]


def in_turn(ours: list[object], plain: list[object]) -> tuple[Run, Run]:
    """The median runs. Plain L-BFGS is repeated only where noise could change the verdict."""
    our_runs, plain_runs = [warm_run(ours, OUR_LIMIT)], [warm_run(plain, PLAIN_LIMIT)]
    close = not plain_runs[0].timed_out and plain_runs[0].seconds < 2 * our_runs[0].seconds
    for _ in range(0 if our_runs[0].timed_out else REPEATS - 1):
        our_runs.append(warm_run(ours, OUR_LIMIT))
        if close:
            plain_runs.append(warm_run(plain, PLAIN_LIMIT))
    return median_run(our_runs), median_run(plain_runs)


def outcome(run: Run, optimum: float) -> Outcome:
    objective = last_objective(run)
    return Outcome(
        run.seconds, objective, distance(objective, optimum), len(run.trace), run.timed_out
    )


def seconds_to_arrive(run: Run, optimum: float) -> float | None:
    if (at := arrival(run, optimum)) is None:
        return None
    writing = 0.0 if run.timed_out else run.seconds - run.trace[-1][0]
    return run.trace[at][0] + writing


def measure_job(job: Job, half: str, patience: float | None, new_reference: bool) -> Result:
    """With no `patience`, no peer is run."""
    work, rivals = job.workload, {}
    optimum = Optimum(work)
    with tempfile.TemporaryDirectory(dir=folder("grid")) as scratch:  # the models are large
        learn: list[object] = ["learn", *work.flags, work.template, work.train, f"{scratch}/model"]
        if new_reference or math.isinf(optimum.value):
            optimum.lower(warm_run([*CRFTOOL, *learn, *REFERENCE], REFERENCE_LIMIT))
        ours, plain = in_turn([*CRFTOOL, *learn], [*PLAIN, *learn])
        optimum.lower(ours, plain)
        if patience:
            iterations = arrival(plain, optimum.value) or len(plain.trace)
            limit = patience * ours.seconds
            rivals = peers.race(work, Path(scratch), optimum.value, limit, iterations)
    if not work.sparse:
        optimum.lower(*rivals.values())
    lowest, peer = optimum.value, peers.fastest(rivals) if rivals else None
    return Result(
        job.name, half, lowest, outcome(ours, lowest), ours.warnings,
        outcome(plain, lowest), seconds_to_arrive(plain, lowest),
        peer or ("all failed" if patience else ""), outcome(rivals[peer], lowest) if peer else None,
    )  # fmt: skip
