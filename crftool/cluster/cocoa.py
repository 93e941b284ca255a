"""A shard's part in the dual ascent. All of it runs on workers.

This is CoCoA+ (Ma and others, 2015). Each shard has a portion of each weight, and during a round it
moves its copy by its own changes over that portion, as if the others moved alike. So the true
changes can then simply be added up.

That makes a shard slow to change in a way that the others undo, as it must where their data differ.
So such changes have Nesterov's momentum: a shard begins each round with a *lead*, on the opposite
side of the common weights from where its copy last went.
"""

from __future__ import annotations

import time
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from crftool.cluster.exchange import Message, only
from crftool.cluster.shard import Shard
from crftool.cluster.sums import PartialTable, shard_objective
from crftool.kernels.arrays import Floats, Longs, aligned, offsets
from crftool.kernels.learning import sharing
from crftool.model.weights import WeightTable
from crftool.training.objectives.objective import Criterion, Evaluation
from crftool.training.optimizers.sdca.driver import RoundsLost, evaluate_zero
from crftool.training.optimizers.sdca.proximal import Plan, ProximalTable
from crftool.training.optimizers.sdca.solver import Report, Solver, batch_of
from crftool.training.options import Options

LEAST_CURVATURE = 1e-3  # so that no portion is zero
MOST_MOMENTUM = 0.7


class Turn(NamedTuple):
    """Tasks change the state on a worker, so each must run once, and in order."""

    run: str  # differs each time that the ascent begins
    number: int
    plan: Plan


class _SharedRows:
    """Those of one table that other shards use too."""

    def __init__(self, proximal: ProximalTable, rows: Longs, shared: Longs) -> None:
        """`rows` are the client's numbers for all of the table's."""
        self.proximal, self.ids, self.rows = proximal, shared, np.searchsorted(rows, shared)
        lengths, self.lead = proximal.table.lengths(), proximal.table.like(self.rows)
        self.lead.values.fill(0)
        places = offsets(lengths)[self.rows], offsets(lengths[self.rows])
        self.copies = sharing.Copies(*places, aligned(self.lead.size), self.lead.values)

    def changes(self) -> PartialTable:
        """The true ones of the round, valid until the next. They replace u's magnified ones."""
        raw, moved = self.proximal.vectors.raw, np.empty(len(self.rows), np.int32)
        moved = moved[: sharing.take_changes(raw, self.copies, self.proximal.portions, moved)]
        table = self.lead.layout_of(moved)
        table = table._replace(values=self.copies.before[: table.size])
        return PartialTable(self.ids[moved], table)

    def add(self, others: PartialTable) -> None:
        """Their changes."""
        places = np.searchsorted(self.ids, others.ids)
        raw = self.proximal.table._replace(values=self.proximal.vectors.raw)
        raw.add(others.table, self.rows[places])
        self.lead.add(others.table, places)


@dataclass(eq=False)
class _State:
    solver: Solver
    shared: list[_SharedRows]  # of nodes, then edges
    done: tuple[str, int, bool] = ("", 0, False)  # the turn, and whether it is settled
    figures: list[Floats] = field(default_factory=list)  # curvatures, and then claims to portions
    seconds: float = 0.0  # of processor time in this round


class Start(NamedTuple):
    variance: float
    l1: float
    batch_share: float  # the same for all shards, since their steps must be
    weights: Floats | None


class Settled(NamedTuple):
    report: Report
    seconds: float
    received: int  # bytes


def suits(shard: Shard, rows: list[Longs], options: Options) -> bool:
    return options.trainer.uses_sdca(options, shard.dataset)


def at_zero(shard: Shard, rows: list[Longs]) -> Evaluation:
    return evaluate_zero(shard_objective(shard, Criterion()))


def batch_share(shard: Shard, rows: list[Longs]) -> float:
    return batch_of(shard.dataset)[1]


def begin(
    shard: Shard,
    rows: list[Longs],
    shared: list[Longs],
    turn: Turn,
    start: Start,
) -> Message:
    (variance, l1, share, weights), layout = start, shard.dataset.layout
    solver = Solver(shard_objective(shard, Criterion()), layout.prior(variance, l1))
    solver.batch_share = share
    if weights is not None:
        solver.vectors.centre[:] = weights
    state = _State(solver, list(map(_SharedRows, solver.tables, rows, shared)))
    shard.kept["solver"] = state
    nothing = [
        PartialTable(ids[:0], table.like(ids[:0]))
        for ids, table in zip(rows, layout.tables, strict=True)
    ]
    return nothing + only(_figures(state, rows, turn), shared)


def visit(shard: Shard, rows: list[Longs], shared: list[Longs], turn: Turn) -> Message:
    state, began = _state(shard, (turn.run, turn.number - 1, True)), time.thread_time()
    momentum = min(max(turn.number - 2, 0) / (turn.number + 1), MOST_MOMENTUM)
    for side in state.shared:
        sharing.set_out(side.proximal.moving, side.copies, momentum)
    state.solver.visit(turn.plan)
    message = [side.changes() for side in state.shared] + only(_figures(state, rows, turn), shared)
    state.seconds = time.thread_time() - began
    return message


def settle(
    shard: Shard, rows: list[Longs], turn: Turn, own: Message, others: Message | None
) -> Settled:
    """`own` is only to make this task wait for it."""
    state, began = _state(shard, (turn.run, turn.number, False)), time.thread_time()
    solver, claims = state.solver, [figures.copy() for figures in state.figures[2:]]
    others = others or []
    for side, changes in zip(state.shared, others, strict=False):
        side.add(changes)
    for table, own_rows, (ids, part) in zip(_tables(state), rows * 2, others[2:], strict=False):
        table.add(part, np.searchsorted(own_rows, ids))
    portions = [claim / total for claim, total in zip(claims, state.figures[2:], strict=True)]
    report = solver.settle(turn.plan, state.figures[:2], portions)
    state.done = turn.run, turn.number, True
    received = sum(ids.nbytes + table.nbytes for ids, table in others)
    return Settled(report, state.seconds + time.thread_time() - began, received)


def centre(shard: Shard, rows: list[Longs], wanted: list[Longs], turn: Turn) -> Message:
    state = _state(shard, (turn.run, turn.number, True))
    tables = shard.dataset.layout.split(state.solver.centre())
    return only(list(map(PartialTable, rows, tables)), wanted)


def _state(shard: Shard, done: tuple[str, int, bool]) -> _State:
    state: _State | None = shard.kept.get("solver")
    if not state or state.done != done:
        raise RoundsLost
    return state


def _figures(state: _State, rows: list[Longs], turn: Turn) -> Message:
    """Any new ones. The turn's first half is then done."""
    curvatures = state.solver.curvatures() if turn.plan.strength else []
    state.figures = curvatures + [np.sqrt(figures + LEAST_CURVATURE) for figures in curvatures]
    state.done = turn.run, turn.number, False
    return list(map(PartialTable, rows * 2, _tables(state)))


def _tables(state: _State) -> list[WeightTable]:
    """Views of the figures."""
    layout, tables = state.solver.objective.layout, []
    for node, edge in zip(state.figures[::2], state.figures[1::2], strict=True):
        tables += [WeightTable.dense(node[:, None]), layout.tables[1]._replace(values=edge)]
    return tables
