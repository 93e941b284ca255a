"""The best paths of chains whose transitions are the same at every token.

The search is that of `inference.paths`, and breaks ties as it does. It passes over each state b
that no state before could prefer to the best one, c:

    best[b] - best[c] + margins[c, b] < 0,   where margins[c, b] = max_a (edge[a, b] - edge[a, c])
"""

from __future__ import annotations

from typing import NamedTuple

from crftool.kernels.arrays import Bools, Floats2, Ints, Longs
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.simd import (
    FORBIDDEN,
    LANES,
    POSSIBLE,
    greater_bits,
    lane_max,
    load,
    load_splat,
    lowest_bit,
    row_max,
    splat,
    store,
    vmax,
)
from crftool.kernels.text.hashing import unsigned

FEWEST_PRUNED = 25  # with fewer states, choosing among them takes longer than trying all
SLACK = 1e-3  # far more than rounding can take from a margin
ANYWHERE, AT_START, AT_END = range(3)


class Transitions(NamedTuple):
    edge: Floats2  # (states, width)
    transposed: Floats2
    masks: Floats2  # (3, width): what the scores gain ANYWHERE, AT_START and AT_END
    cells: Ints  # (width,): the column of each state; none if each has its own
    label: Ints  # of each state


class Search(NamedTuple):
    """Scratch, but for `node` and `path`, which the confidences need."""

    node: Floats2  # (tokens, width)
    best: Floats2
    path: Ints  # (tokens,)
    margins: Floats2  # (states, width), filled as rows are needed
    has_margins: Bools
    states: Ints  # those that are tried


@helper
def _first_of(scores: Floats2, row: int, top: float) -> int:
    """The first cell of a row that has its maximum."""
    found = 0
    for j in range(scores.shape[1] - LANES, -1, -LANES):
        bits = greater_bits(splat(top), load(scores, row + j)) ^ 0xFF
        found = j + lowest_bit(bits | 0x100) if bits else found
    return found


@helper
def _rivals(edge: Floats2, search: Search, row: int) -> int:
    """Lists the states of a row, which has 0 for its maximum, that may be on the best path."""
    _, best, _, margins, has_margins, states = search
    width, count = edge.shape[1], 0
    top = _first_of(best, row, 0.0)
    for j in range(0, 0 if has_margins[top] else width, LANES):
        most = splat(FORBIDDEN)
        for a in range(0, edge.size, width):
            most = vmax(most, load(edge, a + j) - load_splat(edge, a + top))
        store(margins, top * width + j, most)
    has_margins[top] = True
    for first in range(0, width, 7 * LANES):
        bits = 0
        for j in range(first, min(first + 7 * LANES, width), LANES):
            hope = load(best, row + j) + load(margins, top * width + j)
            bits |= greater_bits(hope, splat(-SLACK)) << (j - first)
        while bits:
            states[unsigned(count)] = first + lowest_bit(bits)
            bits &= bits - 1
            count += 1
    return count


@helper
def _step_back(transposed: Floats2, search: Search, row: int, count: int) -> None:
    """Fills the row before, by way of so many of the listed states."""
    node, best, states, width = search.node, search.best, search.states, transposed.shape[1]
    for strip in range(0, width, 3 * LANES):
        # The last vectors overlap rather than read past the row.
        j0, j1, j2 = strip, min(strip + LANES, width - LANES), min(strip + 2 * LANES, width - LANES)
        a0 = a1 = a2 = splat(FORBIDDEN)
        for i in range(count):
            state = states[unsigned(i)]
            score, at = load_splat(best, row + state), state * width
            a0 = vmax(a0, score + load(transposed, at + j0))
            a1 = vmax(a1, score + load(transposed, at + j1))
            a2 = vmax(a2, score + load(transposed, at + j2))
        store(best, row - width + j0, load(node, row - width + j0) + a0)
        store(best, row - width + j1, load(node, row - width + j1) + a1)
        store(best, row - width + j2, load(node, row - width + j2) + a2)


@helper
def _mask(node: Floats2, row: int, masks: Floats2, which: int) -> None:
    for j in range(0, node.shape[1], LANES):
        masked = load(node, row + j) + load(masks, which * node.shape[1] + j)
        store(node, row + j, vmax(masked, splat(FORBIDDEN)))


@helper
def _token_at(turn: int, middle: int, tokens: int) -> int:
    """From each side of the middle in turn; negative once that side has run out."""
    token = (turn >> 1) + middle * (turn & 1)
    return token if token < (tokens if turn & 1 else middle) else -1


@kernel
def best_labels(
    chain: Transitions,
    search: Search,
    scores: Floats2,
    starts: Longs,
    labels: Ints,
    tokens: int,
    first: int,
) -> int:
    """Of so many tokens from sentence `first`, whose `scores` are by column.

    Returns whether each sentence has a labelling.
    """
    edge, transposed, masks, cells, label = chain
    (node, best, path, _, _, _), (states, width) = search, edge.shape
    for t in range(tokens if len(cells) else 0):
        for j in range(width):
            node[unsigned(t), unsigned(j)] = scores[unsigned(t), unsigned(cells[unsigned(j)])]
    source = node if len(cells) else scores
    for row in range(0, tokens * width, width):
        for j in range(0, width, LANES):
            store(node, row + j, load(source, row + j) + load(masks, j))
    origin, end, middle = starts[first], 0, 0  # `middle` is the break nearest to half way
    while end < tokens:
        begin, end, first = end, starts[first + 1] - origin, first + 1
        _mask(node, begin * width, masks, AT_START)
        _mask(node, (end - 1) * width, masks, AT_END)
        for t in range(begin, end):  # until it has the states, `path` marks first tokens
            path[unsigned(t)] = t == begin
        middle = end if abs(2 * end - tokens) < abs(2 * middle - tokens) else middle
    # The processor would idle while a token waits for its neighbour, so two halves take turns.
    turns = 2 * max(middle, tokens - middle)
    for turn in range(turns - 1, -1, -1):
        t = _token_at(turn, middle, tokens)
        if t < 0:
            continue
        row, is_last = t * width, t + 1 == tokens or path[unsigned(t + 1)] != 0
        for j in range(row, row + width if is_last else row, LANES):
            store(best, j, load(node, j))
        top = row_max(best, row, width)
        if not top > POSSIBLE:
            return 0
        for j in range(row, row + width, LANES):
            store(best, j, vmax(load(best, j) - splat(top), splat(FORBIDDEN)))
        if not path[unsigned(t)]:
            count = _rivals(edge, search, row) if states >= FEWEST_PRUNED else states
            _step_back(transposed, search, row, count)
    for turn in range(turns):
        t = _token_at(turn, middle, tokens)
        if t < 0:
            continue
        most, is_first = splat(FORBIDDEN), path[unsigned(t)]
        before = 0 if is_first else path[unsigned(t - 1)] * width
        for j in range(0, width, LANES):
            score = load(best, t * width + j)
            score = score if is_first else score + load(edge, before + j)
            store(best, t * width + j, score)
            most = vmax(most, score)
        state = _first_of(best, t * width, lane_max(most))
        path[unsigned(t)], labels[unsigned(origin + t)] = state, label[unsigned(state)]
    return 1
