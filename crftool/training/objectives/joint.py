"""The negative log-likelihood of whole sentences: log Z(all paths) - log Z(paths that fit)."""

from __future__ import annotations

import numpy as np

from crftool.kernels.arrays import Doubles, Floats2, Floats3, Ints
from crftool.kernels.paths import count_errors
from crftool.model.lattice import Lattice
from crftool.training.dataset import Block


def joint_loss(
    lattice: Lattice,
    block: Block,
    node_residual: Floats2,
    edge_residual: Floats3,
    weights: Doubles | None = None,
) -> tuple[Doubles, Ints]:
    """A `Loss`. Positive `weights` scale each sentence's residuals, but not its loss."""
    weights = np.ones(block.graph.sentences) if weights is None else weights
    log_z = lattice.add_marginals(weights, node_residual, edge_residual)
    errors = wrong_tokens(node_residual, block)
    if block.path is not None:
        return log_z - lattice.add_path(block.path, -weights, node_residual, edge_residual), errors
    fitting = lattice.masked(block.masks[block.targets])
    return log_z - fitting.add_marginals(-weights, node_residual, edge_residual), errors


def wrong_tokens(marginals: Floats2, block: Block) -> Ints:
    """In each sentence, how many tokens' likeliest state does not fit their target."""
    errors = np.empty(block.graph.sentences, np.int32)
    count_errors(marginals, block.masks, block.targets, block.graph.starts, errors)
    return errors
