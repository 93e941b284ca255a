"""A sparse matrix: which attributes each token has, or which tokens each attribute."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crftool.kernels import rows as kernels
from crftool.kernels.arrays import Array, Floats, Floats2, Ints, Ints2, Longs, offsets

ALL_ONES = np.empty(0, np.float32)
UNCHANGED = np.empty(0, np.int32)


class Rows(NamedTuple):
    starts: Longs  # (rows + 1,)
    ids: Ints
    values: Floats = ALL_ONES  # one for each id, or empty if all are 1

    @classmethod
    def from_table(cls, ids: Ints2, values: Floats2 | None = None) -> Rows:
        """From tables that it takes over, in which a negative id is no entry."""
        starts = np.arange(len(ids) + 1) * ids.shape[1]
        return cls(starts, ids.ravel(), ALL_ONES if values is None else values.ravel()).renumber()

    @classmethod
    def stack(cls, parts: Sequence[Rows]) -> Rows:
        return cls(
            offsets(np.concatenate([part.lengths() for part in parts])),
            np.concatenate([part.ids for part in parts]),
            np.concatenate([part.values for part in parts]),
        )

    @property
    def height(self) -> int:
        return len(self.starts) - 1

    def lengths(self) -> Longs:
        return self.starts[1:] - self.starts[:-1]

    def multiply(self, table: Floats2, out: Floats2, first: int = 0) -> Floats2:
        """Fill `out` with the product of the table and the rows from `first` on."""
        starts = self.starts[first : first + len(out) + 1]
        kernels.multiply(starts, self.ids, self.values, table, out)
        return out

    def counts(self, width: int) -> Longs:
        """How often each of `width` ids occurs."""
        counts = np.zeros(width, np.int64)
        kernels.count_ids(self.ids, counts)
        return counts

    def transpose(self, width: int) -> Rows:
        result = Rows(
            offsets(self.counts(width)), np.empty_like(self.ids), np.empty_like(self.values)
        )
        kernels.transpose(*self, result.starts.copy(), result.ids, result.values)
        return result

    def renumber(self, new_ids: Ints = UNCHANGED) -> Rows:
        """Map the ids and drop the negative ones, in place: use only the result afterwards."""
        kept = kernels.renumber(self.starts, self.ids, self.values, new_ids)
        return Rows(self.starts, self.ids[:kept], self.values[:kept])

    def take(self, which: Array) -> Rows:
        lengths = self.starts[which + 1] - self.starts[which]
        starts = offsets(lengths)
        entries = np.arange(starts[-1]) + np.repeat(self.starts[which] - starts[:-1], lengths)
        return Rows(
            starts, self.ids[entries], self.values[entries] if len(self.values) else ALL_ONES
        )

    def row_keys(self, seeds: Longs) -> Longs:
        """Keys that are equal for equal rows with equal seeds."""
        keys = seeds.copy()
        kernels.row_keys(self.starts, self.ids, self.values.view(np.int32), keys)
        return keys

    def column_keys(self, width: int) -> Longs:
        """Keys that are equal for ids that occur alike."""
        keys = np.zeros(width, np.int64)
        kernels.column_keys(self.starts, self.ids, self.values.view(np.int32), keys)
        return keys
