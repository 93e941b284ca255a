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
from typing import NamedTuple

from crftool.kernels.arrays import Floats2, Ints
from crftool.kernels.inference.chain import LARGEST_MESSAGE, add_edge_marginals, node_potentials
from crftool.kernels.inference.lattice import FactorGraph, Labelling, Potentials
from crftool.kernels.learning.marginal import Losses, weigh_labels
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.simd import LANES, dot, fma, lane_max, lane_sum, load, mix, splat, store, vmax

PADDING_Z = 1e-35  # below every real Z


class Scratch(NamedTuple):
    psi: Floats2  # (longest, width), as all are
    inverse_z: Floats2  # in the row of the token before; becomes x * s
    x: Floats2
    p: Floats2
    v: Floats2  # becomes psi * u
    spare: Floats2


@helper
def _forward(node: Floats2, classes: Ints, potentials: Potentials, out: Scratch) -> float:
    """The largest x."""
    (psi, inverse_z, x, p, _, _), (matrices, transposed, _) = out, potentials
    largest, width = splat(1.0), node.shape[1]
    node_potentials(node, psi)
    for t in range(len(node)):
        row = t * width
        if t:
            mix(inverse_z, row - width, psi, row, transposed, classes[t])
            for j in range(row - width, row, LANES):
                store(inverse_z, j, splat(1.0) / vmax(load(inverse_z, j), splat(PADDING_Z)))
                store(x, j, load(p, j) * load(inverse_z, j))
                largest = vmax(largest, load(x, j))
            mix(p, row, x, row - width, matrices, classes[t])
        total = splat(0.0)
        for j in range(row, row + width, LANES):
            store(p, j, load(p, j) * load(psi, j) if t else load(psi, j))
            total = total + load(p, j)
        factor = splat(1.0 / lane_sum(total))
        for j in range(row, row + width, LANES):
            store(p, j, load(p, j) * factor)
    return lane_max(largest)


@helper
def _backward(classes: Ints, potentials: Potentials, scratch: Scratch, node_out: Floats2) -> None:
    (psi, inverse_z, x, p, v, spare), (matrices, transposed, _) = scratch, potentials
    width = psi.shape[1]
    for t in range(len(node_out) - 1, -1, -1):
        row = t * width
        # A constant in u changes no derivative, so its mean is taken out to keep it small.
        mean = splat(dot(p, v, row, width))
        for j in range(row, row + width, LANES):
            u = load(v, j) - mean
            store(node_out, j, load(node_out, j) - load(p, j) * u)
            store(v, j, load(psi, j) * u)
        if t:
            mix(spare, 0, v, row, transposed, classes[t])
            for j in range(0, width, LANES):
                at = row - width + j
                s = load(spare, j) * load(inverse_z, at)
                store(v, at, load(v, at) + s)
                store(inverse_z, at, load(x, at) * s)
            mix(spare, 0, inverse_z, row - width, matrices, classes[t])
            for j in range(0, width, LANES):
                at = row + j
                store(node_out, at, fma(load(spare, j), load(psi, at), load(node_out, at)))


@kernel
def add_residuals(lattice: FactorGraph, truth: Labelling, scratch: Scratch, out: Losses) -> int:
    """From raw scores. Returns 1, or else 0 on meeting a sentence that float32 cannot hold."""
    graph, node, potentials, _ = lattice
    (psi, z, x, p, v, spare), (node_out, edge_out) = scratch, out.residuals
    for s in range(len(out.values)):
        span = slice(graph.starts[s], graph.starts[s + 1])
        classes, matrices = graph.edge_class[span], potentials.matrices
        largest = _forward(node[span], classes, potentials, scratch)
        loss, wrong, worst = weigh_labels(truth.masks, truth.targets[span], p, v)
        if math.isnan(loss) or not largest * worst < LARGEST_MESSAGE:
            return 0
        out.values[s], out.errors[s] = loss, wrong
        if len(edge_out):
            _backward(classes, potentials, scratch, node_out[span])
            add_edge_marginals(
                matrices, (classes[1:], classes[1:]), (x, v[1:]), -1.0, spare, edge_out
            )
            add_edge_marginals(
                matrices, (classes[1:], classes[1:]), (z, psi[1:]), 1.0, spare, edge_out
            )
    return 1
