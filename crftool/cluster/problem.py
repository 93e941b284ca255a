"""The client's view of a compiled problem whose data the workers hold."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from crftool.cluster.connection import Cluster, Future
from crftool.kernels.arrays import Floats, Longs
from crftool.model.model import Model
from crftool.model.weights import WeightTable
from crftool.training.data.layout import Layout


class RemoteShard(NamedTuple):
    shard: Future
    rows: list[Longs]  # the node rows and the edge rows that it uses, ascending
    remote_rows: Future  # the same, on its worker
    # Every task names it: Dask would else take the passes over a few shards for tasks with no
    # inputs to speak of, and move the shards to whichever worker is idle.
    home: str


@dataclass(eq=False)
class Shards:
    cluster: Cluster
    blank: Model
    layout: Layout
    shards: list[RemoteShard]
    sentences: int
    tokens: int
    last_pass: dict[str, float] = field(default_factory=dict)  # its cost, for the log

    def used(self, weights: Floats, shard: RemoteShard) -> Floats:
        """The weights of a shard's rows, in its own layout."""
        return Layout.join(*map(WeightTable.take, self.layout.split(weights), shard.rows))

    def on_shards(self, task: Callable[..., object], *arguments: object) -> list[Future]:
        submit = self.cluster.submit
        return [submit(task, s.shard, s.remote_rows, *arguments, near=s.home) for s in self.shards]
