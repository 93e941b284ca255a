"""Stochastic dual ascent for a plain chain.

Each token keeps a distribution mu over labels, at first its true label, and the weights are

    u[row] = variance[row] * (stiffness * centre[row] + sum over its tokens of (true label - mu))
    w[row] = u[row], shrunk towards zero by variance[row] * l1

where 1 / variance = the Gaussian prior's precision + stiffness. A stiffness above zero stands in
for a missing prior; its pull vanishes as the centre follows the weights (proximal point steps).

At the optimum mu is the model's marginal p. A visit to a group of sentences moves each token's
mu towards p by the Newton step that the token would take alone,

    rate = D / (D + coupling * norm * |p - mu|^2),     D = sum (p - mu)^2 / ((p + mu) / 2)

where D approximates the symmetric KL divergence, and then shortens all the steps together, as
far as the rows they share demand. The transitions have one such dual variable for each group.
Labels that move together make a token's step count for more, so a group's coupling grows
while its successive steps oppose each other.
"""

from __future__ import annotations

import math

from crftool.kernels.arrays import Floats, Floats2, Floats3, Ints, Longs
from crftool.kernels.chain import add_edge_marginals, backward, exponentiate, forward
from crftool.kernels.jit import helper, kernel
from crftool.kernels.rows import sum_rows
from crftool.kernels.simd import (
    LANES,
    Vector,
    fma,
    lane_sum,
    load,
    load_splat,
    prefetch,
    splat,
    store,
    vmax,
    vmin,
)

LEAST_COUPLING = 0.8
ADAPTATION = 0.4
AGREEMENT = 0.15  # the cosine between a group's successive steps at which its coupling stays


@kernel
def row_norms(starts: Longs, ids: Ints, values: Floats, variance: Floats, norms: Floats) -> None:
    for t in range(len(norms)):
        total = 0.0
        for k in range(starts[t], starts[t + 1]):
            total += variance[ids[k]] * (values[k] ** 2 if len(values) else 1.0)
        norms[t] = total


@helper
def _add_row(out: Floats2, to: int, factor: float, table: Floats2, row: int) -> None:
    width = table.shape[1]
    for j in range(0, width, LANES):
        at = to * width + j
        store(out, at, fma(splat(factor), load(table, row * width + j), load(out, at)))


@helper
def _shrunk(u: Vector, threshold: Vector) -> Vector:
    return vmax(u - threshold, splat(0.0)) + vmin(u + threshold, splat(0.0))


@helper
def _shrink(raw: Floats2, row: int, threshold: float, out: Floats2) -> None:
    for j in range(row * raw.shape[1], (row + 1) * raw.shape[1], LANES):
        store(out, j, _shrunk(load(raw, j), splat(threshold)))


@kernel
def recentre(
    raw: Floats,  # all of u
    variances: Floats,  # (size / LANES,)
    l1: float,
    stiffness: float,
    centre: Floats,
    weights: Floats,  # out
    begin: int,
    end: int,
) -> None:
    """Move the centre to the weights."""
    for i in range(begin, end, LANES):
        variance, u = load_splat(variances, i >> 3), load(raw, i)
        w = _shrunk(u, variance * splat(l1))
        u = fma(variance * splat(stiffness), w - load(centre, i), u)
        store(centre, i, w)
        store(raw, i, u)
        store(weights, i, _shrunk(u, variance * splat(l1)))


@helper
def _square(table: Floats2, first: int, last: int) -> float:
    total = splat(0.0)
    for j in range(first * table.shape[1], last * table.shape[1], LANES):
        total = fma(load(table, j), load(table, j), total)
    return lane_sum(total)


@kernel
def visit_groups(
    visits: Longs,  # the groups, in the order to visit them
    negligible: float,  # a smaller D moves nothing
    edge_variance: float,  # 0 if there are no transition weights
    groups: Longs,  # (groups + 1,): the first sentence of each
    starts: Longs,  # (sentences + 1,)
    row_starts: Longs,  # the tokens' attributes
    ids: Ints,
    values: Floats,
    gold: Ints,  # (tokens,)
    norms: Floats,  # (tokens,)
    couplings: Floats,  # (groups,)
    pulls: Floats,  # (tokens,): p - mu for the true label, at the latest visit
    variance: Floats,  # (rows,)
    l1: float,
    raw: Floats2,  # (rows, width): u
    raw_edge: Floats2,  # (states, width)
    weights: Floats2,  # (rows, width): w; the same array as `raw` unless there is an L1 part
    edge: Floats3,  # (1, states, width) scratch
    mu: Floats2,  # (tokens, width)
    edge_mu: Floats3,  # (groups, states, width): expected less true counts
    gaps: Floats,  # (groups,) out: the sum of D at the latest visit
    padding: Floats,  # (width,): 0, then FORBIDDEN
    scratch: Floats3,  # (4, longest group, width)
    numbers: Floats2,  # (3, longest group) scratch
    squares: Floats3,  # (3, states, width) scratch
    zeros: Ints,  # (longest group,)
    slots: Ints,  # (rows,) of -1, and left so
    touched: Ints,  # (most entries in a group,) scratch
    sums: Floats2,  # (likewise, width) of zeros, and left so
) -> None:
    states, width = edge.shape[1], edge.shape[2]
    delta, psi, alpha, beta = scratch[0], scratch[1], scratch[2], scratch[3]
    inverse, rates, shifts = numbers[0], numbers[1], numbers[2]
    matrix, transposed, counts = squares[0:1], squares[1:2], squares[2:3]
    for visit in range(len(visits)):
        group = visits[visit]
        first, last = starts[groups[group]], starts[groups[group + 1]]
        ahead = visits[min(visit + 1, len(visits) - 1)]
        for k in range(
            row_starts[starts[groups[ahead]]], row_starts[starts[groups[ahead + 1]]], 16
        ):
            prefetch(ids, k)
        for j in range(0, (last - first) * width, 2 * LANES):
            prefetch(mu, first * width + j)
        for j in range(0, states * width, LANES):
            prefetch(edge_mu, group * states * width + j)
            store(counts, j, splat(0.0))
        for t in range(first, last):
            row = (t - first) * width
            sum_rows(ids, values, row_starts[t], row_starts[t + 1], weights, delta, row)
            at = row + width - LANES
            store(delta, at, load(delta, at) + load(padding, width - LANES))
        for a in range(states):
            _shrink(raw_edge, a, edge_variance * l1, edge[0])
            at = (a + 1) * width - LANES
            store(edge, at, load(edge, at) + load(padding, width - LANES))
        exponentiate(edge, matrix, transposed, shifts)
        sound = True
        for sentence in range(groups[group], groups[group + 1]):
            begin, end = starts[sentence] - first, starts[sentence + 1] - first
            log_z = forward(delta, matrix, shifts, zeros, begin, end, psi, alpha, inverse)
            sound = log_z == log_z and backward(
                transposed, zeros, begin, end, psi, alpha, inverse, beta
            )
            if not sound:
                break
            for j in range(0, (end - begin) * width, LANES):
                store(delta, begin * width + j, load(alpha, j) * load(beta, j))
            add_edge_marginals(matrix, zeros, begin, end, alpha, psi, 1.0, beta, counts)
            for t in range(first + begin + 1, first + end):
                counts[0, gold[t - 1], gold[t]] -= 1.0
        if not sound:
            continue

        agreement = old_square = new_square = 0.0
        for t in range(first, last):
            pull = delta[t - first, gold[t]] - mu[t, gold[t]]
            agreement += pull * pulls[t]
            old_square += pulls[t] ** 2
            new_square += pull**2
            pulls[t] = pull
        cosine = agreement / (math.sqrt(old_square * new_square) + 1e-30)
        coupling = max(
            couplings[group] * math.exp(ADAPTATION * (AGREEMENT - cosine)), LEAST_COUPLING
        )
        couplings[group] = coupling

        gap = slope = curvature = moved = distance = 0.0
        used = 0
        for t in range(first, last):
            row = (t - first) * width
            divergences = lengths = splat(0.0)
            for j in range(0, width, LANES):
                p, old = load(delta, row + j), load(mu, t * width + j)
                step = p - old
                store(delta, row + j, step)
                lengths = fma(step, step, lengths)
                divergences = fma(step, step / (p + old + splat(1e-12)), divergences)
            divergence, length = 2.0 * lane_sum(divergences), lane_sum(lengths)
            gap += divergence
            rate = divergence / (divergence + coupling * norms[t] * length + 1e-30)
            moved += rate * length
            distance += length
            rates[t - first] = rate if divergence > negligible else 0.0
            if not divergence > negligible:
                continue
            slope += rate * divergence
            curvature += rate * rate * divergence
            for k in range(row_starts[t], row_starts[t + 1]):
                if slots[ids[k]] < 0:
                    slots[ids[k]] = used
                    touched[used] = ids[k]
                    used += 1
                    if l1 > 0.0:
                        prefetch(raw, ids[k] * width)
                        prefetch(raw, (ids[k] + 1) * width - 1)
                factor = rate * values[k] if len(values) else rate
                _add_row(sums, slots[ids[k]], factor, delta, t - first)
        gaps[group] = gap
        if slope == 0.0:
            continue

        edge_rate = moved / distance
        for a in range(states):
            _add_row(counts[0], a, -1.0, edge_mu[group], a)
        change = edge_variance * edge_rate**2 * _square(counts[0], 0, states)
        for slot in range(used):
            change += variance[touched[slot]] * _square(sums, slot, slot + 1)
        shared = min(1.0, slope / (curvature + coupling * change))
        for slot in range(used):
            row = touched[slot]
            _add_row(raw, row, -shared * variance[row], sums, slot)
            if l1 > 0.0:
                _shrink(raw, row, variance[row] * l1, weights)
            slots[row] = -1
        for j in range(0, used * width, LANES):
            store(sums, j, splat(0.0))
        for t in range(first, last):
            _add_row(mu, t, shared * rates[t - first], delta, t - first)
        for a in range(states):
            _add_row(edge_mu[group], a, shared * edge_rate, counts[0], a)
            _add_row(raw_edge, a, -shared * edge_rate * edge_variance, counts[0], a)
