"""The probabilities of a path that `viterbi` has found, of its labels and of its spans.

In the symbols of `inference.chain`, p(b at t | a at t - 1) = M[a, b] q[t, b] / beta[t - 1, a]. A
span's mass is carried along it by the steps that join two states in one span, and those are few.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from crftool.kernels.arrays import Bools, Doubles, Doubles2, Floats2, Ints, Longs, Longs2
from crftool.kernels.inference.chain import backward, forward
from crftool.kernels.inference.lattice import Messages, Potentials
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.tagging.viterbi import Search, Transitions
from crftool.kernels.text.hashing import unsigned


class SpanRules(NamedTuple):
    """A `Chunker` by state. With no types, no spans are sought."""

    type_of: Ints
    opens: Bools
    closes: Bools
    members: Ints  # the states of each type in turn
    member_starts: Longs


class Sums(NamedTuple):
    potentials: Potentials
    # Scratch.
    messages: Messages
    classes: Ints  # zeros
    mass: Doubles2  # (2, states)


class Confidences(NamedTuple):
    paths: Doubles  # (sentences,)
    marginals: Floats2  # (tokens, labels), or none
    spans: Longs2  # the first token, the one after the last, and the type
    span_probabilities: Doubles

    @classmethod
    def room(cls, sentences: int, tokens: int, labels: int) -> Confidences:
        """With no labels, no marginals are wanted."""
        marginals = np.empty((tokens if labels else 0, labels), np.float32)
        return cls(
            np.empty(sentences), marginals, np.empty((tokens, 3), np.int64), np.empty(tokens)
        )


@helper
def _join(sums: Sums, rules: SpanRules, low: int, high: int, t: int) -> float:
    """mass[1] is what reaches t within a span, from mass[0] as alphas at t - 1. Returns its sum."""
    (_, opens, closes, members, _), mass, total = rules, sums.mass, 0.0
    for i in range(low, high):
        b, reached = unsigned(members[i]), 0.0
        for k in range(low, low if opens[b] else high):
            a = unsigned(members[k])
            reached += 0.0 if closes[a] else mass[0, a] * sums.potentials.matrices[0, a, b]
        mass[1, b] = reached * sums.messages.psi[t, b]
        total += mass[1, b]
    return total


@helper
def _span_probability(
    sums: Sums, rules: SpanRules, kind: int, begin: int, end: int, length: int
) -> float:
    (_, alpha, beta, _), members, mass = sums.messages, rules.members, sums.mass
    low, high = rules.member_starts[kind], rules.member_starts[kind + 1]
    for i in range(low, high):
        mass[0, members[i]] = alpha[begin - 1, members[i]] if begin else 0.0
    total = 0.0
    for t in range(begin, min(end + 1, length)):
        joined = _join(sums, rules, low, high, t)
        if t == end:
            total -= joined
            break
        total = 0.0
        for i in range(low, high):
            b = unsigned(members[i])
            own = max(alpha[t, b] * beta[t, b] - mass[1, b], 0.0) if t == begin else mass[1, b]
            mass[0, b] = own / beta[t, b] if beta[t, b] > 0 else 0.0
            total += own
    return min(max(total, 0.0), 1.0)


@kernel
def find_confidences(
    chain: Transitions,
    search: Search,
    sums: Sums,
    rules: SpanRules,
    starts: Longs,
    out: Confidences,
    tokens: int,
    first: int,
    spans: int,
) -> int:
    """Adds to so many spans, and returns their number.

    Where float32 cannot be trusted, a sentence's path and its spans get NaN.
    """
    (type_of, opens, closes, _, _), (_, alpha, beta, _) = rules, sums.messages
    origin, end = starts[first], 0
    while end < tokens:
        begin, end = end, starts[first + 1] - origin
        node, path, classes = search.node[begin:end], search.path[begin:end], sums.classes
        log_z = forward(node, classes[: len(path)], sums.potentials, sums.messages)
        if math.isnan(log_z) or not backward(classes[: len(path)], sums.potentials, sums.messages):
            log_z = math.nan
        score, opened = 0.0, 0
        for t in range(len(path)):
            state, token = unsigned(path[t]), origin + begin + t
            score += node[t, state]
            score += chain.edge[unsigned(path[t - 1]), state] if t else 0.0
            for label in range(out.marginals.shape[1]):
                out.marginals[unsigned(token), unsigned(label)] = 0.0
            for b in range(len(chain.label) if len(out.marginals) else 0):
                own = alpha[unsigned(t), unsigned(b)] * beta[unsigned(t), unsigned(b)]
                out.marginals[unsigned(token), unsigned(chain.label[unsigned(b)])] += own
            if not len(type_of):
                continue
            kind, after = type_of[state], unsigned(path[min(t + 1, len(path) - 1)])
            if t + 1 == len(path) or closes[state] or opens[after] or type_of[after] != kind:
                if kind >= 0:
                    out.spans[spans, 0], out.spans[spans, 1] = token - t + opened, token + 1
                    out.spans[spans, 2] = kind
                    sure = _span_probability(sums, rules, kind, opened, t + 1, len(path))
                    out.span_probabilities[spans] = log_z if math.isnan(log_z) else sure
                    spans += 1
                opened = t + 1
        out.paths[first] = 1.0 if score > log_z else math.exp(score - log_z)
        first += 1
    return spans
