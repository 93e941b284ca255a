"""The client's part in the dual ascent: it plans each round, and hears how that went."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from crftool.cluster import cocoa
from crftool.cluster.cocoa import Start, Turn
from crftool.cluster.connection import Future
from crftool.cluster.exchange import Exchange
from crftool.cluster.problem import Shards
from crftool.kernels.arrays import Floats
from crftool.kernels.learning.vectors import Prior
from crftool.training.optimizers.sdca.driver import RoundsLost
from crftool.training.optimizers.sdca.proximal import Plan
from crftool.training.optimizers.sdca.solver import Report


class ClusterRounds:
    """The `Rounds` of shards. Their state is on their workers, so tasks may run nowhere else."""

    def __init__(self, problem: Shards, prior: Prior) -> None:
        self.problem, self.prior, self.cluster = problem, prior, problem.cluster
        self.homes = [self.cluster.holder(one.shard) for one in problem.shards]
        rows = [one.rows for one in problem.shards]
        self.exchange = Exchange(rows, self.homes, self.cluster.submit)
        taken = [np.zeros(table.height, np.bool_) for table in problem.layout.tables]
        self.owned = []  # the rows that no earlier shard has
        for own, home in zip(rows, self.homes, strict=True):
            owned = [ids[~known[ids]] for ids, known in zip(own, taken, strict=True)]
            for ids, known in zip(own, taken, strict=True):
                known[ids] = True
            self.owned.append(self.cluster.submit(list, owned, near=home))

    def begin(self, start: Floats | None, plan: Plan) -> None:
        self.turn, prior = Turn(uuid.uuid4().hex, 0, plan), self.prior
        share = max(self._results(self._each(cocoa.batch_share)))
        starts = [
            Start(
                prior.variance,
                prior.l1,
                share,
                None if start is None else self.problem.used(start, one),
            )
            for one in self.problem.shards
        ]
        self._settle(self._each(cocoa.begin, self.exchange.shared, self._turns(), starts))

    def advance(self, plan: Plan) -> Report:
        self.turn = self.turn._replace(number=self.turn.number + 1, plan=plan)
        return self._settle(self._each(cocoa.visit, self.exchange.shared, self._turns()))

    def centre(self) -> Floats:
        layout = self.problem.layout
        tables = layout.split(weights := layout.zeros())
        for message in self._results(self._each(cocoa.centre, self.owned, self._turns())):
            for table, (ids, part) in zip(tables, message, strict=True):
                table.add(part, ids)
        self.problem.last_pass["bytes_received"] = weights.nbytes
        return weights

    def _settle(self, messages: list[Future]) -> Report:
        others = self.exchange.others(messages)
        found = self._results(self._each(cocoa.settle, self._turns(), messages, others))
        reports, seconds, received = zip(*found, strict=True)
        self.problem.last_pass.update(
            rounds=self.turn.number,
            compute_seconds=sum(seconds),
            bytes_sent=0,
            bytes_summed=sum(received),
        )
        return Report(*map(sum, zip(*reports, strict=True)))

    def _turns(self) -> list[Turn]:
        return [self.turn] * len(self.homes)

    def _each(self, task: Callable[..., object], *arguments: Sequence[Any]) -> list[Future]:
        return [
            self.cluster.submit(task, one.shard, one.remote_rows, *own, near=home, only_there=True)
            for one, home, *own in zip(self.problem.shards, self.homes, *arguments, strict=True)
        ]

    def _results(self, futures: list[Future]) -> list[Any]:
        def check(workers: list[str]) -> None:
            if not {*self.homes} <= {*workers}:
                raise RoundsLost

        return [self.cluster.result(future, check) for future in futures]
