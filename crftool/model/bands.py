"""Sum-product on chains in which most transitions are forbidden, as at second order."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from crftool.kernels.arrays import Doubles, Floats2, Floats3, Longs2, aligned
from crftool.kernels.banded import add_banded_marginals
from crftool.kernels.simd import LANES, POSSIBLE

if TYPE_CHECKING:
    from crftool.model.lattice import Lattice

WIDEST_SHARE = 0.3  # of the cells; above it the dense kernel is as quick


def narrow_bands(edge: Floats3) -> Longs2 | None:
    """(states, 2): the cells that each state can lead to, or None if they are too many."""
    _, states, width = edge.shape
    allowed = edge.max(axis=0) > POSSIBLE
    begins = allowed.argmax(axis=1) // LANES * LANES
    ends = np.where(
        allowed.any(axis=1), width - allowed[:, ::-1].argmax(axis=1) // LANES * LANES, 0
    )
    if (ends - begins).sum() > WIDEST_SHARE * states * width:
        return None
    return np.stack([begins, ends], axis=1)


def add_marginals_in_bands(
    lattice: Lattice, bands: Longs2, weights: Doubles, node_out: Floats2, edge_out: Floats3
) -> Doubles:
    """Each sentence's log Z; NaN, with nothing added, where float32 will not do."""
    graph, (matrices, _, shifts) = lattice.graph, lattice.potentials
    log_z = np.empty(graph.sentences)
    add_banded_marginals(
        lattice.node, matrices, shifts, bands, graph.edge_class, graph.starts, weights,
        aligned(3, graph.longest, lattice.width), node_out, edge_out, log_z,
    )  # fmt: skip
    return log_z
