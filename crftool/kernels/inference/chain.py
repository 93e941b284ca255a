"""The scaled forward-backward algorithm on chains (Rabiner, 1989), in float32.

With psi[t] = exp(node[t] - its maximum) and M = exp(edge - its maximum):

    alpha[t] = (alpha[t-1] @ M) * psi[t] / c[t]        c[t] makes it sum to 1
    q[t]     = psi[t] * beta[t] / c[t]
    beta[t-1] = M @ q[t]
    p(b at t) = alpha[t, b] * beta[t, b]
    p(a, b into t) = alpha[t-1, a] M[a, b] q[t, b]

`vexp` rounds tiny potentials up to 1e-30, which moves a probability by at most 1e-30 * beta / c.
Where that could show, a sentence is reported as NaN and left to `logspace`. The helpers take one
sentence's node scores and edge classes.
"""

from __future__ import annotations

import math

from crftool.kernels.arrays import Doubles, Floats2, Floats3, Ints
from crftool.kernels.inference.lattice import FactorGraph, Messages, Potentials, ScoreTables
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.simd import (
    LANES,
    combine,
    dot,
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

Rows = tuple[Ints, Ints]  # the class of each edge, and its slot in the output
Ends = tuple[Floats2, Floats2]  # a message at the upper and at the lower end of each edge


@helper
def exponentiate(edge: Floats3, k: int, out: Potentials) -> None:
    matrices, transposed, shifts = out
    states, width = edge.shape[1], edge.shape[2]
    size = states * width
    shifts[k] = max(row_max(edge, k * size, size), -1e20)
    shift = splat(shifts[k])
    for j in range(k * size, (k + 1) * size, LANES):
        store(matrices, j, vexp(load(edge, j) - shift))
    for b in range(states):
        store(transposed, k * size + (b + 1) * width - LANES, splat(0.0))
        for a in range(states):
            transposed[k, b, a] = matrices[k, a, b]


@kernel
def edge_potentials(edge: Floats3, out: Potentials) -> None:
    for k in range(len(edge)):
        exponentiate(edge, k, out)


@helper
def node_potentials(node: Floats2, psi: Floats2) -> float:
    """Returns the sum of the maxima that were taken out."""
    width, tops = node.shape[1], 0.0
    for row in range(0, node.size, width):
        top = max(row_max(node, row, width), -1e20)
        tops += top
        for j in range(row, row + width, LANES):
            store(psi, j, vexp(load(node, j) - splat(top)))
    return tops


@helper
def forward(node: Floats2, classes: Ints, potentials: Potentials, out: Messages) -> float:
    """The sentence's log Z, or NaN if a scale underflows."""
    (psi, alpha, _, inverse), width = out, node.shape[1]
    log_z = node_potentials(node, psi)
    product = 1.0
    for t in range(len(node)):
        row = t * width
        if t:
            log_z += potentials.shifts[classes[t]]
            mix(alpha, row, alpha, row - width, potentials.matrices, classes[t])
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
def backward(classes: Ints, potentials: Potentials, messages: Messages) -> bool:
    """Fills beta, and turns psi into q. Returns whether they stayed small enough to trust."""
    psi, alpha, beta, inverse = messages
    width, last = psi.shape[1], len(classes) - 1
    for j in range(0, width, LANES):
        store(beta, last * width + j, splat(1.0))
    largest = splat(0.0)
    for t in range(last, -1, -1):
        row = t * width
        factor = splat(inverse[t])
        if t % RUN == RUN - 1:  # keeps rounding errors from adding up along a long sentence
            factor = factor / splat(dot(alpha, beta, row, width))
        for j in range(row, row + width, LANES):
            message = load(beta, j) * factor
            largest = vmax(largest, message)
            store(psi, j, load(psi, j) * message)
        if t:
            mix(beta, row - width, psi, row, potentials.transposed, classes[t])
    return lane_max(largest) < LARGEST_MESSAGE


@helper
def add_node_marginals(a: Floats2, b: Floats2, weight: float, out: Floats2) -> None:
    for j in range(0, out.size, LANES):
        store(out, j, fma(splat(weight), load(a, j) * load(b, j), load(out, j)))


@helper
def add_edge_marginals(
    matrices: Floats3, rows: Rows, ends: Ends, weight: float, spare: Floats2, out: Floats3
) -> None:
    """out[slot] += weight * M * sum over its edges t of outer(above[t], below[t])."""
    (above, below), states, width = ends, matrices.shape[1], matrices.shape[2]
    (classes, slots), t = rows, 0
    while t < len(classes):
        k, run = classes[t], 1
        while run < RUN and t + run < len(classes) and slots[t + run] == slots[t]:
            run += 1
        for a in range(states):
            combine(spare, 0, above, (t * width + a, width, run), below, t * width, width)
            for j in range(0, width, LANES):
                at = (slots[t] * states + a) * width + j
                value = load(spare, j) * load(matrices, (k * states + a) * width + j)
                store(out, at, fma(splat(weight), value, load(out, at)))
        t += run


@helper
def add_sentence(
    lattice: FactorGraph, s: int, weight: float, scratch: Messages, out: ScoreTables
) -> float:
    """Add its marginals times the weight. Returns its log Z, or NaN if nothing was added."""
    (graph, node, potentials, _), (q, alpha, beta, _) = lattice, scratch
    span = slice(graph.starts[s], graph.starts[s + 1])
    classes = graph.edge_class[span]
    log_z = forward(node[span], classes, potentials, scratch)
    if math.isnan(log_z) or not backward(classes, potentials, scratch):
        return math.nan
    add_node_marginals(alpha, beta, weight, out.node[span])
    if len(out.edge):
        slots = graph.edge_slot if len(graph.edge_slot) else graph.edge_class
        rows = classes[1:], slots[span][1:]
        add_edge_marginals(potentials.matrices, rows, (alpha, q[1:]), weight, beta, out.edge)
    return log_z


@kernel
def add_marginals(
    lattice: FactorGraph, weights: Doubles, scratch: Messages, out: ScoreTables, log_z: Doubles
) -> None:
    for s in range(len(log_z)):
        log_z[s] = add_sentence(lattice, s, weights[s], scratch, out)
