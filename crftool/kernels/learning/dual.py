"""Proximal stochastic dual coordinate ascent (SDCA) for a plain chain.

See Shalev-Shwartz and Zhang (2014), and for CRFs Le Priol, Piché and Lacoste-Julien (2018).
Each token keeps a distribution mu over labels, at first its true label, and the weights are

    u[row] = variance[row] * (proximity * centre[row] + sum over its tokens of (true label - mu))
    w[row] = u[row], soft-thresholded by variance[row] * l1

where 1 / variance = the Gaussian prior's precision + proximity. The proximal term stands in for a
missing prior; its pull vanishes as the centre follows the weights.

At the optimum mu is the model's marginal p. A visit to a batch of sentences moves each token's
mu towards p by the damped Newton step that the token would take alone,

    rate = D / (D + damping * norm * |p - mu|^2),     D = sum (p - mu)^2 / ((p + mu) / 2)

where D approximates the symmetric KL divergence, and then shortens all the steps together, as
far as the rows they share demand. The transitions have one such dual variable for each batch.
Labels that move together make a token's step count for more, so a batch's damping grows
while its successive steps oppose each other.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from crftool.kernels.arrays import Floats, Floats2, Floats3, Ints, Longs, aligned
from crftool.kernels.inference.chain import add_edge_marginals, backward, exponentiate, forward
from crftool.kernels.inference.lattice import Messages, Potentials
from crftool.kernels.learning.vectors import Prior, Share, load_for
from crftool.kernels.matrix import SparseMatrix, value_at
from crftool.kernels.runtime.jit import helper, kernel
from crftool.kernels.simd import (
    LANES,
    add_scaled,
    dot,
    fma,
    lane_sum,
    load,
    padded,
    prefetch,
    splat,
    store,
)
from crftool.kernels.updates import Regularised, Update, apply, gather, measure, shrunk
from crftool.kernels.weights import Weights, score_row

LEAST_DAMPING = 0.8
ADAPTATION = 0.4
AGREEMENT = 0.15  # the cosine between a batch's successive steps at which its damping stays


class Examples(NamedTuple):
    batches: Longs  # (batches + 1,): the first sentence of each
    starts: Longs  # (sentences + 1,)
    attributes: SparseMatrix  # of each token
    gold: Ints  # (tokens,)
    norms: Floats  # (tokens,): the sum of variance * value^2 over its attributes
    padding: Floats  # (width,): 0, then FORBIDDEN


class Primal(NamedTuple):
    node: Regularised
    weights: Weights  # w, whose values are the node table's
    raw_edge: Floats2  # (states, width): the transitions' u
    edge_variance: float  # 0 if there are no transition weights


class Duals(NamedTuple):
    mu: Floats2  # (tokens, width)
    edge_mu: Floats3  # (batches, states, width): expected less true counts
    dampings: Floats  # (batches,)
    last_steps: Floats  # (tokens,): p - mu for the true label, at the latest visit
    gaps: Floats  # (batches,): the sum of D at the latest visit


class Scratch(NamedTuple):
    delta: Floats2  # (longest batch, width): scores, then p, then p - mu
    messages: Messages
    edge: Floats3  # (1, states, width), as are the potentials and the counts
    potentials: Potentials
    counts: Floats3
    rates: Floats  # (longest batch,)
    classes: Ints  # likewise, of zeros
    update: Update

    @classmethod
    def room(cls, longest: int, states: int, update: Update) -> Scratch:
        delta, messages = aligned(longest, padded(states)), Messages.room(longest, padded(states))
        edge, matrices, transposed, counts = aligned(4, 1, states, padded(states))
        potentials, classes = Potentials(matrices, transposed, aligned(1)), np.zeros(longest, "i4")
        return cls(delta, messages, edge, potentials, counts, aligned(longest), classes, update)


@kernel
def row_norms(attributes: SparseMatrix, variance: Floats, norms: Floats) -> None:
    for t in range(len(norms)):
        total = 0.0
        for k in range(attributes.starts[t], attributes.starts[t + 1]):
            total += variance[attributes.ids[k]] * value_at(attributes, k) ** 2
        norms[t] = total


@kernel
def recentre(
    raw: Floats, prior: Prior, proximity: float, centre: Floats, weights: Floats, share: Share
) -> None:
    """Move the centre to the weights. The prior's precision includes the proximity."""
    for i in range(share.begin, share.end, LANES):
        variance, u = splat(1.0) / load_for(prior.precision, raw, i), load(raw, i)
        w = shrunk(u, variance * splat(prior.l1))
        u = fma(variance * splat(proximity), w - load(centre, i), u)
        store(centre, i, w)
        store(raw, i, u)
        store(weights, i, shrunk(u, variance * splat(prior.l1)))


@helper
def _predict(data: Examples, batch: int, primal: Primal, scratch: Scratch) -> bool:
    """Fills delta with p, and counts with expected less true ones. False if float32 will not do."""
    delta, messages, edge, potentials, counts, _, _, _ = scratch
    (q, alpha, beta, _), states, width = messages, edge.shape[1], edge.shape[2]
    first, last = data.starts[data.batches[batch]], data.starts[data.batches[batch + 1]]
    padding = load(data.padding, width - LANES)
    threshold = splat(primal.edge_variance * primal.node.l1)
    for t in range(last - first):
        score_row(data.attributes, first + t, primal.weights, delta, t)
        store(delta, (t + 1) * width - LANES, load(delta, (t + 1) * width - LANES) + padding)
    for j in range(0, states * width, LANES):
        store(edge, j, shrunk(load(primal.raw_edge, j), threshold))
        store(counts, j, splat(0.0))
    for j in range(width - LANES, states * width, width):
        store(edge, j, load(edge, j) + padding)
    exponentiate(edge, potentials)
    for sentence in range(data.batches[batch], data.batches[batch + 1]):
        begin, end = data.starts[sentence], data.starts[sentence + 1]
        node, classes = delta[begin - first : end - first], scratch.classes[: end - begin]
        log_z = forward(node, classes, potentials, messages)
        if math.isnan(log_z) or not backward(classes, potentials, messages):
            return False
        for j in range(0, node.size, LANES):
            store(node, j, load(alpha, j) * load(beta, j))
        add_edge_marginals(potentials.matrices, classes[1:], (alpha, q[1:]), 1.0, beta, counts)
        for t in range(begin + 1, end):
            counts[0, data.gold[t - 1], data.gold[t]] -= 1.0
    return True


@helper
def _adapt(gold: Ints, first: int, last: int, p: Floats2, duals: Duals) -> float:
    """The factor by which a batch's damping changes."""
    agreement = old_square = new_square = 0.0
    for t in range(first, last):
        step = p[t - first, gold[t]] - duals.mu[t, gold[t]]
        agreement += step * duals.last_steps[t]
        old_square += duals.last_steps[t] ** 2
        new_square += step**2
        duals.last_steps[t] = step
    cosine = agreement / (math.sqrt(old_square * new_square) + 1e-30)
    return math.exp(ADAPTATION * (AGREEMENT - cosine))


@kernel
def visit_batches(
    visits: Longs, negligible: float, data: Examples, primal: Primal, duals: Duals, scratch: Scratch
) -> None:
    """In the order given. A token whose D is below `negligible` does not move."""
    (batches, starts, (row_starts, ids, _), _, _, _), (mu, edge_mu, dampings, _, _) = data, duals
    delta, _, _, _, counts, rates, _, update = scratch
    width, cells = mu.shape[1], counts.size
    for visit in range(len(visits)):
        batch, ahead = visits[visit], visits[min(visit + 1, len(visits) - 1)]
        first, last = starts[batches[batch]], starts[batches[batch + 1]]
        for k in range(
            row_starts[starts[batches[ahead]]], row_starts[starts[batches[ahead + 1]]], 16
        ):
            prefetch(ids, k)
        for j in range(first * width, last * width, 2 * LANES):
            prefetch(mu, j)
        for j in range(batch * cells, (batch + 1) * cells, LANES):
            prefetch(edge_mu, j)
        if not _predict(data, batch, primal, scratch):
            continue
        damping = max(dampings[batch] * _adapt(data.gold, first, last, delta, duals), LEAST_DAMPING)
        dampings[batch] = damping

        gap = slope = curvature = moved = distance = 0.0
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
            rate = divergence / (divergence + damping * data.norms[t] * length + 1e-30)
            moved += rate * length
            distance += length
            rates[t - first] = rate if divergence > negligible else 0.0
            if not divergence > negligible:
                continue
            slope += rate * divergence
            curvature += rate * rate * divergence
            gather(update, primal.node, data.attributes, t, rate, delta[t - first])
        duals.gaps[batch] = gap
        if slope == 0.0:
            continue

        edge_rate = moved / distance
        add_scaled(counts, 0, -1.0, edge_mu, batch * cells, cells)
        change = primal.edge_variance * edge_rate**2 * dot(counts, counts, 0, cells)
        change += measure(update, primal.node)
        shared = min(1.0, slope / (curvature + damping * change))
        apply(update, primal.node, -shared)
        for t in range(first, last):
            add_scaled(mu, t * width, shared * rates[t - first], delta, (t - first) * width, width)
        add_scaled(edge_mu, batch * cells, shared * edge_rate, counts, 0, cells)
        add_scaled(primal.raw_edge, 0, -shared * edge_rate * primal.edge_variance, counts, 0, cells)
