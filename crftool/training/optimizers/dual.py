"""Stochastic dual ascent as a start for L-BFGS: it does most of the work in a few passes' time."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np

from crftool.kernels.arrays import Floats, Longs, aligned, cut
from crftool.kernels.learning import dual
from crftool.kernels.learning.vectors import Prior
from crftool.kernels.updates import Regularised, Update
from crftool.machine import Pool
from crftool.training.data.dataset import Dataset
from crftool.training.objectives.objective import LocalObjective
from crftool.training.optimizers.lbfgs import lbfgs
from crftool.training.optimizers.step import Step, over_weights, penalty

ROUND = 0.5  # the share of the tokens visited before the priorities are renewed
ROUNDS_A_STEP = 8
HANDOVER = 2e-3  # the duality gap, relative to the objective, from which L-BFGS takes over
STALLED = 1e-3  # or the relative gain of a step
UNIFORM_SHARE = 0.25  # less, and a batch that once looked settled waits too long
SMALLEST_BATCH = 16
LEAST_PRECISION = 1.0  # under L1, the proximal term makes up what the prior lacks of this
ROUNDS_A_CENTRE = 4  # fewer, and the centre runs away from duals that have not caught up
FINISHING_MEMORY = 4
FINISHING_LENGTH = 0.01  # the ascent leaves its gradient where curvature is highest
LARGEST_VARIANCE = 1e4  # dual steps shrink as the prior weakens

# Until the duals settle, every batch's error adds to the transitions, which then drift so far that
# float32 cannot hold the messages. So a large corpus begins with a tighter prior on them.
LARGE_CORPUS = 1_000_000  # tokens
FIRST_EDGE_SHARE = 100_000  # over the tokens: the share of their variance that they get
LOOSENING = 1.1  # each round; at 1.2 the drift returns


def suits(dataset: Dataset, variance: float, l1: float) -> bool:
    """A plain, fully labelled chain with one whole transition matrix, under some prior."""
    edges, table = dataset.edge_matrix, dataset.layout.tables[1]
    return (
        dataset.space.is_plain
        and dataset.path is not None
        and dataset.labelled.parents is None
        and table.height <= 1
        and table.size >= table.height * table.width
        and edges.height == len(dataset.blocks)
        and edges.lengths().max() <= 1
        and not len(edges.values)
        and (l1 > 0 or variance <= LARGEST_VARIANCE)
    )


class WarmStart:
    """Carries the ascent from one fit to the next: the same data, ascending costs, and no L1."""

    ascent: _Ascent | None = None


def dual_then_lbfgs(
    objective: LocalObjective, prior: Prior, warm: WarmStart | None = None
) -> Iterator[Step]:
    """From zero weights unless `warm` holds others, for the joint loss of a CRF."""
    best = objective.layout.zeros()
    yield from _ascend(objective, prior, best, warm)
    steps = lbfgs(objective, prior, best, objective.pool, FINISHING_MEMORY, FINISHING_LENGTH)
    next(steps)
    yield from steps


def _ascend(
    objective: LocalObjective, prior: Prior, best: Floats, warm: WarmStart | None
) -> Iterator[Step]:
    """Leaves the best weights that it finds in `best`."""

    def step(errors: tuple[int, int]) -> Step:
        return Step(best, value, *errors, int(np.count_nonzero(best)) if prior.l1 else None, False)

    value = objective.tokens * float(np.log(objective.dataset.space.states))
    yield step((objective.tokens, objective.sentences))
    ascent = _Ascent(objective.dataset, prior, objective.pool)
    if warm:
        if warm.ascent:
            ascent.resume(warm.ascent)
        warm.ascent = ascent
    for number in itertools.count():
        # Under a prior that still moves, a small gap does not mean that the optimum is near.
        settled = number and not ascent.proximity and ascent.edge_share == 1
        small_gap = HANDOVER * value if settled else 0.0
        weights = ascent.run(small_gap)
        found = objective.evaluate(weights)
        gain = value - (found.loss + penalty(objective.pool, prior, weights))
        if gain > 0:
            best[:] = weights
            value -= gain
            yield step(found[1:])
        if ascent.gap < min(small_gap, HANDOVER * value) or not gain > STALLED * value:
            return


class _Ascent:
    def __init__(self, dataset: Dataset, prior: Prior, pool: Pool) -> None:
        assert dataset.path is not None
        self.dataset, self.pool, self.l1 = dataset, pool, prior.l1
        layout, starts, attributes = dataset.layout, dataset.labelled.starts, dataset.node_matrix
        states, width = dataset.space.states, dataset.space.width
        self.proximity = max(LEAST_PRECISION - 1 / prior.variance, 0.0) if prior.l1 else 0.0
        self.prior = prior
        self.raw = self.weights = layout.zeros()
        if prior.l1:
            self.prior = prior._replace(precision=prior.precision + np.float32(self.proximity))
            self.weights, self.centre = layout.zeros(), layout.zeros()
        unshared, proximity = np.float32(1 / prior.variance), np.float32(self.proximity)
        variance, edge = (np.reciprocal(unshared / shared + proximity) for shared in layout.copies)
        raw, weights = (layout.split(vector)[0] for vector in (self.raw, self.weights))
        raw_edge = aligned(states, width, zeros=True)
        node = Regularised(raw, weights.values, variance, prior.l1)
        self.primal = dual.Primal(node, weights, raw_edge, float(edge.sum()))
        self.edge_share = 1.0
        if dataset.tokens > LARGE_CORPUS and len(edge):
            self._set_edge_share(FIRST_EDGE_SHARE / dataset.tokens)

        # A batch has at least as many tokens as labels, so its transitions cost no more than they.
        batches = np.array([0, *(last for _, last in cut(starts, max(states, SMALLEST_BATCH)))])
        self.sizes, count = np.diff(starts[batches]), len(batches) - 1
        self.gap = 0.0  # an estimate of the duality gap
        self.random = np.random.Generator(np.random.PCG64(0))
        self.visits_due = self.random.random(count)

        norms, last_steps = np.zeros((2, dataset.tokens), np.float32)
        # Half of a step's square is at the true label, which each of the token's rows has.
        shares = (1 + raw.unpadded().lengths() / states) / 2
        dual.row_norms(attributes, (variance * shares).astype(np.float32), norms)
        [padding] = dataset.space.masks(np.ones((1, states), np.bool_))
        self.examples = dual.Examples(batches, starts, attributes, dataset.path, norms, padding)
        mu = aligned(dataset.tokens, width, zeros=True)
        edge_mu = aligned(count, states, width, zeros=True)
        mu[np.arange(dataset.tokens), dataset.path] = 1
        dampings, gaps = np.ones(count, np.float32), np.zeros(count, np.float32)
        self.duals = dual.Duals(mu, edge_mu, dampings, last_steps, gaps)
        entries = int(np.diff(attributes.starts[starts[batches]]).max())
        self.scratch = dual.Scratch.room(int(self.sizes.max()), states, Update.room(raw, entries))

    def resume(self, earlier: _Ascent) -> None:
        """Begin at the weights where an ascent under a stronger prior ended.

        A weight is its variance times (true label - mu), so mu moves towards the true label by
        as much as the variance has grown.
        """
        ratio = earlier.prior.variance / self.prior.variance
        ours, theirs = self.duals, earlier.duals
        self._set_edge_share(earlier.edge_share)
        ours.mu[:] += ratio * (theirs.mu - ours.mu)
        ours.edge_mu[:] = ratio * theirs.edge_mu
        self.raw[:], self.primal.raw_edge[:] = earlier.raw, earlier.primal.raw_edge
        ours.dampings[:], ours.gaps[:], self.gap = theirs.dampings, theirs.gaps, earlier.gap

    def run(self, small_gap: float) -> Floats:
        """The weights after a step's worth of rounds, or fewer if the gap becomes small."""
        states, edge = self.dataset.space.states, self.dataset.layout.split(self.raw)[1]
        transitions = edge.values[: states**2].reshape(-1, states, states)
        square = self.primal.raw_edge[:, :states]
        for number in range(1, ROUNDS_A_STEP + 1):
            self._set_edge_share(min(LOOSENING * self.edge_share, 1.0))
            negligible = self.gap / self.dataset.tokens
            dual.visit_batches(
                self._visits(), negligible, self.examples, self.primal, self.duals, self.scratch
            )
            self.gap = float(self.duals.gaps.sum()) / 2
            transitions[:] = square
            if self.l1 and number % ROUNDS_A_CENTRE == 0:
                vectors = self.centre, self.weights
                recentre = partial(dual.recentre, self.raw, self.prior, self.proximity, *vectors)
                over_weights(self.pool, len(self.raw), recentre)
                square[:] = transitions.sum(axis=0)
            if self.gap < small_gap and not self.l1:
                break
        return self.centre if self.l1 else self.weights

    def _set_edge_share(self, share: float) -> None:
        """Give the transitions this share of their variance. The duals stay as they are."""
        factor, self.edge_share = share / self.edge_share, share
        layout, precision = self.dataset.layout, self.prior.precision
        if self.l1:  # then the precision is our own, and `recentre` reads it
            precision[layout.begins[1] * len(precision) // layout.size :] /= factor
        self.primal.raw_edge[:] *= factor
        self.primal = self.primal._replace(edge_variance=self.primal.edge_variance * factor)

    def _visits(self) -> Longs:
        """A round's batches, by gap sampling: those far from their optimum are drawn more often."""
        rates = np.ones(len(self.sizes))
        if self.gap:
            need = (self.duals.gaps / self.sizes + 1e-30) ** 0.6
            need *= self.dataset.tokens / (need * self.sizes).sum()
            rates = ROUND * (UNIFORM_SHARE + (1 - UNIFORM_SHARE) * need)
        self.visits_due += rates
        counts = self.visits_due.astype(np.int64)
        self.visits_due -= counts
        return self.random.permutation(np.repeat(np.arange(len(counts)), counts))
