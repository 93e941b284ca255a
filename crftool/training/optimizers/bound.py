"""A lower bound on the optimum of a convex problem, which is what lets training stop.

The loss lies above its tangents, and the minimum of a tangent and the penalty is known exactly. A
point's *shortfall* is how far it is above that minimum: |gradient|^2 C / 2 under a Gaussian prior.

Under L1 alone that minimum is minus infinity until the last digit has settled. So there the bound
is for the weights within reach of the present ones: no further from them than zero is, or a little
more. That gives the shortfall some extra precision to work with.
"""

from __future__ import annotations

import math
from functools import partial

from crftool.kernels.learning import vectors
from crftool.kernels.learning.vectors import Point, Prior
from crftool.machine import Pool
from crftool.training.optimizers.step import sums_over_weights

NEAR = 2e-3  # the distance from the optimum, relative to it, that the default stop promises
LEAST_REACH = 10.0
REACH_SHARE = NEAR / 4  # of the objective: what it costs the bound to be for a reach


def has_bound(prior: Prior) -> bool:
    return prior.l1 > 0 or prior.variance < math.inf


def extra_precision(prior: Prior, objective: float, squares: float) -> float:
    """What the shortfall adds to the prior's, at weights whose w . w is about `squares`."""
    wanted = 2 * REACH_SHARE * objective / (squares + LEAST_REACH**2)
    return max(wanted - 1 / prior.variance, 0.0) if prior.l1 else 0.0


def reserve(extra: float, squares: float) -> float:
    """What the bound gives up for that precision."""
    return extra * (squares + LEAST_REACH**2) / 2


def bound_at(point: Point, objective: float, prior: Prior, pool: Pool) -> float:
    """From the objective at a point, and its gradient with the Gaussian prior's."""

    def sums(extra: float) -> list[float]:
        add = partial(vectors.add_shortfall, point, prior, extra)
        return list(sums_over_weights(pool, len(point.weights), add, 2).tolist())

    if not has_bound(prior):
        return -math.inf
    extra = extra_precision(prior, objective, sums(1.0)[1]) if prior.l1 else 0.0
    shortfall, squares = sums(extra)
    return objective - shortfall - reserve(extra, squares)


def distance(objective: float, bound: float) -> float:
    """The most that the objective can be above the optimum, relative to that."""
    if objective <= max(bound, 0.0):
        return 0.0
    return (objective - bound) / bound if bound > 0 else math.inf
