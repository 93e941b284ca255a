"""Where each weight stands in the optimisers' one flat vector, and the way back to a model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from crftool.kernels.arrays import Floats, Floats2, Ints, aligned
from crftool.kernels.rows import scale_rows
from crftool.kernels.simd import LANES, padded
from crftool.model.model import Model
from crftool.model.states import StateSpace


@dataclass(eq=False)
class Table:
    """The rows of one kind of attribute. Twins share a row, which holds their weights' sum."""

    row_of: Ints  # (attributes,)
    columns: int

    @cached_property
    def copies(self) -> Floats:
        """(rows,): how many attributes share each."""
        return np.bincount(self.row_of).astype(np.float32)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.copies), padded(self.columns)

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def unmerge(self, rows: Floats2, concentrate: bool) -> Floats2:
        """Each attribute's weights: an equal share, or all for the first if `concentrate`."""
        shares = np.reciprocal(self.copies)[self.row_of]
        if concentrate:
            shares[:] = 0
            shares[np.unique(self.row_of, return_index=True)[1]] = 1
        weights = np.empty((len(self.row_of), self.columns), np.float32)
        scale_rows(rows, self.row_of, shares, weights)
        return weights


@dataclass(eq=False)
class Layout:
    """Node rows, then edge rows, each padded with zeros to whole vectors."""

    node: Table
    edge: Table

    @classmethod
    def of(cls, space: StateSpace, node_row_of: Ints, edge_row_of: Ints) -> Layout:
        return cls(Table(node_row_of, space.node_columns), Table(edge_row_of, space.edge_columns))

    @property
    def size(self) -> int:
        return self.node.size + self.edge.size

    @property
    def features(self) -> int:
        """The number of weights in the model, as CRF++ counts features."""
        return sum(len(table.row_of) * table.columns for table in (self.node, self.edge))

    def zeros(self) -> Floats:
        return aligned(self.size, zeros=True)

    def split(self, vector: Floats) -> tuple[Floats2, Floats2]:
        node, edge = vector[: self.node.size], vector[self.node.size :]
        return node.reshape(self.node.shape), edge.reshape(self.edge.shape)

    def copies(self) -> Floats:
        """(size / LANES,): how many attributes share each vector of weights."""
        tables = (self.node, self.edge)
        return np.concatenate([np.repeat(t.copies, t.shape[1] // LANES) for t in tables])

    def fill(self, blank: Model, weights: Floats, prior: Prior) -> Model:
        """The blank model with these weights."""
        # Under L1 alone any split among twins is optimal, and one attribute is the smallest.
        concentrate = prior.l1 > 0 and not prior.precision.any()
        node, edge = self.split(weights)
        model = replace(
            blank,
            node_weights=self.node.unmerge(node, concentrate),
            edge_weights=self.edge.unmerge(edge, concentrate),
        )
        return model.without_unused() if prior.l1 else model


class Prior(NamedTuple):
    """The penalty sum(precision * w^2) / 2 + l1 * sum(|w|)."""

    precision: Floats  # (size / LANES,)
    l1: float

    @classmethod
    def of(cls, layout: Layout, variance: float, l1: float = 0.0) -> Prior:
        return cls(np.float32(1 / variance) / layout.copies(), l1)
