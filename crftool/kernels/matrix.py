"""Sparse matrices in compressed rows (CSR), such as which attributes each token has."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from crftool.kernels.arrays import (
    Array,
    Bools,
    Bools2,
    Floats,
    Ints,
    Longs,
    Longs2,
    distinct,
    narrowed,
    offsets,
    ranges,
    starts_of,
    typed,
)
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.simd import MODULUS, scramble

ALL_ONES = np.empty(0, np.float32)
UNCHANGED = np.empty(0, np.int32)


class SparseMatrix(NamedTuple):
    starts: Longs  # (rows + 1,)
    ids: Ints  # the column of each entry
    values: Floats = ALL_ONES  # of each entry, or empty if all are 1

    @classmethod
    def empty(cls, height: int) -> SparseMatrix:
        return cls(np.zeros(height + 1, np.int64), np.empty(0, np.int32))

    @classmethod
    def of_rows(cls, rows: Sequence[Sequence[int]]) -> SparseMatrix:
        ids = np.array([one for row in rows for one in row], np.int32)
        return cls(offsets(np.array([len(row) for row in rows], np.int64)), ids)

    @classmethod
    def of_cells(cls, rows: Array, ids: Array, height: int) -> SparseMatrix:
        """Each cell once, and in order."""
        rows, ids = np.divmod(distinct((rows.astype(np.int64) << 31) + ids), 1 << 31)
        return cls(offsets(np.bincount(rows, minlength=height)), ids.astype(np.int32))

    @classmethod
    def stack(cls, parts: Sequence[SparseMatrix]) -> SparseMatrix:
        values = [part.values for part in parts]
        if any(map(len, values)):
            values = [p.values if len(p.values) else np.ones(len(p.ids), np.float32) for p in parts]
        starts = offsets(np.concatenate([part.lengths() for part in parts]))
        return cls(starts, np.concatenate([part.ids for part in parts]), np.concatenate(values))

    @property
    def height(self) -> int:
        return len(self.starts) - 1

    def lengths(self) -> Longs:
        return self.starts[1:] - self.starts[:-1]

    def entry_rows(self) -> Ints:
        return np.repeat(np.arange(self.height, dtype=np.int32), self.lengths())

    def between(self, first: int, last: int) -> SparseMatrix:
        """Consecutive rows, whose entries are a view."""
        begin, end = self.starts[first], self.starts[last]
        starts = self.starts[first : last + 1] - begin
        return SparseMatrix(starts, self.ids[begin:end], self.values[begin:end])

    def take(self, rows: Array) -> SparseMatrix:
        starts, entries = ranges(self.starts, rows)
        values = self.values[entries] if len(self.values) else ALL_ONES
        return SparseMatrix(starts, self.ids[entries], values)

    def select(self, rows: Bools) -> SparseMatrix:
        """As `take`, in far less memory where the rows are many."""
        lengths = self.lengths()
        entries = rows.repeat(lengths)
        values = self.values[entries] if len(self.values) else ALL_ONES
        return SparseMatrix(offsets(lengths[rows]), self.ids[entries], values)

    def find(self, rows: Array, ids: Array) -> Longs:
        """The entry of each of these cells, or -1. The ids must ascend in each row."""
        cells = np.append((self.entry_rows().astype(np.int64) << 31) + self.ids, 1 << 62)
        places = np.searchsorted(cells, wanted := (rows.astype(np.int64) << 31) + ids)
        return np.where(cells[places] == wanted, places, -1)

    def __matmul__(self, other: SparseMatrix) -> SparseMatrix:
        """For each row, the ids of the other's rows that it names."""
        named = other.take(self.ids)
        return self.of_cells(self.entry_rows()[named.entry_rows()], named.ids, self.height)

    def product(self, rows: Array, other_rows: Array) -> tuple[Longs, Ints, Ints]:
        """For pairs of rows: which pair, an id of its first row, and an id of its second."""
        first = self.take(rows)
        second = self.take(other_rows[pair := first.entry_rows()])
        entries = second.entry_rows()
        return pair[entries].astype(np.int64), first.ids[entries], second.ids

    def to_dense(self, width: int) -> Bools2:
        """Which ids each row has."""
        cells = np.zeros((self.height, width), np.bool_)
        cells[self.entry_rows(), self.ids] = True
        return cells

    def to_arrays(self, name: str) -> dict[str, Array]:
        """Without the values."""
        return {f"{name}_counts": narrowed(self.lengths()), f"{name}_columns": self.ids}

    @classmethod
    def from_arrays(
        cls, arrays: Mapping[str, Array], name: str, height: int, width: int
    ) -> SparseMatrix:
        """Raises ValueError unless it has this shape, and its ids ascend in each row."""
        starts, ids = (
            starts_of(arrays[f"{name}_counts"]),
            typed(arrays[f"{name}_columns"], np.int32),
        )
        ascends = np.ones(len(ids) + 1, np.bool_)
        np.greater(ids[1:], ids[:-1], out=ascends[1:-1])
        if fits := len(starts) == height + 1 and starts[-1] == len(ids):
            ascends[starts] = True
        if not (fits and ascends.all()) or ((ids < 0) | (ids >= width)).any():
            raise ValueError(f"the index of its {name}s is malformed")
        return cls(starts, ids)

    def counts(self, width: int) -> Longs:
        """How often each of `width` ids occurs."""
        counts = np.zeros(width, np.int64)
        count_ids(self.ids, counts)
        return counts

    def row_counts(self, width: int) -> Longs:
        """How many rows have each of `width` ids."""
        counts = np.zeros(width, np.int64)
        count_rows(self, np.full(width, -1, np.int32), counts)
        return counts

    def transpose(self, width: int) -> SparseMatrix:
        starts = offsets(self.counts(width))
        result = SparseMatrix(starts, np.empty_like(self.ids), np.empty_like(self.values))
        fill_transpose(self, cursors=starts.copy(), out=result)
        return result

    def renumber(self, new_ids: Ints = UNCHANGED) -> SparseMatrix:
        """Map the ids and drop the negative ones, in place: use only the result afterwards."""
        kept = map_ids(self, new_ids)
        return SparseMatrix(self.starts, self.ids[:kept], self.values[:kept])

    def without_zeros(self) -> SparseMatrix:
        """In place, as `renumber`. If only ones are left, they are no longer listed."""
        if not len(self.values):
            return self
        self.ids[self.values == 0] = -1
        kept = self.renumber()
        return kept._replace(values=ALL_ONES) if (kept.values == 1).all() else kept

    def unions(self, rows: Array, groups: Array, width: int) -> tuple[Longs, Longs]:
        """Each distinct pair of a group and an id that one of the group's rows has."""
        order, room = np.argsort(groups >> 5, kind="stable"), int(self.lengths()[rows].sum())
        rows, groups = rows[order].astype(np.int64), groups[order].astype(np.int64)
        found = np.empty((room, 2), np.int64)  # untouched room costs no memory
        count = list_unions(self, rows, groups, np.zeros(width, np.int64), found)
        return found[:count, 0], found[:count, 1]

    def keys(self, width: int | None = None) -> Longs:
        """Keys that are equal for equal rows; or, given the width, for equal columns."""
        keys = np.zeros(self.height if width is None else width, np.int64)
        add_entry_keys(self, self.values.view(np.int32), width is not None, keys)
        return keys


@helper
def value_at(matrix: SparseMatrix, k: int) -> float:
    return matrix.values[k] if len(matrix.values) else 1.0


@kernel
def count_ids(ids: Ints, counts: Longs) -> None:
    for k in range(len(ids)):
        if ids[k] >= 0:
            counts[ids[k]] += 1


@kernel
def count_rows(matrix: SparseMatrix, last_rows: Ints, counts: Longs) -> None:
    starts, ids, _ = matrix
    for row in range(len(starts) - 1):
        for k in range(starts[row], starts[row + 1]):
            counts[ids[k]] += last_rows[ids[k]] != row
            last_rows[ids[k]] = row


@kernel
def fill_transpose(matrix: SparseMatrix, cursors: Longs, out: SparseMatrix) -> None:
    starts, ids, values = matrix
    for row in range(len(starts) - 1):
        for k in range(starts[row], starts[row + 1]):
            at = cursors[ids[k]]
            cursors[ids[k]] = at + 1
            out.ids[at] = row
            if len(values):
                out.values[at] = values[k]


@kernel
def map_ids(matrix: SparseMatrix, new_ids: Ints) -> int:
    starts, ids, values = matrix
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


@kernel
def list_unions(matrix: SparseMatrix, rows: Longs, groups: Longs, met: Longs, out: Longs2) -> int:
    """Groups come 32 at a time. An id's `met` holds which 32, and a bit for each that had it."""
    count = 0
    for i in range(len(rows)):
        batch, bit = groups[i] >> 5, 1 << (groups[i] & 31)
        for k in range(matrix.starts[rows[i]], matrix.starts[rows[i] + 1]):
            one = matrix.ids[k]
            known = met[one] if met[one] >> 32 == batch else batch << 32
            if not known & bit:
                met[one], out[count, 0], out[count, 1] = known | bit, groups[i], one
                count += 1
    return count


@kernel
def put_first(matrix: SparseMatrix, below: int) -> None:
    """Move the ids that are below a bound to the front of their rows."""
    starts, ids, values = matrix
    for row in range(len(starts) - 1):
        front = starts[row]
        for k in range(starts[row], starts[row + 1]):
            ids[k], ids[front] = ids[front], ids[k]
            if len(values):
                values[k], values[front] = values[front], values[k]
            front += ids[front] < below


@helper
def _entry_key(place: int, bits: int) -> int:
    # Keys are summed, so once is not enough: scramble(2x) is often 2 * scramble(x).
    return scramble(scramble(place + 0x2545F4914F6CDD1D) ^ bits)


@kernel
def add_entry_keys(matrix: SparseMatrix, value_bits: Ints, by_column: bool, keys: Longs) -> None:
    starts, ids, _ = matrix
    for row in range(len(starts) - 1):
        key = _entry_key(row, 0)  # that of the whole row, for columns without values
        for k in range(starts[row], starts[row + 1]):
            owner, place = (ids[k], row) if by_column else (row, ids[k])
            if len(value_bits) or not by_column:
                key = _entry_key(place, value_bits[k] if len(value_bits) else 0)
            keys[owner] = (keys[owner] + key) & MODULUS
