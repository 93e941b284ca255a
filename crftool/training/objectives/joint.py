"""A CRF's loss (Lafferty, McCallum and Pereira, 2001): log Z(all paths) - log Z(paths that fit)."""

from __future__ import annotations

import numpy as np

from crftool.kernels.arrays import Doubles, Ints
from crftool.kernels.inference.lattice import ScoreTables
from crftool.kernels.inference.paths import count_errors
from crftool.model.lattice import Lattice
from crftool.training.data.dataset import SentenceBlock
from crftool.training.objectives.objective import Outcome


def joint_loss(
    lattice: Lattice, block: SentenceBlock, out: ScoreTables, weights: Doubles | None = None
) -> Outcome:
    """A `Loss`. Positive `weights` scale each sentence's residuals, but not its loss."""
    weights = np.ones(block.graph.sentences) if weights is None else weights
    log_z = lattice.add_marginals(weights, out)
    errors = wrong_tokens(out, block)
    if block.path is not None:
        return log_z - lattice.add_path(block.path, -weights, out), errors
    return log_z - block.fitting(lattice).add_marginals(-weights, out), errors


def wrong_tokens(marginals: ScoreTables, block: SentenceBlock) -> Ints:
    """In each sentence, how many tokens' likeliest state does not fit their target."""
    errors = np.empty(block.graph.sentences, np.int32)
    count_errors(marginals.node, block.truth, block.graph.starts, errors)
    return errors
