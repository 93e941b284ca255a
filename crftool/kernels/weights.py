"""The two layouts of a weight table. Only this module and `model.weights` know them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crftool.kernels.arrays import Array, Doubles, Floats, Floats2, Ints
from crftool.kernels.matrix import SparseMatrix, value_at
from crftool.kernels.runtime.jit import helper, kernel
from crftool.kernels.simd import (
    LANES,
    add_scaled,
    dot,
    fma,
    load,
    load_splat,
    prefetch,
    splat,
    store,
)

LOOKAHEAD = 48
DENSE = np.empty(0, np.int32)
unsigned = np.uint64  # as an index, it spares the test for counting from the end


class Weights(NamedTuple):
    """The arrays of a table with a row for each attribute. The dense layout has no `starts`."""

    values: Floats  # row after row
    height: int
    width: int
    stride: int  # the length of a dense row: the width, or in training that padded with zeros
    starts: Ints = DENSE  # (height + 1,): where each sparse row begins
    columns: Ints = DENSE  # of each value, ascending within a row


@helper
def row_span(table: Weights, row: int) -> tuple[int, int]:
    """Where a row's weights lie among the values."""
    if len(table.starts):
        return table.starts[unsigned(row)] + 0, table.starts[unsigned(row + 1)] + 0
    return row * table.stride, row * table.stride + table.width


@helper
def _column(table: Weights, at: int, begin: int) -> int:
    return table.columns[unsigned(at)] if len(table.starts) else at - begin


@helper
def find_weight(table: Weights, row: int, column: int) -> int:
    """Where a weight lies among the values, or -1 if the table has no such weight."""
    low, end = row_span(table, row)
    if not len(table.starts):
        return low + column
    high = end
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if table.columns[middle] < column else (low, middle)
    return low if low < end and table.columns[low] == column else -1


@helper
def _sum_dense(
    matrix: SparseMatrix, row: int, table: Array, stride: int, out: Array, to: int
) -> None:
    """out[to:] = matrix[row] @ table, for a stride of LANES or more."""
    (starts, ids, values), last = matrix, stride - LANES
    begin, end, final = starts[row], starts[row + 1], len(ids) - 1
    if last == 0:
        total = splat(0.0)
        for k in range(begin, end):
            prefetch(table, ids[unsigned(min(k + LOOKAHEAD, final))] * LANES)
            value = load_splat(values, k) if len(values) else splat(1.0)
            total = fma(value, load(table, ids[unsigned(k)] * LANES), total)
        store(out, to, total)
        return
    for strip in range(0, stride, 3 * LANES):
        # The last vectors overlap rather than read past the row.
        j0, j1, j2 = min(strip, last), min(strip + LANES, last), min(strip + 2 * LANES, last)
        a0 = a1 = a2 = splat(0.0)
        for k in range(begin, end):
            ahead = ids[unsigned(min(k + LOOKAHEAD, final))] * stride
            prefetch(table, ahead + j0)
            prefetch(table, ahead + j2)
            base = ids[unsigned(k)] * stride
            value = load_splat(values, k) if len(values) else splat(1.0)
            a0 = fma(value, load(table, base + j0), a0)
            a1 = fma(value, load(table, base + j1), a1)
            a2 = fma(value, load(table, base + j2), a2)
        store(out, to + j0, a0)
        store(out, to + j1, a1)
        store(out, to + j2, a2)


@helper
def _add_pairs(matrix: SparseMatrix, row: int, table: Weights, out: Array) -> None:
    """out += matrix[row] @ table, a weight at a time."""
    for k in range(matrix.starts[row], matrix.starts[row + 1]):
        begin, end = row_span(table, matrix.ids[unsigned(k)])
        value = value_at(matrix, k)
        for at in range(begin, end):
            out[unsigned(_column(table, at, begin))] += value * table.values[unsigned(at)]


@helper
def score_row(matrix: SparseMatrix, row: int, table: Weights, out: Floats2, to: int) -> None:
    """out[to] = matrix[row] @ table, for a stride of LANES or more."""
    if not len(table.starts):
        _sum_dense(matrix, row, table.values, table.stride, out, to * out.shape[1])
        return
    for j in range(0, table.stride, LANES):
        store(out, to * out.shape[1] + j, splat(0.0))
    _add_pairs(matrix, row, table, out[to])


@kernel
def score(matrix: SparseMatrix, table: Weights, sums: Doubles, out: Floats2) -> None:
    """out = matrix @ table. `sums` is scratch of one vector's length, and out's rows are padded."""
    for row in range(len(matrix.starts) - 1):
        if table.stride >= LANES:
            score_row(matrix, row, table, out, row)
            continue
        for j in range(LANES):
            sums[j] = 0.0
        _add_pairs(matrix, row, table, sums)
        for j in range(LANES):
            out[row, j] = sums[j]


@kernel
def fold(postings: SparseMatrix, residuals: Floats2, spare: Floats, out: Weights) -> None:
    """The padded table becomes postings @ residuals. `spare` is scratch for one dense row."""
    for i in range(len(postings.starts) - 1):
        begin, end = row_span(out, i)
        if len(out.starts) and (end - begin) * LANES < out.stride:  # few enough to sum one by one
            for at in range(begin, end):
                total = 0.0
                for k in range(postings.starts[i], postings.starts[i + 1]):
                    total += value_at(postings, k) * residuals[postings.ids[k], out.columns[at]]
                out.values[at] = total
            continue
        target, to = (spare, 0) if len(out.starts) else (out.values, begin)
        _sum_dense(postings, i, residuals, out.stride, target, to)
        for at in range(begin, end if len(out.starts) else begin):
            out.values[at] = spare[out.columns[at]]


@kernel
def add_rows(out: Weights, rows: Ints, factors: Floats, source: Weights, source_rows: Ints) -> None:
    """out[rows[i]] += factors[i] * source[source_rows[i]], wherever `out` has a weight."""
    for i in range(len(rows)):
        begin, end = row_span(source, source_rows[i])
        if not len(source.starts) + len(out.starts):
            to = rows[i] * out.stride
            for j in range(out.width):
                out.values[unsigned(to + j)] += factors[i] * source.values[unsigned(begin + j)]
            continue
        for at in range(begin, end):
            to = find_weight(out, rows[i], _column(source, at, begin))
            if to >= 0:
                out.values[to] += factors[i] * source.values[at]


@helper
def add_to_row(table: Weights, row: int, factor: float, changes: Floats2, which: int) -> None:
    """table[row] += factor * changes[which], wherever the padded table has a weight."""
    begin, end = row_span(table, row)
    if not len(table.starts):
        add_scaled(table.values, begin, factor, changes, which * table.stride, table.stride)
        return
    for at in range(begin, end):
        column = unsigned(table.columns[unsigned(at)])
        table.values[unsigned(at)] += factor * changes[unsigned(which), column]


@helper
def square_in_row(table: Weights, row: int, changes: Floats2, which: int) -> float:
    """The squared length of what `add_to_row` would add with a factor of 1."""
    if not len(table.starts):
        return dot(changes, changes, which * table.stride, table.stride)
    total, (begin, end) = 0.0, row_span(table, row)
    for at in range(begin, end):
        total += changes[unsigned(which), unsigned(table.columns[unsigned(at)])] ** 2
    return total
