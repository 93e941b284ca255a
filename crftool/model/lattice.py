"""The scores of a few sentences, and exact inference on them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crftool.features.attributes import edge_classes
from crftool.features.rows import Rows
from crftool.kernels import chain, logspace, paths, rows
from crftool.kernels.arrays import Doubles, Floats, Floats2, Floats3, Ints, Ints2, Longs, aligned
from crftool.kernels.simd import FORBIDDEN, POSSIBLE, padded
from crftool.model.states import StateSpace

FEWEST_BANDED = 48  # with fewer states, skipping forbidden transitions saves nothing
NO_NODES = np.empty((0, 0), np.float32)
NO_EDGES = np.empty((0, 0, 0), np.float32)


@dataclass(eq=False)
class Graph:
    """How the tokens of a few sentences are joined, and what is observed on each edge."""

    starts: Longs  # (sentences + 1,), from 0
    parents: Ints  # (tokens,): within the sentence, -1 for a root
    order: Ints  # (tokens,): each sentence's tokens, parents before children
    is_chain: bool
    edge_class: Ints  # (tokens,): which edge scores join the token to its parent
    edge_rows: Rows  # the attributes of each class

    @classmethod
    def of(cls, starts: Longs, edge_rows: Rows, parents: Ints | None = None) -> Graph:
        """From each token's edge attributes. Without `parents` the sentences are chains."""
        starts = starts - starts[0]
        is_chain = parents is None
        if parents is None:
            order = (np.arange(starts[-1]) - np.repeat(starts[:-1], np.diff(starts))).astype(
                np.int32
            )
            parents = order - np.int32(1)
        else:
            from crftool.model.forest import top_down_order

            order = top_down_order(starts, parents)
        distinct, edge_class = edge_classes(edge_rows, parents >= 0)
        return cls(starts, parents, order, is_chain, edge_class, distinct)

    @property
    def tokens(self) -> int:
        return len(self.parents)

    @property
    def sentences(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def longest(self) -> int:
        return int(np.diff(self.starts).max())


def block_tokens(space: StateSpace, edge_attributes: int) -> int:
    """How many tokens a lattice should hold: enough to outweigh Python, few enough for a cache."""
    cells = space.width * (space.states if edge_attributes > 1 else 1)
    tokens = min(max(8192 * 24 // space.width, 4096), 12288)
    return max(64, min(tokens, (1 << 22) // cells))


@dataclass(eq=False)
class Lattice:
    """Its arrays are never changed once it is built; the cells past the states are FORBIDDEN."""

    graph: Graph
    node: Floats2  # (tokens, width)
    edge: Floats3  # (classes, states, width): from the parent's state to the token's

    @classmethod
    def score(
        cls,
        space: StateSpace,
        graph: Graph,
        node_rows: Rows,
        node_weights: Floats2,
        edge_weights: Floats2,
        first_row: int = 0,
    ) -> Lattice:
        node = aligned(graph.tokens, space.width)
        if space.column_per_state:
            node_rows.multiply(node_weights, node, first_row)
            rows.forbid_from(node, space.states)
        else:
            raw = aligned(graph.tokens, padded(space.node_columns))
            rows.spread(node_rows.multiply(node_weights, raw, first_row), space.node_cells, node)
        if not space.free_ends:
            ends = space.masks(np.array([space.may_start, space.may_stop]))
            for tokens, mask in zip((graph.starts[:-1], graph.starts[1:] - 1), ends, strict=True):
                node[tokens] = np.maximum(node[tokens] + mask, FORBIDDEN)
        classes = graph.edge_rows.height
        raw = graph.edge_rows.multiply(edge_weights, aligned(classes, padded(space.edge_columns)))
        edge = aligned(classes, space.states, space.width)
        rows.spread(raw, space.edge_cells, edge.reshape(classes, -1))
        return cls(graph, node, edge)

    @property
    def states(self) -> int:
        return int(self.edge.shape[1])

    @property
    def width(self) -> int:
        return int(self.edge.shape[2])

    def masked(self, masks: Floats2) -> Lattice:
        """With (tokens, width) scores of 0 or FORBIDDEN added."""
        return replace(self, node=np.maximum(self.node + masks, np.float32(FORBIDDEN)))

    @cached_property
    def potentials(self) -> tuple[Floats3, Floats3, Floats]:
        """exp(edge - shift), its transpose, and each class's shift."""
        matrices, transposed = aligned(2, *self.edge.shape)
        shifts = np.empty(len(self.edge), np.float32)
        chain.edge_potentials(self.edge, matrices, transposed, shifts)
        return matrices, transposed, shifts

    def add_marginals(self, weights: Doubles, node_out: Floats2, edge_out: Floats3) -> Doubles:
        """Add each sentence's marginals times its weight. Returns log Z, -inf with no path."""
        graph = self.graph
        log_z = self._add_scaled_marginals(weights, node_out, edge_out)
        for sentence in np.flatnonzero(np.isnan(log_z)):
            span = slice(*graph.starts[sentence : sentence + 2])
            inside, up = np.empty((2, span.stop - span.start, self.states))
            log_z[sentence] = logspace.add_marginals_exactly(
                self.node[span], self.edge, graph.edge_class[span], graph.parents[span],
                graph.order[span], weights[sentence], inside, up, node_out[span], edge_out,
            )  # fmt: skip
        return log_z

    def _add_scaled_marginals(
        self, weights: Doubles, node_out: Floats2, edge_out: Floats3
    ) -> Doubles:
        """Gives NaN, and adds nothing, for a sentence that float32 cannot be trusted with."""
        graph = self.graph
        if not graph.is_chain:
            from crftool.model.forest import add_tree_marginals

            return add_tree_marginals(self, weights, node_out, edge_out)
        if self.states >= FEWEST_BANDED and self.edge[0, :, : self.states].min() < POSSIBLE:
            from crftool.model.bands import add_marginals_in_bands, narrow_bands

            if (bands := narrow_bands(self.edge)) is not None:
                return add_marginals_in_bands(self, bands, weights, node_out, edge_out)
        log_z = np.empty(graph.sentences)
        scratch = aligned(3, graph.longest, self.width), aligned(graph.longest)
        chain.add_marginals(
            self.node, *self.potentials, graph.edge_class, graph.starts, weights, *scratch,
            node_out, edge_out, log_z,
        )  # fmt: skip
        return log_z

    def marginals(self) -> tuple[Floats2, Doubles]:
        """(tokens, width) probabilities, and each sentence's log Z."""
        marginals = aligned(*self.node.shape, zeros=True)
        return marginals, self.add_marginals(np.ones(self.graph.sentences), marginals, NO_EDGES)

    def add_path(
        self, path: Ints, weights: Doubles, node_out: Floats2, edge_out: Floats3
    ) -> Doubles:
        """Add each sentence's weight along its states. Returns their scores."""
        graph = self.graph
        scores = np.empty(graph.sentences)
        paths.add_path(
            self.node, self.edge, graph.edge_class, graph.parents, graph.starts,
            path, weights, node_out, edge_out, scores,
        )  # fmt: skip
        return scores

    def path_scores(self, path: Ints) -> Doubles:
        return self.add_path(path, np.empty(0), NO_NODES, NO_EDGES)

    @cached_property
    def _decoding(self) -> tuple[Floats2, Floats3, Floats3, Ints, Ints, Ints]:
        transposed = aligned(*self.edge.shape)
        transposed[:, :, self.states :] = FORBIDDEN
        transposed[:, :, : self.states] = self.edge[:, :, : self.states].transpose(0, 2, 1)
        graph = self.graph
        return self.node, self.edge, transposed, graph.edge_class, graph.parents, graph.order

    def best_path(self) -> Ints:
        """The Viterbi states. Raises NoPath if a sentence has none."""
        path = np.empty(self.graph.tokens, np.int32)
        scratch = aligned(self.graph.longest, self.width)
        failed = paths.best_paths(*self._decoding, self.graph.starts, scratch, path)
        if failed >= 0:
            raise NoPath(failed)
        return path

    def ranked_paths(self, sentence: int, n: int) -> tuple[Ints2, Doubles]:
        """Up to n paths of one sentence, best first, and how far below the best each scores."""
        begin, end = self.graph.starts[sentence : sentence + 2]
        found, regrets = np.empty((n, end - begin), np.int32), np.empty(n)
        scratch, queue = aligned(end - begin, self.width), np.empty((n, 3), np.int32)
        count = paths.ranked_paths(*self._decoding, begin, end, scratch, queue, regrets, found)
        return found[:count], regrets[:count]


class NoPath(Exception):
    """Every labelling of a sentence is forbidden. Callers know why, and word the error."""

    def __init__(self, sentence: int) -> None:
        super().__init__(sentence)
        self.sentence = sentence
