"""The labels that are worth a place in a token's beam, found at one step a label.

They are ranked by their node scores and an estimate of the transitions from the parent's
candidates. A candidate's *merit* is the score of the best kept path to it, less that of the best.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from crftool.kernels.arrays import Bools, Floats, Floats2, Ints, aligned
from crftool.kernels.inference.candidates import Candidates, Linking
from crftool.kernels.matrix import SparseMatrix
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.simd import (
    FORBIDDEN,
    LANES,
    POSSIBLE,
    lane_max,
    load,
    padded,
    splat,
    store,
    vmax,
)
from crftool.kernels.weights import unsigned

PINNED = 2.0**80  # a rank above any score
HOPELESS = -8.0  # a candidate of less merit is left out of the estimate
NONE = np.empty(0, np.int32)


class Sequencing(NamedTuple):
    """A label that `needs` a number may follow only one that `offers` it. Any other label may
    begin a sentence, or follow one that `may_stop`. All are (labels,), or empty for no rules.
    """

    needs: Ints = NONE  # or -1
    offers: Ints = NONE  # or -1; the numbers are below that of the labels
    may_stop: Bools = np.empty(0, np.bool_)


class Demands(NamedTuple):
    """What pruning must respect."""

    sets: SparseMatrix = SparseMatrix.empty(0)  # of labels; an empty one demands nothing
    ids: Ints = NONE  # the set of each token, or empty
    # Whether a token may have no other label. If it may, up to half of its cells are kept for the
    # set, and the first cells of all the tokens make a path through the sets.
    exclusive: bool = True
    rules: Sequencing = Sequencing()
    margin: float = math.inf  # a state that falls further behind is dropped, even if there is room


class Trie(NamedTuple):
    """Labels' lists of parts, with common beginnings merged. Node 0 is the empty list."""

    parents: Ints  # of each node, which come before it
    units: Ints  # the part that each adds
    ends: Ints  # the node of each label


class Ranking(NamedTuple):
    """The settings of a shortlist, and its scratch."""

    beam: int
    trie: Trie
    raw: Floats2  # (1, units): the node scores
    hoped: Floats  # those, with the estimate of the transitions
    sums: Floats  # of those, for each node of the trie
    ranks: Floats  # of each label
    openings: Floats  # the best merit that offers each number, from -1
    contenders: Ints
    shortlist: Ints  # (width,)

    @classmethod
    def room(cls, beam: int, trie: Trie, units: int) -> Ranking:
        raw, hoped, ranks, openings = aligned(4, padded(units) + LANES)
        contenders, shortlist = np.empty(units + 1, np.int32), np.empty(padded(beam), np.int32)
        sums = aligned(len(trie.parents))
        return cls(beam, trie, raw[None], hoped, sums, ranks, openings, contenders, shortlist)


@helper
def highest(ranks: Floats, among: Ints, most: int, margin: float, top: float, out: Ints) -> int:
    """Lists the possible ones within the margin of the best, best first. Returns how many.

    `top` stands for the ranks that pinned ones had before.
    """
    count, least = 0, max(POSSIBLE, top - margin)
    for one in among:
        rank = ranks[unsigned(one)]
        if rank > least:
            count = min(count + 1, most)
            at = count - 1
            while at and ranks[unsigned(out[unsigned(at - 1)])] < rank:
                out[unsigned(at)] = out[unsigned(at - 1)]
                at -= 1
            out[unsigned(at)], top = one, max(top, rank if rank < PINNED / 2 else top)
            least = max(ranks[unsigned(out[most - 1])] if count == most else least, top - margin)
    while count and ranks[out[count - 1]] < top - margin:
        count -= 1
    return count


@helper
def _contenders(ranking: Ranking) -> int:
    """Lists a few labels among which are the beam's best, and returns how many.

    The best of each of `width` interleaved sets are as many as the beam needs, so none below the
    worst of those can be wanted. Vectors find that bound far sooner than sorting would.
    """
    ranks, labels, width = ranking.ranks, len(ranking.trie.ends), len(ranking.shortlist)
    store(ranks, labels, splat(FORBIDDEN))
    least, count = PINNED, 0
    for first in range(0, width, LANES):
        best = splat(FORBIDDEN)
        for j in range(first, labels, width):
            best = vmax(best, load(ranks, j))
        least = min(least, -lane_max(splat(0.0) - best))
    for j in range(0, labels, LANES):
        if lane_max(load(ranks, j)) >= least:
            for label in range(j, min(j + LANES, labels)):
                ranking.contenders[unsigned(count)] = label
                count += ranks[unsigned(label)] >= least
    return count


@helper
def add_hopes(
    linking: Linking,
    kept: Candidates,
    parent: int,
    merits: Floats,
    by_link: Floats,
    ranking: Ranking,
) -> None:
    """All the links of the parent's best candidate count. Of the others, those between whole
    labels do, where they would make a better path.
    """
    (units, links), raw, hoped, best = linking, ranking.raw[0], ranking.hoped, 0
    for i in range(ranking.beam):
        best = i if merits[i] > merits[best] else best
    for turn in range(ranking.beam):
        i = best if not turn else turn - (turn <= best)
        label, pair = kept.labels[parent, i], kept.pairs[parent, i] if len(kept.pairs) else -1
        if merits[i] < HOPELESS:
            continue
        begin, merit = units.starts[label], merits[i]
        end = begin + 1 if turn else units.starts[label + 1]
        for k in range(begin, end + (pair >= 0)):
            context = units.ids[k] if k < end else pair
            for link in range(links.starts[context], links.starts[context + 1]):
                unit, weight = unsigned(links.ids[unsigned(link)]), by_link[unsigned(link)]
                other = max(hoped[unit], raw[unit] + merit + weight)
                hoped[unit] = other if turn else hoped[unit] + weight


@helper
def _rank_labels(ranking: Ranking) -> None:
    (parents, units, ends), sums, hoped = ranking.trie, ranking.sums, ranking.hoped
    for j in range(0, len(hoped), LANES):
        store(ranking.ranks, j, load(hoped, j))
    sums[0] = 0.0
    for node in range(1, len(parents)):
        at = unsigned(node)
        sums[at] = sums[unsigned(parents[at])] + hoped[unsigned(units[at])]
    for label in range(len(ends) if len(parents) > 1 else 0):
        ranking.ranks[unsigned(label)] += sums[unsigned(ends[unsigned(label)])]


@helper
def _apply_rules(rules: Sequencing, above: Ints, merits: Floats, ranking: Ranking) -> None:
    """A label's rank falls by the merit of the best candidate above that it may follow."""
    openings = ranking.openings
    for number in range(len(rules.needs) + 1):
        openings[number] = FORBIDDEN if number or len(above) else 0.0
    for i in range(len(above)):
        if rules.may_stop[above[i]]:
            openings[0] = max(openings[0], merits[i])
        offer = rules.offers[above[i]] + 1
        if offer:
            openings[offer] = max(openings[offer], merits[i])
    for label in range(len(rules.needs)):
        ranking.ranks[label] += openings[rules.needs[label] + 1]


@helper
def shortlist(demands: Demands, t: int, above: Ints, merits: Floats, ranking: Ranking) -> int:
    """From the hoped scores, and the labels and merits of the parent. Returns its length."""
    _rank_labels(ranking)
    if len(demands.rules.needs):
        _apply_rules(demands.rules, above, merits, ranking)
    (starts, labels, _), which = demands.sets, demands.ids[t] if len(demands.ids) else -1
    wanted = labels[starts[which] : starts[which + 1]] if which >= 0 else labels[:0]
    ranks, listed, top = ranking.ranks, ranking.shortlist, FORBIDDEN
    if not demands.exclusive:
        most = ranking.beam if len(ranking.trie.ends) <= ranking.beam else ranking.beam >> 1
        for j in range(highest(ranks, wanted, most, math.inf, top, listed)):
            top, ranks[listed[j]] = max(top, ranks[listed[j]]), PINNED
    is_limited = demands.exclusive and len(wanted) > 0
    among = wanted if is_limited else ranking.contenders[: _contenders(ranking)]
    return highest(ranks, among, ranking.beam, demands.margin, top, listed)
