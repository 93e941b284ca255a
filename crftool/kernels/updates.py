"""A change to a few rows of a padded weight table: gathered, measured, and then applied.

Dense rows and whole sparse rows gather vectors. The other rows gather single weights into one
list, since loops of varying length over each row would defeat branch prediction.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crftool.kernels.arrays import Floats, Floats2, Ints, Longs, aligned
from crftool.kernels.matrix import SparseMatrix, value_at
from crftool.kernels.runtime.jit import helper
from crftool.kernels.simd import (
    LANES,
    Vector,
    add_scaled,
    fma,
    lane_sum,
    load,
    prefetch,
    splat,
    store,
    vmax,
    vmin,
)
from crftool.kernels.weights import Weights, row_span, unpadded, unsigned, whole_entries

ROWS, SINGLES = range(2)
HASHED = 1 << 12


class Update(NamedTuple):
    """Empty between uses."""

    used: Longs  # (2,): how many ROWS, and how many SINGLES
    slots: Ints  # (whole rows,): each one's place in `rows`, or -1
    rows: Ints
    sums: Floats2  # (len(rows), stride)
    totals: Floats  # of single weights, by a hash of their places: collisions only add noise
    places: Ints  # of the single weights; they may repeat
    owners: Ints  # the row of each of those
    amounts: Floats  # likewise

    @classmethod
    def room(cls, table: Weights, entries: int) -> Update:
        """For so many entries of a matrix of attributes."""
        whole = table.whole if len(table.starts) else table.height
        singles = entries * int(np.diff(table.starts[whole:]).max(initial=0))
        slots, rows = np.full(whole, -1, np.int32), np.empty(min(entries, whole), np.int32)
        sums, totals = aligned(len(rows), table.stride, zeros=True), aligned(HASHED, zeros=True)
        (places, owners), amounts = np.empty((2, singles), np.int32), aligned(singles)
        return cls(np.zeros(2, np.int64), slots, rows, sums, totals, places, owners, amounts)


class Regularised(NamedTuple):
    """Weights under a prior: a change to u is scaled by its row's variance."""

    raw: Weights  # u
    values: Floats  # u, soft-thresholded by variance * l1; the same array unless there is an l1
    variance: Floats  # (rows,)
    l1: float


@helper
def shrunk(u: Vector, threshold: Vector) -> Vector:
    return vmax(u - threshold, splat(0.0)) + vmin(u + threshold, splat(0.0))


@helper
def gather(
    update: Update, table: Regularised, matrix: SparseMatrix, t: int, rate: float, step: Floats
) -> None:
    """Add rate * value * step for each attribute of token t."""
    (_, slots, rows, sums, _, places, owners, amounts), (raw, _, variance, l1) = update, table
    used, listed, stride = update.used[ROWS], update.used[SINGLES], raw.stride
    split = whole_entries(matrix, t, raw)
    for k in range(matrix.starts[t], split):
        row = matrix.ids[unsigned(k)]
        if slots[unsigned(row)] < 0:
            slots[unsigned(row)], rows[unsigned(used)] = used, row
            used += 1
            prefetch(variance, row)
            for j in range(0, stride if l1 > 0.0 else 0, 2 * LANES):
                prefetch(raw.values, row * stride + j)
        add_scaled(sums, slots[unsigned(row)] * stride, rate * value_at(matrix, k), step, 0, stride)
    for k in range(split, matrix.starts[t + 1]):
        row, factor = matrix.ids[unsigned(k)], rate * value_at(matrix, k)
        begin, end = row_span(raw, row)
        prefetch(variance, row)
        for at in range(begin, end):
            amounts[unsigned(listed)] = factor * step[unsigned(raw.columns[unsigned(at)])]
            places[unsigned(listed)], owners[unsigned(listed)] = at, row
            listed += 1
    update.used[ROWS], update.used[SINGLES] = used, listed


@helper
def measure(update: Update, table: Regularised) -> float:
    """The sum of variance * change^2 over the weights. `apply` must follow."""
    (used, _, rows, sums, totals, places, owners, amounts), raw = update, table.raw
    total, stride = 0.0, raw.stride
    for slot in range(used[ROWS]):
        squares = splat(0.0)
        for j in range(0, stride, LANES):
            change = unpadded(raw, rows[slot] * stride + j, load(sums, slot * stride + j))
            store(sums, slot * stride + j, change)
            squares = fma(change, change, squares)
        total += table.variance[rows[slot]] * lane_sum(squares)
    for i in range(used[SINGLES]):
        totals[unsigned(places[i] & (HASHED - 1))] += amounts[i]
    for i in range(used[SINGLES]):
        variance = table.variance[unsigned(owners[i])]
        total += variance * amounts[i] * totals[unsigned(places[i] & (HASHED - 1))]
    for i in range(used[SINGLES]):
        totals[unsigned(places[i] & (HASHED - 1))] = 0.0
    return max(total, 0.0)


@helper
def apply(update: Update, table: Regularised, factor: float) -> None:
    used, slots, rows, sums, _, places, owners, amounts = update
    raw, values, variance, l1 = table
    u, stride = raw.values, raw.stride
    for slot in range(used[ROWS]):
        row = rows[slot]
        add_scaled(u, row * stride, factor * variance[row], sums, slot * stride, stride)
        for j in range(row * stride, (row + 1) * stride if l1 > 0.0 else 0, LANES):
            store(values, j, shrunk(load(u, j), splat(variance[row] * l1)))
        slots[row] = -1
    for j in range(0, used[ROWS] * stride, LANES):
        store(sums, j, splat(0.0))
    for i in range(used[SINGLES]):
        at, own = unsigned(places[i]), variance[unsigned(owners[i])]
        u[at] += factor * own * amounts[i]
        if l1 > 0.0:
            values[at] = max(u[at] - own * l1, 0.0) + min(u[at] + own * l1, 0.0)
    used[ROWS] = used[SINGLES] = 0
