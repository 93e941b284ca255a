"""A shard's part in the dual ascent. All of it runs on workers.

This is CoCoA+ (Ma and others, 2015). Each shard has a portion of each weight, and during a round it
moves its copy by its own changes over that portion, as if the others moved alike. So the true
changes can then simply be added up.
"""

from __future__ import annotations

import time
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from crftool.cluster.exchange import Message, only
from crftool.cluster.shard import Shard
from crftool.cluster.sums import PartialTable, shard_objective
from crftool.kernels.arrays import Floats, Longs
from crftool.model.weights import WeightTable
from crftool.training.methods import ascends
from crftool.training.objectives.objective import Criterion
from crftool.training.optimizers.ascent import Ascent, Report, batch_of
from crftool.training.optimizers.dual import RoundsLost
from crftool.training.optimizers.pull import Plan
from crftool.training.options import Options

LEAST_CURVATURE = 1e-3  # so that no portion is zero


class Turn(NamedTuple):
    """Tasks change the state on a worker, so each must run once, and in order."""

    ascent: str  # differs each time that the ascent begins
    number: int
    plan: Plan


@dataclass(eq=False)
class _State:
    ascent: Ascent
    before: Floats  # u, as all shards had it when the round began
    done: tuple[str, int, bool] = ("", 0, False)  # the turn, and whether it is settled
    figures: list[Floats] = field(default_factory=list)  # curvatures, and then claims to portions
    portions: list[Floats] = field(default_factory=list)  # in the form of the curvatures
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
    return ascends(shard.dataset, options)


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
    ascent = Ascent(shard_objective(shard, Criterion()), layout.prior(variance, l1))
    ascent.batch_share = share
    if weights is not None:
        ascent.vectors.centre[:] = weights
    shard.kept["ascent"] = state = _State(ascent, layout.zeros())
    nothing = [
        PartialTable(ids[:0], table.like(ids[:0]))
        for ids, table in zip(rows, layout.tables, strict=True)
    ]
    return only(nothing + _figures(state, rows, turn), shared)


def visit(shard: Shard, rows: list[Longs], shared: list[Longs], turn: Turn) -> Message:
    state, began = _state(shard, (turn.ascent, turn.number - 1, True)), time.thread_time()
    state.before[:] = state.ascent.vectors.raw
    state.ascent.visit(turn.plan)
    message = only(_changes(state, rows) + _figures(state, rows, turn), shared)
    state.seconds = time.thread_time() - began
    return message


def settle(
    shard: Shard, rows: list[Longs], turn: Turn, own: Message, others: Message | None
) -> Settled:
    """`own` is only to make this task wait for it."""
    state, began = _state(shard, (turn.ascent, turn.number, False)), time.thread_time()
    ascent, claims = state.ascent, [figures.copy() for figures in state.figures[2:]]
    for table, own_rows, (ids, part) in zip(_tables(state), rows * 3, others or [], strict=False):
        table.add(part, np.searchsorted(own_rows, ids))
    portions = [claim / total for claim, total in zip(claims, state.figures[2:], strict=True)]
    state.portions = portions or state.portions
    report = ascent.settle(turn.plan, state.figures[:2], portions)
    state.done = turn.ascent, turn.number, True
    received = sum(ids.nbytes + table.nbytes for ids, table in others or [])
    return Settled(report, state.seconds + time.thread_time() - began, received)


def centre(shard: Shard, rows: list[Longs], wanted: list[Longs], turn: Turn) -> Message:
    state = _state(shard, (turn.ascent, turn.number, True))
    tables = shard.dataset.layout.split(state.ascent.centre())
    return only(list(map(PartialTable, rows, tables)), wanted)


def _state(shard: Shard, done: tuple[str, int, bool]) -> _State:
    state: _State | None = shard.kept.get("ascent")
    if not state or state.done != done:
        raise RoundsLost
    return state


def _changes(state: _State, rows: list[Longs]) -> Message:
    """The true changes of the round, with which u is left in place of the magnified ones."""
    layout = state.ascent.objective.layout
    (node, edge), (old_node, old_edge) = map(layout.split, (state.ascent.vectors.raw, state.before))
    moved = node.rows_unlike(old_node)
    magnified = node.take(moved)
    magnified.add(old_node, np.arange(len(moved)), moved, -1.0)
    node.add(magnified, moved, factors=state.portions[0][moved] - 1)
    change = magnified.take(np.arange(len(moved)), state.portions[0][moved])
    edge_change = (edge.values - old_edge.values) * state.portions[1][: edge.size]
    edge.values[:] = old_edge.values + edge_change
    return [
        PartialTable(rows[0][moved], change),
        PartialTable(rows[1], edge._replace(values=edge_change)),
    ]


def _figures(state: _State, rows: list[Longs], turn: Turn) -> Message:
    """Any new ones. The turn's first half is then done."""
    curvatures = state.ascent.curvatures() if turn.plan.strength else []
    state.figures = curvatures + [np.sqrt(figures + LEAST_CURVATURE) for figures in curvatures]
    state.done = turn.ascent, turn.number, False
    return list(map(PartialTable, rows * 2, _tables(state)[2:]))


def _tables(state: _State) -> list[WeightTable]:
    """Views of u and of the figures."""
    layout = state.ascent.objective.layout
    tables = layout.split(state.ascent.vectors.raw)
    for node, edge in zip(state.figures[::2], state.figures[1::2], strict=True):
        tables += [WeightTable.dense(node[:, None]), layout.tables[1]._replace(values=edge)]
    return tables
