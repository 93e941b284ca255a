"""Single labellings of any forest: the best (Viterbi, 1967), the n best, and a given one's score.

best[t, a] = node[t, a] + sum over children u of max_b (edge[u][a, b] + best[u, b])
"""

from __future__ import annotations

import math
from typing import NamedTuple

from crftool.kernels.arrays import Doubles, Floats2, Floats3, Ints, Ints2, Longs
from crftool.kernels.inference.lattice import Graph, Labelling, ScoreTables
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.simd import (
    FORBIDDEN,
    LANES,
    POSSIBLE,
    lane_max,
    load,
    load_splat,
    row_max,
    splat,
    store,
    vmax,
)


class Viterbi(NamedTuple):
    """A lattice, with what the search for its best paths needs besides."""

    graph: Graph
    scores: ScoreTables
    transposed: Floats3  # the edge scores, by the child's state and then the parent's
    best: Floats2  # (longest, width) scratch: each row less its maximum


@helper
def max_product(search: Viterbi, begin: int, end: int) -> bool:
    """Fills `best` for one sentence. Returns whether any labelling is allowed."""
    graph, (node, _), transposed, best = search
    states, width = transposed.shape[1], transposed.shape[2]
    for j in range(0, (end - begin) * width, LANES):
        store(best, j, load(node, begin * width + j))
    for i in range(end - 1, begin - 1, -1):
        row = graph.order[i] * width
        top = row_max(best, row, width)
        if not top > POSSIBLE:
            return False
        for j in range(row, row + width, LANES):
            store(best, j, vmax(load(best, j) - splat(top), splat(FORBIDDEN)))
        parent = graph.parents[begin + graph.order[i]]
        if parent < 0:
            continue
        base = graph.edge_class[begin + graph.order[i]] * states * width
        for j in range(0, width, LANES):
            even = odd = splat(FORBIDDEN)
            for b in range(0, states, 2):
                c = min(b + 1, states - 1)
                even = vmax(
                    even, load_splat(best, row + b) + load(transposed, base + b * width + j)
                )
                odd = vmax(odd, load_splat(best, row + c) + load(transposed, base + c * width + j))
            at = parent * width + j
            store(best, at, load(best, at) + vmax(even, odd))
    return True


@helper
def _choice(edge: Floats3, k: int, above: int, best: Floats2, t: int, b: int) -> float:
    """The score of state b at t, given the state above it, or -1 at a root."""
    return best[t, b] + edge[k, above, b] if above >= 0 else best[t, b]


@helper
def complete(search: Viterbi, begin: int, first: int, end: int, path: Ints) -> None:
    """The best states of a sentence, given those of the tokens before order[first]."""
    graph, (_, edge), _, best = search
    for i in range(first, end):
        t = graph.order[i]
        parent, k = graph.parents[begin + t], graph.edge_class[begin + t]
        above = path[parent] if parent >= 0 else -1
        chosen, top = 0, _choice(edge, k, above, best, t, 0)
        for b in range(1, edge.shape[1]):
            value = _choice(edge, k, above, best, t, b)
            chosen = b if value > top else chosen
            top = max(top, value)
        path[t] = chosen


@kernel
def best_paths(search: Viterbi, path: Ints) -> int:
    """The first sentence that has no labelling, or -1."""
    starts = search.graph.starts
    for sentence in range(len(starts) - 1):
        begin, end = starts[sentence], starts[sentence + 1]
        if not max_product(search, begin, end):
            return sentence
        complete(search, begin, begin, end, path[begin:end])
    return -1


@kernel
def ranked_paths(search: Viterbi, s: int, queue: Ints2, regrets: Doubles, paths: Ints2) -> int:
    """Sentence s's n best labellings and their scores below the first's. Returns their number.

    Each is an earlier one up to some token, another state there, and the best completion; `queue`
    holds those three. A path offers such departures only after its own, so none is found twice
    (Lawler, 1972; Nilsson, 1998).
    """
    graph, (_, edge), _, best = search
    begin, end = graph.starts[s], graph.starts[s + 1]
    if not max_product(search, begin, end):
        return 0
    wanted, queued, rank = len(paths), 1, 0
    regrets[0] = 0.0
    while rank < queued:
        path, first = paths[rank], begin
        if rank:
            for t in range(end - begin):
                path[t] = paths[queue[rank, 0], t]
            path[graph.order[begin + queue[rank, 1]]] = queue[rank, 2]
            first = begin + queue[rank, 1] + 1
        complete(search, begin, first, end, path)
        for i in range(first, end):
            t = graph.order[i]
            parent, k = graph.parents[begin + t], graph.edge_class[begin + t]
            above = path[parent] if parent >= 0 else -1
            top = _choice(edge, k, above, best, t, path[t])
            for b in range(edge.shape[1]):
                value = _choice(edge, k, above, best, t, b)
                regret = regrets[rank] + (top - value)
                if b == path[t] or not value > POSSIBLE:
                    continue
                if queued == wanted and regret >= regrets[wanted - 1]:
                    continue
                queued = min(queued + 1, wanted)
                at = queued - 1
                while at > rank + 1 and regrets[at - 1] > regret:
                    regrets[at] = regrets[at - 1]
                    for field in range(3):
                        queue[at, field] = queue[at - 1, field]
                    at -= 1
                regrets[at] = regret
                queue[at, 0], queue[at, 1], queue[at, 2] = rank, i - begin, b
        rank += 1
    return queued


@helper
def add_sentence_path(
    graph: Graph, s: int, scores: ScoreTables, path: Ints, weight: float, out: ScoreTables
) -> float:
    """Add the weight along the path. Returns the total of its scores."""
    (node, edge), begin, score = scores, graph.starts[s], 0.0
    slots = graph.edge_slot if len(graph.edge_slot) else graph.edge_class
    for t in range(begin, graph.starts[s + 1]):
        score += node[t, path[t]]
        if len(out.node):
            out.node[t, path[t]] += weight
        if graph.parents[t] >= 0:
            above = path[begin + graph.parents[t]]
            score += edge[graph.edge_class[t], above, path[t]]
            if len(out.edge):
                out.edge[slots[t], above, path[t]] += weight
    return score if score > POSSIBLE else -math.inf


@kernel
def add_path(
    graph: Graph,
    scores: ScoreTables,
    path: Ints,
    weights: Doubles,
    out: ScoreTables,
    totals: Doubles,
) -> None:
    for s in range(len(totals)):
        weight = weights[s] if len(weights) else 0.0
        totals[s] = add_sentence_path(graph, s, scores, path, weight, out)


@kernel
def count_errors(marginals: Floats2, truth: Labelling, starts: Longs, errors: Ints) -> None:
    """In each sentence, the tokens where a wrong state is at least as likely as a right one."""
    (masks, targets), width = truth, marginals.shape[1]
    for sentence in range(len(starts) - 1):
        count = 0
        for t in range(starts[sentence], starts[sentence + 1]):
            right = wrong = splat(FORBIDDEN)
            for j in range(0, width, LANES):
                marginal, mask = load(marginals, t * width + j), load(masks, targets[t] * width + j)
                right = vmax(right, marginal + mask)
                wrong = vmax(wrong, marginal + (splat(FORBIDDEN) - mask))
            count += lane_max(wrong) >= lane_max(right)
        errors[sentence] = count
