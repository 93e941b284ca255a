"""The per-label marginal loss of a MEMM on a chain in which any state may follow any other.

Its marginals need only a forward pass, and the derivatives of sum_t log P[t] one pass back.
With psi and M as in `chain`, and v as in `marginal`:

    Z[t] = M @ psi[t]            x[t-1] = p[t-1] / Z[t]       p[t] = (x[t-1] @ M) * psi[t]
    u[t] = v[t] + s[t]           s[t-1] = M @ (psi[t] * u[t]) / Z[t]
    by edge (a, b) into t:   M[a, b] * x[t-1, a] * psi[t, b] * (u[t, b] - s[t-1, a])
    by node b at t:          the sum of those over a; at the start, p[0, b] * (u[0, b] - its mean)

Rounding tiny potentials up to 1e-30 adds at most 1e-30 * x to a probability, and no later step
enlarges that.
"""

from __future__ import annotations

import math

from crftool.kernels.arrays import Doubles, Floats2, Floats3, Ints, Longs
from crftool.kernels.chain import LARGEST_MESSAGE, add_edge_marginals
from crftool.kernels.jit import helper, kernel
from crftool.kernels.marginal import weigh_labels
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

SCRATCH_TABLES = 5
PADDING_Z = 1e-35  # below every real Z


@helper
def _forward(
    node: Floats2,  # the sentence's
    matrices: Floats3,
    transposed: Floats3,
    edge_class: Ints,  # the sentence's
    psi: Floats2,  # out
    inverse_z: Floats2,  # out, in the row of the token before
    x: Floats2,  # out
    p: Floats2,  # out
) -> float:
    """The largest x."""
    states, width = matrices.shape[1], matrices.shape[2]
    largest = splat(1.0)
    for t in range(len(node)):
        row, base = t * width, edge_class[t] * states * width
        top = splat(row_max(node, row, width))
        for j in range(row, row + width, LANES):
            store(psi, j, vexp(load(node, j) - top))
        if t:
            mix(inverse_z, row - width, psi, row, 1, states, transposed, base, width)
            for j in range(row - width, row, LANES):
                store(inverse_z, j, splat(1.0) / vmax(load(inverse_z, j), splat(PADDING_Z)))
                store(x, j, load(p, j) * load(inverse_z, j))
                largest = vmax(largest, load(x, j))
            mix(p, row, x, row - width, 1, states, matrices, base, width)
        total = splat(0.0)
        for j in range(row, row + width, LANES):
            store(p, j, load(p, j) * load(psi, j) if t else load(psi, j))
            total = total + load(p, j)
        factor = splat(1.0 / lane_sum(total))
        for j in range(row, row + width, LANES):
            store(p, j, load(p, j) * factor)
    return lane_max(largest)


@helper
def _backward(
    matrices: Floats3,
    transposed: Floats3,
    edge_class: Ints,  # the sentence's
    psi: Floats2,
    inverse_z: Floats2,  # becomes x * s
    x: Floats2,
    p: Floats2,
    v: Floats2,  # becomes psi * u
    spare: Floats2,  # one row is overwritten
    node_out: Floats2,  # the sentence's
) -> None:
    states, width = matrices.shape[1], matrices.shape[2]
    for t in range(len(node_out) - 1, -1, -1):
        row, base = t * width, edge_class[t] * states * width
        # A constant in u changes no derivative, so its mean is taken out to keep it small.
        total = splat(0.0)
        for j in range(row, row + width, LANES):
            total = fma(load(p, j), load(v, j), total)
        mean = splat(lane_sum(total))
        for j in range(row, row + width, LANES):
            u = load(v, j) - mean
            store(node_out, j, load(node_out, j) - load(p, j) * u)
            store(v, j, load(psi, j) * u)
        if t:
            mix(spare, 0, v, row, 1, states, transposed, base, width)
            for j in range(0, width, LANES):
                at = row - width + j
                s = load(spare, j) * load(inverse_z, at)
                store(v, at, load(v, at) + s)
                store(inverse_z, at, load(x, at) * s)
            mix(spare, 0, inverse_z, row - width, 1, states, matrices, base, width)
            for j in range(0, width, LANES):
                at = row + j
                store(node_out, at, fma(load(spare, j), load(psi, at), load(node_out, at)))


@kernel
def add_residuals(
    node: Floats2,  # (tokens, width), not normalised
    matrices: Floats3,  # from chain.edge_potentials
    transposed: Floats3,
    edge_class: Ints,  # (tokens,)
    starts: Longs,  # (sentences + 1,)
    masks: Floats2,  # (targets, width)
    targets: Ints,  # (tokens,)
    scratch: Floats3,  # (SCRATCH_TABLES, longest, width)
    spare: Floats2,  # (1, width) scratch
    node_out: Floats2,  # (tokens, width) += the loss's derivatives
    edge_out: Floats3,  # (classes, states, width) likewise; empty if neither is wanted
    losses: Doubles,  # (sentences,) out
    errors: Ints,  # (sentences,) out
) -> int:
    """The first sentence that float32 cannot hold, where it stops; or -1."""
    psi, z, x, p, v = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    for sentence in range(len(starts) - 1):
        begin, end = starts[sentence], starts[sentence + 1]
        classes = edge_class[begin:end]
        largest = _forward(node[begin:end], matrices, transposed, classes, psi, z, x, p)
        loss, wrong, worst = weigh_labels(masks, targets[begin:end], p, v)
        if math.isnan(loss) or not largest * worst < LARGEST_MESSAGE:
            return sentence
        losses[sentence], errors[sentence] = loss, wrong
        if len(edge_out):
            _backward(matrices, transposed, classes, psi, z, x, p, v, spare, node_out[begin:end])
            add_edge_marginals(matrices, edge_class, begin, end, x, v, -1.0, spare, edge_out)
            add_edge_marginals(matrices, edge_class, begin, end, z, psi, 1.0, spare, edge_out)
    return -1
