"""Any loss, for a MEMM: taken on the normalised lattice, and carried back through each softmax."""

from __future__ import annotations

import numpy as np

from crftool.kernels import memm
from crftool.kernels.arrays import Doubles, Floats2, Floats3, Ints, aligned
from crftool.kernels.simd import POSSIBLE
from crftool.model.lattice import Lattice
from crftool.model.memm import Normalised
from crftool.training.dataset import Block
from crftool.training.objective import Loss
from crftool.training.objectives.joint import joint_loss, wrong_tokens


def locally_normalised(loss: Loss) -> Loss:
    if loss is joint_loss:
        return memm_joint_loss

    def local_loss(
        lattice: Lattice, block: Block, node_residual: Floats2, edge_residual: Floats3
    ) -> tuple[Doubles, Ints]:
        normalised = Normalised(lattice)
        found = loss(normalised.lattice, block, node_residual, edge_residual)
        _carry_back(normalised, node_residual, edge_residual)
        return found

    return local_loss


def memm_joint_loss(
    lattice: Lattice,
    block: Block,
    node_residual: Floats2,
    edge_residual: Floats3,
    weights: Doubles | None = None,
) -> tuple[Doubles, Ints]:
    """As `joint_loss`. Where one softmax a token will do, errors are given the true parent."""
    weights = np.ones(block.graph.sentences) if weights is None else weights
    if block.path is not None and fully_connected(lattice):
        log_z = add_successors_of_path(lattice, block.path, weights, node_residual, edge_residual)
        errors = wrong_tokens(node_residual, block)
        return log_z - lattice.add_path(block.path, -weights, node_residual, edge_residual), errors
    normalised = Normalised(lattice)
    found = joint_loss(normalised.lattice, block, node_residual, edge_residual, weights)
    _carry_back(normalised, node_residual, edge_residual)
    return found


def fully_connected(lattice: Lattice) -> bool:
    """If so, no state is a dead end."""
    return bool(lattice.edge[0, :, : lattice.states].min() > POSSIBLE)


def add_successors_of_path(
    lattice: Lattice, path: Ints, weights: Doubles, node_out: Floats2, edge_out: Floats3
) -> Doubles:
    """Add p(state | the path's state at the parent). Returns the sums of log Z along the path."""
    graph = lattice.graph
    log_z = np.empty(graph.sentences)
    memm.add_successors_of_path(
        lattice.node, lattice.edge, graph.edge_class, graph.parents, graph.starts, path, weights,
        aligned(lattice.width), node_out, edge_out, log_z,
    )  # fmt: skip
    return log_z


def _carry_back(normalised: Normalised, node_residual: Floats2, edge_residual: Floats3) -> None:
    """A parent's score holds -log Z(a), whose derivative by the scores of b is -p(b | a)."""
    if len(edge_residual):
        normalised.add_successors(node_residual, -1.0, node_residual, edge_residual)
