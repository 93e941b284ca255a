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
from crftool.training.optimizers.bound import NEAR, bound_at, distance, has_bound
from crftool.training.optimizers.step import (
    Step,
    over_weights,
    penalty,
    preconditioner,
    sums_over_weights,
)

MEMORY = 8  # steps remembered, at least; each costs as much as one vector of weights
# Few weights for many tokens are badly conditioned, and there a long history costs little beside a
# pass. It may hold so many steps, so many weights for each token, and so many in all.
LONGEST, WEIGHTS_A_TOKEN, MOST_WEIGHTS = 128, 32, 1 << 22
VECTORS = 6  # and those that it needs besides
SUFFICIENT_DECREASE = 1e-4  # Armijo's condition
MOST_TRIALS = 20
RESOLUTION = 1e-9  # a smaller relative gain is lost in float32 scores
NOISE = 3e-6  # and a relative change this large may still be rounding, with large numbers
PATIENCE = 50  # steps that gain no more than that


def lbfgs(objective: Objective, prior: Prior, weights: Floats, pool: Pool) -> Iterator[Step]:
    """Takes over `weights`. Ends when no step lowers the objective or raises its bound any more.

    The gradient is still good where rounding hides any gain, and the bound needs it small. So until
    that is near, a step may lead up by as much as rounding could, with the best point kept aside.
    """
    search = _Search(objective, prior, weights, pool)
    yield (best := search.step())
    mark, waited = best, 0
    while waited < PATIENCE:
        is_far = has_bound(prior) and distance(best.objective, best.bound) > NEAR
        if not search.advance(noise := NOISE * abs(best.objective) * is_far):
            return
        if search.value <= best.objective:
            best = search.step()
        elif best.weights is search.old.weights:
            best = best._replace(weights=best.weights.copy())
        yield (best := best._replace(bound=search.bound))
        gains = mark.objective - best.objective > noise or best.bound - mark.bound > noise
        mark, waited = (best, 0) if gains else (mark, waited + 1)


class _Search:
    def __init__(self, objective: Objective, prior: Prior, weights: Floats, pool: Pool) -> None:
        self.objective, self.prior, self.pool, zeros = (
            objective,
            prior,
            pool,
            objective.layout.zeros,
        )
        self.new, self.old = Point(weights, zeros()), Point(zeros(), zeros())
        self.direction, self.active = zeros(), int(np.count_nonzero(weights))
        self.found = objective.evaluate(*self.new)
        self.value = self.found.loss + penalty(pool, prior, weights)
        self.history = _InverseHessian(objective, prior, pool)
        self.history.update(self.new, None)
        self.bound = bound_at(self.new, self.value, prior, pool)

    def step(self) -> Step:
        active = self.active if self.prior.l1 else None
        return Step(self.new.weights, self.value, *self.found[1:], active, self.bound)

    def advance(self, noise: float = 0.0) -> bool:
        """Whether it found a lower point, or one no more than `noise` higher."""
        while not self._search_line(noise):
            if not self.history.slots:
                return False
            self.history.slots.clear()
        self.history.update(self.new, self.old)
        self.bound = max(self.bound, bound_at(self.new, self.value, self.prior, self.pool))
        return True

    def _search_line(self, noise: float) -> bool:
        (origin, trial), prior, value = (self.new, self.old), self.prior, self.value
        slope = self.history.direction(origin, self.direction)
        # With no curvature known, hope for no more than a modest share of the objective.
        length = 1.0 if self.history.slots else min(1.0, 0.5 * abs(value) / max(-slope, 1e-30))
        for _ in range(MOST_TRIALS):
            if not -slope * length > (0.0 if noise else RESOLUTION * abs(value)):
                break
            move = partial(
                vectors.take_step, origin.weights, self.direction, length, prior, trial.weights
            )
            cost, active = sums_over_weights(self.pool, len(trial.weights), move, 2).tolist()
            found = self.objective.evaluate(*trial)
            change = found.loss + cost - value
            if change <= SUFFICIENT_DECREASE * length * slope + noise:
                self.new, self.old, self.found = trial, origin, found
                self.value, self.active = found.loss + cost, int(active)
                return True
            parabola = -slope * length / (2 * (change - slope * length))
            length *= min(max(parabola, 0.1), 0.5) if math.isfinite(change) else 0.1
        return False


class _InverseHessian:
    def __init__(self, objective: Objective, prior: Prior, pool: Pool) -> None:
        self.prior, self.pool, self.size = prior, pool, objective.layout.size
        self.diagonal = preconditioner(objective, prior, pool)
        room = min(WEIGHTS_A_TOKEN * objective.tokens, MOST_WEIGHTS) // self.size
        memory = min(max(room, MEMORY), LONGEST)
        self.steps = aligned(memory, self.size, dtype=np.uint16)
        self.changes = aligned(memory, self.size, dtype=np.uint16)
        self.slots: list[int] = []  # oldest first
        self.step_change = np.zeros((memory, memory))  # s_i . y_j, for i no newer than j
        self.change_change = np.zeros((memory, memory))  # y_i . diagonal y_j
        self.products = np.zeros((0, 4))
        self.scale, self.taken = 1.0, 0

    def update(self, new: Point, old: Point | None) -> None:
        """Add the prior to the gradient, and remember the step from `old`."""
        if old:
            self.taken += 1  # the earlier half were far from here, and are not worth more room
            unused = {*range(min(max(self.taken // 2, MEMORY), len(self.steps)))} - {*self.slots}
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
        upper = np.triu(sy)  # each of the two loops solves a triangular system
        first = np.linalg.solve(upper, products[:, S_SLOPE])
        along = self.scale * (products[:, Y_SLOPE] - yy @ first)
        second = np.linalg.solve(upper.T, upper.diagonal() * first - along)
        factors, l1 = np.array([-second, first], np.float32), self.prior.l1
        find = partial(vectors.find_direction, point, l1, history, self.scale, factors, out)
        return sum(over_weights(self.pool, self.size, find))

    def _history(self) -> History:
        return History(self.diagonal, self.steps, self.changes, np.array(self.slots, np.int32))
