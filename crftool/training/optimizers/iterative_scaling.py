"""Improved iterative scaling: Algorithms S and T of Lafferty, McCallum and Pereira (2001).

Each iteration minimises a bound on the objective that touches it at the present weights and
separates into one equation a weight. So the objective never rises, and there is no line search.
S is T with every total raised, by the slack feature, to the largest.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Protocol, cast

import numpy as np

from crftool.kernels.arrays import Floats, aligned
from crftool.kernels.learning.scaling_steps import (
    RowCounts,
    Solution,
    take_single_steps,
    take_steps,
)
from crftool.kernels.learning.vectors import Prior
from crftool.machine import Pool
from crftool.training.objectives.counts import FeatureCounts, LocalCounts
from crftool.training.objectives.objective import Criterion, LocalObjective, Objective
from crftool.training.objectives.totals import largest_total
from crftool.training.optimizers.step import Step, penalty

TILE_WEIGHTS = 512  # solved together; a few such arrays fit the nearest cache


class Countable(Protocol):
    """What an objective whose data are elsewhere needs for iterative scaling."""

    def counts(self, slack: bool) -> FeatureCounts: ...


def iterative_scaling(
    objective: Objective,
    prior: Prior,
    weights: Floats,
    criterion: Criterion,
    slack: bool,
    pool: Pool,
) -> Iterator[Step]:
    """Takes over `weights`. Ends when the steps are too small to change any of them."""
    counts: FeatureCounts
    if isinstance(objective, LocalObjective):
        total = largest_total(objective.dataset, criterion) if slack else None
        counts = LocalCounts(objective.dataset, criterion, pool, total)
    else:
        counts = cast(Countable, objective).counts(slack)
    layout, exponential = objective.layout, criterion.loss == "exponential"
    sides = list(zip(layout.split(weights), layout.split(layout.zeros()), strict=True))

    def update(span: tuple[int, int, int]) -> int:
        side, first, last = span
        starts, totals, expected, observed = counts.counted(side, first, last)
        sums = RowCounts(starts, totals, expected.to_dense(), observed.to_dense())
        own, steps = (table.between(first, last) for table in sides[side])
        solution = Solution(own.to_dense(), steps.to_dense(), 1 / prior.variance)
        if not exponential and (np.diff(starts) == 1).all():
            tile = aligned(max(TILE_WEIGHTS // own.stride, 1), own.stride)
            changed = take_single_steps(sums, solution, tile)
        else:
            changed = take_steps(sums, exponential, solution, np.empty(own.height, np.int32))
        own.assign(solution.weights)
        steps.assign(solution.steps)
        return changed

    while True:
        found = counts.count(weights)
        yield Step(weights, found.loss + penalty(pool, prior, weights), *found[1:])
        if not any(pool.map(update, [(side, *s) for side in (0, 1) for s in counts.spans(side)])):
            return
