"""Scaled sum-product on forests, in float32. With psi and M as in `chain`, and p the parent of u:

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

from crftool.kernels.arrays import Bytes, Doubles, Floats, Floats2, Floats3, Ints, Longs
from crftool.kernels.chain import LARGEST_MESSAGE, RUN, SMALLEST_SCALE, add_edge_marginals
from crftool.kernels.jit import helper, kernel
from crftool.kernels.simd import (
    LANES,
    fma,
    lane_max,
    lane_sum,
    load,
    mix,
    row_max,
    splat,
    store,
    vexp,
    vmax,
)

UNSEEN, CLIMBED, PLACED = 0, 1, 2
SMALLEST_DIVISOR = 1e-37


@kernel
def order_top_down(
    starts: Longs,  # (sentences + 1,)
    parents: Ints,  # (tokens,): within the sentence, -1 for a root
    marks: Bytes,  # (tokens,) scratch, all UNSEEN
    order: Ints,  # (tokens,) out: each sentence's tokens, parents before children
) -> int:
    """Returns a token that lies on a cycle, or -1 if there is none."""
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
def _upward(
    node: Floats2,
    transposed: Floats3,
    shifts: Floats,
    edge_class: Ints,
    parents: Ints,
    order: Ints,
    begin: int,
    end: int,
    inside: Floats2,  # (longest, width) out, from row 0, as are up and inverse
    up: Floats2,
    inverse: Floats,  # 1 / c
) -> float:
    """The sentence's log Z, or NaN if a scale underflows."""
    states, width = transposed.shape[1], transposed.shape[2]
    log_z, product = 0.0, 1.0
    for u in range(end - begin):
        row = (begin + u) * width
        top = max(row_max(node, row, width), -1e20)
        log_z += top
        for j in range(0, width, LANES):
            store(inside, u * width + j, vexp(load(node, row + j) - splat(top)))
    for i in range(end - 1, begin - 1, -1):
        u = order[i]
        row, parent, k = u * width, parents[begin + u], edge_class[begin + u]
        if parent < 0:
            total = splat(0.0)
            for j in range(row, row + width, LANES):
                total = total + load(inside, j)
            scale = lane_sum(total)
        else:
            log_z += shifts[k]
            mix(up, row, inside, row, 1, states, transposed, k * states * width, width)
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
def _downward(
    matrices: Floats3,
    edge_class: Ints,
    parents: Ints,
    order: Ints,
    begin: int,
    end: int,
    inside: Floats2,
    up: Floats2,  # becomes r, which is 0 at a root
    inverse: Floats,
    outside: Floats2,  # out
) -> bool:
    """Whether the messages stayed small enough to trust."""
    states, width = matrices.shape[1], matrices.shape[2]
    largest = splat(0.0)
    for i in range(begin, end):
        u = order[i]
        row, parent, factor = u * width, parents[begin + u], splat(inverse[u])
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
        base = edge_class[begin + u] * states * width
        mix(outside, row, up, row, 1, states, matrices, base, width)
    return lane_max(largest) < LARGEST_MESSAGE


@kernel
def add_marginals(
    node: Floats2,  # (tokens, width)
    matrices: Floats3,  # from chain.edge_potentials
    transposed: Floats3,
    shifts: Floats,
    edge_class: Ints,  # (tokens,)
    parents: Ints,  # (tokens,)
    order: Ints,  # (tokens,)
    starts: Longs,  # (sentences + 1,)
    weights: Doubles,  # (sentences,)
    scratch: Floats3,  # (3, longest + 1, width)
    inverse: Floats,  # (longest,) scratch
    node_out: Floats2,  # (tokens, width) += weight * marginals
    edge_out: Floats3,  # (classes, states, width) likewise; empty if not wanted
    log_z: Doubles,  # (sentences,) out; NaN where nothing was added
) -> None:
    width = node.shape[1]
    # With `inside` one row late, the pairs (r[u], inside[u]) lie as a chain's (alpha, q) do.
    late, up, outside = scratch[0], scratch[1], scratch[2]
    inside = late[1:]
    for sentence in range(len(starts) - 1):
        begin, end = starts[sentence], starts[sentence + 1]
        value = _upward(
            node, transposed, shifts, edge_class, parents, order, begin, end, inside, up, inverse
        )
        if value != value or not _downward(
            matrices, edge_class, parents, order, begin, end, inside, up, inverse, outside
        ):
            log_z[sentence] = math.nan
            continue
        log_z[sentence] = value
        weight = weights[sentence]
        for j in range(0, (end - begin) * width, LANES):
            at = begin * width + j
            marginal = load(inside, j) * load(outside, j)
            store(node_out, at, fma(splat(weight), marginal, load(node_out, at)))
        if len(edge_out):
            add_edge_marginals(
                matrices, edge_class, begin - 1, end, up, late, weight, outside, edge_out
            )
