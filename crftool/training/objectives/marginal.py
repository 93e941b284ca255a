"""The per-label marginal loss: minus the sum over tokens of log p(the token's label)."""

from __future__ import annotations

import numpy as np

from crftool.kernels import marginal, marginal_logspace, marginal_memm
from crftool.kernels.arrays import Doubles, Floats2, Floats3, Ints, aligned
from crftool.model.lattice import Lattice
from crftool.training.dataset import Block
from crftool.training.objectives.memm import fully_connected, locally_normalised


def marginal_loss(
    lattice: Lattice, block: Block, node_residual: Floats2, edge_residual: Floats3
) -> tuple[Doubles, Ints]:
    """A `Loss`. Trees, and chains that float32 cannot hold, are done in log space."""
    graph = lattice.graph
    losses, errors = np.full(graph.sentences, np.nan), np.zeros(graph.sentences, np.int32)
    if graph.is_chain:
        marginal.add_residuals(
            lattice.node, *lattice.potentials, graph.edge_class, graph.starts, block.masks,
            block.targets, aligned(marginal.SCRATCH_TABLES, graph.longest, lattice.width),
            aligned(graph.longest), aligned(1, lattice.width),
            node_residual, edge_residual, losses, errors,
        )  # fmt: skip
    left = np.flatnonzero(np.isnan(losses))
    if len(left):
        edge_sums, terms = np.zeros(edge_residual.shape), np.empty(lattice.states)
        for sentence in left:
            span = slice(*graph.starts[sentence : sentence + 2])
            shape = (marginal_logspace.SCRATCH_TABLES, span.stop - span.start, lattice.states)
            losses[sentence] = marginal_logspace.add_residuals_exactly(
                lattice.node[span], lattice.edge, graph.edge_class[span], graph.parents[span],
                graph.order[span], block.masks, block.targets[span], np.zeros(shape), terms,
                node_residual[span], edge_sums, errors[sentence:],
            )  # fmt: skip
        edge_residual += edge_sums
    return losses, errors


def memm_marginal_loss(
    lattice: Lattice, block: Block, node_residual: Floats2, edge_residual: Floats3
) -> tuple[Doubles, Ints]:
    """`locally_normalised(marginal_loss)`, in half the time where no state is a dead end."""
    graph = lattice.graph
    if graph.is_chain and fully_connected(lattice):
        losses, errors = np.empty(graph.sentences), np.empty(graph.sentences, np.int32)
        failed = marginal_memm.add_residuals(
            lattice.node, *lattice.potentials[:2], graph.edge_class, graph.starts, block.masks,
            block.targets, aligned(marginal_memm.SCRATCH_TABLES, graph.longest, lattice.width),
            aligned(1, lattice.width), node_residual, edge_residual, losses, errors,
        )  # fmt: skip
        if failed < 0:
            return losses, errors
        node_residual.fill(0)
        edge_residual.fill(0)
    return locally_normalised(marginal_loss)(lattice, block, node_residual, edge_residual)
