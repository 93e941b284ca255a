"""The objective of data that workers hold. The optimiser and its vectors stay on the client."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from crftool.cluster import sums
from crftool.cluster.connection import Cluster, Future
from crftool.cluster.sums import Sparse, Sum
from crftool.kernels.arrays import Floats, Longs
from crftool.machine import Pool
from crftool.model.model import Model
from crftool.training.counts import Piece
from crftool.training.layout import Layout
from crftool.training.objective import Evaluation
from crftool.training.options import Options


class RemoteShard(NamedTuple):
    shard: Future
    rows: list[Longs]  # the node rows and the edge rows that it uses, ascending
    remote_rows: Future  # the same, on its worker
    # Every task names it: Dask would else take the passes over a few shards for tasks with no
    # inputs to speak of, and move the shards to whichever worker is idle.
    home: str


@dataclass(eq=False)
class ClusterProblem:
    cluster: Cluster
    blank: Model
    layout: Layout
    shards: list[RemoteShard]
    last_pass: dict[str, float] = field(default_factory=dict)  # its cost, for the log

    def objective(self, options: Options, pool: Pool) -> ClusterObjective:
        return ClusterObjective(self, options)


class ClusterObjective:
    def __init__(self, problem: ClusterProblem, options: Options) -> None:
        self.problem, self.options, self.layout = problem, options, problem.layout
        self.tokens: int = problem.blank.training["tokens"]
        self.sentences: int = problem.blank.training["sentences"]

    def evaluate(self, weights: Floats, gradient: Floats | None = None) -> Evaluation:
        total = self.run_pass(sums.evaluate, weights, gradient is not None)
        if gradient is not None:
            self._write(total.tables, gradient)
        return total.found

    def feature_counts(self) -> Floats:
        submit, shards = self.problem.cluster.submit, self.problem.shards
        parts = [
            submit(sums.count_features, s.shard, s.remote_rows, self.options, near=s.home)
            for s in shards
        ]
        counts = self.layout.zeros()
        self._write(self._add_up(parts, exponential=False).tables, counts)
        return counts

    def scaling_counts(self, options: Options) -> ClusterCounts:
        if options.optimizer != "iis-s":
            return ClusterCounts(self, None)
        cluster = self.problem.cluster
        totals = [
            cluster.submit(sums.shard_total, s.shard, options, near=s.home)
            for s in self.problem.shards
        ]
        return ClusterCounts(self, max(map(cluster.result, totals)))

    def run_pass(self, function: Callable[..., Sum], weights: Floats, setting: object) -> Sum:
        """Each shard is sent only the rows of weights that it uses."""
        problem, tables = self.problem, self.layout.split(weights)
        parts, sent = [], 0
        for shard, rows, remote_rows, home in problem.shards:
            used = np.concatenate([t[r].ravel() for t, r in zip(tables, rows, strict=True)])
            sent += used.nbytes
            arguments = shard, remote_rows, used, self.options, setting
            parts.append(problem.cluster.submit(function, *arguments, near=home))
        total = self._add_up(parts, self.options.loss == "exponential")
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

    def _write(self, tables: list[Sparse], vector: Floats) -> None:
        """Every row is used by some shard, so the whole sum has them all."""
        for table, out in zip(tables, self.layout.split(vector), strict=True):
            out[:] = table.rows


class ClusterCounts:
    """Iterative scaling's `Counts`, in two pieces: the node weights and the edge weights."""

    pieces = 2

    def __init__(self, objective: ClusterObjective, total: float | None) -> None:
        self.objective, self.total = objective, total
        self._tables: list[Sparse] = []

    def count(self, weights: Floats) -> Evaluation:
        result = self.objective.run_pass(sums.count_for_scaling, weights, self.total)
        self._tables = result.tables
        return result.found

    def piece(self, number: int) -> Piece:
        layout = self.objective.layout
        expected, observed = self._tables[2 * number : 2 * number + 2]
        rows = (layout.edge if number else layout.node).shape[0]
        starts = np.searchsorted(expected.ids >> 32, np.arange(rows + 1))
        totals = expected.ids.astype(np.int32).view(np.float32)
        return Piece(number * layout.node.size, starts, totals, expected.rows, observed.rows)
