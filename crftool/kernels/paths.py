"""Single labellings: the best, the n best, and the score of a given one.

All work on any forest. `parents` holds each token's parent within its sentence, -1 for a root,
and `order` lists a sentence's tokens with parents before their children.

    best[t, a] = node[t, a] + sum over children u of max_b (edge[u][a, b] + best[u, b])
"""

from __future__ import annotations

import math

from crftool.kernels.arrays import Doubles, Floats2, Floats3, Ints, Ints2, Longs
from crftool.kernels.jit import helper, kernel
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


@helper
def max_product(
    node: Floats2,  # (tokens, width)
    transposed: Floats3,  # (classes, child's state, parent's state)
    edge_class: Ints,
    parents: Ints,
    order: Ints,
    begin: int,
    end: int,
    best: Floats2,  # (longest, width) out, each row less its maximum
) -> bool:
    """Whether any labelling is allowed."""
    states, width = transposed.shape[1], transposed.shape[2]
    for j in range(0, (end - begin) * width, LANES):
        store(best, j, load(node, begin * width + j))
    for i in range(end - 1, begin - 1, -1):
        row = order[i] * width
        top = row_max(best, row, width)
        if not top > POSSIBLE:
            return False
        for j in range(row, row + width, LANES):
            store(best, j, vmax(load(best, j) - splat(top), splat(FORBIDDEN)))
        parent = parents[begin + order[i]]
        if parent < 0:
            continue
        base = edge_class[begin + order[i]] * states * width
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
def complete(
    edge: Floats3,
    edge_class: Ints,
    parents: Ints,
    order: Ints,
    begin: int,
    first: int,
    end: int,
    best: Floats2,
    path: Ints,  # the sentence's states, known before order[first]
) -> None:
    for i in range(first, end):
        t = order[i]
        parent, k = parents[begin + t], edge_class[begin + t]
        above = path[parent] if parent >= 0 else -1
        chosen, top = 0, _choice(edge, k, above, best, t, 0)
        for b in range(1, edge.shape[1]):
            value = _choice(edge, k, above, best, t, b)
            chosen = b if value > top else chosen
            top = max(top, value)
        path[t] = chosen


@kernel
def best_paths(
    node: Floats2,  # (tokens, width)
    edge: Floats3,  # (classes, states, width)
    transposed: Floats3,
    edge_class: Ints,  # (tokens,)
    parents: Ints,  # (tokens,)
    order: Ints,  # (tokens,)
    starts: Longs,  # (sentences + 1,)
    best: Floats2,  # (longest, width) scratch
    path: Ints,  # (tokens,) out
) -> int:
    """The first sentence that has no labelling, or -1."""
    for sentence in range(len(starts) - 1):
        begin, end = starts[sentence], starts[sentence + 1]
        if not max_product(node, transposed, edge_class, parents, order, begin, end, best):
            return sentence
        complete(edge, edge_class, parents, order, begin, begin, end, best, path[begin:end])
    return -1


@kernel
def ranked_paths(
    node: Floats2,
    edge: Floats3,
    transposed: Floats3,
    edge_class: Ints,
    parents: Ints,
    order: Ints,
    begin: int,
    end: int,
    best: Floats2,
    queue: Ints2,  # (n, 3) scratch: the path followed, where it is left, and for which state
    regrets: Doubles,  # (n,) out: each path's score below the first's
    paths: Ints2,  # (n, end - begin) out
) -> int:
    """One sentence's n best labellings, and how many there are.

    Each is an earlier one up to some token, another state there, and the best completion.
    A path offers such departures only after its own, so none is found twice.
    """
    if not max_product(node, transposed, edge_class, parents, order, begin, end, best):
        return 0
    wanted, queued, rank = len(paths), 1, 0
    regrets[0] = 0.0
    while rank < queued:
        path, first = paths[rank], begin
        if rank:
            for t in range(end - begin):
                path[t] = paths[queue[rank, 0], t]
            path[order[begin + queue[rank, 1]]] = queue[rank, 2]
            first = begin + queue[rank, 1] + 1
        complete(edge, edge_class, parents, order, begin, first, end, best, path)
        for i in range(first, end):
            t = order[i]
            parent, k = parents[begin + t], edge_class[begin + t]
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


@kernel
def add_path(
    node: Floats2,
    edge: Floats3,
    edge_class: Ints,
    parents: Ints,
    starts: Longs,
    path: Ints,  # (tokens,)
    weights: Doubles,  # (sentences,)
    node_out: Floats2,  # += weight along the path; empty if not wanted
    edge_out: Floats3,  # likewise
    scores: Doubles,  # (sentences,) out
) -> None:
    for sentence in range(len(starts) - 1):
        begin = starts[sentence]
        score = 0.0
        for t in range(begin, starts[sentence + 1]):
            score += node[t, path[t]]
            if len(node_out):
                node_out[t, path[t]] += weights[sentence]
            if parents[t] >= 0:
                above = path[begin + parents[t]]
                score += edge[edge_class[t], above, path[t]]
                if len(edge_out):
                    edge_out[edge_class[t], above, path[t]] += weights[sentence]
        scores[sentence] = score if score > POSSIBLE else -math.inf


@kernel
def count_errors(
    marginals: Floats2,  # (tokens, width)
    masks: Floats2,  # (targets, width): 0 for the states that a target allows, else FORBIDDEN
    targets: Ints,  # (tokens,)
    starts: Longs,
    errors: Ints,  # (sentences,) out: tokens where a wrong state is at least as likely
) -> None:
    width = marginals.shape[1]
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
