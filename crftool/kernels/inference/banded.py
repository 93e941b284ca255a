"""The forward-backward of `chain`, for states that each lead to only a narrow band of others.

At second order (a, b) leads only to the states (b, c), which are numbered together. Visiting just
those cells of M costs states * labels a token, not states^2. `bands[a]` are the cells of row a,
from a multiple of LANES up to another, outside which it is zero in every class.
"""

from __future__ import annotations

import math

from crftool.kernels.arrays import Doubles, Floats2, Floats3, Ints, Longs2
from crftool.kernels.inference.chain import (
    LARGEST_MESSAGE,
    RUN,
    SMALLEST_SCALE,
    Rows,
    add_node_marginals,
    node_potentials,
)
from crftool.kernels.inference.lattice import FactorGraph, Messages, ScoreTables
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.simd import (
    LANES,
    dot,
    fma,
    lane_max,
    lane_sum,
    load,
    load_splat,
    splat,
    store,
    vmax,
)


@helper
def _forward(
    node: Floats2, classes: Ints, matrices: Floats3, bands: Longs2, out: Messages
) -> float:
    """log Z less the edges' shifts, or NaN if a scale underflows. psi is left divided by c."""
    (psi, alpha, _, _), states, width = out, matrices.shape[1], matrices.shape[2]
    log_z = node_potentials(node, psi)
    for t in range(len(node)):
        row = t * width
        for j in range(row, row + width, LANES):
            store(alpha, j, splat(0.0 if t else 1.0))
        for a in range(states if t else 0):
            factor, base = load_splat(alpha, row - width + a), (classes[t] * states + a) * width
            for j in range(bands[a, 0], bands[a, 1], LANES):
                store(alpha, row + j, fma(factor, load(matrices, base + j), load(alpha, row + j)))
        scale = dot(alpha, psi, row, width)
        if not scale > SMALLEST_SCALE:
            return math.nan
        for j in range(row, row + width, LANES):
            store(psi, j, load(psi, j) / splat(scale))
            store(alpha, j, load(alpha, j) * load(psi, j))
        log_z += math.log(float(scale))
    return log_z


@helper
def _backward(classes: Ints, matrices: Floats3, bands: Longs2, messages: Messages) -> bool:
    """Turns psi into q. Returns whether the messages stayed small enough to trust."""
    (psi, alpha, beta, _), states, width = messages, matrices.shape[1], matrices.shape[2]
    last = len(classes) - 1
    for j in range(0, (last + 1) * width, LANES):
        store(beta, j, splat(1.0 if j >= last * width else 0.0))
    for t in range(last, -1, -1):
        row = t * width
        largest = scale = splat(0.0)
        for j in range(row, row + width, LANES):
            largest, scale = vmax(largest, load(beta, j)), vmax(scale, load(psi, j))
        if not lane_max(largest) * lane_max(scale) < LARGEST_MESSAGE:
            return False
        drift = splat(dot(alpha, beta, row, width))  # 1, but for rounding
        for j in range(row, row + width, LANES):
            store(psi, j, load(psi, j) * load(beta, j) / drift)
        for a in range(states if t else 0):
            message, base = splat(0.0), (classes[t] * states + a) * width
            for j in range(bands[a, 0], bands[a, 1], LANES):
                message = fma(load(matrices, base + j), load(psi, row + j), message)
            beta[t - 1, a] = lane_sum(message)
    return True


@helper
def _add_edges(
    rows: Rows, matrices: Floats3, bands: Longs2, messages: Messages, weight: float, out: Floats3
) -> None:
    (q, alpha, _, _), states, width = messages, matrices.shape[1], matrices.shape[2]
    (classes, slots), t = rows, 1
    while t < len(classes):
        end = t + 1
        while end < min(t + RUN, len(classes)) and slots[end] == slots[t]:
            end += 1
        for a in range(states):
            for j in range(bands[a, 0], bands[a, 1], LANES):
                total, at = splat(0.0), (slots[t] * states + a) * width + j
                for row in range(t * width, end * width, width):
                    total = fma(load_splat(alpha, row - width + a), load(q, row + j), total)
                value = total * load(matrices, (classes[t] * states + a) * width + j)
                store(out, at, fma(splat(weight), value, load(out, at)))
        t = end


@helper
def add_sentence(
    lattice: FactorGraph, s: int, weight: float, scratch: Messages, out: ScoreTables
) -> float:
    graph, node, (matrices, _, shifts), bands = lattice
    span = slice(graph.starts[s], graph.starts[s + 1])
    classes = graph.edge_class[span]
    log_z = _forward(node[span], classes, matrices, bands, scratch)
    if math.isnan(log_z) or not _backward(classes, matrices, bands, scratch):
        return math.nan
    for t in range(1, len(classes)):
        log_z += shifts[classes[t]]
    add_node_marginals(scratch.alpha, scratch.beta, weight, out.node[span])
    if len(out.edge):
        slots = graph.edge_slot if len(graph.edge_slot) else graph.edge_class
        _add_edges((classes, slots[span]), matrices, bands, scratch, weight, out.edge)
    return log_z


@kernel
def add_marginals(
    lattice: FactorGraph, weights: Doubles, scratch: Messages, out: ScoreTables, log_z: Doubles
) -> None:
    for s in range(len(log_z)):
        log_z[s] = add_sentence(lattice, s, weights[s], scratch, out)
