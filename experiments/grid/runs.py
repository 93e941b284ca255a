"""Timed runs of crftool, and what their traces show."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence

from experiments.bench import tools
from experiments.bench.tools import Run

TOLERANCE = 0.2  # per cent above the optimum


def warm_run(command: Sequence[object], limit: float = threading.TIMEOUT_MAX) -> Run:
    """A run that had to compile kernels is made again."""
    run = tools.train(command, limit=limit)
    if any("compiling kernels" in line for line in run.said):
        return tools.train(command, limit=limit)
    return run


def last_objective(run: Run) -> float:
    return run.trace[-1][1] if run.trace else math.inf


def distance(objective: float, optimum: float) -> float:
    """In per cent."""
    return 100 * (objective / optimum - 1)


def arrival(run: Run, optimum: float) -> int | None:
    """Where in its trace it first came within the tolerance."""
    near = (distance(objective, optimum) <= TOLERANCE for _, objective in run.trace)
    return next((at for at, is_near in enumerate(near) if is_near), None)
