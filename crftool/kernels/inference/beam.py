"""Builds a pruned lattice by a beam search from the roots, in the terms of `candidates`.

As in Müller, Schmid and Schütze (2013), a model's own cheaper scores prune its lattice. As in Pal,
Sutton and McCallum (2006), they include the way to the token, so a label that only its neighbour
can explain is kept too. The states of a token's `shortlist` are ranked by their exact merits.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from crftool.kernels.arrays import Floats, Floats2, Ints, aligned
from crftool.kernels.inference.candidates import (
    Candidates,
    Evidence,
    Linking,
    Workspace,
    forget,
    list_contexts,
    list_units,
    score_transitions,
)
from crftool.kernels.inference.lattice import ScoreTables
from crftool.kernels.inference.shortlist import (
    PINNED,
    Demands,
    Ranking,
    Sequencing,
    add_hopes,
    highest,
    shortlist,
)
from crftool.kernels.matrix import SparseMatrix
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.simd import FORBIDDEN, LANES, load, splat, store
from crftool.kernels.weights import find_column, lone_row, score_columns, score_row, unsigned


class Place(NamedTuple):
    token: int
    parent: int
    above: Ints  # the labels of the parent's candidates; none at a root
    merits: Floats  # and theirs


class Search(NamedTuple):
    """Scratch."""

    ranking: Ranking
    counting: Ints  # 0, 1, 2...
    nodes: Floats  # the shortlist's node scores
    steps: Floats2  # (beam, width): from the parent's candidates to the shortlist
    ranks: Floats  # of the states that those make
    best: Ints
    merits: Floats2  # (longest, width)

    @classmethod
    def room(cls, ranking: Ranking, longest: int) -> Search:
        width = len(ranking.shortlist)
        counting, best = np.arange(width**2, dtype=np.int32), np.empty(width, np.int32)
        scores = aligned(width), aligned(ranking.beam, width), aligned(width**2)
        return cls(ranking, counting, *scores, best, aligned(longest, width))


@helper
def _follows(rules: Sequencing, a: int, b: int) -> bool:
    if not len(rules.needs):
        return True
    return rules.offers[a] == rules.needs[b] if rules.needs[b] >= 0 else rules.may_stop[a]


@helper
def _score_links(
    links: SparseMatrix, evidence: Evidence, t: int, contexts: int, own: Workspace
) -> None:
    """All those from the listed contexts."""
    count, graph = 0, evidence.graph
    for context in own.above.listed[:contexts]:
        for link in range(links.starts[context], links.starts[context + 1]):
            own.hits[unsigned(count)] = link
            count += 1
    hits = own.hits[:count]
    score_columns(graph.edge_matrix, graph.edge_class[t], evidence.edge, hits, own.by_link)


@helper
def _rank_states(
    rules: Sequencing, above: Ints, merits: Floats, shortlisted: int, by_pair: bool, search: Search
) -> int:
    """A state is numbered by its place in the shortlist, plus the width times the place of the
    first candidate above that has the label before. Returns how many numbers there are.
    """
    listed, ranks, width = search.ranking.shortlist, search.ranks, len(search.best)
    states = width * (max(len(above), 1) if by_pair else 1)
    for state in range(0, states, LANES):
        store(ranks, state, splat(FORBIDDEN))
    for j in range(0 if len(above) else shortlisted):
        ranks[j] = search.nodes[j]
    for i in range(len(above)):
        first = 0
        while by_pair and above[first] != above[i]:
            first += 1
        for j in range(shortlisted):
            if not _follows(rules, above[i], listed[j]):
                search.steps[i, j] = FORBIDDEN
            at = unsigned(first * width + j)
            ranks[at] = max(ranks[at], merits[i] + search.steps[i, j] + search.nodes[j])
    return states


@helper
def _score_shortlist(
    linking: Linking,
    evidence: Evidence,
    demands: Demands,
    kept: Candidates,
    place: Place,
    own: Workspace,
    search: Search,
) -> int:
    """Makes one, and returns its length."""
    (units, links), (graph, attributes, table, edge, more) = linking, evidence
    ranking = search.ranking
    (t, parent, above, merits), raw, contexts, by_link = place, ranking.raw[0], 0, own.by_link
    if table.stride >= LANES:
        score_row(attributes, t, table, ranking.raw, 0)
    else:
        score_columns(attributes, t, table, search.counting[: table.width], raw)
    for j in range(table.width if len(more) else 0):
        raw[j] += more[t, j]
    for j in range(0, len(raw), LANES):
        store(ranking.hoped, j, load(raw, j))
    if len(above):
        contexts = list_contexts(units, kept, parent, own.above)
        begin = lone_row(graph.edge_matrix, graph.edge_class[t], edge)
        if begin >= 0:
            by_link = edge.values[begin:]
        else:
            _score_links(links, evidence, t, contexts, own)
        add_hopes(linking, kept, parent, merits, by_link, ranking)
    listed = ranking.shortlist[: shortlist(demands, t, above, merits, ranking)]
    for j in range(len(listed)):
        search.nodes[j] = 0.0
        for k in range(units.starts[listed[j]], units.starts[listed[j] + 1]):
            search.nodes[j] += raw[unsigned(units.ids[unsigned(k)])]
    if len(above):
        count = list_units(units, listed, own.below)
        score_transitions(linking, kept, parent, contexts, by_link, own, search.steps[: len(above)])
        forget(own.below, count)
        forget(own.above, contexts)
    return len(listed)


@helper
def _choose(demands: Demands, states: int, by_pair: bool, search: Search, merits: Floats) -> int:
    """Lists the best states, and gives their merits. Returns how many there are."""
    ranks, best, first, top = search.ranks, search.best, search.ranks[0], FORBIDDEN
    margin = demands.margin if by_pair else math.inf  # else it was applied to the shortlist
    ranks[0] = first if demands.exclusive else PINNED
    count = highest(ranks, search.counting[:states], search.ranking.beam, margin, first, best)
    ranks[0] = first
    for i in range(count):
        top = max(top, ranks[best[i]])
    for i in range(len(merits)):
        merits[i] = ranks[best[i]] - top if i < count else FORBIDDEN
    return count


@kernel
def select(
    linking: Linking,
    evidence: Evidence,
    demands: Demands,
    own: Workspace,
    search: Search,
    kept: Candidates,
    out: ScoreTables,
) -> None:
    """Each token has its own matrix of edge scores. The candidates must begin as -1, and the scores
    as FORBIDDEN. A token that no kept path can reach gets no candidate.
    """
    graph, listed, by_pair = evidence.graph, search.ranking.shortlist, len(kept.pairs) > 0
    for s in range(len(graph.starts) - 1):
        begin = graph.starts[s]
        for own_place in graph.order[begin : graph.starts[s + 1]]:
            t, count = begin + own_place, 0
            parent = begin + max(graph.parents[t], 0)
            while graph.parents[t] >= 0 and count < len(listed) and kept.labels[parent, count] >= 0:
                count += 1
            if graph.parents[t] >= 0 and not count:
                continue
            above, merits = kept.labels[parent, :count], search.merits[parent - begin]
            place = Place(t, parent, above, merits)
            shortlisted = _score_shortlist(linking, evidence, demands, kept, place, own, search)
            states = _rank_states(demands.rules, above, merits, shortlisted, by_pair, search)
            for i in range(_choose(demands, states, by_pair, search, search.merits[own_place])):
                first, j = search.best[i] // len(listed), search.best[i] % len(listed)
                kept.labels[t, i], out.node[t, i] = listed[j], search.nodes[j]
                for a in range(len(above)):
                    if not by_pair or above[a] == above[first]:
                        out.edge[t, a, i] = search.steps[a, j]
                if by_pair and len(above):
                    (starts, ids, _), before = linking.links, above[first]
                    link = find_column(ids, starts[before], starts[before + 1], listed[j])
                    kept.pairs[t, i] = evidence.node.width + link if link >= 0 else -1
