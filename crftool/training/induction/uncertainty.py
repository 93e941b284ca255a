"""What the current model believes at the tokens that it gets wrong, or nearly so.

On those tokens alone a broad test would seem to gain, since the harm that it does to all the
others goes unseen. So a few of the others stand for the rest: each is drawn in proportion to its
uncertainty, 1 - p(true label), which is then magnified to MARGIN. To first order that leaves every
candidate's slope and curvature as they are over the whole corpus.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crftool.kernels.arrays import Floats, Floats2, Floats3, Ints2, Longs, aligned
from crftool.kernels.inference.lattice import ScoreTables, collect
from crftool.kernels.learning.gain import CHANCE, SURPRISE
from crftool.kernels.simd import padded
from crftool.machine import Pool
from crftool.model.lattice import Lattice
from crftool.model.states import StateSpace
from crftool.training.data.dataset import Dataset, SentenceBlock

MARGIN = 0.2  # a token with this much uncertainty counts as mislabelled
# Beyond these, as in the first round, an even sample of the tokens serves.
MOST_TOKENS = 1 << 15
MOST_CELLS = 1 << 23


class UncertainTokens(NamedTuple):
    tokens: Longs
    table: Floats3  # (tokens, 2, padded columns): see kernels/gain.py

    @classmethod
    def of(
        cls, tokens: Longs, chances: Floats2, truth: Floats2, uncertainties: Floats
    ) -> UncertainTokens:
        """From (tokens, padded columns) probabilities, and ones where a column is true."""
        magnified = truth + (chances - truth) * np.maximum(MARGIN / uncertainties, 1)[:, None]
        table = aligned(len(tokens), 2, chances.shape[1])
        table[:, CHANCE] = p = np.clip(magnified, 1e-20 * truth, 1 - 1e-6)
        with np.errstate(divide="ignore"):
            table[:, SURPRISE] = np.where(truth > 0, -np.log(p), np.log1p(-p))
        return cls(tokens, table)


class Beliefs:
    def __init__(self, dataset: Dataset, weights: Floats, pool: Pool) -> None:
        assert dataset.path is not None
        self.dataset, self.weights, self.pool = dataset, weights, pool
        space = dataset.space

        def look(block: SentenceBlock) -> Floats2:
            marginals = dataset.lattice(block, weights).marginals()[0]
            return _by_column(marginals, space.node_cells, padded(space.node_columns))

        self.chances = np.concatenate(pool.map(look, dataset.blocks))
        self.true = space.node_column[dataset.path]
        self.uncertainties = np.maximum(1 - self.chances[np.arange(dataset.tokens), self.true], 0)

    def about_labels(self) -> UncertainTokens:
        width = self.chances.shape[1]
        tokens = _most_uncertain(self.uncertainties, width)
        truth = (self.true[tokens, None] == np.arange(width)).astype(np.float32)
        return UncertainTokens.of(tokens, self.chances[tokens], truth, self.uncertainties[tokens])

    def about_transitions(self) -> UncertainTokens:
        """For the edges that have an uncertain token at either end."""
        dataset, uncertainties = self.dataset, np.zeros_like(self.uncertainties)
        children, parents = dataset.graph.edges()
        uncertainties[children] = np.maximum(
            self.uncertainties[children], self.uncertainties[parents]
        )
        tokens = _most_uncertain(uncertainties, dataset.space.edge_columns)

        def look(block: SentenceBlock) -> tuple[Floats2, Floats2]:
            first, last = np.searchsorted(tokens, [block.tokens.start, block.tokens.stop])
            inside = tokens[first:last] - block.tokens.start
            return _transitions(dataset.space, dataset.lattice(block, self.weights), block, inside)

        chances, truth = map(np.concatenate, zip(*self.pool.map(look, dataset.blocks), strict=True))
        return UncertainTokens.of(tokens, chances, truth, uncertainties[tokens])


def _transitions(
    space: StateSpace, lattice: Lattice, block: SentenceBlock, tokens: Longs
) -> tuple[Floats2, Floats2]:
    """Edge marginals are summed by class, so each of these tokens is given a class of its own."""
    assert block.path is not None
    graph, shared = lattice.graph, len(lattice.edge)
    edge = np.concatenate([lattice.edge, lattice.edge[graph.edge_class[tokens]]])
    classes = graph.edge_class.copy()
    classes[tokens] = shared + np.arange(len(tokens))
    apart = Lattice(graph._replace(edge_class=classes), lattice.node, edge)
    ones, nodes = np.ones(graph.sentences), aligned(*lattice.node.shape, zeros=True)
    chances, truth = aligned(2, *edge.shape, zeros=True)
    apart.add_marginals(ones, ScoreTables(nodes, chances))
    apart.add_path(block.path, ones, ScoreTables(nodes, truth))
    shape, width = (len(tokens), edge[0].size), padded(space.edge_columns)
    return (
        _by_column(chances[shared:].reshape(shape), space.edge_cells, width),
        _by_column(truth[shared:].reshape(shape), space.edge_cells, width),
    )


def _by_column(cells: Floats2, columns: Ints2, width: int) -> Floats2:
    totals: Floats2 = aligned(len(cells), width)
    collect(cells, columns, totals)
    return totals


def _most_uncertain(uncertainties: Floats, columns: int) -> Longs:
    """Those at which the running total of uncertainty, in margins, passes a whole number."""
    total = np.cumsum(np.minimum(uncertainties / MARGIN, 1), dtype=np.float64)
    tokens = np.flatnonzero(np.diff(np.floor(total + 0.5), prepend=0))
    most = max(1, min(MOST_TOKENS, MOST_CELLS // columns))
    return tokens if len(tokens) <= most else tokens[np.arange(most) * len(tokens) // most]
