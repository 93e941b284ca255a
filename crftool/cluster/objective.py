"""The objective of data that workers hold, for an optimiser whose vectors are on the client."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from crftool.cluster import cocoa, sums
from crftool.cluster.connection import Future
from crftool.cluster.problem import Shards
from crftool.cluster.rounds import ClusterRounds
from crftool.cluster.sums import PartialTable, Sum
from crftool.kernels.arrays import Floats, Longs, cut
from crftool.kernels.learning.vectors import Prior
from crftool.machine import Pool
from crftool.training.data.numbers import Numbers
from crftool.training.objectives.counts import SPAN_COUNTS, Counted
from crftool.training.objectives.objective import Criterion, Evaluation
from crftool.training.options import Options


@dataclass(eq=False)
class ClusterProblem(Shards):
    def objective(self, criterion: Criterion, pool: Pool) -> ClusterObjective:
        return ClusterObjective(self, criterion)


class ClusterObjective:
    def __init__(self, problem: ClusterProblem, criterion: Criterion) -> None:
        self.problem, self.criterion, self.layout = problem, criterion, problem.layout
        self.tokens, self.sentences = problem.tokens, problem.sentences

    def evaluate(self, weights: Floats, gradient: Floats | None = None) -> Evaluation:
        total = self.run_pass(sums.evaluate, weights, gradient is not None)
        if gradient is not None:
            self._write(total.tables, gradient)
        return total.found

    def feature_counts(self) -> Floats:
        parts, counts = (
            self.problem.on_shards(sums.count_features, self.criterion),
            self.layout.zeros(),
        )
        self._write(self._add_up(parts, exponential=False).tables, counts)
        return counts

    def numbers(self) -> Numbers:
        """The first shard's stand for all."""
        cluster, first = self.problem.cluster, self.problem.shards[0]
        found: Numbers = cluster.result(
            cluster.submit(sums.numbers, first.shard, first.remote_rows, near=first.home)
        )
        return found

    def has_path(self) -> bool:
        return all(map(self.problem.cluster.result, self.problem.on_shards(sums.has_path)))

    def uses_sdca(self, options: Options) -> bool:
        return all(map(self.problem.cluster.result, self.problem.on_shards(cocoa.suits, options)))

    def at_zero(self) -> Evaluation:
        parts = map(self.problem.cluster.result, self.problem.on_shards(cocoa.at_zero))
        return Evaluation(*map(sum, zip(*parts, strict=True)))

    def rounds(self, prior: Prior) -> ClusterRounds:
        return ClusterRounds(self.problem, prior)

    def counts(self, slack: bool) -> ClusterCounts:
        totals = self.problem.on_shards(sums.shard_total, self.criterion) if slack else []
        return ClusterCounts(self, max(map(self.problem.cluster.result, totals), default=None))

    def run_pass(self, function: Callable[..., Sum], weights: Floats, setting: object) -> Sum:
        """Each shard is sent only the rows of weights that it uses."""
        problem, parts, sent = self.problem, [], 0
        for one in problem.shards:
            used = problem.used(weights, one)
            sent += used.nbytes
            arguments = one.shard, one.remote_rows, used, self.criterion, setting
            parts.append(problem.cluster.submit(function, *arguments, near=one.home))
        total = self._add_up(parts, self.criterion.loss == "exponential")
        problem.last_pass.update(
            compute_seconds=total.seconds,
            bytes_sent=sent,
            bytes_summed=total.moved,
            bytes_received=total.nbytes,
        )
        return total

    def _add_up(self, parts: list[Future], exponential: bool) -> Sum:
        """In a binary tree on the workers, so that the client receives one result."""
        cluster = self.problem.cluster
        while len(parts) > 1:
            parts = [
                left if right is None else cluster.submit(sums.add, left, right, exponential)
                for left, right in itertools.zip_longest(parts[::2], parts[1::2])
            ]
        return cluster.result(parts[0])

    def _write(self, tables: list[PartialTable], vector: Floats) -> None:
        """Every row is used by some shard, so the whole sum has them all."""
        for part, out in zip(tables, self.layout.split(vector), strict=True):
            out.values[:] = part.table.values


class ClusterCounts:
    """Iterative scaling's `FeatureCounts`: the shards' counts of each term, added up.

    For Algorithm S they all use the greatest of their totals. Under the exponential loss each
    shard's figures are first rescaled, as `ExponentialObjective` says.
    """

    def __init__(self, objective: ClusterObjective, total: float | None) -> None:
        self.objective, self.total = objective, total
        self._tables: list[PartialTable] = []

    def count(self, weights: Floats) -> Evaluation:
        result = self.objective.run_pass(sums.count_for_scaling, weights, self.total)
        self._tables = result.tables
        return result.found

    def spans(self, side: int) -> list[tuple[int, int]]:
        table = self.objective.layout.tables[side]
        return cut(self._starts(side, 0, table.height), SPAN_COUNTS // table.stride)

    def counted(self, side: int, first: int, last: int) -> Counted:
        (terms, expected), (_, observed) = self._tables[2 * side : 2 * side + 2]
        starts = self._starts(side, first, last)
        begin, end = starts[[0, -1]].tolist()
        seen = (begin, end) if self.objective.criterion.loss == "exponential" else (first, last)
        totals = terms[begin:end].astype(np.int32).view(np.float32)
        return Counted(
            starts - begin, totals, expected.between(begin, end), observed.between(*seen)
        )

    def _starts(self, side: int, first: int, last: int) -> Longs:
        return np.searchsorted(self._tables[2 * side].ids, np.arange(first, last + 1) << 32)
