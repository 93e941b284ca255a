"""One round's search for the features of greatest gain."""

from __future__ import annotations

import heapq
import threading

import numpy as np

from crftool.features.conjunctions import Conjunction, as_matrix, matches, side_by_side
from crftool.kernels.arrays import Doubles2, Floats3, Longs, aligned, cut
from crftool.kernels.learning import gain as kernels
from crftool.kernels.learning.gain import COLUMN, FIRST, GAIN, SECOND
from crftool.kernels.matrix import SparseMatrix
from crftool.kernels.simd import LANES
from crftool.machine import Pool
from crftool.training.induction.features import Feature, FeatureSet
from crftool.training.induction.uncertainty import UncertainTokens

SHORTLIST = 8  # candidates kept for each feature wanted
DISCOUNT = 0.5
CLOSE_ENOUGH = 0.8  # to the next in line, for a candidate whose gain has fallen
NEGLIGIBLE = 1e-3
SHARE = 1 << 16  # postings in one thread's share of the single candidates
NO_CANDIDATES = np.empty((0, 5))


def merit(feature: Feature) -> float:
    """The gain, less a share for each further test: the best of many is partly luck."""
    return feature.gain * DISCOUNT ** (len(feature.conjunction) - 1)


class Search:
    """The singles are the tests, numbered first, and the conjunctions chosen so far."""

    def __init__(
        self, side: FeatureSet, uncertain: UncertainTokens, variance: float, pool: Pool
    ) -> None:
        self.side, self.table, self.pool = side, uncertain.table, pool
        self.precision = 1 / variance
        self.token_tests = side.token_tests.take(uncertain.tokens)
        self.holding = side_by_side(
            self.token_tests, side.tests, side.matrix.take(uncertain.tokens)
        )

    def best(self, parts: int, wanted: int, min_gain: float, least: int) -> list[Feature]:
        """Up to `wanted` new features that hold at `least` tokens, from `parts` conjuncts."""
        min_gain = max(min_gain, NEGLIGIBLE)
        postings = self.holding.transpose(self.side.tests + len(self.side))
        singles = score_singles(self.table, postings, self.precision, NEGLIGIBLE, self.pool)
        # Pairs are so many, and so alike, that they would crowd the singles off one list.
        best_singles, best_pairs = (Leaderboard(SHORTLIST * wanted, min_gain) for _ in range(2))
        best_singles.add(singles)
        self._conjoin(self._conjuncts(singles, parts), best_pairs)
        shortlist = self._distinct(np.vstack([best_singles.candidates(), best_pairs.candidates()]))
        if least > 1:
            counts = self.side.matches([f.conjunction for f in shortlist]).counts(len(shortlist))
            shortlist = [f for f, count in zip(shortlist, counts, strict=True) if count >= least]
        return self._without_overlaps(shortlist, wanted, min_gain)

    def _conjunction(self, single: int) -> Conjunction:
        side = self.side
        return (single,) if single < side.tests else side.conjunctions[single - side.tests]

    def _conjuncts(self, singles: Doubles2, count: int) -> Longs:
        """The best singles, best first. A test that is also a feature counts once."""
        ranked = singles[np.argsort(-singles[:, GAIN], kind="stable"), FIRST].astype(np.int64)
        conjuncts: dict[Conjunction, int] = {}
        for single in ranked[np.sort(np.unique(ranked, return_index=True)[1])][
            : 2 * count
        ].tolist():
            conjuncts.setdefault(self._conjunction(single), single)
        return np.array([*conjuncts.values()][:count], np.int64)

    def _conjoin(self, conjuncts: Longs, board: Leaderboard) -> None:
        members = as_matrix([self._conjunction(single) for single in conjuncts.tolist()])
        holding = matches(members, self.token_tests, self.side.tests)
        postings = holding.transpose(len(conjuncts))
        own = threading.local()

        def conjoin(a: int) -> None:
            if not hasattr(own, "shared"):
                own.shared = np.empty_like(holding.ids)
                own.scorer = _scorer(self.table, self.precision)
            out = np.empty((a * self.table.shape[2], 5))
            scorer = own.scorer._replace(floor=board.floor)
            joint = SparseMatrix(postings.starts.copy(), own.shared)
            count = kernels.score_pairs(scorer, a, holding, postings, joint, out)
            found = out[:count]
            found[:, [FIRST, SECOND]] = conjuncts[found[:, [FIRST, SECOND]].astype(np.int64)]
            board.add(found)

        self.pool.map(conjoin, range(len(conjuncts)))

    def _distinct(self, found: Doubles2) -> list[Feature]:
        """One new feature for each gain, best first: equal gains mean the same tokens.

        That one is the broadest, unless the model has such a feature already and errs all the
        same. Then it is the narrowest, which spares more of the tokens that are labelled rightly.
        """
        side = self.side
        first, second, column = found[:, [FIRST, SECOND, COLUMN]].astype(np.int64).T
        counts = np.concatenate([side.test_counts, side.matrix.counts(len(side))])
        rarity = -np.log(np.maximum(counts, 1) / side.matrix.height)  # an old test may not occur
        sizes = np.concatenate([np.ones(side.tests), as_matrix(side.conjunctions).lengths()])
        paired = first != second
        narrowness = rarity[first] + paired * rarity[second]
        old = ~paired & (first >= side.tests)
        old[old] = side.chosen[first[old] - side.tests, column[old]]
        tried = np.isin(found[:, GAIN], found[old, GAIN])
        preference = np.where(tried, -narrowness, sizes[first] + paired * sizes[second])
        order = np.lexsort((column, second, first, narrowness, preference, -found[:, GAIN]))
        features = []
        for i in order[np.unique(-found[order, GAIN], return_index=True)[1]].tolist():
            tests = {*self._conjunction(int(first[i])), *self._conjunction(int(second[i]))}
            feature = Feature(float(found[i, GAIN]), tuple(sorted(tests)), int(column[i]))
            if not side.has(feature.conjunction, feature.column):
                features.append(feature)
        return features

    def _without_overlaps(self, found: list[Feature], wanted: int, least: float) -> list[Feature]:
        """Take the best one at a time, scoring each again as if those before it had been added."""
        members = as_matrix([feature.conjunction for feature in found])
        postings = matches(members, self.token_tests, self.side.tests).transpose(len(found))
        scorer = _scorer(self.table.copy(), self.precision)
        queue = sorted((-merit(feature), i) for i, feature in enumerate(found))
        taken: list[Feature] = []
        while queue and len(taken) < wanted:
            _, i = heapq.heappop(queue)
            feature, rival = found[i], -queue[0][0] if queue else 0.0
            floor = max(least, CLOSE_ENOUGH * rival / merit(feature._replace(gain=1.0)))
            tokens = postings.ids[postings.starts[i] : postings.starts[i + 1]]
            gain = kernels.admit(scorer._replace(floor=floor), tokens, feature.column)
            if gain >= floor:
                taken.append(feature._replace(gain=gain))
            elif gain >= least:
                heapq.heappush(queue, (-merit(feature._replace(gain=gain)), i))
        return taken


class Leaderboard:
    """Keeps the candidates that have one of the `size` greatest gains, from `floor` up.

    The floor rises as threads add to it. That spares work, and cannot change who is kept.
    """

    def __init__(self, size: int, floor: float) -> None:
        self.size, self.floor = size, floor
        self._parts, self._fresh = [NO_CANDIDATES], 0
        self._lock = threading.Lock()

    def add(self, candidates: Doubles2) -> None:
        with self._lock:
            self._parts.append(candidates.copy())
            self._fresh += len(candidates)
            if self._fresh > self.size + len(self._parts[0]) // 4:
                self.candidates()

    def candidates(self) -> Doubles2:
        found = np.concatenate(self._parts)
        gains = np.unique(found[:, GAIN])
        if len(gains) > self.size:
            self.floor = max(self.floor, float(gains[-self.size]))
        self._parts, self._fresh = [found[found[:, GAIN] >= self.floor]], 0
        return self._parts[0]


def score_singles(
    table: Floats3, postings: SparseMatrix, precision: float, floor: float, pool: Pool
) -> Doubles2:
    """A candidate for each row of postings and each column whose gain reaches the floor."""

    def score(span: tuple[int, int]) -> Doubles2:
        out = np.empty(((span[1] - span[0]) * table.shape[2], 5))
        count = kernels.score_singles(_scorer(table, precision, floor), postings, *span, out)
        return out[:count].copy()

    work = postings.starts + table.shape[2] * np.arange(len(postings.starts)) // LANES
    return np.concatenate([NO_CANDIDATES, *pool.map(score, cut(work, SHARE))])


def _scorer(table: Floats3, precision: float, floor: float = NEGLIGIBLE) -> kernels.Scorer:
    return kernels.Scorer(table, precision, floor, aligned(4, LANES), aligned(len(table) + LANES))
