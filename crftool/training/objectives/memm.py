"""Any loss, for a MEMM: taken on the normalised lattice, and carried back through each softmax."""

from __future__ import annotations

from functools import partial

import numpy as np

from crftool.kernels.arrays import Doubles, Ints, aligned
from crftool.kernels.inference import memm
from crftool.kernels.inference.lattice import ScoreTables
from crftool.kernels.simd import POSSIBLE
from crftool.model.lattice import Lattice
from crftool.model.memm import Normalised
from crftool.training.data.dataset import SentenceBlock
from crftool.training.objectives.joint import joint_loss, wrong_tokens
from crftool.training.objectives.objective import Loss, Outcome


def locally_normalised(
    loss: Loss, lattice: Lattice, block: SentenceBlock, out: ScoreTables
) -> Outcome:
    normalised = Normalised(lattice)
    found = loss(normalised.lattice, block, out)
    if len(out.edge):
        # A parent's score holds -log Z(a), whose derivative by the scores of b is -p(b | a).
        normalised.add_successors(out.node, -1.0, out)
    return found


def memm_joint_loss(
    lattice: Lattice, block: SentenceBlock, out: ScoreTables, weights: Doubles | None = None
) -> Outcome:
    """As `joint_loss`. Where one softmax a token will do, errors are given the true parent."""
    weights = np.ones(block.graph.sentences) if weights is None else weights
    if block.path is None or not fully_connected(lattice):
        return locally_normalised(partial(joint_loss, weights=weights), lattice, block, out)
    log_z = add_successors_of_path(lattice, block.path, weights, out)
    errors = wrong_tokens(out, block)
    return log_z - lattice.add_path(block.path, -weights, out), errors


def fully_connected(lattice: Lattice) -> bool:
    """If so, no state is a dead end."""
    return bool(lattice.edge[0, :, : lattice.states].min() > POSSIBLE)


def add_successors_of_path(
    lattice: Lattice, path: Ints, weights: Doubles, out: ScoreTables
) -> Doubles:
    """Add p(state | the path's state at the parent). Returns the sums of log Z along the path."""
    log_z, row = np.empty(lattice.graph.sentences), aligned(lattice.width)
    memm.add_successors_of_path(lattice.graph, lattice.scores, path, weights, row, out, log_z)
    return log_z
