"""Sparse matrices in compressed rows: `starts`, `ids`, and `values` (empty if all are 1)."""

from __future__ import annotations

import numpy as np

from crftool.kernels.arrays import Array, Floats, Floats2, Ints, Ints2, Longs
from crftool.kernels.jit import helper, kernel
from crftool.kernels.simd import (
    FORBIDDEN,
    LANES,
    MODULUS,
    fma,
    load,
    load_splat,
    prefetch,
    scramble,
    splat,
    store,
)

LOOKAHEAD = 48


@helper
def _id(ids: Ints, k: int) -> int:
    """Unsigned, so that Numba adds no code for indexes from the end."""
    return ids[np.uint64(k)]


@helper
def sum_rows(
    ids: Ints, values: Floats, begin: int, end: int, table: Floats2, out: Array, to: int
) -> None:
    """out[to:] = sum over k in begin..end of values[k] * table[ids[k]], for 8 or more columns."""
    columns = table.shape[1]
    last, final = columns - LANES, len(ids) - 1
    if last == 0:
        total = splat(0.0)
        for k in range(begin, end):
            prefetch(table, _id(ids, min(k + LOOKAHEAD, final)) * LANES)
            value = load_splat(values, k) if len(values) else splat(1.0)
            total = fma(value, load(table, _id(ids, k) * LANES), total)
        store(out, to, total)
        return
    for strip in range(0, columns, 3 * LANES):
        # The last vectors overlap rather than read past the row.
        j0, j1, j2 = min(strip, last), min(strip + LANES, last), min(strip + 2 * LANES, last)
        a0 = a1 = a2 = splat(0.0)
        for k in range(begin, end):
            ahead = _id(ids, min(k + LOOKAHEAD, final)) * columns
            prefetch(table, ahead + j0)
            prefetch(table, ahead + j2)
            row = _id(ids, k) * columns
            value = load_splat(values, k) if len(values) else splat(1.0)
            a0 = fma(value, load(table, row + j0), a0)
            a1 = fma(value, load(table, row + j1), a1)
            a2 = fma(value, load(table, row + j2), a2)
        store(out, to + j0, a0)
        store(out, to + j1, a1)
        store(out, to + j2, a2)


@kernel
def multiply(
    starts: Longs,  # (rows + 1,)
    ids: Ints,
    values: Floats,
    table: Floats2,  # (ids, columns)
    out: Floats2,  # (rows, at least columns)
) -> None:
    """The sparse matrix times the table: scores from weights, or a gradient from residuals."""
    for row in range(len(starts) - 1):
        begin, end = starts[row], starts[row + 1]
        if table.shape[1] >= LANES:
            sum_rows(ids, values, begin, end, table, out, row * out.shape[1])
            continue
        for j in range(table.shape[1]):
            total = 0.0
            for k in range(begin, end):
                total += table[ids[k], j] * (values[k] if len(values) else 1.0)
            out[row, j] = total


@kernel
def forbid_from(scores: Floats2, column: int) -> None:
    for row in range(len(scores)):
        j = column
        while j < scores.shape[1]:
            scores[row, j] = FORBIDDEN
            j += 1


@kernel
def spread(raw: Floats2, columns: Ints2, scores: Floats2) -> None:
    """scores[i, cell] = sum over layers of raw[i, columns[layer, cell]].

    A negative column forbids the cell in the first layer, and adds nothing in the others.
    """
    for i in range(len(raw)):
        for cell in range(columns.shape[1]):
            column = columns[0, cell]
            scores[i, cell] = raw[i, column] if column >= 0 else FORBIDDEN
        for layer in range(1, len(columns)):
            for cell in range(columns.shape[1]):
                if columns[layer, cell] >= 0:
                    scores[i, cell] += raw[i, columns[layer, cell]]


@kernel
def collect(residuals: Floats2, columns: Ints2, raw: Floats2) -> None:
    """The transpose of `spread`."""
    for i in range(len(raw)):
        for column in range(raw.shape[1]):
            raw[i, column] = 0.0
        for layer in range(len(columns)):
            for cell in range(columns.shape[1]):
                if columns[layer, cell] >= 0:
                    raw[i, columns[layer, cell]] += residuals[i, cell]


@kernel
def count_ids(ids: Ints, counts: Longs) -> None:
    for k in range(len(ids)):
        if ids[k] >= 0:
            counts[ids[k]] += 1


@kernel
def transpose(
    starts: Longs,
    ids: Ints,
    values: Floats,
    cursors: Longs,  # (ids,): where each id's entries begin; consumed
    out_ids: Ints,
    out_values: Floats,
) -> None:
    for row in range(len(starts) - 1):
        for k in range(starts[row], starts[row + 1]):
            at = cursors[ids[k]]
            cursors[ids[k]] = at + 1
            out_ids[at] = row
            if len(values):
                out_values[at] = values[k]


@kernel
def renumber(starts: Longs, ids: Ints, values: Floats, new_ids: Ints) -> int:
    """Drop negative ids, in place, after mapping them through `new_ids` unless it is empty."""
    kept = begin = 0
    for row in range(len(starts) - 1):
        end = starts[row + 1]
        for k in range(begin, end):
            new = new_ids[ids[k]] if len(new_ids) and ids[k] >= 0 else ids[k]
            ids[kept] = new
            if len(values):
                values[kept] = values[k]
            kept += new >= 0
        starts[row + 1], begin = kept, end
    return kept


@helper
def _entry_key(index: int, value_bits: Ints, k: int) -> int:
    # Keys are summed, so once is not enough: scramble(2x) is often 2 * scramble(x).
    bits = value_bits[k] if len(value_bits) else 0
    return scramble(scramble(index + 0x2545F4914F6CDD1D) ^ bits)


@kernel
def column_keys(starts: Longs, ids: Ints, value_bits: Ints, keys: Longs) -> None:
    """Add up keys that are equal for ids which have the same values in the same rows."""
    for row in range(len(starts) - 1):
        for k in range(starts[row], starts[row + 1]):
            keys[ids[k]] = (keys[ids[k]] + _entry_key(row, value_bits, k)) & MODULUS


@kernel
def row_keys(starts: Longs, ids: Ints, value_bits: Ints, keys: Longs) -> None:
    """Add up keys that are equal for rows which have the same values at the same ids."""
    for row in range(len(starts) - 1):
        for k in range(starts[row], starts[row + 1]):
            keys[row] = (keys[row] + _entry_key(ids[k], value_bits, k)) & MODULUS


@kernel
def scale_rows(table: Floats2, rows: Ints, factors: Floats, out: Floats2) -> None:
    """out[i] = factors[i] * the first columns of table[rows[i]]."""
    for i in range(len(rows)):
        for j in range(out.shape[1]):
            out[i, j] = factors[i] * table[rows[i], j]
