"""Changes to a few rows of a padded weight table, shared among threads by row.

A batch's changes are summed before they are applied: one by one, the small ones would be lost in
the rounding of a frequent attribute's weights. Dense rows and whole sparse rows are summed as
vectors. The other rows' weights go into one list, since loops of varying length over each row
would defeat branch prediction.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crftool.kernels.arrays import Doubles, Floats, Floats2, Ints, Longs, Longs2, aligned
from crftool.kernels.blocks import NO_DENSE, Dense, add_block_changes, scratch_for_changes
from crftool.kernels.learning.vectors import Share, load_for, shrunk
from crftool.kernels.matrix import SparseMatrix, value_at
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.simd import LANES, add_scaled, fma, lane_sum, load, prefetch, splat, store
from crftool.kernels.weights import Weights, row_span, unpadded, unsigned

BUCKETS = 64  # of rows; a thread takes whole buckets, so no sum depends on how many threads run
AHEAD = 8
PIECE = 16  # rows of changes whose entries are sorted out at a time


class Changes(NamedTuple):
    """For some rows of a matrix of attributes, a number for each column of the weights."""

    attributes: SparseMatrix
    rows: Ints  # of that matrix, or -1 for no change
    amounts: Floats2  # (len(rows), stride)
    dense: Dense = NO_DENSE  # the other attributes of those rows


class Moving(NamedTuple):
    """Weights w = u, soft-thresholded by any limits. A change to u is scaled by its step."""

    raw: Weights  # u
    values: Floats  # w; the same array unless there are limits
    steps: Floats  # of each weight, or of each vector
    limits: Floats  # likewise, or empty
    # Threads share this scratch, since their rows differ, and leave it as they found it.
    slots: Ints  # (rows,): -1, or where its thread sums it
    totals: Floats  # zeros, one for each single weight

    @classmethod
    def room(cls, raw: Weights, values: Floats, steps: Floats, has_limits: bool) -> Moving:
        limits, slots = np.zeros(len(steps) * has_limits, np.float32), np.full(raw.height, -1, "i4")
        return cls(raw, values, steps, limits, slots, np.zeros(_singles(raw), np.float32))


class Sums(NamedTuple):
    """One thread's scratch, for any of some tables. Only as much is touched as its rows need."""

    rows: Ints
    vectors: Floats  # zeros
    places: Ints  # of single weights
    owners: Ints  # the row of each of those
    entries: Longs  # of a piece of the changes, that are this thread's
    origins: Ints  # the row of the changes for each of those
    tokens: Longs2  # for `add_block_changes`

    @classmethod
    def room(cls, tables: Sequence[Weights], entries: Longs, longest: int) -> Sums:
        """For so many entries of each table's attributes in all, and so many in one row."""
        rows = np.minimum(entries, [t.whole if len(t.starts) else t.height for t in tables])
        vectors = aligned(max(rows * [table.stride for table in tables]), zeros=True)
        singles = max(map(_singles, tables))
        places, owners = (np.empty(singles + 1, np.int32) for _ in range(2))
        piece = np.empty(PIECE * longest + 1, np.int64), np.empty(PIECE * longest + 1, np.int32)
        tokens = scratch_for_changes()
        return cls(np.empty(max(rows), np.int32), vectors, places, owners, *piece, tokens)


def _singles(table: Weights) -> int:
    return len(table.columns) - table.whole * table.stride


@helper
def _bucket(row: int) -> int:
    """Runs of rows fill whole cache lines, so that threads seldom share one."""
    return (row >> 1) & (BUCKETS - 1)


@helper
def _own_entries(
    changes: Changes, first: int, last: int, slots: Ints, share: Share, out: Sums
) -> int:
    (starts, ids, _), rows, amounts, _ = changes
    count, buckets = 0, unsigned(share.end - share.begin)
    for i in range(first, last):
        later = max(rows[min(i + PIECE, len(rows) - 1)], 0)
        prefetch(ids, starts[later])
        prefetch(ids, starts[later + 1])
        if rows[i] < 0:
            continue
        prefetch(amounts, i * amounts.shape[1])
        prefetch(amounts, (i + 1) * amounts.shape[1] - 1)
        for k in range(starts[rows[i]], starts[rows[i] + 1]):
            out.entries[unsigned(count)], out.origins[unsigned(count)] = k, i
            count += int(unsigned(_bucket(ids[unsigned(k)]) - share.begin) < buckets)
    for i in range(count):
        prefetch(slots, ids[unsigned(out.entries[i])])
    return count


@helper
def _gather(
    changes: Changes, count: int, moving: Moving, share: Share, out: Sums
) -> tuple[int, int]:
    """Returns how many whole rows it met, and how many single weights."""
    (matrix, _, amounts, _), (table, _, _, _, slots, totals) = changes, moving
    whole, stride = table.whole if len(table.starts) else table.height, table.stride
    used = listed = 0
    for first in range(0, count, PIECE):
        for i in range(_own_entries(changes, first, min(first + PIECE, count), slots, share, out)):
            k, t = out.entries[unsigned(i)], out.origins[unsigned(i)]
            row, value = matrix.ids[unsigned(k)], value_at(matrix, k)
            slot = slots[unsigned(row)]
            if row < whole:
                is_new = slot < 0
                slot += is_new * (used + 1)
                slots[unsigned(row)], out.rows[unsigned(slot)] = slot, row
                used += is_new
                add_scaled(out.vectors, slot * stride, value, amounts, t * stride, stride)
                continue
            begin, end = row_span(table, row)
            slots[unsigned(row)] = 0
            for at in range(begin, end):
                column = unsigned(table.columns[unsigned(at)])
                totals[unsigned(at - whole * stride)] += value * amounts[unsigned(t), column]
                out.places[unsigned(listed)], out.owners[unsigned(listed)] = at, row
                listed += slot < 0
    return used, listed


@helper
def _gather_blocks(changes: Changes, count: int, used: int, share: Share, out: Sums) -> int:
    """After so many whole rows. Returns how many there are then."""
    (_, tokens, amounts, dense), period = changes, 2 * BUCKETS
    for block in range(len(dense.spans) if count else 0):
        first, last = dense.spans[block]
        for origin in range(first - first % period, last, period):
            begin, end = max(origin + 2 * share.begin, first), min(origin + 2 * share.end, last)
            sums, span = out.vectors[used * amounts.shape[1] :], (begin - first, end - first)
            add_block_changes(dense, block, span, tokens[:count], amounts, sums, out.tokens)
            for row in range(begin, end):
                out.rows[used] = row
                used += 1
    return used


@helper
def apply(
    changes: Changes,
    count: int,
    factor: float,
    table: Moving,
    share: Share,
    scratch: Sums,
    squares: Doubles,
) -> None:
    """u += steps * d in a share of the buckets, where d = factor * attributes' transpose @ amounts.

    Only the first `count` changes are made. Each bucket's square gains d times the change in w.
    """
    raw, values, steps, limits, slots, totals = table
    rows, vectors, places, owners, _, _, _ = scratch
    u, stride = raw.values, raw.stride
    used, listed = _gather(changes, count, table, share, scratch)
    used = _gather_blocks(changes, count, used, share, scratch)
    for slot in range(used):
        later = rows[min(slot + AHEAD, used - 1)] * stride
        for figures in (steps, limits):
            prefetch(
                figures, later if len(figures) == len(u) else (later >> 3) * (len(figures) > 0)
            )
        for j in range(0, stride + LANES, 2 * LANES):
            prefetch(u, later + min(j, stride - 1))
            prefetch(values, later + min(j, stride - 1))
        row, square = rows[slot], splat(0.0)
        for j in range(0, stride, LANES):
            at = row * stride + j
            d = unpadded(raw, at, splat(factor) * load(vectors, slot * stride + j))
            store(vectors, slot * stride + j, splat(0.0))
            change = load_for(steps, u, at) * d
            moved = load(u, at) + change
            store(u, at, moved)
            if len(limits):
                w = shrunk(moved, load_for(limits, u, at))
                change = w - load(values, at)
                store(values, at, w)
            square = fma(d, change, square)
        squares[_bucket(row)] += lane_sum(square)
        slots[row] = -1
    for i in range(listed):
        at, single = unsigned(places[i]), unsigned(places[i] - raw.whole * stride)
        amount, old, limit = factor * totals[single], values[at], limits[at] if len(limits) else 0.0
        u[at] += steps[at] * amount
        values[at] = max(u[at] - limit, 0.0) + min(u[at] + limit, 0.0)
        squares[_bucket(owners[i])] += amount * (values[at] - old)
        totals[single], slots[unsigned(owners[i])] = 0.0, -1
