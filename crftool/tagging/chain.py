"""Chains whose transitions are the same at every token, as most are, and need no lattice."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from crftool.corpus.chunks import Chunker
from crftool.kernels.arrays import Floats2, aligned, offsets
from crftool.kernels.runtime.jit import bound
from crftool.kernels.simd import EXP_FLOOR, FORBIDDEN, POSSIBLE
from crftool.kernels.tagging.viterbi import Search, Transitions, best_labels
from crftool.kernels.text.hashing import key_of
from crftool.lazy import cached_property
from crftool.model.model import Model

if TYPE_CHECKING:  # labels alone do without this module, and start sooner
    from crftool.kernels.tagging.confidences import SpanRules


def has_fixed_edges(model: Model) -> bool:
    """Whether every edge has the same attributes."""
    lines = model.template.edge_lines
    return not (model.edge_attributes.induced or any(line.macros for line in lines))


def transitions_of(model: Model) -> Transitions | None:
    """None unless it is such a chain."""
    space, table, keys = model.space, model.edge_weights, model.edge_attributes.index.keys
    is_exact = (
        not (space.beam or space.parts) and model.family != "memm" and model.parent_column is None
    )
    if not (is_exact and has_fixed_edges(model)):
        return None
    raw = np.zeros(table.width + 1, np.float32)  # the last is for the cells that have no weight
    for line in model.template.edge_lines:
        for row in np.flatnonzero(keys == key_of(line.literals[0])).tolist():
            raw[:-1] += table.between(row, row + 1).to_dense()[0, : table.width]
    edge, transposed = aligned(2, space.states, space.width)
    cells = space.edge_cells
    edge.flat = np.where(cells[0] < 0, FORBIDDEN, raw[cells].sum(axis=0))
    transposed.fill(FORBIDDEN)
    transposed[:, : space.states] = edge[:, : space.states].T
    masks = space.masks(np.array([np.ones(space.states, bool), space.may_start, space.may_stop]))
    columns = space.node_cells[0].clip(0)[: 0 if space.column_per_state else None]
    return Transitions(edge, transposed, masks, columns, space.label)


def span_rules(chain: Transitions, chunker: Chunker | None) -> SpanRules:
    from crftool.kernels.tagging.confidences import SpanRules

    if chunker is None:
        none = chain.label[:0]
        return SpanRules(none, none > 0, none > 0, none, offsets(none))
    types = chunker.type_of[chain.label]
    members = np.argsort(types, kind="stable").astype(np.int32)
    starts = offsets(np.bincount(types + 1, minlength=len(chunker.types) + 1))[1:]
    return SpanRules(
        types, chunker.opens[chain.label], chunker.closes[chain.label], members, starts
    )


class Searcher:
    """The kernels of a chain, with room for so many tokens. For one thread at a time."""

    def __init__(self, chain: Transitions, tokens: int) -> None:
        self._chain, self._tokens, (states, width) = chain, tokens, chain.edge.shape
        node, best = aligned(2, tokens, width)
        self._search = Search(
            node,
            best,
            np.empty(tokens, np.int32),
            aligned(states, width),
            np.zeros(states, np.bool_),
            np.arange(states, dtype=np.int32),
        )
        self.best_labels = bound(best_labels, chain, self._search)

    def for_sentence(self, tokens: int) -> Searcher:
        """One that has room for it."""
        return self if tokens <= self._tokens else Searcher(self._chain, tokens)

    @cached_property
    def find_confidences(self) -> Callable[..., int]:
        from crftool.kernels.inference.lattice import Messages, Potentials
        from crftool.kernels.tagging.confidences import Sums, find_confidences

        chain, (states, width) = self._chain, self._chain.edge.shape
        shift = max(chain.edge.max(), np.float32(-1e20))
        matrices, transposed = aligned(2, 1, states, width)
        matrices[0], transposed[0] = (_exp(s, shift) for s in (chain.edge, chain.transposed))
        sums = Sums(
            Potentials(matrices, transposed, np.array([shift])),
            Messages.room(self._tokens, width),
            np.zeros(self._tokens, np.int32),
            np.empty((2, states)),
        )
        return bound(find_confidences, chain, self._search, sums)


def _exp(scores: Floats2, shift: np.float32) -> Floats2:
    """As `vexp` gives it."""
    return np.exp(np.maximum(scores - shift, EXP_FLOOR)) * (scores > POSSIBLE)
