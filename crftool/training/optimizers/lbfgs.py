"""Preconditioned L-BFGS (Liu and Nocedal, 1989), which is OWL-QN when the prior has an L1 part.

The two-loop recursion runs on inner products alone (Chen, Wang and Zhou, 2014), so an iteration
reads the history twice whatever its length, and the history is bfloat16: both because memory is
the bottleneck.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from crftool.kernels.arrays import Floats, aligned
from crftool.kernels.learning import vectors
from crftool.kernels.learning.vectors import (
    S_NEWEST,
    S_SLOPE,
    TILE,
    Y_NEWEST,
    Y_SLOPE,
    History,
    Point,
    Prior,
)
from crftool.machine import Pool
from crftool.training.objectives.objective import Objective
from crftool.training.optimizers.step import (
    Step,
    over_weights,
    penalty,
    preconditioner,
    sums_over_weights,
)

MEMORY = 8  # steps remembered; each costs as much as one vector of weights
VECTORS = 6  # and those that it needs besides
SUFFICIENT_DECREASE = 1e-4  # Armijo's condition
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
    zeros = objective.layout.zeros
    new, old, direction = Point(weights, zeros()), Point(zeros(), zeros()), zeros()
    found = objective.evaluate(*new)
    value = found.loss + penalty(pool, prior, weights)
    yield Step(weights, value, *found[1:], int(np.count_nonzero(weights)) if prior.l1 else None)

    history = _InverseHessian(objective, prior, pool, memory)
    history.update(new, None)
    while True:
        slope = history.direction(new, direction)
        new, old = old, new
        # With no curvature known, hope for no more than a modest share of the objective.
        modest = min(first_length, 0.5 * abs(value) / max(-slope, 1e-30))
        length = 1.0 if history.slots else modest
        improved = False
        for _ in range(MOST_TRIALS):
            if not -slope * length > RESOLUTION * abs(value):
                break
            move = partial(vectors.take_step, old.weights, direction, length, prior, new.weights)
            cost, active = sums_over_weights(pool, len(weights), move, 2)
            found = objective.evaluate(*new)
            change = found.loss + cost - value
            if improved := change <= SUFFICIENT_DECREASE * length * slope:
                break
            parabola = -slope * length / (2 * (change - slope * length))
            length *= min(max(parabola, 0.1), 0.5) if math.isfinite(change) else 0.1
        if improved:
            value = found.loss + cost
            yield Step(new.weights, value, *found[1:], int(active) if prior.l1 else None)
            history.update(new, old)
        elif history.slots:
            new, old = old, new
            history.slots.clear()
        else:
            return


class _InverseHessian:
    def __init__(self, objective: Objective, prior: Prior, pool: Pool, memory: int) -> None:
        self.prior, self.pool, self.size = prior, pool, objective.layout.size
        self.diagonal = preconditioner(objective, prior, pool)
        self.steps = aligned(memory, self.size, dtype=np.uint16)
        self.changes = aligned(memory, self.size, dtype=np.uint16)
        self.slots: list[int] = []  # oldest first
        self.step_change = np.zeros((memory, memory))  # s_i . y_j, for i no newer than j
        self.change_change = np.zeros((memory, memory))  # y_i . diagonal y_j
        self.products = np.zeros((0, 4))
        self.scale = 1.0

    def update(self, new: Point, old: Point | None) -> None:
        """Add the prior to the gradient, and remember the step from `old`."""
        if old:
            unused = {*range(len(self.steps))} - {*self.slots}
            self.slots.append(min(unused) if unused else self.slots.pop(0))
        history = self._history()
        slots = history.slots

        def remember(*rest: Any) -> None:
            vectors.remember(new, old or new, self.prior, history, aligned(4, TILE), *rest)

        self.products = sums_over_weights(self.pool, self.size, remember, len(slots), 4)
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

    def direction(self, point: Point, out: Floats) -> float:
        """Write the quasi-Newton direction, and return the objective's slope along it."""
        history, slots = self._history(), self.slots
        products = self.products[: len(slots)]
        sy, yy = (table[np.ix_(slots, slots)] for table in (self.step_change, self.change_change))
        first, second = np.zeros((2, len(slots)))
        for i in reversed(range(len(slots))):
            first[i] = (products[i, S_SLOPE] - sy[i, i + 1 :] @ first[i + 1 :]) / sy[i, i]
        for i in range(len(slots)):
            along = self.scale * (products[i, Y_SLOPE] - yy[i] @ first) + sy[:i, i] @ second[:i]
            second[i] = first[i] - along / sy[i, i]
        factors, l1 = np.array([-second, first], np.float32), self.prior.l1
        find = partial(vectors.find_direction, point, l1, history, self.scale, factors, out)
        return sum(over_weights(self.pool, self.size, find))

    def _history(self) -> History:
        return History(self.diagonal, self.steps, self.changes, np.array(self.slots, np.int32))
