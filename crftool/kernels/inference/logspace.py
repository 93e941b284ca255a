"""Sum-product in float64 logarithms, on any forest: slow, and right for any finite scores.

    inside[t, a]  = node[t, a] + sum over children u of up[u, a]
    up[u, a]      = log sum_b exp(edge[u][a, b] + inside[u, b])
    p(b at u | a at its parent) = exp(edge[u][a, b] + inside[u, b] - up[u, a])

A chain is the tree in which each token's parent is the one before.
"""

from __future__ import annotations

import math

from crftool.kernels.arrays import Doubles2, Doubles3, Floats3
from crftool.kernels.inference.lattice import Graph, ScoreTables
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.simd import FORBIDDEN, POSSIBLE


@helper
def log_sum(edge: Floats3, k: int, a: int, inside: Doubles2, u: int) -> float:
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


@helper
def upward(graph: Graph, span: slice, scores: ScoreTables, inside: Doubles2, up: Doubles2) -> float:
    """Fills both for one sentence, with each row of `inside` normalised. Returns log Z."""
    parents, order, edge_class = graph.parents[span], graph.order[span], graph.edge_class[span]
    node, edge, (tokens, states), log_z = scores.node[span], scores.edge, inside.shape, 0.0
    for t in range(tokens):
        for a in range(states):
            inside[t, a] = node[t, a]
    for i in range(tokens - 1, -1, -1):
        u = order[i]
        total = log_sum(edge, 0, -1, inside, u)
        if total < POSSIBLE:
            return -math.inf
        log_z += total
        for b in range(states):
            inside[u, b] = inside[u, b] - total if inside[u, b] > POSSIBLE else FORBIDDEN
        for a in range(states if parents[u] >= 0 else 0):
            message = log_sum(edge, edge_class[u], a, inside, u)
            inside[parents[u], a] += message
            up[u, a] = message if message > POSSIBLE else 0.0  # so that p(b | a) comes out as 0
    return log_z


@kernel
def add_marginals(
    graph: Graph, s: int, scores: ScoreTables, weight: float, scratch: Doubles3, out: ScoreTables
) -> float:
    """Sentence s's log Z: minus infinity, with nothing added, if no labelling is allowed."""
    span = slice(graph.starts[s], graph.starts[s + 1])
    parents, order, edge_class = graph.parents[span], graph.order[span], graph.edge_class[span]
    inside, up = scratch[0], scratch[1]  # (tokens, states); up becomes the marginals
    node_out, edge, (tokens, states) = out.node[span], scores.edge, inside.shape
    log_z = upward(graph, span, scores, inside, up)
    for i in range(tokens if log_z > -math.inf else 0):
        u = order[i]
        parent, k = parents[u], edge_class[u]
        for b in range(states):
            total = math.exp(inside[u, b]) if parent < 0 else 0.0
            for a in range(states if parent >= 0 else 0):
                if up[parent, a] > 0.0:
                    pair = up[parent, a] * math.exp(edge[k, a, b] + inside[u, b] - up[u, a])
                    total += pair
                    if len(out.edge):
                        out.edge[k, a, b] += weight * pair
            inside[u, b] = total
        for b in range(states):
            up[u, b] = inside[u, b]
            node_out[u, b] += weight * inside[u, b]
    return log_z
