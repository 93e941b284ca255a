"""The forward-backward of `chain`, for states that each lead to only a narrow band of others.

At second order (a, b) leads only to the states (b, c), which are numbered together. Visiting just
those cells of M costs states * labels a token, not states^2. `bands[a]` are the cells of row a,
from a multiple of LANES up to another, outside which it is zero in every class.
"""

from __future__ import annotations

import math

from crftool.kernels.arrays import Doubles, Floats, Floats2, Floats3, Ints, Longs, Longs2
from crftool.kernels.chain import LARGEST_MESSAGE, RUN, SMALLEST_SCALE
from crftool.kernels.jit import helper, kernel
from crftool.kernels.simd import (
    LANES,
    fma,
    lane_max,
    lane_sum,
    load,
    load_splat,
    row_max,
    splat,
    store,
    vexp,
    vmax,
)


@helper
def banded_forward(
    node: Floats2,  # one sentence's, as is edge_class
    matrices: Floats3,
    bands: Longs2,
    edge_class: Ints,
    psi: Floats2,  # out, already divided by c
    alpha: Floats2,  # out
) -> float:
    """log Z less the edges' shifts, or NaN if a scale underflows."""
    states, width = matrices.shape[1], matrices.shape[2]
    log_z = 0.0
    for t in range(len(node)):
        row = t * width
        top = max(row_max(node, row, width), -1e20)
        for j in range(row, row + width, LANES):
            store(psi, j, vexp(load(node, j) - splat(top)))
            store(alpha, j, splat(0.0 if t else 1.0))
        for a in range(states if t else 0):
            factor, base = load_splat(alpha, row - width + a), (edge_class[t] * states + a) * width
            for j in range(bands[a, 0], bands[a, 1], LANES):
                store(alpha, row + j, fma(factor, load(matrices, base + j), load(alpha, row + j)))
        total = splat(0.0)
        for j in range(row, row + width, LANES):
            total = fma(load(alpha, j), load(psi, j), total)
        scale = lane_sum(total)
        if not scale > SMALLEST_SCALE:
            return math.nan
        for j in range(row, row + width, LANES):
            store(psi, j, load(psi, j) / splat(scale))
            store(alpha, j, load(alpha, j) * load(psi, j))
        log_z += top + math.log(float(scale))
    return log_z


@helper
def banded_backward(
    matrices: Floats3, bands: Longs2, edge_class: Ints, psi: Floats2, alpha: Floats2, beta: Floats2
) -> bool:
    """Turns psi into q. Returns whether the messages stayed small enough to trust."""
    states, width = matrices.shape[1], matrices.shape[2]
    last = len(edge_class) - 1
    for j in range(0, (last + 1) * width, LANES):
        store(beta, j, splat(1.0 if j >= last * width else 0.0))
    for t in range(last, -1, -1):
        row = t * width
        total = largest = scale = splat(0.0)
        for j in range(row, row + width, LANES):
            total = fma(load(alpha, j), load(beta, j), total)
            largest, scale = vmax(largest, load(beta, j)), vmax(scale, load(psi, j))
        if not lane_max(largest) * lane_max(scale) < LARGEST_MESSAGE:
            return False
        drift = splat(lane_sum(total))  # 1, but for rounding
        for j in range(row, row + width, LANES):
            store(psi, j, load(psi, j) * load(beta, j) / drift)
        for a in range(states if t else 0):
            message, base = splat(0.0), (edge_class[t] * states + a) * width
            for j in range(bands[a, 0], bands[a, 1], LANES):
                message = fma(load(matrices, base + j), load(psi, row + j), message)
            beta[t - 1, a] = lane_sum(message)
    return True


@helper
def add_banded_edges(
    matrices: Floats3,
    bands: Longs2,
    edge_class: Ints,
    alpha: Floats2,
    q: Floats2,
    weight: float,
    edge_out: Floats3,
) -> None:
    states, width = matrices.shape[1], matrices.shape[2]
    t = 1
    while t < len(edge_class):
        end = t + 1
        while end < min(t + RUN, len(edge_class)) and edge_class[end] == edge_class[t]:
            end += 1
        for a in range(states):
            for j in range(bands[a, 0], bands[a, 1], LANES):
                total, at = splat(0.0), (edge_class[t] * states + a) * width + j
                for row in range(t * width, end * width, width):
                    total = fma(load_splat(alpha, row - width + a), load(q, row + j), total)
                value = total * load(matrices, at)
                store(edge_out, at, fma(splat(weight), value, load(edge_out, at)))
        t = end


@kernel
def add_banded_marginals(
    node: Floats2,  # (tokens, width)
    matrices: Floats3,  # from chain.edge_potentials
    shifts: Floats,
    bands: Longs2,  # (states, 2)
    edge_class: Ints,  # (tokens,)
    starts: Longs,  # (sentences + 1,)
    weights: Doubles,  # (sentences,)
    scratch: Floats3,  # (3, longest, width)
    node_out: Floats2,  # (tokens, width) += weight * marginals
    edge_out: Floats3,  # (classes, states, width) likewise; empty if not wanted
    log_z: Doubles,  # (sentences,) out; NaN where nothing was added
) -> None:
    psi, alpha, beta = scratch[0], scratch[1], scratch[2]
    for sentence in range(len(starts) - 1):
        begin, end = starts[sentence], starts[sentence + 1]
        classes, out, weight = edge_class[begin:end], node_out[begin:end], weights[sentence]
        value = banded_forward(node[begin:end], matrices, bands, classes, psi, alpha)
        if value != value or not banded_backward(matrices, bands, classes, psi, alpha, beta):
            log_z[sentence] = math.nan
            continue
        for t in range(1, len(classes)):
            value += shifts[classes[t]]
        log_z[sentence] = value
        for j in range(0, out.size, LANES):
            store(out, j, fma(splat(weight), load(alpha, j) * load(beta, j), load(out, j)))
        if len(edge_out):
            add_banded_edges(matrices, bands, classes, alpha, psi, weight, edge_out)
