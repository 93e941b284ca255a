"""Where each weight stands in the optimisers' one flat vector, and the way back to a model."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from crftool.kernels.arrays import Floats, Ints, aligned
from crftool.kernels.learning.vectors import Prior
from crftool.kernels.simd import LANES, padded
from crftool.lazy import cached_property
from crftool.model.model import Model
from crftool.model.weights import WeightTable
from crftool.training.data.dense import Scaled


@dataclass(eq=False)
class Layout:
    """The node table, then the edge table. Duplicate features share a row: their weights' sum."""

    tables: tuple[WeightTable, ...]  # without values
    rows_of: tuple[Ints, ...]  # for each table, the row of each attribute
    scaled: tuple[Scaled, ...] = ()  # the dense blocks, whose rows are the first
    centre: Model | None = None  # that the weights are added to; these attributes begin its own

    @classmethod
    def of(cls, *tables: WeightTable) -> Layout:
        """With no duplicates."""
        return cls(tables, tuple(np.arange(table.height, dtype=np.int32) for table in tables))

    @cached_property
    def copies(self) -> list[Floats]:
        """For each table, how many attributes share each row."""
        return [np.bincount(row_of).astype(np.float32) for row_of in self.rows_of]

    @cached_property
    def begins(self) -> tuple[int, int]:
        return 0, padded(self.tables[0].size)

    @property
    def is_sparse(self) -> bool:
        return self.tables[0].is_sparse

    @property
    def size(self) -> int:
        return self.begins[1] + padded(self.tables[1].size)

    @cached_property
    def features(self) -> int:
        """The number of weights in the model."""
        sides = zip(self.tables, self.rows_of, strict=True)
        return sum(int(table.unpadded().lengths()[row_of].sum()) for table, row_of in sides)

    def zeros(self) -> Floats:
        return aligned(self.size, zeros=True)

    def split(self, vector: Floats) -> list[WeightTable]:
        """Tables whose values are views of the vector."""
        sides = zip(self.tables, self.begins, strict=True)
        return [table._replace(values=vector[at : at + table.size]) for table, at in sides]

    @staticmethod
    def join(node: WeightTable, edge: WeightTable) -> Floats:
        """The vector that splits into these."""
        gaps = (np.zeros(-table.size % LANES, np.float32) for table in (node, edge))
        return np.concatenate([node.values, next(gaps), edge.values, next(gaps)])

    def extended(self, earlier: Layout, weights: Floats) -> Floats:
        """The weights of a layout whose attributes begin these. Neither has duplicate features."""
        vector = self.zeros()
        sides = self.split(vector), self.rows_of, earlier.split(weights), earlier.rows_of
        for table, rows, known, known_rows in zip(*sides, strict=True):
            table.add(known, rows[: len(known_rows)], known_rows)
        return vector

    def prior(self, variance: float, l1: float = 0.0) -> Prior:
        """A row that several duplicates share has that many times the variance."""
        lanes = 1 if self.is_sparse else LANES
        copies = np.ones(self.size // lanes, np.float32)
        for table, begin, shared in zip(self.tables, self.begins, self.copies, strict=True):
            own = np.repeat(shared, table.lengths() // lanes)
            copies[begin // lanes :][: len(own)] = own
        return Prior(np.divide(np.float32(1 / variance), copies, out=copies), l1, variance)

    def fill(self, blank: Model, weights: Floats, prior: Prior) -> Model:
        """The blank model with these weights, of which each duplicate gets an equal share."""
        tables = []
        for table, row_of, copies in zip(
            self.split(weights), self.rows_of, self.copies, strict=True
        ):
            shares = np.reciprocal(copies)[row_of]
            # Under L1 alone any split among duplicates is optimal; one attribute is the smallest.
            if prior.l1 and prior.variance == np.inf:
                shares[:] = 0
                shares[np.unique(row_of, return_index=True)[1]] = 1
            tables.append(table.take(row_of, shares, padding=False))
        for block in self.scaled:
            block.to_given(tables[0])
        if self.centre:
            blank, changes = self.centre, tables
            tables = [old.take(np.arange(old.height), padding=False) for old in blank.tables]
            for table, change in zip(tables, changes, strict=True):
                table.add(change, np.arange(change.height))
        model = replace(blank, node_weights=tables[0], edge_weights=tables[1])
        return model.pruned() if prior.l1 or self.centre else model
