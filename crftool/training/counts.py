"""The sums over the data that iterative scaling needs: observed and expected feature counts."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from crftool.features.attributes import cut
from crftool.features.rows import Rows
from crftool.kernels import rows
from crftool.kernels.arrays import Doubles, Floats, Floats2, Floats3, Ints, Longs, aligned
from crftool.machine import Pool
from crftool.model.lattice import Lattice
from crftool.model.memm import Normalised
from crftool.training.dataset import Block, Dataset
from crftool.training.objective import Evaluation
from crftool.training.objectives.exponential import ExponentialObjective
from crftool.training.objectives.joint import joint_loss, wrong_tokens
from crftool.training.objectives.memm import (
    add_successors_of_path,
    fully_connected,
    memm_joint_loss,
)
from crftool.training.options import Options
from crftool.training.totals import split_by_total, token_totals

PIECE_COUNTS = 1 << 19  # a piece is solved while still in the cache; smaller ones cost in calls
PIECE_TERMS = 16  # how many terms of a sum cost as much as one count's equation

Scores = tuple[Floats2, Floats3]  # a number on each of a block's node and edge scores


class Piece(NamedTuple):
    """The counts of consecutive rows of node weights, or of edge weights.

    A pair is a row together with a total T under which it fires. Under Algorithm S each row that
    fires has one pair.
    """

    begin: int  # where the first row stands in the vector of weights
    starts: Longs  # (rows + 1,): each row's pairs, counted from starts[0]
    totals: Floats  # (pairs,): ascending within a row; they may repeat
    expected: Floats2  # (pairs, columns)
    observed: Floats2  # (rows, columns); (pairs, columns) under the exponential loss


class Counts(Protocol):
    """A second implementation, over shards of the data, keeps a `LocalCounts` for each shard.

    For Algorithm S it gives them all the greatest of their `totals.largest_total`. `count` adds up
    their evaluations, and a piece adds up their counts of the same row and total; `pairs` lists
    those once, and `table` gives the counts. Under the exponential loss each shard's figures are
    first rescaled, as `ExponentialObjective` says.
    """

    @property
    def pieces(self) -> int:
        """How many; between them they hold each row of weights once."""

    def count(self, weights: Floats) -> Evaluation:
        """One pass over the data. `weights` is not read again afterwards."""

    def piece(self, number: int) -> Piece:
        """Counts of the last pass. Threads ask for different pieces at once."""


class _Table:
    """Turns numbers on tokens, or on edge classes, into counts of the weights that fire there."""

    def __init__(self, fires: Rows, totals: Floats, shape: tuple[int, int], begin: int) -> None:
        self.begin, self.columns = begin, shape[1]
        if (totals[1:] >= totals[:-1]).all():
            self.by_row = fires.transpose(shape[0])
        else:
            order = np.argsort(totals, kind="stable").astype(np.int32)
            self.by_row = fires.take(order).transpose(shape[0]).renumber(order)
        met = totals[self.by_row.ids]
        opens = np.ones(len(met) + 1, np.bool_)
        np.not_equal(met[1:], met[:-1], out=opens[1:-1])
        opens[self.by_row.starts] = True
        self.by_pair = self.by_row._replace(starts=np.flatnonzero(opens))
        self.starts = np.searchsorted(self.by_pair.starts, self.by_row.starts)
        self.totals = met[self.by_pair.starts[:-1]]
        self.expected = aligned(fires.height, self.columns)
        self.observed: Floats2 | None = aligned(fires.height, self.columns)
        self.settled = np.empty((0, 0), np.float32)

    def spans(self) -> list[tuple[int, int]]:
        work = self.starts + self.by_row.starts // PIECE_TERMS + np.arange(len(self.starts))
        return [span for span in cut(work, 2 * PIECE_COUNTS // self.columns) if span[1] > span[0]]

    def settle(self) -> None:
        """The observed counts will not change again, so sum them for good."""
        assert self.observed is not None
        self.settled = aligned(self.by_row.height, self.columns)
        self.by_row.multiply(self.observed, self.settled)
        self.observed = None

    def piece(self, first: int, last: int, split_observed: bool) -> Piece:
        begin, end = self.starts[first], self.starts[last]
        expected = self.by_pair.multiply(self.expected, aligned(end - begin, self.columns), begin)
        if self.observed is None:
            observed = self.settled[first:last]
        elif split_observed:
            observed = self.by_pair.multiply(self.observed, aligned(*expected.shape), begin)
        else:
            observed = aligned(last - first, self.columns)
            self.by_row.multiply(self.observed, observed, first)
        return Piece(
            self.begin + first * self.columns, self.starts[first : last + 1],
            self.totals[begin:end], expected, observed,
        )  # fmt: skip


class LocalCounts:
    """`Counts` of the data on this machine. `total` is Algorithm S's constant; None for T.

    Where labels leave the states open, the observed counts are expectations over the paths that
    fit, as in EM, and the objective still cannot rise.
    """

    def __init__(self, dataset: Dataset, options: Options, pool: Pool, total: float | None) -> None:
        if total is None:
            dataset, *totals = split_by_total(dataset, token_totals(dataset, options))
        else:
            heights = dataset.tokens, dataset.edge_rows.height
            totals = [np.full(height, total, np.float32) for height in heights]
        self.dataset, self.pool, self.is_memm = dataset, pool, options.family == "memm"
        self.exponential = None
        if options.loss == "exponential":
            loss = memm_joint_loss if self.is_memm else joint_loss
            self.exponential = ExponentialObjective(dataset, loss, pool)
        layout = dataset.layout
        self._tables = (
            _Table(dataset.node_rows, totals[0], layout.node.shape, 0),
            _Table(dataset.edge_rows, totals[1], layout.edge.shape, layout.node.size),
        )
        self._spans = [(table, *span) for table in self._tables for span in table.spans()]
        self.pieces = len(self._spans)

    def piece(self, number: int) -> Piece:
        table, first, last = self._spans[number]
        return table.piece(first, last, self.exponential is not None)

    def pairs(self, edges: bool) -> tuple[Longs, Floats]:
        """The row and the total of each pair, of the node weights or the edge weights."""
        table = self._tables[edges]
        return np.repeat(np.arange(table.by_row.height), np.diff(table.starts)), table.totals

    def table(self, edges: bool) -> Piece:
        """All the node weights, or all the edge weights, as one piece."""
        table = self._tables[edges]
        return table.piece(0, table.by_row.height, self.exponential is not None)

    def count(self, weights: Floats) -> Evaluation:
        dataset, (nodes, edges) = self.dataset, self._tables
        emphasis, found = np.ones(dataset.sentences), None
        if self.exponential:
            found, emphasis = self.exponential.emphasis(weights)

        def count_block(block: Block) -> tuple[Doubles, Ints]:
            stores = [(nodes.expected, edges.expected)]
            if nodes.observed is not None and edges.observed is not None:
                stores.append((nodes.observed, edges.observed))
            raw = [(node[block.tokens], edge[block.classes]) for node, edge in stores]
            scores = [self._blank(*pair) for pair in raw]
            lattice, shares = dataset.lattice(block, weights), emphasis[block.sentences]
            losses = (_count_memm if self.is_memm else _count_crf)(lattice, block, shares, *scores)
            errors = wrong_tokens(scores[0][0], block)
            for (node, edge), (node_raw, edge_raw) in zip(scores, raw, strict=True):
                if node is not node_raw:
                    rows.collect(node, dataset.space.node_cells, node_raw)
                rows.collect(edge.reshape(len(edge), -1), dataset.space.edge_cells, edge_raw)
            return losses, errors

        results = self.pool.map(count_block, dataset.blocks)
        if not found and nodes.observed is not None and dataset.path is not None:
            self.pool.map(_Table.settle, self._tables)
        losses, errors = map(np.concatenate, zip(*results, strict=True))
        return found or Evaluation(
            float(losses.sum()), int(errors.sum()), int(np.count_nonzero(errors))
        )

    def _blank(self, node_raw: Floats2, edge_raw: Floats2) -> Scores:
        space = self.dataset.space
        node = node_raw if space.column_per_state else aligned(len(node_raw), space.width)
        node.fill(0)
        return node, aligned(len(edge_raw), space.states, space.width, zeros=True)


def _observe(lattice: Lattice, block: Block, shares: Doubles, out: Scores | None) -> Doubles:
    """Add the true path, or the marginals of the paths that fit. Returns their log total."""
    if block.path is None:
        assert out
        return lattice.masked(block.masks[block.targets]).add_marginals(shares, *out)
    return lattice.add_path(block.path, shares, *out) if out else lattice.path_scores(block.path)


def _count_crf(
    lattice: Lattice,
    block: Block,
    shares: Doubles,
    expected: Scores,
    observed: Scores | None = None,
) -> Doubles:
    return lattice.add_marginals(shares, *expected) - _observe(lattice, block, shares, observed)


def _count_memm(
    lattice: Lattice,
    block: Block,
    shares: Doubles,
    expected: Scores,
    observed: Scores | None = None,
) -> Doubles:
    """A MEMM expects each state given the observed state of its parent."""
    if block.path is not None and fully_connected(lattice):
        log_z = add_successors_of_path(lattice, block.path, shares, *expected)
        return log_z - _observe(lattice, block, shares, observed)
    normalised = Normalised(lattice)
    observed = observed or (np.zeros_like(expected[0]), np.zeros_like(expected[1]))
    log_p = _observe(normalised.lattice, block, shares, observed)
    normalised.add_successors(observed[0], 1.0, *expected)
    return -log_p
