"""The optimisers' passes over whole weight vectors, fused because memory is what they wait for.

Each works on `begin..end`, multiples of LANES, and sums in float64 a tile at a time.
`precision` has one entry for each vector of LANES weights: the Gaussian prior's 1 / variance.
"""

from __future__ import annotations

from crftool.kernels.arrays import Doubles, Doubles2, Floats, Floats2, Halves2, Ints
from crftool.kernels.jit import helper, kernel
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


@helper
def _slope(weights: Vector, gradient: Vector, l1: Vector) -> Vector:
    """The subgradient nearest zero once l1 * |w| is added (Andrew and Gao, 2007)."""
    zero = splat(0.0)
    up, down = gradient + l1, gradient - l1
    at_zero = vmin(up, zero) + vmax(down, zero)
    return where_greater(weights, zero, up, where_greater(zero, weights, down, at_zero))


@helper
def _penalty(weights: Vector, precision: Vector, l1: Vector) -> Vector:
    return fma(splat(0.5) * precision, weights * weights, l1 * vabs(weights))


@kernel
def penalty(weights: Floats, precision: Floats, l1: float, begin: int, end: int) -> float:
    total = 0.0
    for tile in range(begin, end, TILE):
        part = splat(0.0)
        for i in range(tile, min(tile + TILE, end), LANES):
            part = part + _penalty(load(weights, i), load_splat(precision, i >> 3), splat(l1))
        total += lane_sum(part)
    return total


@kernel
def precondition(counts: Floats, precision: Floats, begin: int, end: int) -> None:
    """Turn feature counts into a diagonal estimate of the inverse Hessian.

    The square root beats anything linear in the counts: frequent features are also the ones
    that are predicted with confidence, and so add little curvature each.
    """
    for i in range(begin, end, LANES):
        curvature = fma(splat(0.3), vsqrt(vabs(load(counts, i))), load_splat(precision, i >> 3))
        store(counts, i, splat(1.0) / vmax(curvature, splat(1e-3)))


@kernel
def remember(
    weights: Floats,
    gradient: Floats,  # of the loss; the Gaussian prior's is added
    old_weights: Floats,
    old_gradient: Floats,  # with the prior's
    precision: Floats,
    l1: float,
    diagonal: Floats,
    steps: Halves2,  # (memory, size)
    changes: Halves2,  # likewise
    slots: Ints,  # those in use; the last is filled now
    scratch: Floats2,  # (4, TILE)
    products: Doubles2,  # (len(slots), 4) +=; those with a y are weighted by the diagonal
    begin: int,
    end: int,
) -> None:
    size = len(weights)
    newest = slots[len(slots) - 1] * size if len(slots) else 0
    for tile in range(begin, end, TILE):
        length = min(TILE, end - tile)
        for j in range(0, length, LANES):
            i = tile + j
            w = load(weights, i)
            g = fma(load_splat(precision, i >> 3), w, load(gradient, i))
            store(gradient, i, g)
            if len(slots):
                store(steps, newest + i, w - load(old_weights, i))
                store(changes, newest + i, g - load(old_gradient, i))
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
    weights: Floats,
    gradient: Floats,
    l1: float,
    diagonal: Floats,
    scale: float,
    steps: Halves2,
    changes: Halves2,
    slots: Ints,
    step_factors: Floats,  # (len(slots),)
    change_factors: Floats,
    direction: Floats,  # out
    begin: int,
    end: int,
) -> float:
    """direction = scale * diagonal * (changes @ factors - slope) + steps @ factors.

    Under L1 a weight leaves zero only downhill. Returns direction . slope.
    """
    size, zero = len(weights), splat(0.0)
    total = 0.0
    for tile in range(begin, end, TILE):
        part = zero
        for i in range(tile, min(tile + TILE, end), LANES):
            w = load(weights, i)
            slope = _slope(w, load(gradient, i), splat(l1))
            inner, outer = zero - slope, zero
            for k in range(len(slots)):
                inner = fma(
                    load_splat(change_factors, k), load(changes, slots[k] * size + i), inner
                )
                outer = fma(load_splat(step_factors, k), load(steps, slots[k] * size + i), outer)
            d = fma(splat(scale) * load(diagonal, i), inner, outer)
            if l1 > 0.0:
                d = where_greater(vabs(w), zero, d, where_greater(zero, d * slope, d, zero))
            store(direction, i, d)
            part = fma(d, slope, part)
        total += lane_sum(part)
    return total


@kernel
def take_step(
    old_weights: Floats,
    direction: Floats,
    length: float,
    precision: Floats,
    l1: float,
    weights: Floats,  # out
    totals: Doubles,  # (2,) +=: the new weights' penalty, and how many are not zero
    begin: int,
    end: int,
) -> None:
    """Move along the direction. Under L1 a weight that would change sign stops at zero."""
    zero = splat(0.0)
    for tile in range(begin, end, TILE):
        part = active = zero
        for i in range(tile, min(tile + TILE, end), LANES):
            old = load(old_weights, i)
            w = fma(splat(length), load(direction, i), old)
            if l1 > 0.0:
                w = where_greater(zero, w * old, zero, w)
            store(weights, i, w)
            part = part + _penalty(w, load_splat(precision, i >> 3), splat(l1))
            active = active + where_greater(vabs(w), zero, splat(1.0), zero)
        totals[0] += lane_sum(part)
        totals[1] += lane_sum(active)
