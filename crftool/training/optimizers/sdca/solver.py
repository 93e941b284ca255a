"""Proximal stochastic dual coordinate ascent (SDCA) in mini-batches, on the data of one machine.

See Shalev-Shwartz and Zhang (2014), and for CRFs Le Priol, Piché and Lacoste-Julien (2018). Each
group of sentences keeps a tangent to its loss, as a function of its scores: b + r . scores, where r
are residuals, and b and r are the group's dual variables. A mixture of tangents lies under a convex
loss too, so with g the sum of all r by weight, and B that of all b, the optimum is at least the
minimum of B + g . w + penalty(w).

The weights minimise that with a proximal term added, which is a pull of rho (w - centre)^2 / 2:

    u = step * (rho * centre - g),    step = 1 / (precision + rho)
    w = u, soft-thresholded by step * l1

A visit mixes in the tangent at w, as far as raises this minimum. Where the data outweigh the prior,
that alone would be slow and noisy, so rho grows with an attribute's curvature. The centre moves to
the weights after each round, so the pull vanishes at the optimum.
"""

from __future__ import annotations

import importlib
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crftool.kernels.arrays import Floats, Longs, aligned, distinct, offsets, scattered
from crftool.kernels.blocks import NO_DENSE
from crftool.kernels.inference.lattice import NO_BANDS
from crftool.kernels.learning import proximal, sdca
from crftool.kernels.learning.group_loss import TOKEN, CellLayout, Scoring, Workspace
from crftool.kernels.learning.vectors import Prior
from crftool.kernels.simd import LANES
from crftool.kernels.updates import BUCKETS, Changes, Sums
from crftool.machine import Lockstep, usable_cores
from crftool.model.lattice import narrow_bands
from crftool.training.data.dataset import Dataset, SentenceBlock
from crftool.training.objectives.objective import Evaluation, LocalObjective
from crftool.training.optimizers.sdca.proximal import (
    Iterates,
    Plan,
    ProximalRows,
    ProximalTable,
)

ROUND = 0.5  # the share of the tokens that it visits
BATCHES = 200  # in a pass; with many fewer, the pull on frequent attributes slows it down
LARGEST_BATCH = 2048  # tokens, whose weights should stay in cache
FEWEST_IN_A_BATCH, FEWEST_BATCHES = 4, 24  # so that threads can share long sentences too
THREAD_WORK = 4000  # labels and attributes in a batch, to be worth one more thread
UNIFORM_SHARE = 0.2  # of the visits; the rest go by gap sampling
SAMPLING_POWER = 0.7
FIRST_CAUTION = 0.2  # so that only sentences that a start has not learnt are taken in part
NEGLIGIBLE = 0.03  # a token stays if its divergence is below this share of the mean


class Report(NamedTuple):
    """On a round. The reports of a cluster's shards add up to that of the whole."""

    visited: float  # tokens
    failed: float  # tokens for which float32 would not do
    unlabelled: float  # tokens, of all the data
    gaps: float  # the sum of each group's gap between its loss and its tangent, when last seen
    offsets: float  # B
    shortfall: float  # how far the centre is above the minimum of the tangents and the penalty
    # The rest is right only if the plan was to evaluate, and is for the centre.
    penalty: float
    linear: float  # g . w
    squares: float  # w . w
    loss: float
    token_errors: float
    sentence_errors: float

    @property
    def true_gaps(self) -> float:
        """The loss less the tangents."""
        return self.loss - self.offsets - self.linear


def batch_of(dataset: Dataset) -> tuple[int, float]:
    """The tokens at which a batch is cut, and the share of the data that it then holds."""
    lengths, tokens = np.diff(dataset.groups.begins[:, TOKEN]), dataset.tokens
    typical = int(lengths @ lengths) // tokens
    for_threads = min(FEWEST_IN_A_BATCH * typical, tokens // FEWEST_BATCHES)
    batch = max(min(tokens // BATCHES + 1, LARGEST_BATCH), for_threads)
    return batch, max(batch, typical) / tokens


class Solver:
    def __init__(self, objective: LocalObjective, prior: Prior) -> None:
        self.objective, self.prior, self.pool = objective, prior, objective.pool
        dataset, layout, groups = objective.dataset, objective.layout, objective.dataset.groups
        raw = layout.zeros()
        self.vectors = Iterates(raw, layout.zeros() if prior.l1 else raw, layout.zeros())
        slots = groups.graph.edge_matrix.take(groups.classes)
        self.tables = (
            ProximalRows(dataset, prior, self.vectors),
            ProximalTable(layout, prior, self.vectors, slots),
        )
        self.sizes = np.diff(groups.begins, axis=0)
        self.gaps, self.divergences, constants = np.zeros((3, len(self.sizes)))
        self.caution, self.visited, self.failed, self.passes = 1.0, 0, 0, 0.0
        self.visits_due, self.shuffles = scattered(len(self.sizes), 0), 0

        lengths = self.sizes[:, TOKEN]
        self.batch, self.batch_share = batch_of(dataset)
        tokens = self.batch + int(lengths.max())
        rows = [tokens, min(tokens, len(groups.classes))]
        sides = []
        for own, count, dense in zip(
            self.tables, rows, (dataset.vectors.dense, NO_DENSE), strict=True
        ):
            matrix, stride = own.attributes, own.table.stride
            changes = Changes(matrix, np.zeros(count, np.int32), aligned(count, stride), dense)
            sides.append(sdca.Side(aligned(matrix.height, stride, zeros=True), changes, own.moving))
        self.duals = sdca.DualVariables(
            sides[0], sides[1], constants, np.zeros(dataset.tokens, np.float32)
        )
        self.cells, (labels, _, targets) = _cells(dataset), dataset.labelled.targets
        self.unlabelled = int(np.count_nonzero(targets >= len(labels)))
        attributes = len(dataset.node_matrix.ids) // dataset.tokens + dataset.vectors.rows // LANES
        work = self.batch * (dataset.space.width + attributes)
        threads = min(self.pool.threads, usable_cores(), max(work // THREAD_WORK, 1), BUCKETS)
        self.scratch = [self._scratch(rows) for _ in range(threads)]
        self.pace = Lockstep(threads)

    def begin(self, start: Floats | None, plan: Plan) -> None:
        if start is not None:
            self.vectors.centre[:] = start
        self.settle(plan, self.curvatures())

    def advance(self, plan: Plan) -> Report:
        self.visit(plan)
        return self.settle(plan, self.curvatures() if plan.strength else [])

    def centre(self) -> Floats:
        """Valid until the next round."""
        return self.vectors.centre

    def visit(self, plan: Plan) -> None:
        """Those groups whose tangents were far from their loss are drawn more often."""
        if plan.stays:
            self.passes += 1
            self._run(np.arange(len(self.sizes)), stays=True)
            self.divergences *= NEGLIGIBLE  # they were from zero
            return
        lengths, tokens = self.sizes[:, TOKEN], self.objective.tokens
        need = np.ones(len(lengths))
        if self.passes >= 1:
            need = (self.gaps / lengths + 1e-30) ** SAMPLING_POWER
            need *= tokens / (need * lengths).sum()
        self.visits_due += ROUND * (UNIFORM_SHARE + (1 - UNIFORM_SHARE) * need)
        counts = self.visits_due.astype(np.int64)
        self.visits_due -= counts
        visits = np.repeat(np.arange(len(counts)), counts)
        self.passes, self.shuffles = self.passes + ROUND, self.shuffles + 1
        self._run(visits[scattered(len(visits), self.shuffles).argsort()], stays=False)

    def curvatures(self) -> list[Floats]:
        unvisited = 0 if self.passes else self.objective.tokens

        def of(side: int) -> Floats:
            stored = (self.duals.nodes, self.duals.edges)[side].stored
            return self.tables[side].curvatures(stored, len(self.sizes), unvisited)

        return self.pool.map(of, range(2))

    def settle(
        self, plan: Plan, curvatures: Sequence[Floats], portions: Sequence[Floats] = ()
    ) -> Report:
        """End a round, by moving the centre. A shard has `portions` of the weights it shares."""
        sums, strength = np.zeros(4), plan.strength
        for side, table in enumerate(self.tables):
            pulls = table.pulls(curvatures[side], self.batch_share, strength) if strength else None
            if portions:
                table.portions = table.spread(portions[side], np.empty_like(table.moving.steps))
            sums += table.recentre(self.pool, plan, pulls)
            if pulls is not None and not side:
                self._set_norms(pulls, portions[0] if portions else 1.0)
        found = self.objective.evaluate(self.centre()) if plan.evaluates else Evaluation(0.0, 0, 0)
        penalty, linear, shortfall, squares = sums.tolist()
        sums_of_groups = float(self.gaps.sum()), float(self.duals.offsets.sum())
        return Report(
            self.visited,
            self.failed,
            self.unlabelled,
            *sums_of_groups,
            shortfall,
            penalty,
            linear,
            squares,
            *found,
        )

    def _set_norms(self, pulls: Floats, portions: Floats | float) -> None:
        """Uses up the node rows' pulls."""
        dataset = self.objective.dataset
        pulls += 1 / self.prior.variance / dataset.layout.copies[0] + self.tables[0].pull.to_zero
        pulls *= portions
        steps = np.reciprocal(pulls, out=pulls)

        def of(block: SentenceBlock) -> None:
            proximal.row_norms(dataset.attributes(block), steps, self.duals.norms[block.tokens])

        self.pool.map(of, dataset.blocks)
        if dataset.vectors:
            self.duals.norms[:] += dataset.vectors.norms(steps)

    def _run(self, visits: Longs, stays: bool) -> None:
        """Visit these groups in about this order: at the centre if that stays."""
        dataset, turn = self.objective.dataset, self._in_batches(visits, stays)
        weights = self.vectors.centre if stays else self.vectors.weights
        edge = self.tables[1]
        steps = edge.table._replace(values=edge.moving.steps)
        node, edges = dataset.layout.split(weights)
        fixed = dataset.offset_scores
        scoring = Scoring(dataset.node_matrix, node, edges, steps, dataset.vectors.dense, *fixed)
        kind = "banded" if len(self.cells.bands) else "chain" if dataset.graph.is_chain else "tree"
        run = importlib.import_module(f"{sdca.__name__}_{kind}").run

        def work(thread: int) -> None:
            phase, state = 0, (dataset.groups, self.cells, scoring, self.duals, turn)
            while (phase := run(*state, thread, phase, self.scratch[thread])) >= 0:
                time.sleep(1e-5)  # the thread that it waits for may need this core

        self.pace.run(self.pool, work)
        lengths, failed = self.sizes[turn.visits, TOKEN], np.isnan(turn.found[:, sdca.GAP])
        self.visited, self.failed = int(lengths.sum()), int(lengths[failed].sum())
        seen, found = turn.visits[~failed], turn.found[~failed]
        self.gaps[seen], self.divergences[seen] = found[:, sdca.GAP], found[:, sdca.DIVERGENCE]
        self.caution = self.caution if stays else float(turn.cautions[-1])

    def _in_batches(self, visits: Longs, stays: bool) -> sdca.Round:
        groups, pieces = len(self.sizes), self.pace.threads * sdca.PIECES
        batches = offsets(self.sizes[visits, TOKEN])[:-1] // self.batch
        batches, visits = np.divmod(distinct(batches * groups + visits), groups)
        ends = np.zeros((len(visits) + 1, 3), np.int64)
        np.cumsum(self.sizes[visits], axis=0, out=ends[1:])
        bounds = ends[np.flatnonzero(np.diff(batches, prepend=-1, append=-1)), TOKEN, None]
        marks = bounds[:-1] + np.diff(bounds, axis=0) * np.linspace(0, 1, pieces + 1)
        cuts = np.searchsorted((ends[:-1, TOKEN] + ends[1:, TOKEN]) / 2, marks)
        shape = len(cuts) * sdca.PHASES, sdca.LINE * (pieces + 1)
        return sdca.Round(
            visits,
            ends,
            cuts,
            NEGLIGIBLE * float(self.divergences.sum()) / self.objective.tokens,
            np.full(len(cuts) + 1, FIRST_CAUTION if stays else self.caution),
            not stays,
            np.zeros((len(visits), sdca.FIGURES)),
            aligned(len(cuts), BUCKETS, zeros=True, dtype=np.float64),
            aligned(*shape, zeros=True, dtype=np.int64),
        )

    def _scratch(self, rows: list[int]) -> sdca.Scratch:
        dataset, tables = self.objective.dataset, self.objective.layout.tables
        longest = [int(table.attributes.lengths().max()) for table in self.tables]
        strides = [table.stride for table in tables]
        return sdca.Scratch(
            Workspace.room(dataset.groups, dataset.space.states, strides, rows[1]),
            Sums.room(tables, np.multiply(rows, longest) + dataset.vectors.rows, max(longest)),
            np.zeros(BUCKETS),
        )


def _cells(dataset: Dataset) -> CellLayout:
    space = dataset.space
    ends = space.masks(np.array([space.may_start, space.may_stop]))
    bands = (
        narrow_bands(space.edge_cells[0].reshape(space.states, -1) >= 0)
        if dataset.graph.is_chain
        else NO_BANDS
    )
    allowed = np.flatnonzero(space.edge_cells[0] >= 0)
    return CellLayout(space.node_cells, space.edge_cells, allowed, ends, bands, space.is_plain)
