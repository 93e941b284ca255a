"""A labelled corpus compiled to integers, in blocks that threads take one at a time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from crftool.errors import DataError
from crftool.features.attributes import cut, merge_twins
from crftool.features.rows import Rows
from crftool.kernels.arrays import Floats, Floats2, Ints, Longs
from crftool.model.lattice import Graph, Lattice, block_tokens
from crftool.model.states import StateSpace
from crftool.training.layout import Layout
from crftool.training.targets import Targets


class Block(NamedTuple):
    graph: Graph
    tokens: slice  # of the dataset
    sentences: slice
    classes: slice  # of all blocks' edge classes, one after another
    masks: Floats2  # (targets, width): 0 for the states that a target allows, else FORBIDDEN
    targets: Ints  # (tokens,)
    path: Ints | None  # (tokens,): the true states, if the targets determine them all


@dataclass(eq=False)
class Dataset:
    space: StateSpace
    layout: Layout
    starts: Longs  # (sentences + 1,)
    targets: Targets
    node_rows: Rows  # each token's rows of node weights
    blocks: list[Block]

    @classmethod
    def build(
        cls,
        space: StateSpace,
        starts: Longs,
        targets: Targets,
        node: tuple[Rows, int],
        edge: tuple[Rows, int],
        parents: Ints | None = None,
        merge: bool = True,
        where: Callable[[int], str] = "token {}".format,
    ) -> Dataset:
        """From each token's node and edge attributes, and how many of each there are in all.

        With `merge`, twin attributes share a row, and the given rows are used up.
        """
        (node_rows, node_row_of), (edge_rows, edge_row_of) = (
            merge_twins(rows, count) if merge else (rows, np.arange(count, dtype=np.int32))
            for rows, count in (node, edge)
        )
        layout = Layout.of(space, node_row_of, edge_row_of)
        masks = space.masks(targets.allowed[:, space.label])
        blocks, classes = [], 0
        for first, last in cut(starts, block_tokens(space, layout.edge.shape[0])):
            tokens = slice(int(starts[first]), int(starts[last]))
            edges = edge_rows._replace(starts=edge_rows.starts[tokens.start : tokens.stop + 1])
            graph = Graph.of(
                starts[first : last + 1], edges, None if parents is None else parents[tokens]
            )
            span = slice(classes, classes + graph.edge_rows.height)
            block = Block(graph, tokens, slice(first, last), span, masks, targets.ids[tokens], None)
            blocks.append(block._replace(path=_true_path(space, block, where)))
            classes = span.stop
        return cls(space, layout, starts, targets, node_rows, blocks)

    @property
    def tokens(self) -> int:
        return int(self.starts[-1])

    @property
    def sentences(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def edge_rows(self) -> Rows:
        """Each edge class's rows of edge weights, block after block."""
        return Rows.stack([block.graph.edge_rows for block in self.blocks])

    @cached_property
    def path(self) -> Ints | None:
        """(tokens,): the true states, if the targets determine them all."""
        paths = [block.path for block in self.blocks if block.path is not None]
        return np.concatenate(paths) if len(paths) == len(self.blocks) else None

    def lattice(self, block: Block, weights: Floats) -> Lattice:
        node, edge = self.layout.split(weights)
        return Lattice.score(
            self.space, block.graph, self.node_rows, node, edge, block.tokens.start
        )


def _true_path(space: StateSpace, block: Block, where: Callable[[int], str]) -> Ints | None:
    """The one path that fits the targets, or None if there are several. None is an error."""
    if space.is_plain:
        return block.targets if block.targets.max() < space.states else None
    graph = block.graph
    no_rows = Rows(np.zeros(graph.tokens + 1, np.int64), np.empty(0, np.int32))
    bare = Graph.of(graph.starts, no_rows, None if graph.is_chain else graph.parents)
    node, edge = (np.empty((0, n), np.float32) for n in (space.node_columns, space.edge_columns))
    fitting = Lattice.score(space, bare, no_rows, node, edge).masked(block.masks[block.targets])
    log_count = fitting.marginals()[1]
    for sentence in np.flatnonzero(np.isinf(log_count))[:1]:
        token = block.tokens.start + _dead_end(fitting, sentence)
        raise DataError(
            f"{where(token)}: the states and their transitions allow no path through this label;"
            " correct the data, or allow the transition"
        )
    return fitting.best_path() if log_count.max() < np.log(1.5) else None


def _dead_end(lattice: Lattice, sentence: int) -> int:
    """The first token of a chain that no allowed path reaches."""
    begin, end = lattice.graph.starts[sentence : sentence + 2]
    allowed, states = lattice.edge[0] == 0, lattice.states
    reached = lattice.node[begin] == 0
    token = int(begin)
    while reached.any() and token + 1 < end:
        token += 1
        reached = allowed[reached[:states]].any(axis=0) & (lattice.node[token] == 0)
    return token
