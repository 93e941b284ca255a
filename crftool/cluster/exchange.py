"""Sums among the workers: each shard gets what all the others have for its rows.

The sums go up a binary tree and down again, and each link carries only the rows that both of its
sides use. Nothing passes through the client.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from crftool.cluster.connection import Future
from crftool.cluster.sums import PartialTable, add_tables
from crftool.kernels.arrays import Array, Longs

Message = list[PartialTable]  # a node table, an edge table, and so on in turn
Submit = Callable[..., Future]  # a task, its arguments, and `near`


class Branch(NamedTuple):
    """Some consecutive shards."""

    first: int
    shared: Future  # the node rows and the edge rows that other shards use too
    halves: tuple[Branch, ...] = ()


class Exchange:
    def __init__(self, rows: Sequence[list[Longs]], homes: Sequence[str], submit: Submit) -> None:
        """For each shard, its node rows and its edge rows."""
        self.rows, self.homes, self.submit = rows, homes, submit
        self.users = self._users(0, len(rows))
        self.shared: list[Future] = []  # of each shard
        self.root = self._branch(0, len(rows))

    def others(self, messages: Sequence[Future]) -> list[Future | None]:
        """From each shard's message for its `shared` rows, the sum of the others' for them."""
        inside: dict[int, Future] = {}
        results: list[Future | None] = []

        def combine(branch: Branch, *parts: Future) -> Future:
            return self.submit(add_shared, branch.shared, *parts, near=self.homes[branch.first])

        def up(branch: Branch) -> Future:
            halves = list(map(up, branch.halves))
            inside[id(branch)] = combine(branch, *halves) if halves else messages[branch.first]
            return inside[id(branch)]

        def down(branch: Branch, outside: Future | None) -> None:
            if not branch.halves:
                results.append(outside)
            for half, other in zip(branch.halves, reversed(branch.halves), strict=True):
                sibling = inside[id(other)]
                down(half, sibling if outside is None else combine(half, outside, sibling))

        for half in self.root.halves:
            up(half)
        down(self.root, None)
        return results

    def _users(self, first: int, last: int) -> list[Array]:
        """For each table, how many of these shards use each row."""
        return [
            np.bincount(np.concatenate(side)) for side in zip(*self.rows[first:last], strict=True)
        ]

    def _branch(self, first: int, last: int) -> Branch:
        sides = zip(self._users(first, last), self.users, strict=True)
        rows = [np.flatnonzero((own > 0) & (own < total[: len(own)])) for own, total in sides]
        shared, middle = self.submit(list, rows, near=self.homes[first]), (first + last) // 2
        if last - first == 1:
            self.shared.append(shared)
            return Branch(first, shared)
        return Branch(first, shared, (self._branch(first, middle), self._branch(middle, last)))


def add_shared(shared: list[Longs], *messages: Message) -> Message:
    totals = [add_tables(parts, [1.0] * len(parts)) for parts in zip(*messages, strict=True)]
    return only(totals, shared)


def only(message: Message, rows: list[Longs]) -> Message:
    """For these node rows and edge rows."""
    parts = []
    for (ids, table), wanted in zip(message, rows * (len(message) // 2), strict=True):
        kept = np.flatnonzero(np.isin(ids, wanted, assume_unique=True))
        parts.append(PartialTable(ids[kept], table.take(kept)))
    return parts
