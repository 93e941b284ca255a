"""A weight table's two layouts. Only this module, `updates` and `model.weights` know them.

Training pads every dense row with zeros to whole vectors. It may also put the busiest sparse rows
first, and pad those to the same length, so that they are as quick to add up as dense ones.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crftool.kernels.arrays import Array, Bytes, Doubles, Floats, Floats2, Ints
from crftool.kernels.matrix import SparseMatrix, value_at
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.simd import (
    LANES,
    Vector,
    fma,
    load,
    load_splat,
    prefetch,
    splat,
    store,
    where_set,
)

LOOKAHEAD = 48
LAST_ENTRIES = 3  # about as many of a token's attributes are too rare for a whole row
SEARCHED = 12  # a row this many times as long as the columns wanted is searched, not read through
DENSE = np.empty(0, np.int32)
unsigned = np.uint64  # as an index, it spares the test for counting from the end


class Weights(NamedTuple):
    """The arrays of a table with a row for each attribute. The dense layout has no `starts`."""

    values: Floats  # row after row
    height: int
    width: int
    stride: int  # the length of a dense row: the width, or in training that padded with zeros
    starts: Ints = DENSE  # (height + 1,): where each sparse row begins
    columns: Ints = DENSE  # of each value, ascending within a row; ~column for padding
    whole: int = 0  # how many sparse rows, from the first, are padded to the stride
    lanes: Bytes = np.empty(0, np.uint8)  # for each vector of those rows, a bit for each weight


@helper
def row_span(table: Weights, row: int) -> tuple[int, int]:
    """Where a row's weights lie among the values."""
    if len(table.starts):
        return table.starts[unsigned(row)], table.starts[unsigned(row + 1)]
    return row * table.stride, row * table.stride + table.width


@helper
def _column(table: Weights, at: int, begin: int) -> int:
    return table.columns[unsigned(at)] if len(table.starts) else at - begin


@helper
def find_column(columns: Ints, low: int, end: int, column: int) -> int:
    """Its place among columns[low:end], which ascend but for their padding; or -1."""
    high = end
    while low < high:
        middle = (low + high) >> 1
        is_before = max(columns[middle], ~columns[middle]) < column
        low, high = (middle + 1, high) if is_before else (low, middle)
    return low if low < end and columns[low] == column else -1


@helper
def find_weight(table: Weights, row: int, column: int) -> int:
    """Where a weight lies among the values, or -1 if the table has no such weight."""
    low, end = row_span(table, row)
    if not len(table.starts):
        return low + column
    return find_column(table.columns, low, end, column)


@helper
def _sum_dense(
    matrix: SparseMatrix, span: tuple[int, int], table: Array, stride: int, out: Array, to: int
) -> None:
    """out[to:] = these entries @ table, for a stride of LANES or more."""
    (_, ids, values), (begin, end) = matrix, span
    last, final = stride - LANES, len(ids) - 1
    if last == 0:
        total = splat(0.0)
        for k in range(begin, end):
            prefetch(table, min(ids[unsigned(min(k + LOOKAHEAD, final))] * LANES, table.size))
            value = load_splat(values, k) if len(values) else splat(1.0)
            total = fma(value, load(table, ids[unsigned(k)] * LANES), total)
        store(out, to, total)
        return
    for strip in range(0, stride, 3 * LANES):
        # The last vectors overlap rather than read past the row.
        j0, j1, j2 = min(strip, last), min(strip + LANES, last), min(strip + 2 * LANES, last)
        a0 = a1 = a2 = splat(0.0)
        for k in range(begin, end):
            ahead = min(ids[unsigned(min(k + LOOKAHEAD, final))] * stride, table.size)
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
def whole_entries(matrix: SparseMatrix, row: int, table: Weights) -> int:
    """Where a row's entries for dense or whole rows of weights end. They must come first."""
    begin, split = matrix.starts[row], matrix.starts[row + 1]
    while len(table.starts) and split > begin and matrix.ids[unsigned(split - 1)] >= table.whole:
        split -= 1
    return split


@helper
def _fetch_ahead(matrix: SparseMatrix, row: int, table: Weights) -> None:
    """The sparse rows of the last attributes of later tokens, and before that their starts."""
    starts, ids, _ = matrix
    near, far = starts[min(row + 2, len(starts) - 1)], starts[min(row + 4, len(starts) - 1)]
    for back in range(1, min(near, LAST_ENTRIES if len(table.starts) else 0) + 1):
        prefetch(table.starts, ids[unsigned(far - back)])
        begin = table.starts[unsigned(ids[unsigned(near - back)])]
        prefetch(table.values, begin)
        prefetch(table.columns, begin)


@helper
def score_row(matrix: SparseMatrix, row: int, table: Weights, out: Floats2, to: int) -> None:
    """out[to] = matrix[row] @ table, for a stride of LANES or more."""
    (starts, ids, values), weights, split = matrix, table.values, whole_entries(matrix, row, table)
    _sum_dense(matrix, (starts[row], split), weights, table.stride, out, to * out.shape[1])
    _fetch_ahead(matrix, row, table)
    for k in range(split, starts[row + 1]):
        begin, end = row_span(table, ids[unsigned(k)])
        for at in range(begin, end):
            column, weight = unsigned(table.columns[unsigned(at)]), weights[unsigned(at)]
            if len(values):  # in float64, so that it rounds once, as a dense row does
                out[to, column] += value_at(matrix, k) * weight
            else:
                out[unsigned(to), column] += weight


@kernel
def score(matrix: SparseMatrix, table: Weights, sums: Doubles, out: Floats2) -> None:
    """out = matrix @ table. `sums` is scratch of one vector's length, and out's rows are padded."""
    for row in range(len(matrix.starts) - 1):
        if table.stride >= LANES:
            score_row(matrix, row, table, out, row)
            continue
        for j in range(LANES):
            sums[j] = 0.0
        for k in range(matrix.starts[row], matrix.starts[row + 1]):
            begin, end = row_span(table, matrix.ids[k])
            for at in range(begin, end):
                sums[_column(table, at, begin)] += value_at(matrix, k) * table.values[at]
        for j in range(LANES):
            out[row, j] = sums[j]


@helper
def lone_row(matrix: SparseMatrix, row: int, table: Weights) -> int:
    """Where matrix[row] @ table stands among the values, if it is just one complete row; or -1."""
    k = matrix.starts[row]
    if matrix.starts[row + 1] != k + 1 or value_at(matrix, k) != 1.0:
        return -1
    begin, end = row_span(table, matrix.ids[k])
    return begin if end - begin >= table.width else -1


@helper
def score_columns(
    matrix: SparseMatrix, row: int, table: Weights, columns: Ints, out: Floats
) -> None:
    """out = matrix[row] @ table in these distinct columns. Its other cells may become anything."""
    for column in columns:
        out[unsigned(column)] = 0.0
    _fetch_ahead(matrix, row, table)
    for k in range(matrix.starts[row], matrix.starts[row + 1]):
        attribute, value = matrix.ids[unsigned(k)], np.float32(value_at(matrix, k))
        begin, end = row_span(table, attribute)
        if end - begin >= table.width:
            for column in columns:
                out[unsigned(column)] += value * table.values[unsigned(begin + column)]
        elif end - begin > SEARCHED * len(columns):
            for column in columns:
                found = find_weight(table, attribute, column)
                if found >= 0:
                    out[unsigned(column)] += value * table.values[unsigned(found)]
        else:
            for at in range(begin, end):
                out[unsigned(table.columns[unsigned(at)])] += value * table.values[unsigned(at)]


@helper
def scatter_columns(
    matrix: SparseMatrix, row: int, columns: Ints, residuals: Floats, out: Weights
) -> None:
    """The transpose of `score_columns`. The other residuals must be zero, and these become so."""
    _fetch_ahead(matrix, row, out)
    for k in range(matrix.starts[row], matrix.starts[row + 1]):
        attribute, value = matrix.ids[unsigned(k)], np.float32(value_at(matrix, k))
        begin, end = row_span(out, attribute)
        if end - begin >= out.width:
            for column in columns:
                at = begin + column
                is_real = out.columns[unsigned(at)] >= 0 if len(out.starts) else True
                out.values[unsigned(at)] += (
                    value * residuals[unsigned(column)] * np.float32(is_real)
                )
        elif end - begin > SEARCHED * len(columns):
            for column in columns:
                found = find_weight(out, attribute, column)
                if found >= 0:
                    out.values[unsigned(found)] += value * residuals[unsigned(column)]
        else:
            for at in range(begin, end):
                out.values[unsigned(at)] += value * residuals[unsigned(out.columns[unsigned(at)])]
    for column in columns:
        residuals[unsigned(column)] = 0.0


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
        span = postings.starts[i], postings.starts[i + 1]
        _sum_dense(postings, span, residuals, out.stride, target, to)
        for at in range(begin, end if len(out.starts) else begin):
            out.values[at] = spare[out.columns[at]] if out.columns[at] >= 0 else 0.0


@helper
def unpadded(table: Weights, at: int, changes: Vector) -> Vector:
    """Changes to the values from `at` on, with zeros where those are a sparse row's padding."""
    return where_set(table.lanes[unsigned(at >> 3)], changes) if len(table.starts) else changes


@kernel
def scatter(matrix: SparseMatrix, residuals: Floats2, out: Weights) -> None:
    """The padded table += the matrix's transpose @ residuals."""
    (starts, ids, _), values, stride = matrix, out.values, out.stride
    for t in range(len(starts) - 1):
        split = whole_entries(matrix, t, out)
        for k in range(starts[t], split):
            base, value = ids[unsigned(k)] * stride, splat(value_at(matrix, k))
            for j in range(0, stride, LANES):
                change = unpadded(out, base + j, load(residuals, t * stride + j))
                store(values, base + j, fma(value, change, load(values, base + j)))
        _fetch_ahead(matrix, t, out)
        for k in range(split, starts[t + 1]):
            begin, end = row_span(out, ids[unsigned(k)])
            for at in range(begin, end):
                column = unsigned(out.columns[unsigned(at)])
                values[unsigned(at)] += value_at(matrix, k) * residuals[unsigned(t), column]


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
            column = _column(source, at, begin)
            to = find_weight(out, rows[i], column) if column >= 0 else -1
            if to >= 0:
                out.values[to] += factors[i] * source.values[at]
