"""The optimisers' passes over whole weight vectors, fused because memory is what they wait for.

Each works on one thread's share of the weights, and sums in float64 a tile at a time.
"""

from __future__ import annotations

from typing import NamedTuple

from crftool.kernels.arrays import Array, Doubles, Doubles2, Floats, Floats2, Halves2, Ints
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.simd import (
    LANES,
    Vector,
    fma,
    lane_sum,
    load,
    load_splat,
    splat,
    store,
    vabs,
    vmax,
    vmin,
    vsqrt,
    where_greater,
)

TILE = 1024
# The columns of `products`: a remembered step s or change y, times the slope or the newest y.
S_SLOPE, Y_SLOPE, S_NEWEST, Y_NEWEST = range(4)


class Share(NamedTuple):
    begin: int  # both are multiples of LANES
    end: int


class Prior(NamedTuple):
    """The penalty sum(precision * w^2) / 2 + l1 * sum(|w|)."""

    precision: Floats  # of each weight, or of each vector where its weights are alike
    l1: float
    variance: float  # of one attribute's weights


class Point(NamedTuple):
    weights: Floats
    gradient: Floats


class History(NamedTuple):
    """What L-BFGS knows of the inverse Hessian."""

    diagonal: Floats
    steps: Halves2  # (memory, size)
    changes: Halves2  # of the gradient, likewise
    slots: Ints  # the rows in use, oldest first


@helper
def load_for(figures: Floats, weights: Floats, i: int) -> Vector:
    """The figures of the weights from i on, whether there is one for each weight or each vector."""
    return load(figures, i) if len(figures) == len(weights) else load_splat(figures, i >> 3)


@helper
def _slope(weights: Vector, gradient: Vector, l1: Vector) -> Vector:
    """The subgradient nearest zero once l1 * |w| is added (Andrew and Gao, 2007)."""
    zero = splat(0.0)
    up, down = gradient + l1, gradient - l1
    at_zero = vmin(up, zero) + vmax(down, zero)
    return where_greater(weights, zero, up, where_greater(zero, weights, down, at_zero))


@helper
def penalty_of(weights: Vector, precision: Vector, l1: Vector) -> Vector:
    return fma(splat(0.5) * precision, weights * weights, l1 * vabs(weights))


@helper
def shrunk(u: Vector, threshold: Array) -> Vector:
    return vmax(u - threshold, splat(0.0)) + vmin(u + threshold, splat(0.0))


@helper
def shortfall(weights: Vector, gradient: Vector, curvature: Vector, l1: Vector) -> Vector:
    """The most that a move d can gain, on gradient * d + curvature * d^2 / 2 + l1 * |w + d|."""
    best = shrunk(weights - gradient / curvature, l1 / curvature)
    d = weights - best
    return fma(d, gradient - splat(0.5) * curvature * d, l1 * (vabs(weights) - vabs(best)))


@kernel
def add_shortfall(point: Point, prior: Prior, extra: float, sums: Doubles, share: Share) -> None:
    """And w . w. The gradient includes the Gaussian prior's, and `extra` adds to its precision."""
    (weights, gradient), (precision, l1, _) = point, prior
    for tile in range(share.begin, share.end, TILE):
        part = squares = splat(0.0)
        for i in range(tile, min(tile + TILE, share.end), LANES):
            w, curvature = load(weights, i), load_for(precision, weights, i) + splat(extra)
            part = part + shortfall(w, load(gradient, i), curvature, splat(l1))
            squares = fma(w, w, squares)
        sums[0] += lane_sum(part)
        sums[1] += lane_sum(squares)


@kernel
def penalty(weights: Floats, prior: Prior, share: Share) -> float:
    total, (precision, l1, _) = 0.0, prior
    for tile in range(share.begin, share.end, TILE):
        part = splat(0.0)
        for i in range(tile, min(tile + TILE, share.end), LANES):
            part = part + penalty_of(load(weights, i), load_for(precision, weights, i), splat(l1))
        total += lane_sum(part)
    return total


@kernel
def precondition(counts: Floats, precision: Floats, share: Share) -> None:
    """Turn feature counts into a diagonal estimate of the inverse Hessian.

    The square root beats anything linear in the counts: frequent features are also the ones
    that are predicted with confidence, and so add little curvature each.
    """
    for i in range(share.begin, share.end, LANES):
        curvature = fma(splat(0.3), vsqrt(vabs(load(counts, i))), load_for(precision, counts, i))
        store(counts, i, splat(1.0) / vmax(curvature, splat(1e-3)))


@kernel
def remember(
    new: Point,
    old: Point,
    prior: Prior,
    history: History,
    scratch: Floats2,
    products: Doubles2,
    share: Share,
) -> None:
    """Add the Gaussian prior to the new gradient, fill the last slot, and add up each slot's
    products. Those with a y are weighted by the diagonal. `scratch` is (4, TILE).
    """
    (weights, gradient), (precision, l1, _), (diagonal, steps, changes, slots) = new, prior, history
    size = len(weights)
    newest = slots[len(slots) - 1] * size if len(slots) else 0
    for tile in range(share.begin, share.end, TILE):
        length = min(TILE, share.end - tile)
        for j in range(0, length, LANES):
            i = tile + j
            w = load(weights, i)
            g = fma(load_for(precision, weights, i), w, load(gradient, i))
            store(gradient, i, g)
            if len(slots):
                store(steps, newest + i, w - load(old.weights, i))
                store(changes, newest + i, g - load(old.gradient, i))
                slope, change = _slope(w, g, splat(l1)), load(changes, newest + i)
                store(scratch, S_SLOPE * TILE + j, slope)
                store(scratch, Y_SLOPE * TILE + j, slope * load(diagonal, i))
                store(scratch, S_NEWEST * TILE + j, change)
                store(scratch, Y_NEWEST * TILE + j, change * load(diagonal, i))
        for k in range(len(slots)):
            base = slots[k] * size + tile
            p0 = p1 = p2 = p3 = splat(0.0)
            for j in range(0, length, LANES):
                s, y = load(steps, base + j), load(changes, base + j)
                p0 = fma(s, load(scratch, S_SLOPE * TILE + j), p0)
                p1 = fma(y, load(scratch, Y_SLOPE * TILE + j), p1)
                p2 = fma(s, load(scratch, S_NEWEST * TILE + j), p2)
                p3 = fma(y, load(scratch, Y_NEWEST * TILE + j), p3)
            products[k, S_SLOPE] += lane_sum(p0)
            products[k, Y_SLOPE] += lane_sum(p1)
            products[k, S_NEWEST] += lane_sum(p2)
            products[k, Y_NEWEST] += lane_sum(p3)


@kernel
def find_direction(
    point: Point,
    l1: float,
    history: History,
    scale: float,
    factors: Floats2,
    direction: Floats,
    share: Share,
) -> float:
    """direction = scale * diagonal * (changes @ factors[1] - slope) + steps @ factors[0].

    Under L1 a weight leaves zero only downhill. Returns direction . slope.
    """
    (weights, gradient), (diagonal, steps, changes, slots) = point, history
    size, zero, total = len(weights), splat(0.0), 0.0
    for tile in range(share.begin, share.end, TILE):
        part = zero
        for i in range(tile, min(tile + TILE, share.end), LANES):
            w = load(weights, i)
            slope = _slope(w, load(gradient, i), splat(l1))
            inner, outer = zero - slope, zero
            for k in range(len(slots)):
                at = slots[k] * size + i
                inner = fma(load_splat(factors, len(slots) + k), load(changes, at), inner)
                outer = fma(load_splat(factors, k), load(steps, at), outer)
            d = fma(splat(scale) * load(diagonal, i), inner, outer)
            if l1 > 0.0:
                d = where_greater(vabs(w), zero, d, where_greater(zero, d * slope, d, zero))
            store(direction, i, d)
            part = fma(d, slope, part)
        total += lane_sum(part)
    return total


@kernel
def take_step(
    origin: Floats,
    direction: Floats,
    length: float,
    prior: Prior,
    weights: Floats,
    totals: Doubles,
    share: Share,
) -> None:
    """Move along the direction, and add to the totals the penalty and the non-zero weights.

    Under L1 a weight that would change sign stops at zero.
    """
    zero, (precision, l1, _) = splat(0.0), prior
    for tile in range(share.begin, share.end, TILE):
        part = active = zero
        for i in range(tile, min(tile + TILE, share.end), LANES):
            old = load(origin, i)
            w = fma(splat(length), load(direction, i), old)
            if l1 > 0.0:
                w = where_greater(zero, w * old, zero, w)
            store(weights, i, w)
            part = part + penalty_of(w, load_for(precision, weights, i), splat(l1))
            active = active + where_greater(vabs(w), zero, splat(1.0), zero)
        totals[0] += lane_sum(part)
        totals[1] += lane_sum(active)
