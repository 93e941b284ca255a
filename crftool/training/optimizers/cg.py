"""Nonlinear conjugate gradient: Polak and Ribière's, with L-BFGS's diagonal preconditioner."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from crftool.kernels import conjugate, vectors
from crftool.kernels.arrays import Doubles, Floats
from crftool.machine import Pool
from crftool.training.layout import Prior
from crftool.training.objective import Evaluation, Objective
from crftool.training.optimizers.lbfgs import MOST_TRIALS, RESOLUTION, SUFFICIENT_DECREASE
from crftool.training.optimizers.step import Step, over_weights

FLATNESS = 0.2  # the share of the first slope that may be left; directions need a close search


class _Point(NamedTuple):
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
    line = _Line(objective, prior, weights, pool)
    here = line.visit(0.0)
    kept, gain = 0.0, 0.25 * abs(here.value)
    while True:
        yield Step(line.weights, here.value, *here.found[1:])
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


class _Line:
    """`weights` and `gradient` are those of the point visited last."""

    def __init__(self, objective: Objective, prior: Prior, origin: Floats, pool: Pool) -> None:
        self.objective, self.prior, self.pool, self.origin = objective, prior, pool, origin
        self.weights, self.gradient, self.origin_gradient, self.direction = (
            objective.layout.zeros() for _ in range(4)
        )
        self.diagonal = diagonal = objective.feature_counts()
        over_weights(
            pool, len(origin), lambda *span: vectors.precondition(diagonal, prior.precision, *span)
        )

    def move_origin(self) -> None:
        self.origin, self.weights = self.weights, self.origin
        self.origin_gradient, self.gradient = self.gradient, self.origin_gradient

    def visit(self, length: float) -> _Point:
        def move(begin: int, end: int) -> float:
            totals = np.zeros(2)
            vectors.take_step(
                self.origin, self.direction, length, *self.prior, self.weights, totals, begin, end
            )
            return float(totals[0])

        def finish(begin: int, end: int) -> Doubles:
            products = np.zeros(3)
            conjugate.finish_gradient(
                self.weights, self.prior.precision, self.gradient, self.origin_gradient,
                self.direction, self.diagonal, products, begin, end,
            )  # fmt: skip
            return products

        penalty = sum(over_weights(self.pool, len(self.weights), move))
        found = self.objective.evaluate(self.weights, self.gradient)
        products = sum(over_weights(self.pool, len(self.weights), finish), np.zeros(3))
        slope, square, overlap = products.tolist()
        return _Point(length, found.loss + penalty, slope, square, overlap, found)

    def search(self, origin: _Point, kept: float, gain: float) -> _Point | None:
        """Turn the direction, and find a lower point that meets the strong Wolfe conditions.

        The first trial hopes for `gain`. Failing those conditions, any lower point will do.
        """
        turning = (self.direction, kept, self.diagonal, self.origin_gradient)
        over_weights(self.pool, len(self.weights), lambda *span: conjugate.turn(*turning, *span))
        slope = kept * origin.slope - origin.square
        if not slope < 0:
            return None
        best = origin._replace(length=0.0, slope=slope)
        beyond: _Point | None = None  # a minimum lies between it and the best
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


def _extrapolate(near: _Point, far: _Point) -> float:
    """Where the slope would reach zero, within bounds."""
    more = far.slope / (near.slope - far.slope) if far.slope > near.slope else math.inf
    return far.length + (far.length - near.length) * min(max(more, 0.1), 5.0)


def _interpolate(best: _Point, beyond: _Point) -> float:
    """The lowest point of a parabola, kept away from both ends."""
    span = beyond.length - best.length
    curvature = beyond.value - best.value - best.slope * span
    share = -best.slope * span / (2 * curvature) if curvature > 0 else 0.1
    return best.length + span * min(max(share, 0.1), 0.9)
