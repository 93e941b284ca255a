"""Nonlinear conjugate gradient: Polak and Ribière (1969), with L-BFGS's diagonal preconditioner."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from crftool.kernels.arrays import Floats
from crftool.kernels.learning import conjugate, vectors
from crftool.kernels.learning.vectors import Prior
from crftool.machine import Pool
from crftool.training.objectives.objective import Evaluation, Objective
from crftool.training.optimizers.bound import bound_at
from crftool.training.optimizers.lbfgs import MOST_TRIALS, RESOLUTION, SUFFICIENT_DECREASE
from crftool.training.optimizers.step import Step, over_weights, preconditioner, sums_over_weights

FLATNESS = 0.2  # the share of the first slope that may be left; directions need a close search


class _Trial(NamedTuple):
    length: float  # along the direction
    value: float
    slope: float
    square: float  # gradient . diagonal gradient
    overlap: float  # likewise, with the gradient at the line's origin
    found: Evaluation


def conjugate_gradient(
    objective: Objective, prior: Prior, weights: Floats, pool: Pool
) -> Iterator[Step]:
    """Takes over `weights`. Ends when not even steepest descent lowers the objective."""
    line = _LineSearch(objective, prior, weights, pool)
    here = line.visit(0.0)
    kept, gain = 0.0, 0.25 * abs(here.value)
    while True:
        bound = bound_at(vectors.Point(line.weights, line.gradient), here.value, prior, pool)
        yield Step(line.weights, here.value, *here.found[1:], bound=bound)
        line.move_origin()
        if kept * here.slope >= here.square:  # that would lead uphill
            kept = 0.0
        reached = line.search(here, kept, gain)
        if reached is None and kept:
            reached = line.search(here, 0.0, 0.25 * abs(here.value))
        if reached is None:
            return
        kept = max(0.0, (reached.square - reached.overlap) / here.square)
        gain, here = here.value - reached.value, reached


class _LineSearch:
    """`weights` and `gradient` are those of the point visited last."""

    def __init__(self, objective: Objective, prior: Prior, origin: Floats, pool: Pool) -> None:
        self.objective, self.prior, self.pool, self.origin = objective, prior, pool, origin
        self.weights, self.gradient, self.origin_gradient, self.direction = (
            objective.layout.zeros() for _ in range(4)
        )
        self.diagonal = preconditioner(objective, prior, pool)

    @property
    def line(self) -> conjugate.SearchLine:
        return conjugate.SearchLine(self.direction, self.diagonal, self.origin_gradient)

    def move_origin(self) -> None:
        self.origin, self.weights = self.weights, self.origin
        self.origin_gradient, self.gradient = self.gradient, self.origin_gradient

    def visit(self, length: float) -> _Trial:
        point, size = vectors.Point(self.weights, self.gradient), len(self.weights)
        move = partial(
            vectors.take_step, self.origin, self.direction, length, self.prior, self.weights
        )
        penalty = float(sums_over_weights(self.pool, size, move, 2)[0])
        found = self.objective.evaluate(*point)
        finish = partial(conjugate.finish_gradient, point, self.prior.precision, self.line)
        slope, square, overlap = sums_over_weights(self.pool, size, finish, 3).tolist()
        return _Trial(length, found.loss + penalty, slope, square, overlap, found)

    def search(self, origin: _Trial, kept: float, gain: float) -> _Trial | None:
        """Turn the direction, and find a lower point that meets the strong Wolfe conditions.

        The first trial hopes for `gain`. Failing those conditions, any lower point will do.
        """
        over_weights(self.pool, len(self.weights), partial(conjugate.turn, self.line, kept))
        slope = kept * origin.slope - origin.square
        if not slope < 0:
            return None
        best = origin._replace(length=0.0, slope=slope)
        beyond: _Trial | None = None  # a minimum lies between it and the best
        length = 2 * gain / -slope
        for _ in range(MOST_TRIALS):
            if not abs((length - best.length) * slope) > RESOLUTION * abs(origin.value):
                break
            point, previous = self.visit(length), best
            enough = origin.value + SUFFICIENT_DECREASE * length * slope
            if not point.value < min(best.value, enough):
                beyond = point
            elif abs(point.slope) <= FLATNESS * -slope:
                return point
            else:
                best = point
                if point.slope * (point.length - previous.length) > 0:
                    beyond = previous
            length = _extrapolate(previous, best) if beyond is None else _interpolate(best, beyond)
        return self.visit(best.length) if best.length else None


def _extrapolate(near: _Trial, far: _Trial) -> float:
    """Where the slope would reach zero, within bounds."""
    more = far.slope / (near.slope - far.slope) if far.slope > near.slope else math.inf
    return far.length + (far.length - near.length) * min(max(more, 0.1), 5.0)


def _interpolate(best: _Trial, beyond: _Trial) -> float:
    """The lowest point of a parabola, kept away from both ends."""
    span = beyond.length - best.length
    curvature = beyond.value - best.value - best.slope * span
    share = -best.slope * span / (2 * curvature) if curvature > 0 else 0.1
    return best.length + span * min(max(share, 0.1), 0.9)
