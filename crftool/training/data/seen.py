"""The sparse layout of `--sparse`: the attribute-label pairs that the training data show.

This is CRFsuite's default, and the "supported" features of Sha and Pereira (2003).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from crftool.kernels.arrays import Ints, Longs, distinct, offsets
from crftool.kernels.matrix import SparseMatrix
from crftool.training.data.dataset import Dataset
from crftool.training.data.layout import Layout


def seen_cells(dataset: Dataset, edges: bool = True) -> list[Longs]:
    """Of the node table and of the edge table, as row * width + column. Cells may repeat.

    A token shows every state that its target allows, or none if its label is missing.
    """
    space, targets, node = dataset.space, dataset.labelled.targets, dataset.layout.tables[0]
    shows, kinds = targets.allowed[:, space.label], targets.ids
    shows[len(targets.labels) :] &= ~shows[len(targets.labels) :].all(axis=1, keepdims=True)
    if space.order == 2 and dataset.path is not None:  # earlier labels narrow it to one state
        shows, kinds = np.eye(space.states, dtype=np.bool_), dataset.path
    states = SparseMatrix(offsets(shows.sum(axis=1)), np.nonzero(shows)[1].astype(np.int32))
    seen, rows = dataset.node_matrix.unions(np.arange(dataset.tokens), kinds, node.height)
    own = states.take(seen)
    node_cells = rows[own.entry_rows()] * node.width + space.node_column[own.ids]
    return [node_cells, _edge_cells(dataset, kinds, states) if edges else node_cells[:0]]


def _edge_cells(dataset: Dataset, kinds: Ints, states: SparseMatrix) -> Longs:
    """Each token is of a kind, and each kind shows some states."""
    graph, edge, count = dataset.graph, dataset.layout.tables[1], states.height
    children, parents = graph.edges()
    pairs = kinds[parents] * np.int64(count) + kinds[children]
    pairs, rows = graph.edge_matrix.unions(graph.edge_class[children], pairs, edge.height)
    above = states.take(pairs // count)
    below = states.take(pairs[above.entry_rows()] % count)
    columns = dataset.space.edge_column[:, above.ids[below.entry_rows()], below.ids]
    cells = rows[above.entry_rows()[below.entry_rows()]] * edge.width + columns
    return cells[(columns >= 0) & (columns[0] >= 0)]


def sparse_layout(dense: Layout, cells: Sequence[Longs], plain_transitions: Longs) -> Layout:
    """With only these cells, and every transition of these edge attributes."""
    node, edge = dense.tables
    whole = dense.rows_of[1][plain_transitions, None] * np.int64(edge.width) + np.arange(edge.width)
    tables = node.only(distinct(cells[0])), edge.only(distinct(np.append(cells[1], whole)))
    return Layout(tables, dense.rows_of)
