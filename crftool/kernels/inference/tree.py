"""Scaled belief propagation on forests (Pearl, 1988), in float32.

With psi and M as in `chain`, and p the parent of u:

    inside[u]  = psi[u] * product over children v of up[v] / c[v]      c[v] = max(up[v])
    up[u]      = M @ inside[u]
    r[u]       = inside[p] * outside[p] / up[u]
    outside[u] = r[u] @ M                              at a root 1 / c, with c = sum(inside[u])
    p(b at u)  = inside[u, b] * outside[u, b]
    p(a at p, b at u) = r[u, a] M[a, b] inside[u, b]

No factor exceeds 1, so rounding tiny ones moves a probability by about 1e-30 * outside[p] / c[u]
at most. Where that could show, as when hundreds of children disagree about their parent, a
sentence is reported as NaN and left to `logspace`.
"""

from __future__ import annotations

import math

from crftool.kernels.arrays import Bytes, Doubles, Floats2, Floats3, Ints, Longs
from crftool.kernels.inference.chain import (
    LARGEST_MESSAGE,
    RUN,
    SMALLEST_SCALE,
    add_edge_marginals,
    add_node_marginals,
    node_potentials,
)
from crftool.kernels.inference.lattice import FactorGraph, Graph, Messages, Potentials, ScoreTables
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.simd import LANES, lane_max, lane_sum, load, mix, row_max, splat, store, vmax

UNSEEN, CLIMBED, PLACED = 0, 1, 2
SMALLEST_DIVISOR = 1e-37


@kernel
def order_top_down(starts: Longs, parents: Ints, marks: Bytes, order: Ints) -> int:
    """Fills a graph's `order`, given zeros as `marks`. Returns a token on a cycle, or else -1."""
    for sentence in range(len(starts) - 1):
        begin = placed = starts[sentence]
        for first in range(starts[sentence + 1] - begin):
            u, climbed = first, 0
            while u >= 0 and marks[begin + u] == UNSEEN:
                marks[begin + u] = CLIMBED
                u = parents[begin + u]
                climbed += 1
            if u >= 0 and marks[begin + u] == CLIMBED:
                return begin + u
            u = first
            for at in range(placed + climbed - 1, placed - 1, -1):
                order[at] = u
                marks[begin + u] = PLACED
                u = parents[begin + u]
            placed += climbed
    return -1


@helper
def _upward(graph: Graph, s: int, node: Floats2, potentials: Potentials, out: Messages) -> float:
    """Sentence s's log Z, or NaN if a scale underflows."""
    (inside, up, _, inverse), width = out, node.shape[1]
    begin, end = graph.starts[s], graph.starts[s + 1]
    log_z, product = node_potentials(node[begin:end], inside), 1.0
    for i in range(end - 1, begin - 1, -1):
        u = graph.order[i]
        row, parent, k = u * width, graph.parents[begin + u], graph.edge_class[begin + u]
        if parent < 0:
            total = splat(0.0)
            for j in range(row, row + width, LANES):
                total = total + load(inside, j)
            scale = lane_sum(total)
        else:
            log_z += potentials.shifts[k]
            mix(up, row, inside, row, potentials.transposed, k)
            scale = row_max(up, row, width)
        if not scale > SMALLEST_SCALE:
            return math.nan
        factor = splat(1.0) / splat(scale)
        inverse[u] = lane_max(factor)
        for j in range(0, width if parent >= 0 else 0, LANES):
            at = parent * width + j
            store(inside, at, load(up, row + j) * factor * load(inside, at))
        product *= inverse[u]
        if not 1e-200 < product < 1e200:
            log_z -= math.log(product)
            product = 1.0
    return log_z - math.log(product)


@helper
def _downward(graph: Graph, s: int, matrices: Floats3, messages: Messages) -> bool:
    """Turns up into r, 0 at a root. Returns whether the messages stayed small enough to trust."""
    (inside, up, outside, inverse), width = messages, matrices.shape[2]
    begin, end = graph.starts[s], graph.starts[s + 1]
    largest = splat(0.0)
    for i in range(begin, end):
        u = graph.order[i]
        row, parent, factor = u * width, graph.parents[begin + u], splat(inverse[u])
        if parent < 0:
            for j in range(row, row + width, LANES):
                store(outside, j, factor)
                store(up, j, splat(0.0))
            continue
        total = splat(0.0)
        for j in range(0, width, LANES):
            above = load(outside, parent * width + j)
            largest = vmax(largest, above * factor)
            marginal = load(inside, parent * width + j) * above
            total = total + marginal
            store(up, row + j, marginal / vmax(load(up, row + j), splat(SMALLEST_DIVISOR)))
        if end - begin > RUN:  # keeps rounding errors from adding up down a deep tree
            correction = splat(1.0) / splat(lane_sum(total))
            for j in range(row, row + width, LANES):
                store(up, j, load(up, j) * correction)
        mix(outside, row, up, row, matrices, graph.edge_class[begin + u])
    return lane_max(largest) < LARGEST_MESSAGE


@helper
def add_sentence(
    lattice: FactorGraph, s: int, weight: float, scratch: Messages, out: ScoreTables
) -> float:
    (graph, node, potentials, _), (inside, r, outside, _) = lattice, scratch
    span = slice(graph.starts[s], graph.starts[s + 1])
    log_z = _upward(graph, s, node, potentials, scratch)
    if math.isnan(log_z) or not _downward(graph, s, potentials.matrices, scratch):
        return math.nan
    add_node_marginals(inside, outside, weight, out.node[span])
    if len(out.edge):
        slots = graph.edge_slot if len(graph.edge_slot) else graph.edge_class
        rows = graph.edge_class[span], slots[span]
        add_edge_marginals(potentials.matrices, rows, (r, inside), weight, outside, out.edge)
    return log_z


@kernel
def add_marginals(
    lattice: FactorGraph, weights: Doubles, scratch: Messages, out: ScoreTables, log_z: Doubles
) -> None:
    for s in range(len(log_z)):
        log_z[s] = add_sentence(lattice, s, weights[s], scratch, out)
