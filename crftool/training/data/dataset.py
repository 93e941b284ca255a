"""A labelled corpus compiled to integers, in blocks that threads take one at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from crftool.errors import DataError
from crftool.kernels.arrays import Floats, Floats2, Ints, Longs, cut, ranges
from crftool.kernels.inference.lattice import Graph, Labelling
from crftool.kernels.learning.group_loss import Groups
from crftool.kernels.matrix import SparseMatrix, put_first
from crftool.lazy import cached_property
from crftool.model.bioes import well_formed
from crftool.model.lattice import Lattice, block_tokens, graph_of
from crftool.model.states import StateSpace
from crftool.model.weights import WeightTable
from crftool.training.data.dense import DenseBlocks
from crftool.training.data.groups import group_sentences
from crftool.training.data.layout import Layout
from crftool.training.data.targets import Targets

NO_MASKS = np.empty((0, 0), np.float32)  # those of a pruned lattice depend on its candidates
NO_BLOCKS = DenseBlocks()
PRUNED_BLOCKS, PRUNED_TOKENS = 256, (160, 512)


class Labelled(NamedTuple):
    """Sentences and their labels, apart from their attributes."""

    space: StateSpace
    starts: Longs  # (sentences + 1,)
    targets: Targets
    parents: Ints | None = None  # (tokens,), or None for chains


class Offsets(NamedTuple):
    """What is added to the scores whatever the weights, as by a model that is being adapted."""

    nodes: Floats2  # of each token, by column of the weights
    edges: WeightTable  # further weights, for the rows of the edge table


class SentenceBlock(NamedTuple):
    graph: Graph
    tokens: slice  # of the dataset
    sentences: slice
    classes: slice  # of all blocks' edge classes, one after another
    truth: Labelling
    path: Ints | None = None  # (tokens,): the true states, if the targets determine them all

    def fitting(self, lattice: Lattice) -> Lattice:
        """With only the paths that fit the targets."""
        return lattice.masked(self.truth.masks[self.truth.targets])


@dataclass(eq=False)
class Dataset:
    labelled: Labelled
    layout: Layout
    node_matrix: SparseMatrix  # each token's attributes, as rows of the node table
    blocks: list[SentenceBlock]
    vectors: DenseBlocks = NO_BLOCKS  # their other attributes
    offsets: Offsets | None = None

    @classmethod
    def build(
        cls,
        labelled: Labelled,
        layout: Layout,
        matrices: Sequence[SparseMatrix],
        where: Callable[[int], str] = "token {}".format,
        vectors: DenseBlocks = NO_BLOCKS,
    ) -> Dataset:
        """From each token's node attributes and edge attributes."""
        (space, starts, targets, parents), (node_matrix, edge_matrix) = labelled, matrices
        if space.scheme:
            known = np.where(targets.ids < len(targets.labels), targets.ids, np.int32(-1))
            ids = np.where(
                known < 0, targets.ids, well_formed(targets.labels, space.scheme, known, starts)
            )
            labelled = labelled._replace(targets=(targets := targets._replace(ids=ids)))
        masks = NO_MASKS if space.beam else space.masks(targets.allowed[:, space.label])
        blocks, classes, size = [], slice(0, 0), block_tokens(space, layout.tables[1].height)
        if space.beam:  # its optimiser makes many small batches of them
            size = int(np.clip(starts[-1] // PRUNED_BLOCKS, *PRUNED_TOKENS))
        for first, last in cut(starts, size):
            tokens = slice(int(starts[first]), int(starts[last]))
            edges = edge_matrix.between(tokens.start, tokens.stop)
            above = None if parents is None else parents[tokens]
            graph = graph_of(starts[first : last + 1], edges, above)
            classes = slice(classes.stop, classes.stop + graph.edge_matrix.height)
            truth = Labelling(masks, targets.ids[tokens])
            block = SentenceBlock(graph, tokens, slice(first, last), classes, truth)
            blocks.append(
                block._replace(path=None if space.beam else _true_path(space, block, where))
            )
        return cls(labelled, layout, node_matrix, blocks, vectors)

    @property
    def space(self) -> StateSpace:
        return self.labelled.space

    @property
    def tokens(self) -> int:
        return self.blocks[-1].tokens.stop

    @property
    def sentences(self) -> int:
        return self.blocks[-1].sentences.stop

    @cached_property
    def edge_matrix(self) -> SparseMatrix:
        """Each edge class's attributes, block after block."""
        return SparseMatrix.stack([block.graph.edge_matrix for block in self.blocks])

    @cached_property
    def graph(self) -> Graph:
        """All the blocks' graphs as one."""
        graphs = [block.graph for block in self.blocks]
        return graphs[0]._replace(
            starts=self.labelled.starts,
            parents=np.concatenate([graph.parents for graph in graphs]),
            order=np.concatenate([graph.order for graph in graphs]),
            edge_class=np.concatenate([b.graph.edge_class + b.classes.start for b in self.blocks]),
            edge_matrix=self.edge_matrix,
            longest=max(graph.longest for graph in graphs),
        )

    @cached_property
    def offset_scores(self) -> tuple[Floats2, Floats2]:
        """Of each token and of each edge class, or of none."""
        if not self.offsets:
            return (np.empty((0, 0), np.float32),) * 2
        edges = self.offsets.edges.score(self.edge_matrix)
        edges[:, self.offsets.edges.width :] = 0
        return self.offsets.nodes, edges

    @cached_property
    def path(self) -> Ints | None:
        """(tokens,): the true states, if the targets determine them all."""
        paths = [block.path for block in self.blocks if block.path is not None]
        return np.concatenate(paths) if len(paths) == len(self.blocks) else None

    @cached_property
    def groups(self) -> Groups:
        space, ids = self.space, self.labelled.targets.ids
        path = np.where(space.is_first_order & (ids < space.states), ids, np.int32(-1))
        for block in self.blocks:
            if block.path is not None:
                path[block.tokens] = block.path
        return group_sentences(space, self.graph, Labelling(self.blocks[0].truth.masks, ids), path)

    def with_layout(self, sparse: Layout) -> Dataset:
        """In a sparse layout of the same rows, arranged for speed. Uses up this dataset."""
        (node, edge), (row_of, edge_row_of) = sparse.tables, sparse.rows_of
        uses = self.node_matrix.counts(node.height)
        uses[: self.vectors.rows] = 3 * node.stride  # so they stay first, and are padded
        node, order = node.padded(uses)
        new_rows = np.empty(node.height, np.int32)
        new_rows[order] = np.arange(node.height)
        put_first(self.node_matrix.renumber(new_rows), below=node.whole)
        rows_of = new_rows[row_of], edge_row_of
        return replace(self, layout=replace(sparse, tables=(node, edge), rows_of=rows_of))

    def take(self, sentences: Longs) -> Dataset:
        """Any of the sentences, in any order, with the same layout of weights."""
        space, starts, targets, parents = self.labelled
        starts, tokens = ranges(starts, sentences)
        targets = targets._replace(ids=targets.ids[tokens])
        labelled = Labelled(space, starts, targets, None if parents is None else parents[tokens])
        matrices = self.node_matrix.take(tokens), self.graph.edge_attributes(tokens)
        taken = Dataset.build(labelled, self.layout, matrices, vectors=self.vectors.take(tokens))
        taken.offsets = self.offsets and self.offsets._replace(nodes=self.offsets.nodes[tokens])
        return taken

    def attributes(self, block: SentenceBlock) -> SparseMatrix:
        return self.node_matrix.between(block.tokens.start, block.tokens.stop)

    def lattice(self, block: SentenceBlock, weights: Floats) -> Lattice:
        tables = self.layout.split(weights)
        more = self.vectors.take(block.tokens).scores(tables[0])
        if self.offsets:
            nodes = self.offsets.nodes[block.tokens]
            more, tables = nodes if more is None else more + nodes, [*tables, self.offsets.edges]
        return Lattice.score(self.space, block.graph, self.attributes(block), *tables, more=more)


def _true_path(space: StateSpace, block: SentenceBlock, where: Callable[[int], str]) -> Ints | None:
    """The one path that fits the targets, or None if there are several. None is an error."""
    if space.is_first_order:
        return block.truth.targets if block.truth.targets.max() < space.states else None
    graph, nothing = block.graph, SparseMatrix.empty(block.graph.tokens)
    bare = graph_of(graph.starts, nothing, None if graph.is_chain else graph.parents)
    fitting = block.fitting(Lattice.score(space, bare, nothing, *space.blank_tables(0, 0)))
    log_count = fitting.marginals()[1]
    if np.isinf(log_count).any():
        token = block.tokens.start + fitting.dead_end(int(np.isinf(log_count).argmax()))
        raise DataError(
            f"{where(token)}: the states and their transitions allow no path through this label;"
            " correct the data, or allow the transition"
        )
    return fitting.best_path() if log_count.max() < np.log(1.5) else None
