"""One pass of an online learner over plain chains or trees.

Each sentence is decoded. With e wrong labels, and d the true labelling's features less the best
one's, the weights move along d by a step that the rule gives:

    MIRA        (e + w . d) / |d|^2, and a sentence's steps sum to at most `cost`
                (Crammer and Singer, 2003). The textbook has e - w . d; this sign is CRF++'s
    perceptron  1 (Collins, 2002)
    PA          l / |d|^2, with l = sqrt(e) - w . d; type 1 caps it at `cost`, and type 2 adds
                1 / (2 cost) to |d|^2 (Crammer and others, 2006)
    AROW        (e - w . d) / (gamma + sum of v d^2), times each weight's own variance v, which
                then shrinks (Mejer and Crammer, 2010)
"""

from __future__ import annotations

import math
from typing import NamedTuple

from crftool.kernels.arrays import Doubles, Floats, Floats2, Ints, Longs
from crftool.kernels.inference.lattice import Graph
from crftool.kernels.inference.paths import Viterbi, complete, max_product
from crftool.kernels.matrix import SparseMatrix, value_at
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.simd import FORBIDDEN
from crftool.kernels.weights import Weights, find_weight, score_row

MIRA, PERCEPTRON, PASSIVE_AGGRESSIVE, AROW = range(4)
TOKEN_ERRORS, SENTENCE_ERRORS, VISITED, CAPPED, VIOLATION, LOSS = range(6)  # the totals of a pass


class Side(NamedTuple):
    """The node weights, or the edge weights."""

    attributes: SparseMatrix  # of each token, or of each edge class
    table: Weights
    begin: int  # where the table lies among all the weights
    copies: Floats  # (rows,): how many attributes share each


class Rule(NamedTuple):
    kind: int
    cost: float
    shrinking_size: int  # MIRA skips a sentence that was right so often running
    pa_type: int
    error_sensitive: bool  # or else PA has 1 for sqrt(e)
    gamma: float


class Learner(NamedTuple):
    """What a rule has no use for is empty."""

    node: Side
    edge: Side
    weights: Floats
    streaks: Ints  # (sentences,): how often running each was right
    spent: Doubles  # (sentences,)
    lags: Doubles  # of each weight: its changes, each times the visit that made it
    variances: Floats  # of each weight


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


@helper
def _difference(graph: Graph, s: int, gold: Ints, learner: Learner, scratch: Scratch) -> int:
    """Add up d, and return how many places it lists. A weight may be listed several times."""
    begin, labels, path, used = graph.starts[s], learner.node.table.width, scratch.path, 0
    for t in range(begin, graph.starts[s + 1]):
        right, wrong, parent = gold[t], path[t - begin], graph.parents[t]
        used = _note(learner.node, t, right, wrong, used, scratch)
        if parent >= 0:
            true, found = gold[begin + parent] * labels + right, path[parent] * labels + wrong
            used = _note(learner.edge, graph.edge_class[t], true, found, used, scratch)
    return used


@helper
def _mira_step(violation: float, square: float, room: float, totals: Doubles) -> float:
    step = max(0.0, violation / square) if square else math.inf
    if step > room:
        totals[CAPPED] += 1
        return room if room > 1e-10 else 0.0
    totals[VIOLATION] = max(totals[VIOLATION], violation)
    return step if step > 1e-10 else 0.0


@helper
def _pa_step(rule: Rule, loss: float, square: float) -> float:
    if rule.pa_type == 2:
        return loss / (square + 0.5 / rule.cost)
    step = loss / square if square else 0.0
    return min(step, rule.cost) if rule.pa_type == 1 else step


@kernel
def online_pass(
    graph: Graph,
    gold: Ints,
    order: Longs,
    visits: int,
    rule: Rule,
    learner: Learner,
    scratch: Scratch,
    totals: Doubles,
) -> None:
    """Over the sentences in this order, after so many visits to sentences."""
    _, _, weights, streaks, spent, lags, variances = learner
    _, _, path, places, copies, amounts, difference = scratch
    for visit in range(len(order)):
        sentence = order[visit]
        if rule.kind == MIRA and streaks[sentence] >= rule.shrinking_size:
            continue
        totals[VISITED] += 1
        begin, end = graph.starts[sentence], graph.starts[sentence + 1]
        if not _decode(graph, begin, end, learner, scratch):
            continue
        errors = 0
        for t in range(begin, end):
            errors += gold[t] != path[t - begin]
        streaks[sentence] = 0 if errors else streaks[sentence] + 1
        if not errors:
            continue
        totals[TOKEN_ERRORS] += errors
        totals[SENTENCE_ERRORS] += 1
        used = _difference(graph, sentence, gold, learner, scratch)
        margin = square = 0.0
        for i in range(used):
            amounts[i], difference[places[i]] = difference[places[i]], 0.0
            margin += amounts[i] * weights[places[i]]
            variance = variances[places[i]] if len(variances) else 1.0
            square += amounts[i] ** 2 * copies[i] * variance
        step, loss = 1.0, errors / (end - begin)
        if rule.kind == MIRA:
            step = _mira_step(errors + margin, square, rule.cost - spent[sentence], totals)
            spent[sentence] += step
        elif rule.kind == PASSIVE_AGGRESSIVE:
            loss = (math.sqrt(errors) if rule.error_sensitive else 1.0) - margin
            step = _pa_step(rule, loss, square)
        elif rule.kind == AROW:
            loss = errors - margin
            step = loss / (rule.gamma + square)
        totals[LOSS] += loss
        for i in range(used):
            at, change = places[i], step * amounts[i] * copies[i]
            if len(variances):
                change *= variances[at]
                variances[at] /= 1 + variances[at] * amounts[i] ** 2 / rule.gamma
            weights[at] += change
            if len(lags):
                lags[at] += (visits + visit + 1) * change
