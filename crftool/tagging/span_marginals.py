"""Probabilities of events that many paths of a chain share: a chunk, or a sequence of labels."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from crftool.corpus.chunks import Chunker
from crftool.kernels.arrays import Bools2, Doubles, Floats2, Ints, Ints2, Longs, offsets
from crftool.kernels.inference.conditionals import (
    Chunking,
    Conditionals,
    backward,
    chunk_probabilities,
)
from crftool.kernels.simd import POSSIBLE
from crftool.model.lattice import Lattice

BEAM = 256


def span_probabilities(
    chain: Conditionals,
    marginals: Floats2,  # (tokens, width)
    chunkers: Sequence[Chunker],
    shown: Ints2,  # (1 or tokens, states): the label of each
    sentences: Ints,  # (paths,)
    labels: Ints,  # the paths, one after another
) -> Doubles:
    """Of the chunks on some paths of a chain, as each chunker in turn finds them."""
    graph, found = chain.graph, []
    path_starts, scratch = offsets(np.diff(graph.starts)[sentences]), np.empty((2, shown.shape[1]))
    for chunker in chunkers:
        begins, ends, types = chunker.find(labels, path_starts)
        paths = np.searchsorted(path_starts, begins, "right") - 1
        shift = graph.starts[sentences[paths]] - path_starts[paths]
        found.append(np.empty(len(paths)))
        asked = Chunking(*rules_by_state(chunker, shown), begins + shift, ends + shift, types)
        chunk_probabilities(chain, marginals, asked, scratch, found[-1])
    return np.concatenate(found)


def rules_by_state(chunker: Chunker, shown: Ints2) -> tuple[Ints2, Bools2, Bools2]:
    return chunker.type_of[shown], chunker.opens[shown], chunker.closes[shown]


def conditionals(lattice: Lattice, sentences: Longs | None = None) -> Conditionals:
    """For all its sentences, or only these."""
    sentences = np.arange(lattice.graph.sentences) if sentences is None else sentences
    inside, up = np.empty((2, lattice.graph.tokens, lattice.states))
    chain = Conditionals(lattice.graph, lattice.edge, inside, up)
    backward(lattice.factors, sentences, np.empty(lattice.states), out=chain)
    return chain


def ranked_labellings(lattice: Lattice, shows: Bools2, n: int) -> list[tuple[Ints2, Doubles]]:
    """Each sentence's n likeliest label sequences and their exact probabilities.

    `shows` is (labels, states). Where states are hidden the problem is NP-hard, so this is a
    beam search over the probabilities of prefixes. No prefix is less likely than its sequence,
    so none above 1 / BEAM is ever missed.
    """
    graph, _, inside, up = conditionals(lattice)

    def search(begin: int, end: int) -> tuple[Ints2, Doubles]:
        mass = np.exp(inside[begin : begin + 1])  # (prefixes, states)
        mass /= mass.sum()
        choices, log_scale = [], 0.0
        for t in range(begin, end):
            if t > begin:
                scores = lattice.edge[graph.edge_class[t], :, : lattice.states] + inside[t]
                mass = mass @ np.exp(scores - np.where(up[t] > POSSIBLE, up[t], 0)[:, None])
            totals = (mass @ shows.T).ravel()
            best = np.argsort(-totals, kind="stable")[: max(BEAM, 4 * n)]
            best = best[totals[best] > 0]
            prefixes, labels = np.divmod(best, len(shows))
            choices.append((prefixes.astype(np.int32), labels.astype(np.int16)))
            mass = mass[prefixes] * shows[labels] / totals[best[0]]
            log_scale += np.log(totals[best[0]])
        which = np.arange(min(n, len(mass)), dtype=np.int32)
        found = np.empty((len(which), end - begin), np.int32)
        for t, (prefixes, labels) in reversed(list(enumerate(choices))):
            found[:, t], which = labels[which], prefixes[which]
        return found, mass[:n].sum(axis=1) * np.exp(log_scale)

    return list(map(search, graph.starts[:-1].tolist(), graph.starts[1:].tolist()))
