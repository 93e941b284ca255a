"""A pass over one shard, and the sum of two such results. All of it runs on workers."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crftool.cluster.shard import Shard
from crftool.kernels.arrays import Floats, Floats2, Longs
from crftool.machine import Pool
from crftool.training.counts import LocalCounts
from crftool.training.methods import local_objective
from crftool.training.objective import Evaluation, LocalObjective
from crftool.training.options import Options
from crftool.training.totals import largest_total


class Sparse(NamedTuple):
    """Some rows of a table whose other rows are zero."""

    ids: Longs  # ascending
    rows: Floats2


class Sum(NamedTuple):
    sentences: int
    found: Evaluation
    tables: list[Sparse]
    seconds: float  # of processor time, in passes
    moved: int = 0  # bytes of tables that went into sums

    @property
    def nbytes(self) -> int:
        return sum(table.ids.nbytes + table.rows.nbytes for table in self.tables)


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
    tables = [_add_tables(pair, factors) for pair in zip(a.tables, b.tables, strict=True)]
    found = Evaluation(loss, *map(int, errors))
    return Sum(sentences, found, tables, a.seconds + b.seconds, a.moved + b.moved + b.nbytes)


def _add_tables(tables: Sequence[Sparse], factors: Sequence[float]) -> Sparse:
    ids = np.sort(np.concatenate([table.ids for table in tables]), kind="stable")
    ids = ids[np.diff(ids, prepend=-1) > 0]
    rows = np.zeros((len(ids), tables[0].rows.shape[1]), np.float32)
    for table, factor in zip(tables, factors, strict=True):
        rows[np.searchsorted(ids, table.ids)] += table.rows if factor == 1 else table.rows * factor
    return Sparse(ids, rows)


def _objective(shard: Shard, options: Options) -> LocalObjective:
    if (key := ("objective", options.family, options.loss)) not in shard.kept:
        shard.kept = {key: local_objective(shard.dataset, options, Pool(1))}
    return shard.kept[key]


def _by_row(shard: Shard, rows: list[Longs], vector: Floats) -> list[Sparse]:
    return [Sparse(*pair) for pair in zip(rows, shard.dataset.layout.split(vector), strict=True)]


def evaluate(
    shard: Shard, rows: list[Longs], weights: Floats, options: Options, with_gradient: bool
) -> Sum:
    """`rows` are the client's numbers for the shard's node and edge rows."""
    start = time.thread_time()
    gradient = shard.dataset.layout.zeros() if with_gradient else None
    found = _objective(shard, options).evaluate(weights, gradient)
    tables = [] if gradient is None else _by_row(shard, rows, gradient)
    return Sum(shard.dataset.sentences, found, tables, time.thread_time() - start)


def count_features(shard: Shard, rows: list[Longs], options: Options) -> Sum:
    tables = _by_row(shard, rows, _objective(shard, options).feature_counts())
    return Sum(shard.dataset.sentences, Evaluation(0.0, 0, 0), tables, 0.0)


def shard_total(shard: Shard, options: Options) -> float:
    return largest_total(shard.dataset, options)


def count_for_scaling(
    shard: Shard, rows: list[Longs], weights: Floats, options: Options, total: float | None
) -> Sum:
    """Expected and observed counts of nodes, then of edges. A pair's id is its row, then its T."""
    start = time.thread_time()
    if (key := ("counts", options.family, options.loss, total)) not in shard.kept:
        shard.kept = {key: LocalCounts(shard.dataset, options, Pool(1), total)}
    counts: LocalCounts = shard.kept[key]
    found, tables = counts.count(weights), []
    for edges, known in zip((False, True), rows, strict=True):
        (row, totals), piece = counts.pairs(edges), counts.table(edges)
        pairs = known[row] << 32 | totals.view(np.int32)  # positive floats sort as their bits do
        observed = Sparse(pairs if options.loss == "exponential" else known, piece.observed.copy())
        tables += [Sparse(pairs, piece.expected), observed]
    return Sum(shard.dataset.sentences, found, tables, time.thread_time() - start)
