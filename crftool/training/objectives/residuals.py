"""Residuals: a number on every score of a dataset's lattices, and their sums by weight."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from crftool.kernels.arrays import Floats, aligned, cut
from crftool.kernels.inference.lattice import Scores, collect
from crftool.kernels.matrix import SparseMatrix
from crftool.machine import Pool
from crftool.model.weights import WeightTable
from crftool.training.data.dataset import Block, Dataset

FOLD_WORK = 1 << 22  # multiplications in one thread's share of a fold


class Residuals:
    """Filled block by block and then folded row by row, so that neither memory nor the result
    depends on the number of threads.
    """

    def __init__(self, dataset: Dataset) -> None:
        self.dataset, self.matrices = dataset, (dataset.node_matrix, dataset.edge_matrix)
        sides = zip(self.matrices, dataset.layout.tables, strict=True)
        # By column of the weights: a row for each token, and a row for each edge class.
        self.by_column = [aligned(matrix.height, table.stride) for matrix, table in sides]

    @contextlib.contextmanager
    def on(self, block: Block) -> Iterator[Scores]:
        """Zeros, to which the caller adds the block's residuals."""
        space = self.dataset.space
        nodes, edges = self.by_column[0][block.tokens], self.by_column[1][block.classes]
        node = nodes if space.column_per_state else aligned(len(nodes), space.width)
        node.fill(0)
        edge = aligned(len(edges), space.states, space.width, zeros=True)
        yield Scores(node, edge)
        if node is not nodes:
            collect(node, space.node_cells, nodes)
        collect(edge.reshape(len(edge), -1), space.edge_cells, edges)

    def fold(
        self, out: Floats, pool: Pool, revalue: Callable[[Floats], Floats] | None = None
    ) -> None:
        """Each weight's entry becomes the sum of the residuals wherever its feature fires, times
        the feature's value there, or what `revalue` makes of it.
        """
        tables, postings = self.dataset.layout.split(out), self._postings
        if revalue:
            postings = [matrix._replace(values=revalue(matrix.values)) for matrix in postings]

        def fold_share(share: tuple[int, int, int]) -> None:
            side, *span = share
            tables[side].between(*span).fold(postings[side].between(*span), self.by_column[side])

        pool.map(fold_share, self._shares)

    def add_to(self, out: Floats) -> None:
        """As `fold`, but adding, and in a time that does not grow with the number of weights."""
        tables = self.dataset.layout.split(out)
        for table, matrix, rows in zip(tables, self.matrices, self.by_column, strict=True):
            values = matrix.values if len(matrix.values) else 1.0
            table.add(WeightTable.dense(rows), matrix.ids, matrix.entry_rows(), values)

    @cached_property
    def _postings(self) -> list[SparseMatrix]:
        """For each row of weights, where its attribute occurs."""
        sides = zip(self.matrices, self.dataset.layout.tables, strict=True)
        return [matrix.transpose(table.height) for matrix, table in sides]

    @cached_property
    def _shares(self) -> list[tuple[int, int, int]]:
        shares = []
        for side, (starts, _, _) in enumerate(self._postings):
            work = starts + 4 * np.arange(len(starts))  # writing a row costs too
            shares += [(side, *s) for s in cut(work, FOLD_WORK // self.by_column[side].shape[1])]
        return shares
