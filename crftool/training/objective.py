"""What an optimiser sees: a loss and its gradient as functions of one vector of weights."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from crftool.features.attributes import cut
from crftool.features.rows import Rows
from crftool.kernels import rows
from crftool.kernels.arrays import Doubles, Floats, Floats2, Floats3, Ints, aligned
from crftool.machine import Pool
from crftool.model.lattice import NO_EDGES, Lattice
from crftool.training.dataset import Block, Dataset
from crftool.training.layout import Layout

Result = TypeVar("Result")

# Adds the derivative by each node and edge score to the two arrays, which come as zeros; the
# second is empty if no gradient is wanted. Returns each sentence's loss and wrong tokens.
Loss = Callable[[Lattice, Block, Floats2, Floats3], tuple[Doubles, Ints]]

FOLD_WORK = 1 << 22  # multiplications in one thread's share of a fold
ATTRIBUTE_SHARE = 0.02
LARGEST_VALUE = 1e7  # whose fourth power can still be summed in float32


class Evaluation(NamedTuple):
    loss: float  # without the prior
    token_errors: int
    sentence_errors: int


class Objective(Protocol):
    layout: Layout
    tokens: int
    sentences: int

    def evaluate(self, weights: Floats, gradient: Floats | None = None) -> Evaluation:
        """The loss; its gradient too, written over `gradient`, if that is given."""

    def feature_counts(self) -> Floats:
        """How often each feature occurs, plus a small share of how often its attribute does."""


class LocalObjective:
    """Two phases, so that neither memory nor the result depends on the number of threads:
    residuals block by block, then the gradient row by row through the transposed index.
    """

    def __init__(self, dataset: Dataset, loss: Loss, pool: Pool) -> None:
        self.dataset, self.loss, self.pool = dataset, loss, pool
        self.layout, self.tokens, self.sentences = dataset.layout, dataset.tokens, dataset.sentences

    def evaluate(self, weights: Floats, gradient: Floats | None = None) -> Evaluation:
        def block_loss(block: Block, node: Floats2, edge: Floats3) -> tuple[Doubles, Ints]:
            return self.loss(self.dataset.lattice(block, weights), block, node, edge)

        losses, errors = map(np.concatenate, zip(*self.sweep(block_loss, gradient), strict=True))
        return Evaluation(float(losses.sum()), int(errors.sum()), int(np.count_nonzero(errors)))

    def feature_counts(self) -> Floats:
        def observe(block: Block, node: Floats2, edge: Floats3) -> None:
            fits = (block.masks == 0).astype(np.float32)
            shares = fits / np.maximum(fits.sum(axis=1, keepdims=True), 1)
            np.take(shares + np.float32(ATTRIBUTE_SHARE), block.targets, axis=0, out=node)
            node[:, self.dataset.space.states :] = 0
            graph = block.graph
            children = np.flatnonzero(graph.parents >= 0)
            classes = graph.edge_class[children]
            edge += ATTRIBUTE_SHARE * np.bincount(classes, minlength=len(edge))[:, None, None]
            if block.path is not None:
                begins = np.repeat(graph.starts[:-1], np.diff(graph.starts))
                above = block.path[(begins + graph.parents)[children]]
                np.add.at(edge, (classes, above, block.path[children]), np.float32(1))

        counts = self.layout.zeros()
        self.sweep(observe, counts, _fourth_powers)
        return counts

    def sweep(
        self,
        visit: Callable[[Block, Floats2, Floats3], Result],
        totals: Floats | None,
        revalue: Callable[[Floats], Floats] | None = None,
    ) -> list[Result]:
        """Let `visit` put a number on each block's node and edge scores, which start at zero.

        Each weight's entry in `totals` becomes the sum of those numbers wherever its feature fires,
        times the feature's value there, or what `revalue` makes of it.
        """
        space = self.dataset.space

        def run(block: Block) -> Result:
            graph = block.graph
            if totals is None:
                return visit(block, aligned(graph.tokens, space.width, zeros=True), NO_EDGES)
            node_raw, edge_raw = self._residuals[0][block.tokens], self._residuals[1][block.classes]
            node = node_raw if space.column_per_state else aligned(graph.tokens, space.width)
            node.fill(0)
            edge = aligned(len(edge_raw), space.states, space.width, zeros=True)
            result = visit(block, node, edge)
            if node is not node_raw:
                rows.collect(node, space.node_cells, node_raw)
            rows.collect(edge.reshape(len(edge), -1), space.edge_cells, edge_raw)
            return result

        if totals is None:
            return self.pool.map(run, self.dataset.blocks)
        residuals, tables = self._residuals, self.layout.split(totals)
        results = self.pool.map(run, self.dataset.blocks)

        def fold(share: tuple[int, Rows, int, int]) -> None:
            kind, transposed, first, last = share
            if revalue and len(transposed.values):
                own = slice(*transposed.starts[[first, last]])
                transposed = transposed._replace(values=np.empty_like(transposed.values))
                transposed.values[own] = revalue(share[1].values[own])
            transposed.multiply(residuals[kind], tables[kind][first:last], first)

        self.pool.map(fold, self._fold_shares)
        return results

    @cached_property
    def _residuals(self) -> tuple[Floats2, Floats2]:
        classes = self.dataset.blocks[-1].classes.stop
        node, edge = self.layout.node.shape[1], self.layout.edge.shape[1]
        return aligned(self.tokens, node), aligned(classes, edge)

    @cached_property
    def _fold_shares(self) -> list[tuple[int, Rows, int, int]]:
        shares = []
        sides = (
            (self.dataset.node_rows, self.layout.node),
            (self.dataset.edge_rows, self.layout.edge),
        )
        for kind, (attributes, table) in enumerate(sides):
            transposed = attributes.transpose(table.shape[0])
            work = transposed.starts + 4 * np.arange(len(transposed.starts))  # writing a row costs
            shares += [(kind, transposed, *span) for span in cut(work, FOLD_WORK // table.shape[1])]
        return shares


def _fourth_powers(values: Floats) -> Floats:
    """Curvature goes as a value's square, and the preconditioner takes the root of these counts."""
    return np.minimum(np.abs(values), np.float32(LARGEST_VALUE)) ** 4
