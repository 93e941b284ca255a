"""A dataset's sentences in the small groups that the dual ascent visits."""

from __future__ import annotations

import numpy as np

from crftool.features.attributes import edge_classes
from crftool.kernels.arrays import Ints, Longs, distinct
from crftool.kernels.inference.lattice import Graph, Labelling
from crftool.kernels.learning.group_loss import Groups
from crftool.model.states import StateSpace

FEWEST_TOKENS = 16  # about, in a group


def group_sentences(space: StateSpace, graph: Graph, truth: Labelling, path: Ints) -> Groups:
    """A group has so many tokens that the slot of a plain `B` costs no more than they do."""
    marks = np.arange(0, graph.tokens, max(space.edge_columns // space.node_columns, FEWEST_TOKENS))
    firsts = distinct(np.append(np.searchsorted(graph.starts, marks), graph.sentences))
    edges, renumbered = edge_classes(graph.edge_matrix, np.ones(graph.edge_matrix.height, np.bool_))
    edge_class = renumbered[graph.edge_class]
    slots, classes, edge_slot = _slots(edge_class, graph.starts[firsts], edges.height)
    graph = graph._replace(edge_class=edge_class, edge_matrix=edges, edge_slot=edge_slot)
    return Groups(
        np.stack([firsts, graph.starts[firsts], slots], axis=1), graph, classes, truth, path
    )


def _slots(edge_class: Ints, begins: Longs, classes: int) -> tuple[Longs, Ints, Ints]:
    """Each group's first slot, each slot's class, and each token's slot within its group."""
    if classes == 1:
        return np.arange(len(begins)), np.zeros(len(begins) - 1, np.int32), edge_class
    group = np.repeat(np.arange(len(begins) - 1), np.diff(begins))
    keys = group * classes + edge_class
    slots = distinct(keys)
    firsts = np.searchsorted(slots, np.arange(len(begins)) * classes)
    own = np.searchsorted(slots, keys) - firsts[group]
    return firsts, (slots % classes).astype(np.int32), own.astype(np.int32)
