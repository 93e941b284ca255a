"""The groups of arrays that kernels on lattices share, and the way between columns and cells.

A row of scores is `width` cells long: the states, then FORBIDDEN padding up to whole vectors.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crftool.kernels.arrays import Floats, Floats2, Floats3, Ints, Ints2, Longs, aligned
from crftool.kernels.matrix import SparseMatrix
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.simd import FORBIDDEN


class Graph(NamedTuple):
    """How the tokens of some sentences are joined, and what is observed on each edge."""

    starts: Longs  # (sentences + 1,), from 0
    parents: Ints  # (tokens,): within the sentence, -1 for a root
    order: Ints  # (tokens,): each sentence's tokens, parents before children
    edge_class: Ints  # (tokens,): which edge scores join the token to its parent
    edge_matrix: SparseMatrix  # the attributes of each class
    longest: int  # sentence
    is_chain: bool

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
