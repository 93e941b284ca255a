"""The per-label marginal loss: minus the sum over tokens of log p(the token's label)."""

from __future__ import annotations

import numpy as np

from crftool.kernels.arrays import aligned
from crftool.kernels.inference.lattice import Messages, ScoreTables
from crftool.kernels.learning import marginal, marginal_logspace, marginal_memm
from crftool.model.lattice import Lattice
from crftool.training.data.dataset import SentenceBlock
from crftool.training.objectives.memm import fully_connected, locally_normalised
from crftool.training.objectives.objective import Outcome


def marginal_loss(lattice: Lattice, block: SentenceBlock, out: ScoreTables) -> Outcome:
    """A `Loss`. Trees, and chains that float32 cannot hold, are done in log space."""
    graph, truth, losses = lattice.graph, block.truth, _no_losses(lattice, out)
    if graph.is_chain:
        room = graph.longest, lattice.width
        messages, sums = Messages.room(*room), marginal.Sums.room(*room)
        marginal.add_residuals(lattice.factors, truth, messages, sums, losses)
    if left := np.flatnonzero(np.isnan(losses.values)).tolist():
        edge_sums, terms = np.zeros(out.edge.shape), np.empty(lattice.states)
        for s in left:
            tables = np.zeros((6, graph.starts[s + 1] - graph.starts[s], lattice.states))
            scratch = marginal_logspace.Scratch(tables, terms, edge_sums)
            marginal_logspace.add_residuals(graph, s, lattice.scores, truth, scratch, losses)
        out.edge[:] += edge_sums
    return losses.values, losses.errors


def memm_marginal_loss(lattice: Lattice, block: SentenceBlock, out: ScoreTables) -> Outcome:
    """`marginal_loss` locally normalised, in half the time where no state is a dead end."""
    graph, truth, losses = lattice.graph, block.truth, _no_losses(lattice, out)
    if graph.is_chain and fully_connected(lattice):
        scratch = marginal_memm.Scratch(*aligned(6, graph.longest, lattice.width))
        if marginal_memm.add_residuals(lattice.factors, truth, scratch, losses):
            return losses.values, losses.errors
        out.node.fill(0)
        out.edge.fill(0)
    return locally_normalised(marginal_loss, lattice, block, out)


def _no_losses(lattice: Lattice, out: ScoreTables) -> marginal.Losses:
    count = lattice.graph.sentences
    return marginal.Losses(np.full(count, np.nan), np.zeros(count, np.int32), out)
