"""Exact inference where sentences are trees or forests."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from crftool.kernels import tree
from crftool.kernels.arrays import Doubles, Floats2, Floats3, Ints, Longs, aligned

if TYPE_CHECKING:
    from crftool.model.lattice import Lattice


def top_down_order(starts: Longs, parents: Ints) -> Ints:
    """(tokens,): each sentence's tokens, parents before children. `starts` begins at 0."""
    order = np.empty(len(parents), np.int32)
    if tree.order_top_down(starts, parents, np.zeros(len(parents), np.uint8), order) >= 0:
        raise ValueError("the parents form a cycle")
    return order


def add_tree_marginals(
    lattice: Lattice, weights: Doubles, node_out: Floats2, edge_out: Floats3
) -> Doubles:
    """Each sentence's log Z; NaN, with nothing added, where float32 is not to be trusted."""
    graph = lattice.graph
    log_z = np.empty(graph.sentences)
    tree.add_marginals(
        lattice.node, *lattice.potentials, graph.edge_class, graph.parents, graph.order,
        graph.starts, weights, aligned(3, graph.longest + 1, lattice.width),
        aligned(graph.longest), node_out, edge_out, log_z,
    )  # fmt: skip
    return log_z
