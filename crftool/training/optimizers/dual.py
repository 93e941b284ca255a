"""A stochastic start for L-BFGS, which does most of the work in a few passes' time."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from crftool.features.attributes import cut
from crftool.kernels import dual
from crftool.kernels.arrays import Floats, Longs, aligned
from crftool.kernels.simd import LANES
from crftool.machine import Pool
from crftool.training.dataset import Dataset
from crftool.training.layout import Prior
from crftool.training.objective import LocalObjective
from crftool.training.optimizers.lbfgs import lbfgs
from crftool.training.optimizers.step import Step, over_weights, penalty
from crftool.training.options import Options

ROUND = 0.5  # the share of the tokens visited before the priorities are renewed
ROUNDS_A_STEP = 8
HANDOVER = 2e-3  # the duality gap, relative to the objective, from which L-BFGS takes over
STALLED = 1e-3  # or the relative gain of a step
UNIFORM_SHARE = 0.25  # less, and a group that once looked settled waits too long
SMALLEST_GROUP = 16
STIFFNESS = 1.0  # under L1, the least precision that a weight is given
ROUNDS_A_CENTRE = 4  # fewer, and the centre runs away from duals that have not caught up
FINISHING_MEMORY = 4
FINISHING_LENGTH = 0.01  # the ascent leaves its gradient where curvature is highest
LARGEST_VARIANCE = 1e4  # dual steps shrink as the prior weakens

# Until the duals settle, every group's error adds to the transitions, which then drift so far that
# float32 cannot hold the messages. So a large corpus begins with a tighter prior on them.
LARGE_CORPUS = 1_000_000  # tokens
FIRST_SLACK = 100_000  # over the tokens: the share of their variance that the transitions get
LOOSENING = 1.1  # each round; at 1.2 the drift returns


def suits(dataset: Dataset, options: Options) -> bool:
    """A plain, fully labelled chain with one transition matrix, under some prior."""
    edges = dataset.edge_rows
    return (
        options.is_usual
        and dataset.space.is_plain
        and dataset.path is not None
        and dataset.blocks[0].graph.is_chain
        and dataset.layout.edge.shape[0] <= 1
        and edges.height == len(dataset.blocks)
        and edges.lengths().max() <= 1
        and not len(edges.values)
        and (options.l1_strength > 0 or options.variance <= LARGEST_VARIANCE)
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
        settled = number and not ascent.stiffness and ascent.slack == 1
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
        space, layout, rows = dataset.space, dataset.layout, dataset.node_rows
        states, width = space.states, space.width
        self.stiffness = max(STIFFNESS - float(prior.precision.max()), 0.0) if prior.l1 else 0.0
        self.variances = np.reciprocal(prior.precision + np.float32(self.stiffness))
        self.raw = self.weights = layout.zeros()
        if prior.l1:
            self.weights, self.centre = layout.zeros(), layout.zeros()
        self.raw_edge = aligned(states, width, zeros=True)
        self.slack = 1.0
        if dataset.tokens > LARGE_CORPUS and layout.edge.size:
            self._set_slack(FIRST_SLACK / dataset.tokens)

        # A group has at least as many tokens as labels, so its transitions cost no more than they.
        spans = cut(dataset.starts, max(states, SMALLEST_GROUP))
        groups = np.array([0, *(last for _, last in spans)])
        group_starts = dataset.starts[groups]
        self.sizes = np.diff(group_starts)
        self.gaps = np.zeros(len(spans), np.float32)
        self.gap = 0.0  # an estimate of the duality gap
        self.random = np.random.Generator(np.random.PCG64(0))
        self.debts = self.random.random(len(spans))

        variance = self.variances[: layout.node.size // LANES : width // LANES].copy()
        norms = np.empty(dataset.tokens, np.float32)
        dual.row_norms(*rows, variance, norms)
        self.mu = aligned(dataset.tokens, width, zeros=True)
        self.mu[np.arange(dataset.tokens), dataset.path] = 1
        self.edge_mu = aligned(len(spans), states, width, zeros=True)
        self.couplings = np.ones(len(spans), np.float32)
        longest = int(self.sizes.max())
        entries = min(int(np.diff(rows.starts[group_starts]).max()), len(variance))
        self.arguments: tuple[Any, ...] = (
            groups, dataset.starts, *rows, dataset.path, norms,
            self.couplings, np.zeros(dataset.tokens, np.float32),
            variance, prior.l1,
            layout.split(self.raw)[0], self.raw_edge, layout.split(self.weights)[0],
            aligned(1, states, width), self.mu, self.edge_mu,
            self.gaps, space.masks(np.ones((1, states), np.bool_))[0],
            aligned(4, longest, width), aligned(3, longest), aligned(3, states, width),
            np.zeros(longest, np.int32), np.full(len(variance), -1, np.int32),
            np.empty(entries, np.int32), aligned(entries, width, zeros=True),
        )  # fmt: skip

    def resume(self, earlier: _Ascent) -> None:
        """Begin at the weights where an ascent under a stronger prior ended.

        A weight is its variance times (true label - mu), so mu moves towards the true label by
        as much as the variance has grown.
        """
        ratio = earlier.variances[0] / self.variances[0]
        self._set_slack(earlier.slack)
        self.mu += ratio * (earlier.mu - self.mu)
        self.edge_mu[:] = ratio * earlier.edge_mu
        self.raw[:], self.raw_edge[:] = earlier.raw, earlier.raw_edge
        self.couplings[:], self.gaps[:], self.gap = earlier.couplings, earlier.gaps, earlier.gap

    def run(self, small_gap: float) -> Floats:
        """The weights after a step's worth of rounds, or fewer if the gap becomes small."""
        states, layout = self.dataset.space.states, self.dataset.layout
        transitions = layout.split(self.raw)[1][:, : states * states]
        for number in range(1, ROUNDS_A_STEP + 1):
            self._set_slack(min(LOOSENING * self.slack, 1.0))
            negligible = self.gap / self.dataset.tokens
            edge_variance = float(self.variances[-1]) if layout.edge.size else 0.0
            dual.visit_groups(self._visits(), negligible, edge_variance, *self.arguments)
            self.gap = float(self.gaps.sum()) / 2
            transitions[:] = self.raw_edge[:, :states].ravel()
            if self.l1 and number % ROUNDS_A_CENTRE == 0:
                recentre = partial(
                    dual.recentre, self.raw, self.variances, self.l1, self.stiffness,
                    self.centre, self.weights,
                )  # fmt: skip
                over_weights(self.pool, len(self.raw), recentre)
                self.raw_edge[:, :states] = transitions.sum(axis=0).reshape(states, states)
            if self.gap < small_gap and not self.l1:
                break
        return self.centre if self.l1 else self.weights

    def _set_slack(self, slack: float) -> None:
        """Give the transitions this share of their variance. The duals stay as they are."""
        self.variances[self.dataset.layout.node.size // LANES :] *= slack / self.slack
        self.raw_edge *= slack / self.slack
        self.slack = slack

    def _visits(self) -> Longs:
        """A round's worth of groups, with those far from their optimum drawn more often."""
        rates = np.ones(len(self.gaps))
        if self.gap:
            need = (self.gaps / self.sizes + 1e-30) ** 0.6
            need *= self.dataset.tokens / (need * self.sizes).sum()
            rates = ROUND * (UNIFORM_SHARE + (1 - UNIFORM_SHARE) * need)
        self.debts += rates
        counts = self.debts.astype(np.int64)
        self.debts -= counts
        return self.random.permutation(np.repeat(np.arange(len(counts)), counts))
