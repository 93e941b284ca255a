"""A pass over one shard, and the sum of two such results. All of it runs on workers."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crftool.cluster.shard import Shard
from crftool.kernels.arrays import Floats, Longs
from crftool.machine import Pool
from crftool.model.weights import NO_VALUES, WeightTable
from crftool.training.data.numbers import Numbers, sample_numbers
from crftool.training.methods import local_objective
from crftool.training.objectives.counts import LocalCounts
from crftool.training.objectives.objective import Criterion, Evaluation, LocalObjective
from crftool.training.objectives.totals import largest_total


class PartialTable(NamedTuple):
    """Some rows of a table whose other rows are zero."""

    ids: Longs  # ascending
    table: WeightTable


class Sum(NamedTuple):
    sentences: int
    found: Evaluation
    tables: list[PartialTable]
    seconds: float  # of processor time, in passes
    moved: int = 0  # bytes of tables that went into sums

    @property
    def nbytes(self) -> int:
        return sum(ids.nbytes + table.nbytes for ids, table in self.tables)


def add(a: Sum, b: Sum, exponential: bool) -> Sum:
    sentences, loss, factors = a.sentences + b.sentences, a.found.loss + b.found.loss, [1.0, 1.0]
    if exponential:  # see ExponentialObjective
        masses = [math.log(part.sentences) + part.found.loss / part.sentences for part in (a, b)]
        mass = float(np.logaddexp.reduce(masses))
        loss = sentences * (mass - math.log(sentences))
        factors = [
            sentences / part.sentences * math.exp(own - mass)
            for part, own in zip((a, b), masses, strict=True)
        ]
    errors = (a.found[field] + b.found[field] for field in (1, 2))
    tables = [add_tables(pair, factors) for pair in zip(a.tables, b.tables, strict=True)]
    found = Evaluation(loss, *map(int, errors))
    return Sum(sentences, found, tables, a.seconds + b.seconds, a.moved + b.moved + b.nbytes)


def add_tables(parts: Sequence[PartialTable], factors: Sequence[float]) -> PartialTable:
    ids, firsts = np.unique(np.concatenate([part.ids for part in parts]), return_index=True)
    layouts = [part.table._replace(values=NO_VALUES) for part in parts]
    total = WeightTable.stack(layouts).like(firsts)
    total.values.fill(0)
    for (own, table), factor in zip(parts, factors, strict=True):
        total.add(table, np.searchsorted(ids, own), factors=factor)
    return PartialTable(ids, total)


def shard_objective(shard: Shard, criterion: Criterion) -> LocalObjective:
    if (key := ("objective", criterion)) not in shard.kept:
        shard.kept = {key: local_objective(shard.dataset, criterion, Pool(1))}
    return shard.kept[key]


def _by_row(shard: Shard, rows: list[Longs], vector: Floats) -> list[PartialTable]:
    return list(map(PartialTable, rows, shard.dataset.layout.split(vector)))


def evaluate(
    shard: Shard, rows: list[Longs], weights: Floats, criterion: Criterion, with_gradient: bool
) -> Sum:
    """`rows` are the client's numbers for the shard's node and edge rows."""
    start = time.thread_time()
    shard.kept.pop("solver", None)  # SDCA is over
    gradient = shard.dataset.layout.zeros() if with_gradient else None
    found = shard_objective(shard, criterion).evaluate(weights, gradient)
    tables = [] if gradient is None else _by_row(shard, rows, gradient)
    return Sum(shard.dataset.sentences, found, tables, time.thread_time() - start)


def count_features(shard: Shard, rows: list[Longs], criterion: Criterion) -> Sum:
    tables = _by_row(shard, rows, shard_objective(shard, criterion).feature_counts())
    return Sum(shard.dataset.sentences, Evaluation(0.0, 0, 0), tables, 0.0)


def has_path(shard: Shard, rows: list[Longs]) -> bool:
    return shard.dataset.path is not None


def numbers(shard: Shard, rows: list[Longs]) -> Numbers:
    own, values = sample_numbers(shard.dataset.node_matrix, len(rows[0]))
    return Numbers(rows[0][own], values)


def shard_total(shard: Shard, rows: list[Longs], criterion: Criterion) -> float:
    return largest_total(shard.dataset, criterion)


def count_for_scaling(
    shard: Shard, rows: list[Longs], weights: Floats, criterion: Criterion, total: float | None
) -> Sum:
    """Expected and observed counts of nodes, then of edges. A term's id is its row, then its T."""
    start = time.thread_time()
    if (key := ("counts", criterion, total)) not in shard.kept:
        shard.kept = {key: LocalCounts(shard.dataset, criterion, Pool(1), total)}
    counts: LocalCounts = shard.kept[key]
    found, tables = counts.count(weights), []
    for side, known in enumerate(rows):
        starts, totals, expected, observed = counts.counted(side, 0, len(known))
        # Positive floats sort as their bits do.
        terms = np.repeat(known, np.diff(starts)) << 32 | totals.view(np.int32)
        seen = terms if criterion.loss == "exponential" else known
        tables += [PartialTable(terms, expected), PartialTable(seen, observed)]
    return Sum(shard.dataset.sentences, found, tables, time.thread_time() - start)
