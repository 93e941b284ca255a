"""A MEMM's local normalisation (McCallum, Freitag and Pereira, 2000), on any forest.

With k the edge class of token u:

    Z[u, a]  = sum_b exp(edge[k, a, b] + node[u, b])
    p(b | a) = exp(edge[k, a, b] + node[u, b]) / Z[u, a]

A root has no edge, and one Z. A state from which the sentence cannot be finished is left out of
these sums, so that no probability is lost in a dead end.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from crftool.kernels.arrays import Doubles, Floats, Floats2, Floats3, Ints
from crftool.kernels.inference.lattice import Graph, ScoreTables
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.simd import (
    FORBIDDEN,
    LANES,
    POSSIBLE,
    fma,
    lane_sum,
    load,
    mix,
    row_max,
    splat,
    store,
    vexp,
    vmax,
    vmin,
    where_greater,
)

SMALLEST_SUM = 1e-18  # below it, the floor of `vexp` could show


class Local(NamedTuple):
    """The terms of p(b | a)."""

    node: Floats2  # (tokens, width): less each row's maximum, and FORBIDDEN at dead ends
    edge: Floats3  # (classes, states, width): the maximum of each row is 0
    log_z: Floats2  # (tokens, width); a root's is in column 0


@helper
def _softmax(node: Floats2, row: int, edge: Floats3, base: int, out: Floats) -> float:
    """out = softmax of a row of node scores plus, unless `base` is negative, one of edge scores.

    Returns the log of its sum: FORBIDDEN, with zeros in `out`, if no state is allowed.
    """
    width = node.shape[1]
    for j in range(0, width, LANES):
        store(out, j, load(node, row + j) + (load(edge, base + j) if base >= 0 else splat(0.0)))
    top = row_max(out, 0, width)
    shift, total = splat(max(top, -1e20)), splat(0.0)
    for j in range(0, width, LANES):
        value = vexp(load(out, j) - shift)
        store(out, j, value)
        total = total + value
    if not top > POSSIBLE:
        return FORBIDDEN
    scale = lane_sum(total)
    factor = splat(1.0) / splat(scale)
    for j in range(0, width, LANES):
        store(out, j, load(out, j) * factor)
    return float(top) + math.log(float(scale))


@kernel
def normalise(
    graph: Graph, node: Floats2, transposed: Floats3, scratch: Floats, terms: Local, out: Floats2
) -> None:
    """Fills in the terms, given their edge scores and the transpose of exp(edge).

    `out` comes as zeros, and becomes the local node scores less the children's log Z.
    """
    (local, edge, log_z), starts = terms, graph.starts
    states, width = edge.shape[1], edge.shape[2]
    forbidden = splat(FORBIDDEN)
    for sentence in range(len(starts) - 1):
        begin = starts[sentence]
        for i in range(starts[sentence + 1] - 1, begin - 1, -1):
            u = begin + graph.order[i]
            row, k = u * width, graph.edge_class[u]
            for j in range(row, row + width, LANES):
                alive = where_greater(load(out, j), splat(POSSIBLE), load(node, j), forbidden)
                store(local, j, alive)
            top = splat(max(row_max(local, row, width), -1e20))
            for j in range(0, width, LANES):
                shifted = load(local, row + j) - top
                store(local, row + j, shifted)
                store(scratch, j, vexp(shifted))
                store(out, row + j, vmax(load(out, row + j) + shifted, forbidden))
            if graph.parents[u] < 0:
                log_z[u, 0] = max(_softmax(local, row, edge, -1, scratch), 0.0)
                for j in range(row, row + width, LANES):
                    store(out, j, load(out, j) - splat(log_z[u, 0]))
                continue
            mix(log_z, row, scratch, 0, transposed, k)
            above = begin + graph.parents[u]
            for a in range(states):
                if log_z[u, a] > SMALLEST_SUM:
                    log_z[u, a] = math.log(log_z[u, a])
                else:
                    log_z[u, a] = _softmax(local, row, edge, (k * states + a) * width, scratch)
                if log_z[u, a] > POSSIBLE:
                    out[above, a] -= log_z[u, a]
                else:
                    out[above, a] = FORBIDDEN


@kernel
def add_successors(
    graph: Graph, terms: Local, mass: Floats2, sign: float, out: ScoreTables
) -> None:
    """Add sign * mass[parent, a] * p(b | a). A root's own total mass stands in for its parent's.

    `mass` may be the node output, since children are visited first.
    """
    (local, edge, log_z), (node_out, edge_out), starts = terms, out, graph.starts
    states, width = edge.shape[1], edge.shape[2]
    for sentence in range(len(starts) - 1):
        begin = starts[sentence]
        for i in range(starts[sentence + 1] - 1, begin - 1, -1):
            u = begin + graph.order[i]
            row = u * width
            if graph.parents[u] < 0:
                total = 0.0
                for b in range(states):
                    total += mass[u, b]
                for j in range(row, row + width, LANES):
                    p = vexp(load(local, j) - splat(log_z[u, 0]))
                    store(node_out, j, fma(splat(sign * total), p, load(node_out, j)))
                continue
            for a in range(states):
                share = sign * mass[begin + graph.parents[u], a]
                if abs(share) < 1e-20 or not log_z[u, a] > POSSIBLE:
                    continue
                base, shift = (graph.edge_class[u] * states + a) * width, splat(log_z[u, a])
                for j in range(0, width, LANES):
                    score = load(local, row + j) + load(edge, base + j) - shift
                    value = splat(share) * vexp(vmin(score, splat(0.0)))
                    store(node_out, row + j, load(node_out, row + j) + value)
                    store(edge_out, base + j, load(edge_out, base + j) + value)


@kernel
def add_successors_of_path(
    graph: Graph,
    raw: ScoreTables,
    path: Ints,
    weights: Doubles,
    p: Floats,
    out: ScoreTables,
    log_z: Doubles,
) -> None:
    """Add weight * p(b | the path's state at the parent), and sum log Z along the path.

    The raw scores must have no dead ends. `p` is one row of scratch.
    """
    (node, edge), (node_out, edge_out), starts = raw, out, graph.starts
    states, width = edge.shape[1], edge.shape[2]
    for sentence in range(len(starts) - 1):
        begin, weight, total = starts[sentence], splat(weights[sentence]), 0.0
        for u in range(begin, starts[sentence + 1]):
            row, base = u * width, -1
            if graph.parents[u] >= 0:
                base = (graph.edge_class[u] * states + path[begin + graph.parents[u]]) * width
            total += _softmax(node, row, edge, base, p)
            for j in range(0, width, LANES):
                value = weight * load(p, j)
                store(node_out, row + j, load(node_out, row + j) + value)
                if base >= 0 and len(edge_out):
                    store(edge_out, base + j, load(edge_out, base + j) + value)
        log_z[sentence] = total
