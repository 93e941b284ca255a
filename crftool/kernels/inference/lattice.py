"""The groups of arrays that kernels on lattices share, and the way between columns and cells.

A row of scores is `width` cells long: the states, then FORBIDDEN padding up to whole vectors.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crftool.kernels.arrays import (
    Array,
    Floats,
    Floats2,
    Floats3,
    Ints,
    Ints2,
    Longs,
    Longs2,
    aligned,
)
from crftool.kernels.matrix import SparseMatrix
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.simd import FORBIDDEN

NO_BANDS = np.empty((0, 2), np.int64)


class Graph(NamedTuple):
    """How the tokens of some sentences are joined, and what is observed on each edge."""

    starts: Longs  # (sentences + 1,), from 0
    parents: Ints  # (tokens,): within the sentence, -1 for a root
    order: Ints  # (tokens,): each sentence's tokens, parents before children
    edge_class: Ints  # (tokens,): which edge scores join the token to its parent
    edge_matrix: SparseMatrix  # the attributes of each class
    longest: int  # sentence
    is_chain: bool
    # (tokens,): if given, the row of an output that takes the token's edge, in place of its class.
    # The tokens of one slot have one class.
    edge_slot: Ints = np.empty(0, np.int32)

    @property
    def tokens(self) -> int:
        return len(self.parents)

    @property
    def sentences(self) -> int:
        return len(self.starts) - 1

    def edges(self) -> tuple[Longs, Longs]:
        """Each token that has a parent, and that parent, both counted among all the tokens."""
        children = np.flatnonzero(self.parents >= 0)
        begins = np.repeat(self.starts[:-1], np.diff(self.starts))
        return children, (begins + self.parents)[children]

    def edge_attributes(self, tokens: Longs) -> SparseMatrix:
        """Of these tokens. A root has none."""
        classes = self.edge_matrix
        with_none = classes._replace(starts=np.append(classes.starts, classes.starts[-1]))
        is_root = self.parents[tokens] < 0
        return with_none.take(np.where(is_root, classes.height, self.edge_class[tokens]))


class ScoreTables(NamedTuple):
    """A lattice's scores, or a number for each of them. An output is empty if it is not wanted."""

    node: Floats2  # (tokens, width)
    edge: Floats3  # (classes, states, width): from the parent's state to the token's


class Potentials(NamedTuple):
    matrices: Floats3  # (classes, states, width): M = exp(edge - shift)
    transposed: Floats3
    shifts: Floats  # (classes,): each one's greatest score


class FactorGraph(NamedTuple):
    """A lattice, ready for sum-product."""

    graph: Graph
    node: Floats2  # the scores
    potentials: Potentials  # of the edges
    bands: Longs2 = NO_BANDS  # for `banded`


class Messages(NamedTuple):
    """Scratch for one sentence, in the symbols of `chain`."""

    psi: Floats2  # (longest, width), as are alpha and beta
    alpha: Floats2
    beta: Floats2
    inverse: Floats  # (longest,): 1 / c

    @classmethod
    def room(cls, longest: int, width: int) -> Messages:
        psi, alpha, beta = aligned(3, longest, width)
        return cls(psi, alpha, beta, aligned(longest))


class Labelling(NamedTuple):
    """What the training data allow at each token."""

    masks: Floats2  # (targets, width): 0 for the states that a target allows, else FORBIDDEN
    targets: Ints  # (tokens,)


@kernel
def forbid_from(scores: Floats2, column: int) -> None:
    for row in range(len(scores)):
        j = column
        while j < scores.shape[1]:
            scores[row, j] = FORBIDDEN
            j += 1


@helper
def spread_row(raw: Floats2, i: int, columns: Ints2, scores: Array) -> None:
    """The i-th row or matrix of scores: each cell is the sum over layers of raw[i, its column].

    A negative column forbids the cell in the first layer, and adds nothing in the others.
    """
    cells = scores[i].flat
    for cell in range(columns.shape[1]):
        column = columns[0, cell]
        cells[cell] = raw[i, column] if column >= 0 else FORBIDDEN
    for layer in range(1, len(columns)):
        for cell in range(columns.shape[1]):
            if columns[layer, cell] >= 0:
                cells[cell] += raw[i, columns[layer, cell]]


@helper
def collect_row(residuals: Array, i: int, columns: Ints2, raw: Floats) -> None:
    """The transpose of `spread_row`."""
    cells = residuals[i].flat
    for column in range(len(raw)):
        raw[column] = 0.0
    for layer in range(len(columns)):
        for cell in range(columns.shape[1]):
            if columns[layer, cell] >= 0:
                raw[columns[layer, cell]] += cells[cell]


@kernel
def spread(raw: Floats2, columns: Ints2, scores: Floats2) -> None:
    for i in range(len(raw)):
        spread_row(raw, i, columns, scores)


@kernel
def collect(residuals: Floats2, columns: Ints2, raw: Floats2) -> None:
    for i in range(len(raw)):
        collect_row(residuals, i, columns, raw[i])
