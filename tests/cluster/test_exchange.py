"""Sums among the workers, with each task run on the spot."""

import numpy as np
import pytest

from crftool.cluster.exchange import Exchange, only
from crftool.cluster.sums import PartialTable
from crftool.model.weights import WeightTable

HEIGHTS, WIDTH = (40, 3), 5


def table_of(cells, kept):
    if kept is None:
        return WeightTable.dense(cells)
    return WeightTable.dense(cells).only(np.flatnonzero(kept), cells[kept])


@pytest.mark.parametrize("sparse", [False, True], ids=["dense", "sparse"])
@pytest.mark.parametrize("share", [0.05, 0.4, 1.0])
@pytest.mark.parametrize("shards", [2, 3, 5, 8])
def test_each_shard_gets_the_sum_of_the_others(shards, share, sparse):
    rng, homes, tasks = np.random.default_rng(shards), [f"w{n}" for n in range(shards)], []

    def submit(task, *arguments, near):
        tasks.append(near)
        return task(*arguments)

    uses = [rng.random((shards, height)) < share for height in HEIGHTS]
    kept = [rng.random((height, WIDTH)) < (0.5 if sparse else 1) for height in HEIGHTS]
    rows = [[np.flatnonzero(used[shard]) for used in uses] for shard in range(shards)]
    exchange = Exchange(rows, homes, submit)
    sides = 0, 1, 0, 1  # the changes, and then the curvatures
    cells = [
        (rng.integers(1, 99, (shards, *kept[s].shape)) * kept[s] * uses[s][..., None]).astype("f")
        for s in sides
    ]
    messages = []
    for shard, (own, shared) in enumerate(zip(rows, exchange.shared, strict=True)):
        whole = [
            PartialTable(own[s], table_of(c[shard, own[s]], kept[s][own[s]] if sparse else None))
            for s, c in zip(sides, cells, strict=True)
        ]
        messages.append(only(whole, shared))
    tasks.clear()
    for shard, message in enumerate(exchange.others(messages)):
        for side, own, (ids, table) in zip(sides, cells, message, strict=True):
            shared = uses[side][shard] & (uses[side].sum(axis=0) > 1)
            assert ids.tolist() == np.flatnonzero(shared).tolist()
            assert np.array_equal(table.to_dense(), (own.sum(axis=0) - own[shard])[ids])
    assert len(tasks) <= 3 * (shards - 2)
    assert set(tasks) <= set(homes)


def test_a_lone_shard_shares_nothing():
    exchange = Exchange([[np.arange(4), np.arange(1)]], ["w"], lambda task, rows, near: task(rows))
    assert [len(ids) for ids in exchange.shared[0]] == [0, 0]
    assert exchange.others([[]]) == [None]
