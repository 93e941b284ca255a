"""Sum-product in float64 logarithms, on any forest: slow, and right for any finite scores.

    inside[t, a]  = node[t, a] + sum over children u of up[u, a]
    up[u, a]      = log sum_b exp(edge[u][a, b] + inside[u, b])
    p(b at u | a at its parent) = exp(edge[u][a, b] + inside[u, b] - up[u, a])

A chain is the tree in which each token's parent is the one before.
"""

from __future__ import annotations

import math

from crftool.kernels.arrays import Doubles2, Floats2, Floats3, Ints
from crftool.kernels.jit import helper, kernel
from crftool.kernels.simd import FORBIDDEN, POSSIBLE


@helper
def _log_sum(edge: Floats3, k: int, a: int, inside: Doubles2, u: int) -> float:
    """up[u, a]; with a negative `a`, the sum for a root."""
    top = FORBIDDEN
    for b in range(inside.shape[1]):
        top = max(top, inside[u, b] + (edge[k, a, b] if a >= 0 else 0.0))
    if top < POSSIBLE:
        return FORBIDDEN
    total = 0.0
    for b in range(inside.shape[1]):
        total += math.exp(inside[u, b] + (edge[k, a, b] if a >= 0 else 0.0) - top)
    return top + math.log(total)


@kernel
def add_marginals_exactly(
    node: Floats2,  # (tokens, width): one sentence
    edge: Floats3,  # (classes, states, width)
    edge_class: Ints,  # (tokens,)
    parents: Ints,  # (tokens,): -1 for a root
    order: Ints,  # (tokens,): parents before their children
    weight: float,
    inside: Doubles2,  # (tokens, states) scratch
    up: Doubles2,  # likewise; becomes the marginals
    node_out: Floats2,  # += weight * marginals
    edge_out: Floats3,  # likewise; empty if not wanted
) -> float:
    """The sentence's log Z: minus infinity, with nothing added, if no labelling is allowed."""
    tokens, states = inside.shape
    for t in range(tokens):
        for a in range(states):
            inside[t, a] = node[t, a]
    log_z = 0.0
    for i in range(tokens - 1, -1, -1):
        u = order[i]
        total = _log_sum(edge, 0, -1, inside, u)
        if total < POSSIBLE:
            return -math.inf
        log_z += total
        for b in range(states):
            inside[u, b] -= total
        if parents[u] >= 0:
            for a in range(states):
                up[u, a] = _log_sum(edge, edge_class[u], a, inside, u)
                inside[parents[u], a] += up[u, a]
    for i in range(tokens):
        u = order[i]
        parent, k = parents[u], edge_class[u]
        for b in range(states):
            total = math.exp(inside[u, b]) if parent < 0 else 0.0
            for a in range(states if parent >= 0 else 0):
                if up[parent, a] > 0.0:
                    pair = up[parent, a] * math.exp(edge[k, a, b] + inside[u, b] - up[u, a])
                    total += pair
                    if len(edge_out):
                        edge_out[k, a, b] += weight * pair
            inside[u, b] = total
        for b in range(states):
            up[u, b] = inside[u, b]
            node_out[u, b] += weight * inside[u, b]
    return log_z
