"""One sentence from its text to its labels, in so few calls that Python's share is small."""

from __future__ import annotations

from typing import NamedTuple

from crftool.kernels.arrays import Bytes, Doubles, Floats2, Floats3, Ints, Ints2, Longs, Longs2
from crftool.kernels.inference.lattice import Graph, ScoreTables, forbid_from, spread_row
from crftool.kernels.inference.paths import Viterbi, best_paths
from crftool.kernels.matrix import SparseMatrix, map_ids
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import inlined, kernel
from crftool.kernels.simd import FORBIDDEN, multiply_add_mod
from crftool.kernels.text.hashing import ABSENT, BASE, find_keys
from crftool.kernels.text.keys import Program, expand_keys
from crftool.kernels.weights import Weights, score

NO_VALUE = 0xFFFFFFFF  # in place of a length

_expand_keys, _find_keys, _map_ids = inlined(expand_keys), inlined(find_keys), inlined(map_ids)
_score, _forbid_from, _best_paths = inlined(score), inlined(forbid_from), inlined(best_paths)


class Side(NamedTuple):
    """A plain model's node attributes or edge attributes: their index, and their weights."""

    slots: Ints
    known: Longs
    table: Weights


class Found(NamedTuple):
    """The attributes of the tokens. A kernel uses them up."""

    keys: Longs
    matrix: SparseMatrix  # with their starts and values, and room for their ids
    sums: Doubles  # scratch for one vector


@kernel
def name_keys(text: Bytes, keys: Longs) -> None:
    """Of names that each end in a NUL."""
    count = key = 0
    for byte in text:
        keys[count] = key
        key = multiply_add_mod(key, BASE, byte + 1) if byte else 0
        count += byte == 0


@kernel
def template_keys(
    fixed: Program, order: Ints, text: Bytes, sources: Ints2, scratch: Longs2, keys: Longs2
) -> None:
    """`text` has, for each token, the value of each source in `order`, after its length in 4 bytes.

    `sources` has a spare row. `scratch` has three, with room for those values and the fixed ones.
    """
    string_keys, powers, spare, tokens = scratch[0], scratch[1], scratch[2], len(keys)
    count, at = len(fixed.string_keys), 0
    for i in range(count):
        string_keys[i], powers[i] = fixed.string_keys[i], fixed.string_powers[i]
    for token in range(tokens):
        for source in order:
            length = 0
            for i in range(4):
                length += text[at + i] * (1 << 8 * i)
            at += 4
            sources[source, token] = ABSENT if length == NO_VALUE else count
            key, power = 0, 1
            for _ in range(0 if length == NO_VALUE else length):
                key = multiply_add_mod(key, BASE, text[at] + 1)
                power = multiply_add_mod(power, BASE, 0)
                at += 1
            string_keys[count], powers[count] = key, power
            count += 1
    lines, pieces, _, padding, parents, strings, _, _ = fixed
    program = Program(lines, pieces, sources, padding, parents, strings, string_keys, powers)
    spare[0], spare[1] = 0, tokens
    _expand_keys(program, spare[:2], sources[len(order)], spare[2 : 2 + tokens], keys)


@helper
def _scores(side: Side, found: Found, out: Floats2) -> None:
    keys, matrix, sums = found
    _find_keys(side.slots, side.known, keys, matrix.ids)
    _map_ids(matrix, matrix.ids[:0])
    _score(matrix, side.table, sums, out)


@kernel
def edge_scores(side: Side, found: Found, raw: Floats2, edge: Floats3, transposed: Floats3) -> None:
    """A matrix for each token. `raw` is scratch, with a padded row of weights for each."""
    _scores(side, found, raw)
    tokens, labels, width = edge.shape
    for t in range(tokens):
        for a in range(labels):
            for b in range(labels):
                edge[t, a, b], transposed[t, a, b] = raw[t, a * labels + b], raw[t, b * labels + a]
            for b in range(labels, width):
                edge[t, a, b] = transposed[t, a, b] = FORBIDDEN


@kernel
def best_labels(
    side: Side,
    cells: Ints2,
    ends: Floats2,
    found: Found,
    scores: ScoreTables,
    transposed: Floats3,
    best: Floats2,
    work: Ints2,
) -> None:
    """Fills the node scores, and the last of the four rows of `work` with the states.

    The edge scores are given: one matrix for all the tokens, or one for each. Unless the states are
    the labels, there are `cells`, as in `spread_row`, and masks for the two `ends`.
    """
    _scores(side, found, best if len(cells) else scores.node)
    for t in range(len(best) if len(cells) else 0):
        spread_row(best, t, cells, scores.node)
    for j in range(best.shape[1] if len(cells) else 0):
        scores.node[0, j] = max(scores.node[0, j] + ends[0, j], FORBIDDEN)
        scores.node[-1, j] = max(scores.node[-1, j] + ends[1, j], FORBIDDEN)
    if not len(cells):
        _forbid_from(scores.node, side.table.width)
    parents, order, classes, tokens = work[0], work[1], work[2], len(best)
    for t in range(tokens):
        parents[t], order[t], classes[t] = t - 1, t, min(t, len(transposed) - 1)
    starts = found.matrix.starts[:2]
    starts[1] = tokens
    graph = Graph(starts, parents, order, classes, found.matrix, tokens, True, classes[:0])
    _best_paths(Viterbi(graph, scores, transposed, best), work[3])
