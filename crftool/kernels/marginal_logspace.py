"""The per-label marginal loss in float64 logarithms, on any forest: slow, and always finite.

1 / p(label) may overflow even float64, so the recursion runs on how far knowing a label shifts
a probability, which is at most 1 for each label. For a token u whose parent has state a:

    below[u, b] = p(b | u's label) - p(b) + sum over children c of sent[c, b]
    sent[u, a]  = sum_b p(a | b) * below[u, b]
    by edge (a, b) into u:  p(a | b) * below[u, b] + p(b | a) * (by node a - sent[u, a])
    by node b at u:         the sum of those over a; at a root, below[u, b]

These are the derivatives of sum_t log p(label_t).
"""

from __future__ import annotations

import math

from crftool.kernels.arrays import Doubles, Doubles2, Doubles3, Floats2, Floats3, Ints
from crftool.kernels.jit import helper, kernel
from crftool.kernels.simd import FORBIDDEN, POSSIBLE

SCRATCH_TABLES = 6
NEGLIGIBLE = -40.0  # exp of less is lost beside 1


@helper
def _exp(value: float) -> float:
    return math.exp(value) if value > NEGLIGIBLE else 0.0


@helper
def _log_sum(terms: Doubles) -> float:
    top, total = FORBIDDEN, 0.0
    for i in range(len(terms)):
        top = max(top, terms[i])
    for i in range(len(terms)):
        total += _exp(terms[i] - top)
    return top + math.log(total) if top > POSSIBLE else FORBIDDEN


@helper
def _log_marginals(
    node: Floats2,
    edge: Floats3,
    edge_class: Ints,
    parents: Ints,
    order: Ints,
    terms: Doubles,
    inside: Doubles2,  # out, as in `logspace`
    up: Doubles2,  # out, likewise
    log_p: Doubles2,  # out
) -> None:
    tokens, states = inside.shape
    for u in range(tokens):
        for b in range(states):
            inside[u, b] = node[u, b]
    for i in range(tokens - 1, -1, -1):
        u = order[i]
        total = _log_sum(inside[u])
        for b in range(states):
            inside[u, b] = inside[u, b] - total if inside[u, b] > POSSIBLE else FORBIDDEN
        for a in range(states if parents[u] >= 0 else 0):
            for b in range(states):
                terms[b] = edge[edge_class[u], a, b] + inside[u, b]
            message = _log_sum(terms)
            inside[parents[u], a] += message
            up[u, a] = message if message > POSSIBLE else 0.0  # so that p(b | a) comes out as 0
    for i in range(tokens):
        u = order[i]
        for b in range(states):
            log_p[u, b] = inside[u, b]
            if parents[u] >= 0:
                for a in range(states):
                    terms[a] = log_p[parents[u], a] + edge[edge_class[u], a, b] - up[u, a]
                log_p[u, b] += _log_sum(terms)


@kernel
def add_residuals_exactly(
    node: Floats2,  # (tokens, width): one sentence
    edge: Floats3,  # (classes, states, width)
    edge_class: Ints,  # (tokens,)
    parents: Ints,  # (tokens,): -1 for a root
    order: Ints,  # (tokens,): parents before their children
    masks: Floats2,  # (targets, width): 0 for the states that a target allows, else FORBIDDEN
    targets: Ints,  # (tokens,)
    scratch: Doubles3,  # (SCRATCH_TABLES, tokens, states), zeros
    terms: Doubles,  # (states,) scratch
    node_out: Floats2,  # += the loss's derivatives
    edge_out: Doubles3,  # likewise; empty if neither is wanted
    errors: Ints,  # (1,) out
) -> float:
    """The sentence's loss: infinite, with nothing added, if no path shows one of its labels."""
    inside, up, log_p = scratch[0], scratch[1], scratch[2]
    below, sent, slope = scratch[3], scratch[4], scratch[5]
    tokens, states = inside.shape
    _log_marginals(node, edge, edge_class, parents, order, terms, inside, up, log_p)
    loss, errors[0] = 0.0, 0
    for u in range(tokens):
        right = wrong = FORBIDDEN
        for b in range(states):
            terms[b] = log_p[u, b] + masks[targets[u], b]
            right = max(right, terms[b])
            wrong = max(wrong, log_p[u, b] if masks[targets[u], b] < 0 else FORBIDDEN)
        errors[0] += wrong >= right
        label = _log_sum(terms)
        if label < POSSIBLE:
            return math.inf
        loss -= label
        for b in range(states):
            below[u, b] = _exp(terms[b] - label) - _exp(log_p[u, b])
    if not len(edge_out):
        return loss
    for i in range(tokens - 1, -1, -1):
        u = order[i]
        parent, k = parents[u], edge_class[u]
        for a in range(states if parent >= 0 else 0):
            for b in range(states):
                if log_p[u, b] > POSSIBLE:
                    pair = log_p[parent, a] + edge[k, a, b] + inside[u, b] - up[u, a]
                    share = _exp(pair - log_p[u, b]) * below[u, b]
                    sent[u, a] += share
                    edge_out[k, a, b] -= share
            below[parent, a] += sent[u, a]
    for i in range(tokens):
        u = order[i]
        parent, k = parents[u], edge_class[u]
        for b in range(states):
            slope[u, b] = below[u, b]
            for a in range(states if parent >= 0 else 0):
                share = _exp(edge[k, a, b] + inside[u, b] - up[u, a])
                share *= slope[parent, a] - sent[u, a]
                slope[u, b] += share
                edge_out[k, a, b] -= share
            node_out[u, b] -= slope[u, b]
    return loss
