"""Local normalisation, on any forest. With k the edge class of token u:

    Z[u, a]  = sum_b exp(edge[k, a, b] + node[u, b])
    p(b | a) = exp(edge[k, a, b] + node[u, b]) / Z[u, a]

A root has no edge, and one Z. A state from which the sentence cannot be finished is left out of
these sums, so that no probability is lost in a dead end.
"""

from __future__ import annotations

import math

from crftool.kernels.arrays import Doubles, Floats, Floats2, Floats3, Ints, Longs
from crftool.kernels.jit import helper, kernel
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
    node: Floats2,  # (tokens, width)
    edge: Floats3,  # (classes, states, width); the maximum of each row is 0
    transposed: Floats3,  # exp(edge), by the token's state and then the parent's
    edge_class: Ints,  # (tokens,)
    parents: Ints,  # (tokens,)
    order: Ints,  # (tokens,): parents before their children
    starts: Longs,  # (sentences + 1,)
    scratch: Floats,  # (width,)
    local: Floats2,  # (tokens, width) out: node less its maximum, FORBIDDEN at dead ends
    log_z: Floats2,  # (tokens, width) out: log Z for `local`; a root's is in column 0
    out: Floats2,  # (tokens, width), zeros: becomes local less the children's log Z
) -> None:
    states, width = edge.shape[1], edge.shape[2]
    forbidden = splat(FORBIDDEN)
    for sentence in range(len(starts) - 1):
        begin = starts[sentence]
        for i in range(starts[sentence + 1] - 1, begin - 1, -1):
            u = begin + order[i]
            row, k = u * width, edge_class[u]
            for j in range(row, row + width, LANES):
                alive = where_greater(load(out, j), splat(POSSIBLE), load(node, j), forbidden)
                store(local, j, alive)
            top = splat(max(row_max(local, row, width), -1e20))
            for j in range(0, width, LANES):
                shifted = load(local, row + j) - top
                store(local, row + j, shifted)
                store(scratch, j, vexp(shifted))
                store(out, row + j, vmax(load(out, row + j) + shifted, forbidden))
            if parents[u] < 0:
                log_z[u, 0] = max(_softmax(local, row, edge, -1, scratch), 0.0)
                for j in range(row, row + width, LANES):
                    store(out, j, load(out, j) - splat(log_z[u, 0]))
                continue
            mix(log_z, row, scratch, 0, 1, states, transposed, k * states * width, width)
            above = begin + parents[u]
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
    local: Floats2,  # (tokens, width), from `normalise`
    log_z: Floats2,  # likewise
    edge: Floats3,  # (classes, states, width)
    edge_class: Ints,
    parents: Ints,
    order: Ints,
    starts: Longs,
    mass: Floats2,  # (tokens, width); may be `node_out`, since children are visited first
    sign: float,
    node_out: Floats2,  # (tokens, width) += sign * sum_a mass[parent, a] * p(b | a)
    edge_out: Floats3,  # (classes, states, width) += the terms of that sum
) -> None:
    """A root's own total mass stands in for its parent's."""
    states, width = edge.shape[1], edge.shape[2]
    for sentence in range(len(starts) - 1):
        begin = starts[sentence]
        for i in range(starts[sentence + 1] - 1, begin - 1, -1):
            u = begin + order[i]
            row = u * width
            if parents[u] < 0:
                total = 0.0
                for b in range(states):
                    total += mass[u, b]
                for j in range(row, row + width, LANES):
                    p = vexp(load(local, j) - splat(log_z[u, 0]))
                    store(node_out, j, fma(splat(sign * total), p, load(node_out, j)))
                continue
            for a in range(states):
                share = sign * mass[begin + parents[u], a]
                if abs(share) < 1e-20 or not log_z[u, a] > POSSIBLE:
                    continue
                base, shift = (edge_class[u] * states + a) * width, splat(log_z[u, a])
                for j in range(0, width, LANES):
                    score = load(local, row + j) + load(edge, base + j) - shift
                    value = splat(share) * vexp(vmin(score, splat(0.0)))
                    store(node_out, row + j, load(node_out, row + j) + value)
                    store(edge_out, base + j, load(edge_out, base + j) + value)


@kernel
def add_successors_of_path(
    node: Floats2,  # (tokens, width), not normalised, and with no dead ends
    edge: Floats3,  # (classes, states, width)
    edge_class: Ints,
    parents: Ints,
    starts: Longs,
    path: Ints,  # (tokens,)
    weights: Doubles,  # (sentences,)
    scratch: Floats,  # (width,)
    node_out: Floats2,  # (tokens, width) += weight * p(b | the path's state at the parent)
    edge_out: Floats3,  # likewise; empty if not wanted
    log_z: Doubles,  # (sentences,) out: the sum of log Z along the path
) -> None:
    states, width = edge.shape[1], edge.shape[2]
    for sentence in range(len(starts) - 1):
        begin, weight, total = starts[sentence], splat(weights[sentence]), 0.0
        for u in range(begin, starts[sentence + 1]):
            row, base = u * width, -1
            if parents[u] >= 0:
                base = (edge_class[u] * states + path[begin + parents[u]]) * width
            total += _softmax(node, row, edge, base, scratch)
            for j in range(0, width, LANES):
                value = weight * load(scratch, j)
                store(node_out, row + j, load(node_out, row + j) + value)
                if base >= 0 and len(edge_out):
                    store(edge_out, base + j, load(edge_out, base + j) + value)
        log_z[sentence] = total
