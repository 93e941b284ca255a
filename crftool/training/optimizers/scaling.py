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
from crftool.kernels.scaling import take_single_steps, take_steps
from crftool.kernels.simd import LANES
from crftool.machine import Pool
from crftool.training.counts import Counts, LocalCounts
from crftool.training.layout import Prior
from crftool.training.objective import LocalObjective, Objective
from crftool.training.optimizers.step import Step, penalty
from crftool.training.options import Options
from crftool.training.totals import largest_total

TILE_WEIGHTS = 512  # solved together; a few such arrays fit the nearest cache


class Countable(Protocol):
    """What an objective other than a `LocalObjective` needs for iterative scaling."""

    def scaling_counts(self, options: Options) -> Counts: ...


def iterative_scaling(
    objective: Objective, prior: Prior, weights: Floats, options: Options, pool: Pool
) -> Iterator[Step]:
    """Takes over `weights`. Ends when the steps are too small to change any of them."""
    counts: Counts
    if isinstance(objective, LocalObjective):
        slack = options.optimizer == "iis-s"
        total = largest_total(objective.dataset, options) if slack else None
        counts = LocalCounts(objective.dataset, options, pool, total)
    else:
        counts = cast(Countable, objective).scaling_counts(options)

    steps, exponential = objective.layout.zeros(), options.loss == "exponential"

    def update(number: int) -> int:
        piece = counts.piece(number)
        rows, columns = len(piece.starts) - 1, piece.expected.shape[1]
        begin, end = piece.begin, piece.begin + rows * columns
        precision = prior.precision[begin // LANES : end // LANES]
        own, guesses = (vector[begin:end].reshape(rows, columns) for vector in (weights, steps))
        sums = piece.totals, piece.expected, piece.observed
        if not exponential and (np.diff(piece.starts) == 1).all():
            tile = aligned(max(TILE_WEIGHTS // columns, 1), columns)
            return take_single_steps(*sums, precision, own, guesses, tile)
        unsolved = np.empty(rows, np.int32)
        return take_steps(piece.starts, *sums, exponential, precision, own, guesses, unsolved)

    while True:
        found = counts.count(weights)
        yield Step(weights, found.loss + penalty(pool, prior, weights), *found[1:])
        if not any(pool.map(update, range(counts.pieces))):
            return
