"""A MEMM as a lattice: the same scores, less the log of each position's normaliser."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from crftool.kernels.arrays import Floats2, aligned
from crftool.kernels.inference import memm
from crftool.kernels.inference.lattice import ScoreTables
from crftool.kernels.simd import POSSIBLE
from crftool.model.lattice import Lattice


class Normalised:
    """log Z(a) of each token is taken from the score of state a at its parent. Every path of
    `lattice` then scores its log-probability, so its log Z is 0.
    """

    def __init__(self, raw: Lattice) -> None:
        states, node = raw.states, aligned(*raw.node.shape, zeros=True)
        # Adding a constant to a row changes no probability; this one keeps exp() in range.
        tops = raw.edge.max(axis=2, keepdims=True)
        edge = np.subtract(raw.edge, tops * (tops > POSSIBLE), out=aligned(*raw.edge.shape))
        transposed = aligned(*edge.shape, zeros=True)
        transposed[:, :, :states] = np.exp(edge[:, :, :states]).transpose(0, 2, 1)
        local, log_z = aligned(2, *raw.node.shape)
        self._terms = memm.Local(local, edge, log_z)
        memm.normalise(raw.graph, raw.node, transposed, aligned(raw.width), self._terms, out=node)
        self.lattice = replace(raw, node=node, edge=edge)

    def add_successors(self, mass: Floats2, sign: float, out: ScoreTables) -> None:
        """Share out the (tokens, width) mass on each state among the states that follow it."""
        memm.add_successors(self.lattice.graph, self._terms, mass, sign, out)
