"""A MEMM as a lattice: the same scores, less the log of each position's normaliser."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from crftool.kernels import memm
from crftool.kernels.arrays import Floats2, Floats3, aligned
from crftool.kernels.simd import POSSIBLE
from crftool.model.lattice import Lattice


class Normalised:
    """Every path of `lattice` scores its log-probability, so its log Z is 0."""

    def __init__(self, raw: Lattice) -> None:
        graph, states = raw.graph, raw.states
        # Adding a constant to a row changes no probability; this one keeps exp() in range.
        tops = raw.edge.max(axis=2, keepdims=True)
        edge = np.subtract(raw.edge, tops * (tops > POSSIBLE), out=aligned(*raw.edge.shape))
        transposed = aligned(*edge.shape, zeros=True)
        transposed[:, :, :states] = np.exp(edge[:, :, :states]).transpose(0, 2, 1)
        self._local, self._log_z = aligned(2, *raw.node.shape)
        self._links = (graph.edge_class, graph.parents, graph.order, graph.starts)
        node = aligned(*raw.node.shape, zeros=True)
        memm.normalise(
            raw.node, edge, transposed, *self._links, aligned(raw.width),
            self._local, self._log_z, node,
        )  # fmt: skip
        self.lattice = replace(raw, node=node, edge=edge)

    def add_successors(
        self, mass: Floats2, sign: float, node_out: Floats2, edge_out: Floats3
    ) -> None:
        """Share out the (tokens, width) mass on each state among the states that follow it."""
        memm.add_successors(
            self._local, self._log_z, self.lattice.edge, *self._links, mass, sign,
            node_out, edge_out,
        )  # fmt: skip


def normalise_locally(lattice: Lattice) -> Lattice:
    """log Z(a) of each token is taken from the score of state a at its parent."""
    return Normalised(lattice).lattice
