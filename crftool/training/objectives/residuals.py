"""Residuals: a number on every score of a dataset's lattices, and their sums by weight."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from crftool.kernels.arrays import Floats, Floats2, aligned, cut
from crftool.kernels.inference.lattice import ScoreTables, collect
from crftool.kernels.matrix import SparseMatrix
from crftool.lazy import cached_property
from crftool.machine import Pool
from crftool.model.states import StateSpace
from crftool.training.data.dataset import Dataset, SentenceBlock

Result = TypeVar("Result")
Visit = Callable[[SentenceBlock, ScoreTables], Result]  # adds a block's residuals to zeros
Revalue = Callable[[SparseMatrix], SparseMatrix]  # gives attributes other values; not blocks

FOLD_WORK = 1 << 22  # multiplications in one thread's share of a fold


@contextlib.contextmanager
def by_column(space: StateSpace, nodes: Floats2, edges: Floats2) -> Iterator[ScoreTables]:
    """Zeros, to which the caller adds residuals. Their sums by column of the weights then fill
    these rows: one for each token, and one for each edge class.
    """
    node = nodes if space.column_per_state else aligned(len(nodes), space.width)
    node.fill(0)
    edge = aligned(len(edges), space.states, space.width, zeros=True)
    yield ScoreTables(node, edge)
    if node is not nodes:
        collect(node, space.node_cells, nodes)
    collect(edge.reshape(len(edge), -1), space.edge_cells, edges)


def scatter(
    dataset: Dataset,
    pool: Pool,
    visit: Visit[Result],
    sums: Sequence[Floats],
    revalue: Revalue | None,
) -> list[Result]:
    """Add to each weight's entry the residuals wherever its feature fires, times its value there.

    Only those entries are touched, and no residual is kept. The blocks are dealt among the sums and
    add to each in order, so that the result does not depend on the number of threads.
    """

    def run(number: int) -> tuple[Result, Callable[[], None]]:
        block, tables = dataset.blocks[number], dataset.layout.split(sums[number % len(sums)])
        matrices = dataset.attributes(block), block.graph.edge_matrix
        rows = [aligned(m.height, t.stride) for m, t in zip(matrices, tables, strict=True)]

        def add() -> None:
            for table, matrix, residuals in zip(tables, matrices, rows, strict=True):
                table.scatter(revalue(matrix) if revalue else matrix, residuals)
            if not revalue:
                dataset.vectors.take(block.tokens).scatter(rows[0], tables[0].values)

        with by_column(dataset.space, *rows) as scores:
            return visit(block, scores), add

    return pool.map_in_order(run, range(len(dataset.blocks)), len(sums))


class Residuals:
    """Those of a whole dataset, kept so that threads can then fold them row by row."""

    def __init__(self, dataset: Dataset) -> None:
        self.dataset, self.matrices = dataset, (dataset.node_matrix, dataset.edge_matrix)
        sides = zip(self.matrices, dataset.layout.tables, strict=True)
        self.rows = [aligned(matrix.height, table.stride) for matrix, table in sides]

    def on(self, block: SentenceBlock) -> contextlib.AbstractContextManager[ScoreTables]:
        nodes, edges = self.rows
        return by_column(self.dataset.space, nodes[block.tokens], edges[block.classes])

    def fold(
        self, pool: Pool, visit: Visit[Result], out: Floats, revalue: Revalue | None
    ) -> list[Result]:
        """What `scatter` would make of zeros. Quicker for dense tables, which outgrow the cache."""
        tables, shares = self.dataset.layout.split(out), self._shares
        postings = list(map(revalue, self._postings)) if revalue else self._postings

        def run(block: SentenceBlock) -> Result:
            with self.on(block) as scores:
                return visit(block, scores)

        def fold_share(share: tuple[int, int, int]) -> None:
            side, *span = share
            tables[side].between(*span).fold(postings[side].between(*span), self.rows[side])

        def fold_vectors(block: SentenceBlock) -> tuple[None, Callable[[], None]]:
            sums = aligned(vectors.rows * tables[0].stride, zeros=True)
            vectors.take(block.tokens).scatter(self.rows[0][block.tokens], sums)
            return None, partial(np.add, out[: len(sums)], sums, out[: len(sums)])

        results, vectors = pool.map(run, self.dataset.blocks), self.dataset.vectors
        pool.map(fold_share, shares)
        if vectors and not revalue:
            pool.map_in_order(fold_vectors, self.dataset.blocks)
        return results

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
            shares += [(side, *s) for s in cut(work, FOLD_WORK // self.rows[side].shape[1])]
        return shares
