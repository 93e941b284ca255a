"""The weight table, which training and models share."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from crftool.kernels import weights as kernels
from crftool.kernels.arrays import (
    Array,
    Floats,
    Floats2,
    Ints,
    Longs,
    aligned,
    offsets,
    ranges,
    typed,
)
from crftool.kernels.matrix import SparseMatrix
from crftool.kernels.simd import LANES, padded

BLOCK_CELLS = 1 << 18
SHORTCUT_CELLS = 1 << 21  # more would slow the start of `tag`, and fall out of the cache
NO_VALUES = np.empty(0, np.float32)


class WeightTable(kernels.Weights):
    """A row for each attribute, and a column for each label or transition.

    The dense layout has every cell. The sparse layout has a list of columns and weights for each
    row, and its other cells are zero for good. A table without values describes a layout.
    """

    __slots__ = ()

    @classmethod
    def blank(cls, height: int, width: int) -> WeightTable:
        """Dense, and padded for training."""
        return cls(NO_VALUES, height, width, padded(width))

    @classmethod
    def dense(cls, cells: Floats2) -> WeightTable:
        return cls(cells.ravel(), len(cells), cells.shape[1], cells.shape[1])

    def only(self, cells: Longs, values: Floats = NO_VALUES) -> WeightTable:
        """A sparse table of this shape with these ascending cells, each row * width + column."""
        rows = cells // self.width
        starts = offsets(np.bincount(rows, minlength=self.height)).astype(np.int32)
        columns = (cells - rows * self.width).astype(np.int32)
        return self._replace(values=values, starts=starts, columns=columns, whole=0)

    @classmethod
    def smallest(cls, height: int, width: int, cells: Longs, values: Floats) -> WeightTable:
        """With these ascending cells, in whichever layout takes less room."""
        table = cls(NO_VALUES, height, width, width).only(cells, values)
        return table if 2 * len(cells) + height < height * width else cls.dense(table.to_dense())

    @classmethod
    def stack(cls, parts: Sequence[WeightTable]) -> WeightTable:
        """Of tables with one layout."""
        values = np.concatenate([part.values for part in parts])
        table = parts[0]._replace(values=values, height=sum(part.height for part in parts))
        if not table.is_sparse:
            return table
        starts = offsets(np.concatenate([part.lengths() for part in parts])).astype(np.int32)
        return table._replace(starts=starts, columns=np.concatenate([p.columns for p in parts]))

    @property
    def is_sparse(self) -> bool:
        return len(self.starts) > 0

    @property
    def size(self) -> int:
        """How many values it holds, with the padding."""
        return len(self.columns) if self.is_sparse else self.height * self.stride

    @property
    def nbytes(self) -> int:
        return 4 * (self.size + len(self.starts) + len(self.columns))

    def lengths(self) -> Array:
        """How many values each row holds, with the padding."""
        return np.diff(self.starts) if self.is_sparse else np.full(self.height, self.stride)

    def padded(self, uses: Longs) -> tuple[WeightTable, Longs]:
        """This sparse layout with its busiest rows first and padded, and the order of its rows.

        A row is busy if a pass would add its weights one by one for as long as it takes to add
        three padded rows, unless it is nearly empty. In a matrix's rows, busy ids must be first.
        """
        lengths = self.lengths()
        busy = (uses * lengths >= 3 * self.stride) & (lengths * 3 * LANES >= self.stride)
        order, whole = np.argsort(~busy, kind="stable"), int(busy.sum())
        return self.stack([self._in_full(order[:whole]), self.layout_of(order[whole:])]), order

    def with_shortcuts(self) -> tuple[WeightTable, Ints]:
        """With padded copies of its longest rows in front, and the row to use for each one."""
        table, lengths = self._replace(stride=padded(self.width)), self.lengths()
        long = np.flatnonzero(lengths * 2 * LANES >= table.stride)
        long = long[np.argsort(-lengths[long], kind="stable")[: SHORTCUT_CELLS // table.stride]]
        head = table._in_full(long)
        head = head._replace(values=aligned(head.size, zeros=True))
        head.add(self, np.arange(len(long)), long)
        rows = np.arange(len(long), len(long) + self.height, dtype=np.int32)
        rows[long] = np.arange(len(long))
        return self.stack([head, self]), rows

    def _in_full(self, rows: Array) -> WeightTable:
        """The layout of these sparse rows, each padded to the stride."""
        head, whole = self.layout_of(rows), len(rows)
        columns = np.tile(~np.arange(self.stride, dtype=np.int32), (whole, 1))
        columns[head.locate(np.arange(head.size))] = head.columns
        starts = np.arange(whole + 1, dtype=np.int32) * np.int32(self.stride)
        lanes = np.packbits(columns >= 0, bitorder="little")
        return head._replace(starts=starts, columns=columns.ravel(), whole=whole, lanes=lanes)

    def unpadded(self) -> WeightTable:
        """The layout of its weights alone."""
        table = self._replace(values=NO_VALUES, stride=self.width, whole=0)
        if not self.is_sparse:
            return table
        kept = self.columns >= 0
        starts = offsets(kept)[self.starts].astype(np.int32)
        return table._replace(starts=starts, columns=self.columns[kept])

    def locate(self, places: Longs) -> tuple[Array, Array]:
        """The rows and the columns of some of the values."""
        if not self.is_sparse:
            return np.divmod(places, self.stride)
        return np.searchsorted(self.starts, places, "right") - 1, self.columns[places]

    def between(self, first: int, last: int) -> WeightTable:
        """Consecutive rows, whose values are a view."""
        begin, end = first * self.stride, last * self.stride
        table = self._replace(height=last - first, whole=0)
        if self.is_sparse:
            begin, end = self.starts[first], self.starts[last]
            starts = self.starts[first : last + 1] - begin
            table = table._replace(starts=starts, columns=self.columns[begin:end])
        return table._replace(values=self.values[begin:end])

    def layout_of(self, rows: Array) -> WeightTable:
        table = self._replace(values=NO_VALUES, height=len(rows), whole=0)
        if not self.is_sparse:
            return table
        starts, places = ranges(self.starts, rows)
        return table._replace(starts=starts.astype(np.int32), columns=self.columns[places])

    def like(self, rows: Array) -> WeightTable:
        """The layout of these rows, with room for their values."""
        table = self.layout_of(rows)
        return table._replace(values=aligned(table.size))

    def take(self, rows: Array, factors: Array | float = 1.0, padding: bool = True) -> WeightTable:
        table = (self if padding else self.unpadded()).like(rows)
        table.values.fill(0)
        table.add(self, np.arange(len(rows)), rows, factors)
        return table

    def add(
        self,
        other: WeightTable,
        rows: Array,
        other_rows: Array | None = None,
        factors: Array | float = 1.0,
    ) -> None:
        """Add the other's rows, or some of them, to these rows, wherever they have a weight."""
        sources = np.arange(len(rows)) if other_rows is None else other_rows
        ours, theirs = (np.ascontiguousarray(ids, np.int32) for ids in (rows, sources))
        kernels.add_rows(self, ours, np.full(len(rows), factors, np.float32), other, theirs)

    def assign(self, cells: Floats2) -> None:
        """Take back what `to_dense` gave, once it has been changed."""
        if self.is_sparse:
            places = np.flatnonzero(self.columns >= 0)
            self.values[places] = cells[self.locate(places)]

    def to_dense(self) -> Floats2:
        """(height, stride) cells: a view, unless the table is sparse. For a few rows at a time."""
        if not self.is_sparse:
            return self.values.reshape(self.height, self.stride)
        cells = aligned(self.height, self.stride, zeros=True)
        places = np.flatnonzero(self.columns >= 0)
        cells[self.locate(places)] = self.values[places]
        return cells

    def at(self, rows: Array, columns: Array) -> Floats2:
        """The cells where a few rows meet these columns."""
        if self.is_sparse:
            return self.take(rows).to_dense()[:, columns]
        return self.to_dense()[rows[:, None], columns]

    def blocks(self) -> Iterator[Floats2]:
        """All the cells, a few rows at a time."""
        step = max(BLOCK_CELLS // self.stride, 1)
        for first in range(0, self.height, step):
            yield self.between(first, min(first + step, self.height)).to_dense()

    def score(self, attributes: SparseMatrix) -> Floats2:
        """For each row of attributes, the sum of their weights, in a row padded with anything."""
        scores = aligned(attributes.height, padded(self.width))
        kernels.score(attributes, self, np.empty(LANES), scores)
        return scores

    def fold(self, postings: SparseMatrix, residuals: Floats2) -> WeightTable:
        """The transpose of `score`: each weight becomes the sum of residuals where it fires."""
        kernels.fold(postings, residuals, aligned(self.stride), self)
        return self

    def scatter(self, attributes: SparseMatrix, residuals: Floats2) -> None:
        """As `fold`, but from each token's attributes, and adding to what is there."""
        kernels.scatter(attributes, residuals, self)

    def pruned(self, least: float = 0.0, spared: int = 0) -> tuple[WeightTable, Longs]:
        """Without zeros, weights smaller than `least`, and empty rows. Also the rows it keeps.

        So many first rows are `spared`.
        """
        limit = np.float64(max(least, 1e-50))  # below the least float32
        small = (-limit < self.values) & (self.values < limit)  # and NaN is kept, to be refused
        small[: self.between(0, spared).size] = False
        if not self.is_sparse and 2 * np.count_nonzero(small) < self.size:
            rows = np.flatnonzero(~small.reshape(self.height, self.stride).all(axis=1))
            table = self._replace(values=np.where(small, np.float32(0), self.values))
            return (table if len(rows) == self.height else table.take(rows)), rows
        places = np.flatnonzero(~small)
        rows, columns = self.locate(places)
        opens = np.diff(rows, prepend=-1) > 0
        cells = (np.cumsum(opens) - 1) * self.width + columns
        return self.smallest(int(opens.sum()), self.width, cells, self.values[places]), rows[opens]

    def sparse_if_smaller(self) -> WeightTable:
        """In the sparse layout, if a sample of its rows shows mostly zeros."""
        if self.is_sparse:
            return self
        sample = self.to_dense()[:: max(1, self.height // 1024)]
        if 2 * np.count_nonzero(sample) >= sample.size:
            return self
        cells = np.flatnonzero(self.values)
        return self.smallest(self.height, self.width, cells, self.values[cells])

    def to_arrays(self) -> dict[str, Array]:
        table = self.sparse_if_smaller()
        index = SparseMatrix(table.starts.astype(np.int64), table.columns).to_arrays("weight")
        return {"weights": table.values} | (index if table.is_sparse else {})

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], height: int, width: int) -> WeightTable:
        """Raises ValueError for arrays that would lead a kernel astray."""
        table = cls(typed(arrays["weights"], np.float32), height, width, width)
        if "weight_counts" in arrays:
            starts, columns, _ = SparseMatrix.from_arrays(arrays, "weight", height, width)
            table = table._replace(starts=starts.astype(np.int32), columns=columns)
        if len(table.values) != table.size:
            raise ValueError("its weights do not match its features")
        return table
