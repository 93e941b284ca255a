"""The scores of a few sentences, and exact inference on them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from crftool.features.attributes import edge_classes
from crftool.kernels.arrays import (
    Bools2,
    Doubles,
    Floats2,
    Floats3,
    Ints,
    Ints2,
    Longs,
    Longs2,
    aligned,
)
from crftool.kernels.inference import banded, chain, logspace, paths, tree
from crftool.kernels.inference.lattice import (
    NO_BANDS,
    FactorGraph,
    Graph,
    Messages,
    Potentials,
    ScoreTables,
    forbid_from,
    spread,
)
from crftool.kernels.matrix import SparseMatrix
from crftool.kernels.simd import FORBIDDEN, LANES, POSSIBLE
from crftool.lazy import cached_property
from crftool.model.states import StateSpace
from crftool.model.weights import WeightTable

FEWEST_BANDED = 48  # with fewer states, skipping forbidden transitions saves nothing
WIDEST_BANDS = 0.3  # as a share of the cells; above it the dense kernel is as quick
UNWANTED = ScoreTables(np.empty((0, 0), np.float32), np.empty((0, 0, 0), np.float32))


def graph_of(
    starts: Longs, edge_matrix: SparseMatrix, parents: Ints | None = None, merges: bool = True
) -> Graph:
    """From each token's edge attributes, or one row for all. Without `parents` they are chains.

    If it `merges`, tokens with the same attributes share a class.
    """
    starts, lengths, is_chain = starts - starts[0], starts[1:] - starts[:-1], parents is None
    order = (np.arange(starts[-1]) - starts[:-1].repeat(lengths)).astype(np.int32)
    if parents is None:
        parents = order - np.int32(1)
    elif tree.order_top_down(starts, parents, np.zeros(len(order), np.uint8), order) >= 0:
        raise ValueError("the parents form a cycle")
    distinct, edge_class = edge_matrix, np.zeros(len(order), np.int32)
    if edge_matrix.height > 1 and not merges:
        edge_class = np.arange(len(order), dtype=np.int32)
    elif edge_matrix.height > 1:
        distinct, edge_class = edge_classes(edge_matrix, parents >= 0)
    return Graph(starts, parents, order, edge_class, distinct, int(lengths.max()), is_chain)


def edge_scores(space: StateSpace, edge_matrix: SparseMatrix, *tables: WeightTable) -> Floats3:
    """Under the sum of the tables."""
    edge, raw = aligned(edge_matrix.height, space.states, space.width), tables[0].score(edge_matrix)
    for table in tables[1:]:
        raw[:, : table.width] += table.score(edge_matrix)[:, : table.width]
    spread(raw, space.edge_cells, edge.reshape(len(edge), -1))
    return edge


def block_tokens(space: StateSpace, edge_attributes: int) -> int:
    """How many tokens a lattice should hold: enough to outweigh Python, few enough for a cache."""
    if space.beam:  # each token has a matrix, and perhaps a probability for each label
        return min(1024, max(64, (1 << 22) // max(space.width**2, space.states)))
    cells = space.width * (space.states if edge_attributes > 1 else 1)
    tokens = min(max(8192 * 24 // space.width, 4096), 12288)
    return max(64, min(tokens, (1 << 22) // cells))


def narrow_bands(allowed: Bools2) -> Longs2:
    """(states, 2): the cells that each state can lead to, or no rows if they are too many."""
    (states, width), leads = allowed.shape, allowed.any(axis=1)
    begins = allowed.argmax(axis=1) // LANES * LANES
    ends = (width - allowed[:, ::-1].argmax(axis=1) // LANES * LANES) * leads
    is_narrow = states >= FEWEST_BANDED and (ends - begins).sum() <= WIDEST_BANDS * allowed.size
    return np.stack([begins, ends], axis=1) if is_narrow else NO_BANDS


@dataclass(eq=False)
class Lattice:
    """Its arrays are never changed once it is built; the cells past the states are FORBIDDEN."""

    graph: Graph
    node: Floats2  # (tokens, width)
    edge: Floats3  # (classes, states, width): from the parent's state to the token's
    candidates: Ints2 | None = None  # (tokens, width), if it is pruned: each cell's label, or -1

    @classmethod
    def score(
        cls,
        space: StateSpace,
        graph: Graph,
        attributes: SparseMatrix,
        *tables: WeightTable,
        more: Floats2 | None = None,
    ) -> Lattice:
        """From the tokens' attributes, the table of node weights, and any of edge weights.

        `more` are further scores, such as those of dense blocks, by column of the node weights.
        """
        raw = tables[0].score(attributes)
        if more is not None:
            raw[:, : more.shape[1]] += more
        return cls.of_scores(space, graph, raw, edge_scores(space, graph.edge_matrix, *tables[1:]))

    @classmethod
    def of_scores(cls, space: StateSpace, graph: Graph, raw: Floats2, edge: Floats3) -> Lattice:
        """From the tokens' scores by column, which it uses up."""
        node = raw
        if space.column_per_state:
            forbid_from(node, space.states)
        else:
            spread(raw, space.node_cells, node := aligned(graph.tokens, space.width))
        lattice = cls(graph, node, edge)
        if space.free_ends:
            return lattice
        return lattice.with_ends(space.masks(np.array([space.may_start, space.may_stop])))

    @property
    def scores(self) -> ScoreTables:
        return ScoreTables(self.node, self.edge)

    @property
    def states(self) -> int:
        return int(self.edge.shape[1])

    @property
    def width(self) -> int:
        return int(self.edge.shape[2])

    def masked(self, masks: Floats2) -> Lattice:
        """With (tokens, width) scores of 0 or FORBIDDEN added."""
        return replace(self, node=np.maximum(self.node + masks, np.float32(FORBIDDEN)))

    def with_ends(self, masks: Floats2) -> Lattice:
        """With one mask on the first token of each sentence, and another on the last."""
        node, starts = self.node.copy(), self.graph.starts
        for tokens, mask in zip((starts[:-1], starts[1:] - 1), masks, strict=True):
            node[tokens] = np.maximum(node[tokens] + mask, FORBIDDEN)
        return replace(self, node=node)

    def zeros(self, edges: bool = True) -> ScoreTables:
        edge = aligned(*self.edge.shape, zeros=True) if edges else UNWANTED.edge
        return ScoreTables(aligned(*self.node.shape, zeros=True), edge)

    @cached_property
    def factors(self) -> FactorGraph:
        matrices, transposed = aligned(2, *self.edge.shape)
        potentials = Potentials(matrices, transposed, np.empty(len(self.edge), np.float32))
        chain.edge_potentials(self.edge, potentials)
        return FactorGraph(self.graph, self.node, potentials)

    def add_marginals(self, weights: Doubles, out: ScoreTables) -> Doubles:
        """Add each sentence's marginals times its weight. Returns log Z, -inf with no path."""
        graph, log_z = self.graph, np.empty(self.graph.sentences)
        factors, add = self.factors, chain.add_marginals if graph.is_chain else tree.add_marginals
        if (
            graph.is_chain
            and self.states >= FEWEST_BANDED
            and self.edge[0, :, : self.states].min() < POSSIBLE
        ):
            factors = factors._replace(bands=narrow_bands(self.edge.max(axis=0) > POSSIBLE))
            add = banded.add_marginals if len(factors.bands) else add
        add(factors, weights, Messages.room(graph.longest, self.width), out, log_z)
        for s in np.flatnonzero(np.isnan(log_z)).tolist():  # float32 could not be trusted
            tables = np.empty((2, graph.starts[s + 1] - graph.starts[s], self.states))
            log_z[s] = logspace.add_marginals(graph, s, self.scores, weights[s], tables, out)
        return log_z

    def marginals(self) -> tuple[Floats2, Doubles]:
        """(tokens, width) probabilities, and each sentence's log Z."""
        out = self.zeros(edges=False)
        return out.node, self.add_marginals(np.ones(self.graph.sentences), out)

    def add_path(self, path: Ints, weights: Doubles, out: ScoreTables) -> Doubles:
        """Add each sentence's weight along its states. Returns their scores."""
        totals = np.empty(self.graph.sentences)
        paths.add_path(self.graph, self.scores, path, weights, out, totals)
        return totals

    def path_scores(self, path: Ints) -> Doubles:
        return self.add_path(path, np.empty(0), UNWANTED)

    def transposed(self) -> Floats3:
        """The edge scores, by the token's state and then the parent's."""
        transposed = aligned(*self.edge.shape)
        transposed[:, :, self.states :] = FORBIDDEN
        transposed[:, :, : self.states] = self.edge[:, :, : self.states].transpose(0, 2, 1)
        return transposed

    @cached_property
    def _viterbi(self) -> paths.Viterbi:
        best = aligned(self.graph.longest, self.width)
        return paths.Viterbi(self.graph, self.scores, self.transposed(), best)

    def best_path(self) -> Ints:
        """The Viterbi states. Raises NoPath if a sentence has none."""
        path = np.empty(self.graph.tokens, np.int32)
        if (failed := paths.best_paths(self._viterbi, path)) >= 0:
            raise NoPath(failed)
        return path

    def ranked_paths(self, sentence: int, n: int) -> tuple[Ints2, Doubles]:
        """Up to n paths of one sentence, best first, and how far below the best each scores."""
        begin, end = self.graph.starts[sentence : sentence + 2]
        found, regrets = np.empty((n, end - begin), np.int32), np.empty(n)
        queue = np.empty((n, 3), np.int32)
        count = paths.ranked_paths(self._viterbi, sentence, queue, regrets, found)
        return found[:count], regrets[:count]

    def dead_end(self, sentence: int) -> int:
        """The first token that no allowed path reaches; in a tree, the sentence's first."""
        token, end = self.graph.starts[sentence : sentence + 2].tolist()
        reached = self.node[token] > POSSIBLE
        while self.graph.is_chain and reached.any() and token + 1 < end:
            token += 1
            steps = self.edge[self.graph.edge_class[token]][reached[: self.states]]
            reached = (steps > POSSIBLE).any(axis=0) & (self.node[token] > POSSIBLE)
        return int(token)


class NoPath(Exception):
    """Every labelling of a sentence is forbidden. Callers know why, and word the error."""

    def __init__(self, sentence: int) -> None:
        super().__init__(sentence)
        self.sentence = sentence
