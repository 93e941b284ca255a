"""Scaled forward-backward on chains, in float32.

With psi[t] = exp(node[t] - its maximum) and M = exp(edge - its maximum):

    alpha[t] = (alpha[t-1] @ M) * psi[t] / c[t]        c[t] makes it sum to 1
    q[t]     = psi[t] * beta[t] / c[t]
    beta[t-1] = M @ q[t]
    p(b at t) = alpha[t, b] * beta[t, b]
    p(a, b into t) = alpha[t-1, a] M[a, b] q[t, b]

Rows are `width` long: the states, then FORBIDDEN padding. `vexp` rounds tiny potentials up to
1e-30, which moves a probability by at most 1e-30 * beta / c. Where that could show, a sentence
is reported as NaN and left to `logspace`.
"""

from __future__ import annotations

import math

from crftool.kernels.arrays import Doubles, Floats, Floats2, Floats3, Ints, Longs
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

SMALLEST_SCALE = 1e-20
LARGEST_MESSAGE = 1e22
RUN = 128  # tokens summed in float32 at a time


@helper
def exponentiate(edge: Floats3, matrices: Floats3, transposed: Floats3, shifts: Floats) -> None:
    states, width = edge.shape[1], edge.shape[2]
    size = states * width
    for k in range(len(edge)):
        shifts[k] = max(row_max(edge, k * size, size), -1e20)
        shift = splat(shifts[k])
        for j in range(k * size, (k + 1) * size, LANES):
            store(matrices, j, vexp(load(edge, j) - shift))
        for b in range(states):
            store(transposed, k * size + (b + 1) * width - LANES, splat(0.0))
            for a in range(states):
                transposed[k, b, a] = matrices[k, a, b]


@kernel
def edge_potentials(
    edge: Floats3,  # (classes, states, width)
    matrices: Floats3,  # out, likewise: M
    transposed: Floats3,  # out, likewise
    shifts: Floats,  # (classes,) out: the maxima
) -> None:
    exponentiate(edge, matrices, transposed, shifts)


@helper
def forward(
    node: Floats2,  # (tokens, width)
    matrices: Floats3,
    shifts: Floats,
    edge_class: Ints,  # (tokens,)
    begin: int,
    end: int,
    psi: Floats2,  # (longest, width) out, from row 0, as are alpha and inverse
    alpha: Floats2,
    inverse: Floats,  # 1 / c
) -> float:
    """The sentence's log Z, or NaN if a scale underflows."""
    states, width = matrices.shape[1], matrices.shape[2]
    log_z = 0.0
    for t in range(end - begin):
        row = (begin + t) * width
        top = max(row_max(node, row, width), -1e20)
        log_z += top
        for j in range(0, width, LANES):
            store(psi, t * width + j, vexp(load(node, row + j) - splat(top)))
    product = 1.0
    for t in range(end - begin):
        row = t * width
        if t:
            k = edge_class[begin + t]
            log_z += shifts[k]
            mix(alpha, row, alpha, row - width, 1, states, matrices, k * states * width, width)
        total = splat(0.0)
        for j in range(row, row + width, LANES):
            value = load(alpha, j) * load(psi, j) if t else load(psi, j)
            store(alpha, j, value)
            total = total + value
        scale = lane_sum(total)
        if not scale > SMALLEST_SCALE:
            return math.nan
        factor = splat(1.0) / splat(scale)
        inverse[t] = lane_max(factor)
        for j in range(row, row + width, LANES):
            store(alpha, j, load(alpha, j) * factor)
        product *= inverse[t]
        if not 1e-200 < product < 1e200:
            log_z -= math.log(product)
            product = 1.0
    return log_z - math.log(product)


@helper
def backward(
    transposed: Floats3,
    edge_class: Ints,
    begin: int,
    end: int,
    psi: Floats2,  # becomes q
    alpha: Floats2,
    inverse: Floats,
    beta: Floats2,  # out
) -> bool:
    """Whether the messages stayed small enough to trust."""
    states, width = transposed.shape[1], transposed.shape[2]
    last = end - begin - 1
    for j in range(0, width, LANES):
        store(beta, last * width + j, splat(1.0))
    largest = splat(0.0)
    for t in range(last, -1, -1):
        row = t * width
        factor = splat(inverse[t])
        if t % RUN == RUN - 1:  # keeps rounding errors from adding up along a long sentence
            total = splat(0.0)
            for j in range(row, row + width, LANES):
                total = fma(load(alpha, j), load(beta, j), total)
            factor = factor / splat(lane_sum(total))
        for j in range(row, row + width, LANES):
            message = load(beta, j) * factor
            largest = vmax(largest, message)
            store(psi, j, load(psi, j) * message)
        if t:
            base = edge_class[begin + t] * states * width
            mix(beta, row - width, psi, row, 1, states, transposed, base, width)
    return lane_max(largest) < LARGEST_MESSAGE


@helper
def add_edge_marginals(
    matrices: Floats3,
    edge_class: Ints,
    begin: int,
    end: int,
    alpha: Floats2,
    q: Floats2,
    weight: float,
    spare: Floats2,  # one row is overwritten
    edge_out: Floats3,
) -> None:
    """edge_out[class] += weight * M * sum over its tokens of outer(alpha[t-1], q[t])."""
    states, width = matrices.shape[1], matrices.shape[2]
    t = 1
    while t < end - begin:
        k, run = edge_class[begin + t], 1
        while run < RUN and t + run < end - begin and edge_class[begin + t + run] == k:
            run += 1
        for a in range(states):
            mix(spare, 0, alpha, (t - 1) * width + a, width, run, q, t * width, width)
            for j in range(0, width, LANES):
                at = (k * states + a) * width + j
                value = load(spare, j) * load(matrices, at)
                store(edge_out, at, fma(splat(weight), value, load(edge_out, at)))
        t += run


@kernel
def add_marginals(
    node: Floats2,  # (tokens, width)
    matrices: Floats3,  # from edge_potentials
    transposed: Floats3,
    shifts: Floats,
    edge_class: Ints,  # (tokens,)
    starts: Longs,  # (sentences + 1,)
    weights: Doubles,  # (sentences,)
    scratch: Floats3,  # (3, longest, width)
    inverse: Floats,  # (longest,) scratch
    node_out: Floats2,  # (tokens, width) += weight * marginals
    edge_out: Floats3,  # (classes, states, width) likewise; empty if not wanted
    log_z: Doubles,  # (sentences,) out; NaN where nothing was added
) -> None:
    width = node.shape[1]
    psi, alpha, beta = scratch[0], scratch[1], scratch[2]
    for sentence in range(len(starts) - 1):
        begin, end = starts[sentence], starts[sentence + 1]
        value = forward(node, matrices, shifts, edge_class, begin, end, psi, alpha, inverse)
        if value != value or not backward(
            transposed, edge_class, begin, end, psi, alpha, inverse, beta
        ):
            log_z[sentence] = math.nan
            continue
        log_z[sentence] = value
        weight = weights[sentence]
        for j in range(0, (end - begin) * width, LANES):
            at = begin * width + j
            marginal = load(alpha, j) * load(beta, j)
            store(node_out, at, fma(splat(weight), marginal, load(node_out, at)))
        if len(edge_out):
            add_edge_marginals(matrices, edge_class, begin, end, alpha, psi, weight, beta, edge_out)
