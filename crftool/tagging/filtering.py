"""Filtering: each token's distribution from the scores up to it, as if none came later."""

from __future__ import annotations

import numpy as np

from crftool.errors import UsageError
from crftool.kernels.arrays import Floats2, aligned
from crftool.kernels.inference.filtering import filter_chains
from crftool.kernels.inference.lattice import Messages
from crftool.model.lattice import Lattice
from crftool.model.model import Model


def filtered_marginals(model: Model, lattice: Lattice) -> Floats2:
    """(tokens, width) probabilities of states. Every sentence must have a path."""
    if not lattice.graph.is_chain:
        raise UsageError("--decode filter reads left to right, and this model is for trees")
    if model.family == "memm":
        # Its node scores hold the next token's normalisers, which the backward pass cancels.
        return lattice.marginals()[0]
    return forward_marginals(lattice)


def forward_marginals(lattice: Lattice) -> Floats2:
    graph, alpha = lattice.graph, aligned(*lattice.node.shape)
    scratch = Messages.room(graph.longest, lattice.width)._replace(alpha=alpha)
    trusted = np.empty(graph.sentences, np.bool_)
    filter_chains(lattice.factors, scratch, trusted)
    for sentence in np.flatnonzero(~trusted):
        _filter_exactly(lattice, range(*graph.starts[sentence : sentence + 2]), alpha)
    return alpha


def _filter_exactly(lattice: Lattice, tokens: range, alpha: Floats2) -> None:
    """In float64 logarithms, for scores too far apart for float32."""
    belief = np.zeros(lattice.width)
    for token in tokens:
        if token > tokens.start:
            edge = lattice.edge[lattice.graph.edge_class[token]]
            belief = np.logaddexp.reduce(belief[: lattice.states, None] + edge, axis=0)
        belief += lattice.node[token]
        belief -= np.logaddexp.reduce(belief)
        alpha[token] = np.exp(belief)
