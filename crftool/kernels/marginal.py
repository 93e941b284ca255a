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

from crftool.kernels.arrays import Doubles, Floats, Floats2, Floats3, Ints, Longs
from crftool.kernels.chain import LARGEST_MESSAGE, RUN, add_edge_marginals, backward, forward
from crftool.kernels.jit import helper, kernel
from crftool.kernels.simd import (
    LANES,
    POSSIBLE,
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

SCRATCH_TABLES = 6


@helper
def weigh_labels(
    masks: Floats2,
    targets: Ints,  # the sentence's
    marginals: Floats2,
    v: Floats2,  # out; may be `marginals`
) -> tuple[float, int, float]:
    """The loss, the wrong tokens, and about the largest 1 / P[t]."""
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
    total = splat(0.0)
    for j in range(row, row + sums.shape[1], LANES):
        total = fma(load(sums, j), load(opposite, j), total)
    drift = splat(-lane_sum(total))
    for j in range(row, row + sums.shape[1], LANES):
        store(sums, j, fma(drift, load(messages, j), load(sums, j)))


@helper
def _sum_forward(
    matrices: Floats3,
    edge_class: Ints,  # the sentence's
    r: Floats2,
    alpha: Floats2,
    beta: Floats2,
    v: Floats2,
    f: Floats2,  # out
) -> None:
    states, width = matrices.shape[1], matrices.shape[2]
    for j in range(0, width, LANES):
        store(f, j, load(alpha, j) * load(v, j))
    for t in range(1, len(edge_class)):
        row = t * width
        mix(f, row, f, row - width, 1, states, matrices, edge_class[t] * states * width, width)
        for j in range(row, row + width, LANES):
            store(f, j, fma(load(f, j), load(r, j), load(alpha, j) * load(v, j)))
        if t % RUN == 0:
            _recentre(f, alpha, beta, row)


@helper
def _sum_backward(
    transposed: Floats3,
    edge_class: Ints,  # the sentence's
    r: Floats2,
    alpha: Floats2,
    beta: Floats2,
    q: Floats2,
    f: Floats2,
    v: Floats2,  # becomes g
    h: Floats2,  # one row is overwritten
    node_out: Floats2,  # the sentence's
) -> None:
    states, width = transposed.shape[1], transposed.shape[2]
    for j in range(0, width, LANES):
        store(h, j, splat(0.0))
    for t in range(len(edge_class) - 1, -1, -1):
        row = t * width
        for j in range(0, width, LANES):
            at = row + j
            slope = fma(load(f, at), load(beta, at), load(alpha, at) * load(h, j))
            store(node_out, at, load(node_out, at) - slope)
            store(v, at, fma(load(r, at), load(h, j), load(q, at) * load(v, at)))
        if t:
            mix(h, 0, v, row, 1, states, transposed, edge_class[t] * states * width, width)
            if t % RUN == 0:
                _recentre(h, beta[t - 1 :], alpha[t - 1 :], 0)


@kernel
def add_residuals(
    node: Floats2,  # (tokens, width)
    matrices: Floats3,  # from chain.edge_potentials
    transposed: Floats3,
    shifts: Floats,
    edge_class: Ints,  # (tokens,)
    starts: Longs,  # (sentences + 1,)
    masks: Floats2,  # (targets, width): 0 for the states that a target allows, else FORBIDDEN
    targets: Ints,  # (tokens,)
    scratch: Floats3,  # (SCRATCH_TABLES, longest, width)
    inverse: Floats,  # (longest,) scratch
    spare: Floats2,  # (1, width) scratch
    node_out: Floats2,  # (tokens, width) += the loss's derivatives
    edge_out: Floats3,  # (classes, states, width) likewise; empty if neither is wanted
    losses: Doubles,  # (sentences,) out; NaN where nothing was added
    errors: Ints,  # (sentences,) out
) -> None:
    width = node.shape[1]
    q, alpha, beta, r, v, f = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4], scratch[5]
    for sentence in range(len(starts) - 1):
        begin, end = starts[sentence], starts[sentence + 1]
        losses[sentence] = math.nan
        if math.isnan(forward(node, matrices, shifts, edge_class, begin, end, q, alpha, inverse)):
            continue
        for t in range(end - begin):
            for j in range(t * width, (t + 1) * width, LANES):
                store(r, j, load(q, j) * load_splat(inverse, t))
        if not backward(transposed, edge_class, begin, end, q, alpha, inverse, beta):
            continue
        largest = splat(0.0)
        for t in range(end - begin):
            for j in range(t * width, (t + 1) * width, LANES):
                largest = vmax(largest, load(beta, j) * load_splat(inverse, t))
                store(v, j, load(alpha, j) * load(beta, j))
        loss, wrong, worst = weigh_labels(masks, targets[begin:end], v, v)
        if not lane_max(largest) * worst < LARGEST_MESSAGE:  # rounding could show in some P[t]
            continue
        losses[sentence], errors[sentence] = loss, wrong
        if math.isnan(loss) or not len(edge_out):
            continue
        classes = edge_class[begin:end]
        _sum_forward(matrices, classes, r, alpha, beta, v, f)
        _sum_backward(transposed, classes, r, alpha, beta, q, f, v, spare, node_out[begin:end])
        add_edge_marginals(matrices, edge_class, begin, end, f, q, -1.0, spare, edge_out)
        add_edge_marginals(matrices, edge_class, begin, end, alpha, v, -1.0, spare, edge_out)
