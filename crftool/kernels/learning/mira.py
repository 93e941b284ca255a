"""One pass of 1-best MIRA (Crammer and Singer, 2003) over plain chains or trees, by CRF++'s rules.

With d the true labelling's features less the best one's, and e the number of wrong labels,
the step along d is (e + w . d) / |d|^2, and a sentence's steps sum to at most `cost`.
The textbook's step has e - w . d; this sign is the one that gives CRF++'s models.
"""

from __future__ import annotations

from typing import NamedTuple

from crftool.kernels.arrays import Doubles, Floats, Floats2, Ints, Longs
from crftool.kernels.inference.lattice import Graph
from crftool.kernels.inference.paths import Viterbi, complete, max_product
from crftool.kernels.matrix import SparseMatrix, value_at
from crftool.kernels.runtime.jit import helper, kernel
from crftool.kernels.simd import FORBIDDEN
from crftool.kernels.weights import Weights, find_weight, score_row

TOKEN_ERRORS, SENTENCE_ERRORS, VISITED, CAPPED, VIOLATION = range(5)  # the totals of a pass


class Side(NamedTuple):
    """The node weights, or the edge weights."""

    attributes: SparseMatrix  # of each token, or of each edge class
    table: Weights
    begin: int  # where the table lies among all the weights
    copies: Floats  # (rows,): how many attributes share each


class Learner(NamedTuple):
    node: Side
    edge: Side
    weights: Floats
    cost: float
    shrinking_size: int
    streaks: Ints  # (sentences,): how often running each was right
    spent: Doubles  # (sentences,)


class Scratch(NamedTuple):
    search: Viterbi  # with room for one sentence
    raw: Floats2  # (1, edge columns)
    path: Ints  # (longest,)
    places: Longs  # (2 * most entries in a sentence,): the weights that d touches
    copies: Floats  # likewise
    amounts: Floats  # likewise
    difference: Floats  # (weights,) of zeros, and left so


@helper
def _note(side: Side, row: int, right: int, wrong: int, used: int, scratch: Scratch) -> int:
    """Add one token's or edge's part of d, and list the weights that it touches."""
    starts, ids, _ = side.attributes
    for k in range(starts[row], starts[row + 1] if right != wrong else 0):
        for column, sign in ((right, 1.0), (wrong, -1.0)):
            at = find_weight(side.table, ids[k], column)
            if at >= 0:
                scratch.places[used], scratch.copies[used] = side.begin + at, side.copies[ids[k]]
                scratch.difference[side.begin + at] += sign * value_at(side.attributes, k)
                used += 1
    return used


@helper
def _decode(graph: Graph, begin: int, end: int, learner: Learner, scratch: Scratch) -> bool:
    local, (node, edge), transposed, _ = scratch.search
    labels, classes, latest = edge.shape[1], 0, -1
    for t in range(end - begin):
        score_row(learner.node.attributes, begin + t, learner.node.table, node, t)
        for b in range(labels, node.shape[1]):
            node[t, b] = FORBIDDEN
        local.parents[t], local.order[t] = graph.parents[begin + t], graph.order[begin + t]
        k = graph.edge_class[begin + t]
        if local.parents[t] >= 0 and k != latest:
            score_row(graph.edge_matrix, k, learner.edge.table, scratch.raw, 0)
            for a in range(labels):
                for b in range(labels):
                    edge[classes, a, b] = transposed[classes, b, a] = scratch.raw[0, a * labels + b]
            classes, latest = classes + 1, k
        local.edge_class[t] = max(classes - 1, 0)
    if not max_product(scratch.search, 0, end - begin):
        return False
    complete(scratch.search, 0, 0, end - begin, scratch.path)
    return True


@kernel
def mira_pass(
    graph: Graph, gold: Ints, learner: Learner, scratch: Scratch, totals: Doubles
) -> None:
    node, edge, weights, cost, shrinking_size, streaks, spent = learner
    _, _, path, places, copies, amounts, difference = scratch
    labels = node.table.width
    for sentence in range(len(streaks)):
        if streaks[sentence] >= shrinking_size:
            continue
        totals[VISITED] += 1
        begin, end = graph.starts[sentence], graph.starts[sentence + 1]
        if not _decode(graph, begin, end, learner, scratch):
            continue
        errors = used = 0
        for t in range(begin, end):
            right, wrong, parent = gold[t], path[t - begin], graph.parents[t]
            errors += right != wrong
            used = _note(node, t, right, wrong, used, scratch)
            if parent >= 0:
                true, found = gold[begin + parent] * labels + right, path[parent] * labels + wrong
                used = _note(edge, graph.edge_class[t], true, found, used, scratch)
        streaks[sentence] = 0 if errors else streaks[sentence] + 1
        if not errors:
            continue
        totals[TOKEN_ERRORS] += errors
        totals[SENTENCE_ERRORS] += 1
        margin = square = 0.0
        for i in range(used):
            amounts[i], difference[places[i]] = difference[places[i]], 0.0
            margin += amounts[i] * weights[places[i]]
            square += amounts[i] ** 2 * copies[i]
        step = max(0.0, (errors + margin) / square) if square else cost + 1.0
        if spent[sentence] + step > cost:
            step = cost - spent[sentence]
            totals[CAPPED] += 1
        else:
            totals[VIOLATION] = max(totals[VIOLATION], errors + margin)
        if step > 1e-10:
            spent[sentence] += step
            for i in range(used):
                weights[places[i]] += step * amounts[i] * copies[i]
