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
from typing import NamedTuple

from crftool.kernels.arrays import Doubles, Doubles3
from crftool.kernels.inference.lattice import Graph, Labelling, ScoreTables
from crftool.kernels.inference.logspace import upward
from crftool.kernels.learning.marginal import Losses
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.simd import FORBIDDEN, POSSIBLE

NEGLIGIBLE = -40.0  # exp of less is lost beside 1


class Scratch(NamedTuple):
    tables: Doubles3  # (6, tokens, states) of zeros
    terms: Doubles  # (states,)
    edge_sums: Doubles3  # += the derivatives by the edge scores; empty if none are wanted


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


@kernel
def add_residuals(
    graph: Graph, s: int, scores: ScoreTables, truth: Labelling, scratch: Scratch, out: Losses
) -> None:
    """Of sentence s. Its loss is infinite, with nothing added, if no path shows a label."""
    span, (tables, terms, edge_out) = slice(graph.starts[s], graph.starts[s + 1]), scratch
    parents, order, edge_class = graph.parents[span], graph.order[span], graph.edge_class[span]
    masks, targets, edge = truth.masks, truth.targets[span], scores.edge
    inside, up, log_p = tables[0], tables[1], tables[2]
    below, sent, slope = tables[3], tables[4], tables[5]
    tokens, states = inside.shape
    out.values[s] = 0.0 if upward(graph, span, scores, inside, up) > -math.inf else math.inf
    out.errors[s] = 0
    for i in range(tokens):
        u, right, wrong = order[i], FORBIDDEN, FORBIDDEN
        for b in range(states):
            for a in range(states if parents[u] >= 0 else 0):
                terms[a] = log_p[parents[u], a] + edge[edge_class[u], a, b] - up[u, a]
            log_p[u, b] = inside[u, b] + (_log_sum(terms) if parents[u] >= 0 else 0.0)
        for b in range(states):
            terms[b] = log_p[u, b] + masks[targets[u], b]
            right = max(right, terms[b])
            wrong = max(wrong, log_p[u, b] if masks[targets[u], b] < 0 else FORBIDDEN)
        out.errors[s] += wrong >= right
        label = _log_sum(terms)
        if label < POSSIBLE or out.values[s] == math.inf:
            out.values[s] = math.inf
            return
        out.values[s] -= label
        for b in range(states):
            below[u, b] = _exp(terms[b] - label) - _exp(log_p[u, b])
    if not len(edge_out):
        return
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
            out.residuals.node[graph.starts[s] + u, b] -= slope[u, b]
