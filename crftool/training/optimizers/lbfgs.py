"""Preconditioned L-BFGS, which is OWL-QN when the prior has an L1 part.

The two-loop recursion runs on inner products alone, so an iteration reads the history twice
whatever its length, and the history is bfloat16: both because memory is the bottleneck.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from crftool.kernels import vectors
from crftool.kernels.arrays import Doubles, Doubles2, Floats, aligned
from crftool.kernels.vectors import S_NEWEST, S_SLOPE, TILE, Y_NEWEST, Y_SLOPE
from crftool.machine import Pool
from crftool.training.layout import Prior
from crftool.training.objective import Objective
from crftool.training.optimizers.step import Step, over_weights, penalty

MEMORY = 8  # steps remembered; each costs as much as one vector of weights
VECTORS = 6  # and those that it needs besides
SUFFICIENT_DECREASE = 1e-4
MOST_TRIALS = 20
RESOLUTION = 1e-9  # a smaller relative gain is lost in float32 scores


def lbfgs(
    objective: Objective,
    prior: Prior,
    weights: Floats,
    pool: Pool,
    memory: int = MEMORY,
    first_length: float = 1.0,
) -> Iterator[Step]:
    """Takes over `weights`. Ends when no step lowers the objective any more."""
    layout = objective.layout
    gradient, old_gradient, old_weights, direction = (layout.zeros() for _ in range(4))
    found = objective.evaluate(weights, gradient)
    value = found.loss + penalty(pool, prior, weights)
    yield Step(weights, value, *found[1:], int(np.count_nonzero(weights)) if prior.l1 else None)

    def advance(length: float) -> Doubles:
        def move(begin: int, end: int) -> Doubles2:
            totals = np.zeros(2)
            vectors.take_step(old_weights, direction, length, *prior, weights, totals, begin, end)
            return totals

        return sum(over_weights(pool, layout.size, move), np.zeros(2))

    history = _History(objective, prior, pool, memory)
    history.update(weights, gradient, None)
    while True:
        slope = history.direction(weights, gradient, direction)
        weights, old_weights, gradient, old_gradient = old_weights, weights, old_gradient, gradient
        # With no curvature known, hope for no more than a modest share of the objective.
        modest = min(first_length, 0.5 * abs(value) / max(-slope, 1e-30))
        length = 1.0 if history.slots else modest
        improved = False
        for _ in range(MOST_TRIALS):
            if not -slope * length > RESOLUTION * abs(value):
                break
            cost, active = advance(length)
            found = objective.evaluate(weights, gradient)
            change = found.loss + cost - value
            if improved := change <= SUFFICIENT_DECREASE * length * slope:
                break
            parabola = -slope * length / (2 * (change - slope * length))
            length *= min(max(parabola, 0.1), 0.5) if math.isfinite(change) else 0.1
        if improved:
            value = found.loss + cost
            yield Step(weights, value, *found[1:], int(active) if prior.l1 else None)
            history.update(weights, gradient, (old_weights, old_gradient))
        elif history.slots:
            weights, old_weights, gradient, old_gradient = (
                old_weights, weights, old_gradient, gradient,
            )  # fmt: skip
            history.slots.clear()
        else:
            return


class _History:
    def __init__(self, objective: Objective, prior: Prior, pool: Pool, memory: int) -> None:
        self.prior, self.pool, self.size = prior, pool, objective.layout.size
        self.diagonal = objective.feature_counts()
        over_weights(
            pool,
            self.size,
            lambda *span: vectors.precondition(self.diagonal, prior.precision, *span),
        )
        self.steps = aligned(memory, self.size, dtype=np.uint16)
        self.changes = aligned(memory, self.size, dtype=np.uint16)
        self.slots: list[int] = []  # oldest first
        self.step_change = np.zeros((memory, memory))  # s_i . y_j, for i no newer than j
        self.change_change = np.zeros((memory, memory))  # y_i . diagonal y_j
        self.products = np.zeros((0, 4))
        self.scale = 1.0

    def update(self, weights: Floats, gradient: Floats, old: tuple[Floats, Floats] | None) -> None:
        """Add the prior to the gradient, and remember the step from `old`."""
        if old:
            full = len(self.slots) == len(self.steps)
            self.slots.append(
                self.slots.pop(0) if full else min({*range(len(self.steps))} - {*self.slots})
            )
        slots = np.array(self.slots, np.int32)

        def remember(begin: int, end: int) -> Doubles2:
            products = np.zeros((len(slots), 4))
            vectors.remember(
                weights, gradient, *(old or (weights, gradient)), *self.prior, self.diagonal,
                self.steps, self.changes, slots, aligned(4, TILE), products, begin, end,
            )  # fmt: skip
            return products

        self.products = sum(over_weights(self.pool, self.size, remember), np.zeros((len(slots), 4)))
        if not old:
            return
        curvature, square = self.products[-1, [S_NEWEST, Y_NEWEST]]
        if curvature > 0 and square > 0:
            self.step_change[slots, slots[-1]] = self.products[:, S_NEWEST]
            self.change_change[slots, slots[-1]] = self.products[:, Y_NEWEST]
            self.change_change[slots[-1], slots] = self.products[:, Y_NEWEST]
            self.scale = curvature / square
        else:  # the loss is not convex here, so be bolder
            self.slots.pop()
            self.scale *= 2

    def direction(self, weights: Floats, gradient: Floats, out: Floats) -> float:
        """Write the quasi-Newton direction, and return the objective's slope along it."""
        slots = np.array(self.slots, np.int32)
        products = self.products[: len(slots)]
        sy, yy = (table[np.ix_(slots, slots)] for table in (self.step_change, self.change_change))
        first, second = np.zeros((2, len(slots)))
        for i in reversed(range(len(slots))):
            first[i] = (products[i, S_SLOPE] - sy[i, i + 1 :] @ first[i + 1 :]) / sy[i, i]
        for i in range(len(slots)):
            along = self.scale * (products[i, Y_SLOPE] - yy[i] @ first) + sy[:i, i] @ second[:i]
            second[i] = first[i] - along / sy[i, i]
        arguments = (
            weights, gradient, self.prior.l1, self.diagonal, self.scale, self.steps, self.changes,
            slots, (-second).astype(np.float32), first.astype(np.float32), out,
        )  # fmt: skip
        return sum(
            over_weights(self.pool, self.size, lambda *s: vectors.find_direction(*arguments, *s))
        )
