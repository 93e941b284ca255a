"""The per-label marginal loss on chains (Kakade, Teh and Roweis, 2002), in float32.

The loss is -sum_t log P[t], with P[t] the marginal of the states that fit token t's target.
With v[t, b] = fits(t, b) / P[t] - 1, the derivative of sum_t log P[t] by a score is the mean of
sum_t v[t, state at t] over the paths through that score. Two more passes give it, in the
symbols of `chain` and with r[t] = psi[t] / c[t]:

    f[t]   = (f[t-1] @ M) * r[t] + alpha[t] * v[t]
    g[t]   = r[t] * h[t] + q[t] * v[t]
    h[t-1] = M @ g[t]
    by node b at t:          f[t, b] * beta[t, b] + alpha[t, b] * h[t, b]
    by edge (a, b) into t:   M[a, b] * (f[t-1, a] * q[t, b] + alpha[t-1, a] * g[t, b])

The paper subtracts the number of labels at the end. Taking 1 from each v instead keeps f and h
small however long the sentence is, which float32 needs.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from crftool.kernels.arrays import Doubles, Floats2, Floats3, Ints, aligned
from crftool.kernels.inference.chain import (
    LARGEST_MESSAGE,
    RUN,
    add_edge_marginals,
    backward,
    forward,
)
from crftool.kernels.inference.lattice import FactorGraph, Labelling, Messages, ScoreTables
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.simd import (
    LANES,
    POSSIBLE,
    add_scaled,
    dot,
    fma,
    lane_max,
    lane_sum,
    load,
    load_splat,
    mix,
    splat,
    store,
    vmax,
    where_greater,
)


class Losses(NamedTuple):
    values: Doubles  # (sentences,): NaN where float32 would not do
    errors: Ints  # (sentences,): wrong tokens
    residuals: ScoreTables  # += the derivatives, unless the edges' are empty


class Sums(NamedTuple):
    """Scratch for one sentence."""

    r: Floats2  # (longest, width), as are v and f
    v: Floats2
    f: Floats2
    spare: Floats2  # (1, width)

    @classmethod
    def room(cls, longest: int, width: int) -> Sums:
        r, v, f = aligned(3, longest, width)
        return cls(r, v, f, aligned(1, width))


@helper
def weigh_labels(
    masks: Floats2, targets: Ints, marginals: Floats2, v: Floats2
) -> tuple[float, int, float]:
    """Fills v. Returns a sentence's loss, its wrong tokens, and about the largest 1 / P[t]."""
    width = masks.shape[1]
    zero = splat(0.0)
    loss, product, worst, errors = 0.0, 1.0, 1.0, 0
    for t in range(len(targets)):
        row, mask = t * width, targets[t] * width
        right = wrong = top_right = top_wrong = zero
        for j in range(0, width, LANES):
            marginal = load(marginals, row + j)
            fitting = where_greater(load(masks, mask + j), splat(POSSIBLE), marginal, zero)
            right, top_right = right + fitting, vmax(top_right, fitting)
            wrong, top_wrong = wrong + (marginal - fitting), vmax(top_wrong, marginal - fitting)
        errors += lane_max(top_wrong) >= lane_max(top_right)
        odds = lane_sum(wrong) / lane_sum(right)  # 1 / P - 1, without its cancellation
        for j in range(0, width, LANES):
            value = where_greater(load(masks, mask + j), splat(POSSIBLE), splat(odds), splat(-1.0))
            store(v, row + j, value)
        worst = max(worst, odds)
        product *= 1.0 + odds
        if product > 1e200:
            loss += math.log(product)
            product = 1.0
    return loss + math.log(product), errors, worst


@helper
def _recentre(sums: Floats2, messages: Floats2, opposite: Floats2, row: int) -> None:
    """sums . opposite is 0 in exact arithmetic; take away what rounding has added."""
    width = sums.shape[1]
    add_scaled(sums, row, -dot(sums, opposite, row, width), messages, row, width)


@helper
def _sum_forward(classes: Ints, matrices: Floats3, messages: Messages, sums: Sums) -> None:
    (_, alpha, beta, _), (r, v, f, _), width = messages, sums, matrices.shape[2]
    for j in range(0, width, LANES):
        store(f, j, load(alpha, j) * load(v, j))
    for t in range(1, len(classes)):
        row = t * width
        mix(f, row, f, row - width, matrices, classes[t])
        for j in range(row, row + width, LANES):
            store(f, j, fma(load(f, j), load(r, j), load(alpha, j) * load(v, j)))
        if t % RUN == 0:
            _recentre(f, alpha, beta, row)


@helper
def _sum_backward(
    classes: Ints, transposed: Floats3, messages: Messages, sums: Sums, node_out: Floats2
) -> None:
    """Turns v into g."""
    (q, alpha, beta, _), (r, v, f, h), width = messages, sums, transposed.shape[2]
    for j in range(0, width, LANES):
        store(h, j, splat(0.0))
    for t in range(len(classes) - 1, -1, -1):
        row = t * width
        for j in range(0, width, LANES):
            at = row + j
            slope = fma(load(f, at), load(beta, at), load(alpha, at) * load(h, j))
            store(node_out, at, load(node_out, at) - slope)
            store(v, at, fma(load(r, at), load(h, j), load(q, at) * load(v, at)))
        if t:
            mix(h, 0, v, row, transposed, classes[t])
            if t % RUN == 0:
                _recentre(h, beta[t - 1 :], alpha[t - 1 :], 0)


@kernel
def add_residuals(
    lattice: FactorGraph, truth: Labelling, messages: Messages, sums: Sums, out: Losses
) -> None:
    graph, node, potentials, _ = lattice
    (q, alpha, beta, inverse), (r, v, f, spare), width = messages, sums, node.shape[1]
    node_out, edge_out = out.residuals
    for s in range(len(out.values)):
        span = slice(graph.starts[s], graph.starts[s + 1])
        classes, out.values[s] = graph.edge_class[span], math.nan
        if math.isnan(forward(node[span], classes, potentials, messages)):
            continue
        for t in range(len(classes)):
            for j in range(t * width, (t + 1) * width, LANES):
                store(r, j, load(q, j) * load_splat(inverse, t))
        if not backward(classes, potentials, messages):
            continue
        largest = splat(0.0)
        for t in range(len(classes)):
            for j in range(t * width, (t + 1) * width, LANES):
                largest = vmax(largest, load(beta, j) * load_splat(inverse, t))
                store(v, j, load(alpha, j) * load(beta, j))
        loss, wrong, worst = weigh_labels(truth.masks, truth.targets[span], v, v)
        if not lane_max(largest) * worst < LARGEST_MESSAGE:  # rounding could show in some P[t]
            continue
        out.values[s], out.errors[s] = loss, wrong
        if math.isnan(loss) or not len(edge_out):
            continue
        _sum_forward(classes, potentials.matrices, messages, sums)
        _sum_backward(classes, potentials.transposed, messages, sums, node_out[span])
        add_edge_marginals(
            potentials.matrices, (classes[1:], classes[1:]), (f, q[1:]), -1.0, spare, edge_out
        )
        add_edge_marginals(
            potentials.matrices, (classes[1:], classes[1:]), (alpha, v[1:]), -1.0, spare, edge_out
        )
