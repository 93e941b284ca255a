"""The sums over the data that iterative scaling needs: observed and expected feature counts."""

from __future__ import annotations

import contextlib
from typing import NamedTuple, Protocol

import numpy as np

from crftool.kernels.arrays import Doubles, Floats, Longs, cut
from crftool.kernels.inference.lattice import ScoreTables
from crftool.kernels.matrix import SparseMatrix
from crftool.machine import Pool
from crftool.model.lattice import Lattice
from crftool.model.memm import Normalised
from crftool.model.weights import WeightTable
from crftool.training.data.dataset import Dataset, SentenceBlock
from crftool.training.objectives.exponential import ExponentialObjective
from crftool.training.objectives.joint import joint_loss, wrong_tokens
from crftool.training.objectives.memm import (
    add_successors_of_path,
    fully_connected,
    memm_joint_loss,
)
from crftool.training.objectives.objective import Criterion, Evaluation, Outcome, joined
from crftool.training.objectives.residuals import Residuals
from crftool.training.objectives.totals import split_by_total, token_totals

SPAN_COUNTS = 1 << 20  # a span is solved while still in the cache; smaller ones cost in calls
SPAN_POSTINGS = 16  # how many of them cost as much to sum as one count's equation does to solve


class Counted(NamedTuple):
    """The counts of consecutive rows. A term is a row with a total T under which it fires."""

    starts: Longs  # (rows + 1,): each row's terms
    totals: Floats  # (terms,)
    expected: WeightTable  # a row for each term
    observed: WeightTable  # a row for each row; for each term under the exponential loss


class FeatureCounts(Protocol):
    def count(self, weights: Floats) -> Evaluation:
        """One pass over the data. `weights` is not read again afterwards."""

    def spans(self, side: int) -> list[tuple[int, int]]:
        """The rows of the node table or the edge table, in shares for threads."""

    def counted(self, side: int, first: int, last: int) -> Counted:
        """By the last pass."""


class _Terms:
    """The terms of one table, and the tokens or edge classes at which each fires."""

    def __init__(self, attributes: SparseMatrix, totals: Floats, table: WeightTable) -> None:
        if (totals[1:] >= totals[:-1]).all():
            self.by_row = attributes.transpose(table.height)
        else:
            order = np.argsort(totals, kind="stable").astype(np.int32)
            self.by_row = attributes.take(order).transpose(table.height).renumber(order)
        met = totals[self.by_row.ids]
        opens = np.ones(len(met) + 1, np.bool_)
        np.not_equal(met[1:], met[:-1], out=opens[1:-1])
        opens[self.by_row.starts] = True
        self.by_term = self.by_row._replace(starts=np.flatnonzero(opens))
        self.starts = np.searchsorted(self.by_term.starts, self.by_row.starts)
        self.totals = met[self.by_term.starts[:-1]]
        self.rows = np.repeat(np.arange(table.height, dtype=np.int32), np.diff(self.starts))
        work = self.starts + self.by_row.starts // SPAN_POSTINGS + np.arange(len(self.starts))
        self.spans = cut(work, SPAN_COUNTS // table.stride)


class LocalCounts:
    """`FeatureCounts` of the data on this machine. `total` is Algorithm S's constant; None for T.

    Where labels leave the states open, the observed counts are expectations over the paths that
    fit, as in EM, and the objective still cannot rise.
    """

    def __init__(
        self, dataset: Dataset, criterion: Criterion, pool: Pool, total: float | None
    ) -> None:
        if total is None:
            dataset, *totals = split_by_total(dataset, token_totals(dataset, criterion))
        else:
            heights = dataset.tokens, dataset.edge_matrix.height
            totals = [np.full(height, total, np.float32) for height in heights]
        self.dataset, self.pool, self.is_memm = dataset, pool, criterion.family == "memm"
        self.exponential = None
        if criterion.loss == "exponential":
            loss = memm_joint_loss if self.is_memm else joint_loss
            self.exponential = ExponentialObjective(dataset, loss, pool)
        self._expected = Residuals(dataset)
        self._observed: Residuals | None = Residuals(dataset)
        self._settled: list[WeightTable] = []  # the observed counts, once they cannot change
        self._terms = list(map(_Terms, self._expected.matrices, totals, dataset.layout.tables))

    def spans(self, side: int) -> list[tuple[int, int]]:
        return self._terms[side].spans

    def counted(self, side: int, first: int, last: int) -> Counted:
        terms, table = self._terms[side], self.dataset.layout.tables[side]
        begin, end = terms.starts[first], terms.starts[last]
        rows, postings = terms.rows[begin:end], terms.by_term.between(begin, end)
        expected = table.like(rows).fold(postings, self._expected.rows[side])
        if not self.exponential:
            rows = np.arange(first, last, dtype=np.int32)
            postings = terms.by_row.between(first, last)
        if self._observed:
            observed = table.like(rows).fold(postings, self._observed.rows[side])
        else:
            observed = self._settled[side].between(first, last)
        starts = terms.starts[first : last + 1] - begin
        return Counted(starts, terms.totals[begin:end], expected, observed)

    def count(self, weights: Floats) -> Evaluation:
        dataset, observed = self.dataset, self._observed
        emphasis, found = np.ones(dataset.sentences), None
        if self.exponential:
            found, emphasis = self.exponential.emphasis(weights)

        def count_block(block: SentenceBlock) -> Outcome:
            lattice, shares = dataset.lattice(block, weights), emphasis[block.sentences]
            counting = _count_memm if self.is_memm else _count_crf
            observing = observed.on(block) if observed else contextlib.nullcontext()
            with self._expected.on(block) as expected, observing as seen:
                losses = counting(lattice, block, shares, expected, seen)
                return losses, wrong_tokens(expected, block)

        outcome = joined(self.pool.map(count_block, dataset.blocks))
        if observed and not found and dataset.path is not None:
            self._settled = dataset.layout.split(dataset.layout.zeros())
            for table, terms, rows in zip(self._settled, self._terms, observed.rows, strict=True):
                table.fold(terms.by_row, rows)
            self._observed = None
        return found or Evaluation.of(*outcome)


def _observe(
    lattice: Lattice, block: SentenceBlock, shares: Doubles, out: ScoreTables | None
) -> Doubles:
    """Add the true path, or the marginals of the paths that fit. Returns their log total."""
    if block.path is None:
        assert out
        return block.fitting(lattice).add_marginals(shares, out)
    return lattice.add_path(block.path, shares, out) if out else lattice.path_scores(block.path)


def _count_crf(
    lattice: Lattice,
    block: SentenceBlock,
    shares: Doubles,
    expected: ScoreTables,
    observed: ScoreTables | None,
) -> Doubles:
    return lattice.add_marginals(shares, expected) - _observe(lattice, block, shares, observed)


def _count_memm(
    lattice: Lattice,
    block: SentenceBlock,
    shares: Doubles,
    expected: ScoreTables,
    observed: ScoreTables | None,
) -> Doubles:
    """A MEMM expects each state given the observed state of its parent."""
    if block.path is not None and fully_connected(lattice):
        log_z = add_successors_of_path(lattice, block.path, shares, expected)
        return log_z - _observe(lattice, block, shares, observed)
    normalised, observed = Normalised(lattice), observed or lattice.zeros()
    log_p = _observe(normalised.lattice, block, shares, observed)
    normalised.add_successors(observed.node, 1.0, expected)
    return -log_p
