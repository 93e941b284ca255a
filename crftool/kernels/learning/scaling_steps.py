"""The steps of iterative scaling, for a few rows of weights at a time.

A row has one term for each total T under which it fires. With m its largest T, each of its weights
w takes the step x / m that solves

    g(x) = sum over terms of expected * exp(x * T / m) - observed + precision * (w + x / m) = 0

For the exponential loss T is doubled, and `observed` is a sum over the terms too, each term
multiplied by exp(-x * T / m). Either way g rises with x, and any x between 0 and the root helps.

Newton's step -g / g' overshoots far up an exponential, so it gets Halley's correction, a division
by 1 - g g'' / (2 g'^2). Starting from the last iteration's x, one round is usually enough. A round
visits all the unsolved rows, so that the processor can overlap their long chains of arithmetic.
"""

from __future__ import annotations

from typing import NamedTuple

from crftool.kernels.arrays import Floats, Floats2, Ints, Longs
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.simd import (
    LANES,
    Vector,
    fma,
    lane_max,
    load,
    load_splat,
    prefetch,
    splat,
    store,
    vabs,
    vexp,
    vmax,
    vmin,
    where_greater,
)

REACH = 20.0  # no step multiplies a count by more than exp(REACH)
STRIDE = 3.0  # the most that one round moves x up an exponential
SOLVED = 0.15  # after a move this small, the error in x is about its cube over 12
MOST_ROUNDS = 60
VANISHED = 1e-18  # a count below it is as good as 0


class RowCounts(NamedTuple):
    """The counts of consecutive rows. Under Algorithm S each row that fires has one term."""

    starts: Longs  # (rows + 1,): each row's terms
    totals: Floats  # (terms,): positive, and ascending within a row; they may repeat
    expected: Floats2  # (terms, columns)
    observed: Floats2  # (rows, columns); (terms, columns) under the exponential loss


class Solution(NamedTuple):
    weights: Floats2  # (rows, columns), updated
    steps: Floats2  # likewise: a guess at x, which becomes x
    precision: float


@helper
def _halley(value: Vector, slope: Vector, bend: Vector) -> Vector:
    slope = slope + splat(VANISHED)
    return (splat(-2.0) * value) / vmax(slope + slope - value * (bend / slope), slope)


@helper
def _likelihood_move(
    x: Vector, target: Vector, prior_slope: Vector, value: Vector, slope: Vector, bend: Vector
) -> Vector:
    """From the sum over terms at x, and its two derivatives."""
    move = _halley(fma(prior_slope, x, value - target), slope + prior_slope, bend)
    return vmin(move, splat(STRIDE))


@helper
def _plunge(move: Vector, x: Vector, support: Vector, count: Vector) -> Vector:
    """With no support, from an observation or a prior, the root is at minus infinity."""
    fall = where_greater(count, splat(VANISHED), splat(-1e30), splat(0.0) - x)
    return where_greater(support, splat(0.0), move, fall)


@helper
def _likelihood_round(
    counts: RowCounts, row: int, j: int, x: Vector, prior: Vector, prior_slope: Vector, unit: Vector
) -> Vector:
    """The prior's part of g is prior + prior_slope * x. `unit` is 1 / m."""
    starts, totals, expected, observed = counts
    target = load(observed, row * observed.shape[1] + j) - prior
    count = value = slope = bend = splat(0.0)
    for k in range(starts[row], starts[row + 1]):
        ratio = load_splat(totals, k) * unit
        term = load(expected, k * expected.shape[1] + j)
        count = count + term
        term = term * vexp(x * ratio)
        value = value + term
        term = term * ratio
        slope = slope + term
        bend = fma(term, ratio, bend)
    move = _likelihood_move(x, target, prior_slope, value, slope, bend)
    return _plunge(move, x, vabs(target) + prior_slope, count)


@helper
def _exponential_round(
    counts: RowCounts, row: int, j: int, x: Vector, prior: Vector, prior_slope: Vector, unit: Vector
) -> Vector:
    starts, totals, expected, observed = counts
    value, slope, bend = fma(prior_slope, x, prior), prior_slope, splat(0.0)
    for k in range(starts[row], starts[row + 1]):
        ratio, at = load_splat(totals, k) * unit, k * expected.shape[1] + j
        growth = vexp(x * ratio)
        rising, falling = load(expected, at) * growth, load(observed, at) / growth
        value = value + (rising - falling)
        slope = fma(rising + falling, ratio, slope)
        bend = fma((rising - falling) * ratio, ratio, bend)
    return vmax(vmin(_halley(value, slope, bend), splat(STRIDE)), splat(-STRIDE))


@helper
def _advance(weights: Floats2, steps: Floats2, row: int, scale: Vector) -> Vector:
    """Returns the largest changes."""
    changed, columns = splat(0.0), weights.shape[1]
    for at in range(row * columns, (row + 1) * columns, LANES):
        old = load(weights, at)
        new = fma(load(steps, at), scale, old)
        changed = vmax(changed, vabs(new - old))
        store(weights, at, new)
    return changed


@kernel
def take_steps(counts: RowCounts, exponential: bool, solution: Solution, unsolved: Ints) -> int:
    """Returns 1 if any weight changed, else 0. `unsolved` is scratch with a place for each row."""
    (starts, totals, _, _), (weights, steps, precision) = counts, solution
    (rows, columns), count, changed = weights.shape, 0, splat(0.0)
    for row in range(rows):
        unsolved[count] = row
        count += starts[row + 1] > starts[row]
        if starts[row + 1] == starts[row] and precision > 0:
            for j in range(row * columns, (row + 1) * columns, LANES):
                store(weights, j, splat(0.0))  # it never fires, so only the prior has a say
    for _ in range(MOST_ROUNDS):
        left = 0
        for i in range(count):
            row = unsolved[i]
            first, last = starts[row], starts[row + 1]
            unit = splat(1.0) / load_splat(totals, last - 1)
            scale = unit * splat(0.5) if exponential else unit
            lowest = splat(-REACH)
            if last - first > 1 and not exponential:
                lowest = lowest * (load_splat(totals, last - 1) / load_splat(totals, first))
            prior_slope, largest = splat(precision) * scale, splat(0.0)
            for j in range(0, columns, LANES):
                at = row * columns + j
                x = load(steps, at)
                prior = splat(precision) * load(weights, at)
                if exponential:
                    move = _exponential_round(counts, row, j, x, prior, prior_slope, unit)
                else:
                    move = _likelihood_round(counts, row, j, x, prior, prior_slope, unit)
                moved = vmin(vmax(x + move, lowest), splat(REACH))
                largest = vmax(largest, vabs(moved - x))
                store(steps, at, moved)
            unsolved[left] = row
            left += lane_max(largest) > SOLVED
        count = left
        if not count:
            break
    for i in range(count):  # standing still is always safe
        for j in range(unsolved[i] * columns, (unsolved[i] + 1) * columns, LANES):
            store(steps, j, splat(0.0))
    for row in range(rows):
        if starts[row + 1] > starts[row]:
            largest_total = load_splat(totals, starts[row + 1] - 1)
            scale = splat(0.5 if exponential else 1.0) / largest_total
            changed = vmax(changed, _advance(weights, steps, row, scale))
    return 1 if lane_max(changed) > 0 else 0


@kernel
def take_single_steps(counts: RowCounts, solution: Solution, grown: Floats2) -> int:
    """`take_steps` for the likelihood where each row has one term, as under Algorithm S.

    As many rows as the scratch `grown` has are solved together, in short loops of which the
    processor overlaps many turns.
    """
    (_, totals, expected, observed), (weights, steps, precision) = counts, solution
    (rows, columns), changed = weights.shape, splat(0.0)
    for first in range(0, rows, len(grown)):
        last = min(first + len(grown), rows)
        begin, end = first * columns, last * columns
        solved = False
        for _ in range(MOST_ROUNDS):
            for at in range(begin, end, LANES):
                prefetch(weights, at + end - begin)
                prefetch(observed, at + end - begin)
                prefetch(steps, at + end - begin)
                store(grown, at - begin, load(expected, at) * vexp(load(steps, at)))
            largest = splat(0.0)
            for row in range(first, last):
                prior_slope = splat(precision) / load_splat(totals, row)
                for at in range(row * columns, (row + 1) * columns, LANES):
                    x, term = load(steps, at), load(grown, at - begin)
                    target = load(observed, at) - splat(precision) * load(weights, at)
                    move = _likelihood_move(x, target, prior_slope, term, term, term)
                    if not precision > 0:
                        move = _plunge(move, x, vabs(target), load(expected, at))
                    moved = vmin(vmax(x + move, splat(-REACH)), splat(REACH))
                    largest = vmax(largest, vabs(moved - x))
                    store(steps, at, moved)
            solved = not lane_max(largest) > SOLVED
            if solved:
                break
        if not solved:  # standing still is always safe
            for at in range(begin, end, LANES):
                store(steps, at, splat(0.0))
        for row in range(first, last):
            scale = splat(1.0) / load_splat(totals, row)
            changed = vmax(changed, _advance(weights, steps, row, scale))
    return 1 if lane_max(changed) > 0 else 0
