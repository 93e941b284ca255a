"""One sentence from its text to its labels, in two calls, since Python's share must be small."""

from __future__ import annotations

from typing import NamedTuple

from crftool.kernels.arrays import Bytes, Doubles, Floats2, Floats3, Ints, Ints2, Longs, Longs2
from crftool.kernels.inference.lattice import Graph, ScoreTables, forbid_from
from crftool.kernels.inference.paths import Viterbi, best_paths
from crftool.kernels.matrix import SparseMatrix, map_ids
from crftool.kernels.runtime.jit import inlined, kernel
from crftool.kernels.simd import multiply_add_mod
from crftool.kernels.text.hashing import ABSENT, BASE, find_keys
from crftool.kernels.text.keys import Program, expand_keys
from crftool.kernels.weights import Weights, score

NO_VALUE = 0xFFFFFFFF  # in place of a length

_expand_keys, _find_keys, _map_ids = inlined(expand_keys), inlined(find_keys), inlined(map_ids)
_score, _forbid_from, _best_paths = inlined(score), inlined(forbid_from), inlined(best_paths)


class Chain(NamedTuple):
    """A plain model whose transitions are the same everywhere."""

    slots: Ints  # with `known`, the index of its attributes
    known: Longs
    table: Weights
    edge: Floats3  # (1, states, width)
    transposed: Floats3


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


@kernel
def best_labels(
    chain: Chain,
    keys: Longs,
    found: SparseMatrix,
    sums: Doubles,
    node: Floats2,
    best: Floats2,
    work: Ints2,
) -> None:
    """Fills the scores `node`, and the last of the four rows of `work` with the labels.

    `found` has the tokens' starts among the keys, room for ids, and values. It is used up.
    """
    _find_keys(chain.slots, chain.known, keys, found.ids)
    _map_ids(found, found.ids[:0])
    _score(found, chain.table, sums, node)
    _forbid_from(node, chain.table.width)
    parents, order, classes, tokens = work[0], work[1], work[2], len(node)
    for t in range(tokens):
        parents[t], order[t], classes[t] = t - 1, t, 0
    found.starts[1] = tokens
    graph = Graph(found.starts[:2], parents, order, classes, found, tokens, True, classes[:0])
    _best_paths(Viterbi(graph, ScoreTables(node, chain.edge), chain.transposed, best), work[3])
