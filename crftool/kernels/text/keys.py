"""Expands template lines to keys, or to text, from the ids of their macros' values.

A line is a literal followed by pieces. A piece is a macro's value and the literal after it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crftool.kernels.arrays import Bytes, Ints, Ints2, Longs, Longs2
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.simd import multiply_add_mod
from crftool.kernels.text.hashing import ABSENT
from crftool.kernels.text.splitting import Packed, append

# The fields of a line, and of a piece. Literals and values are ids in one table of strings.
PREFIX, FIRST_PIECE, LAST_PIECE = range(3)
SOURCE, ANCHOR, OFFSET, LITERAL = range(4)
# What a piece's offset counts from.
CURRENT, FIRST, LAST, PARENT = range(4)
CACHED_TOKENS = 192  # so few that their keys stay in the cache from line to line
unsigned = np.uint64  # as an index, it spares the test for counting from the end


class Program(NamedTuple):
    """A template's lines, and their macros' values on one corpus."""

    lines: Longs2  # (lines, 3)
    pieces: Longs2  # (pieces, 4)
    sources: Ints2  # (sources, tokens): a string's id, or ABSENT
    padding: Ints2  # (sources, 2 * reach): the ids of rows before and after a sentence
    parents: Ints  # (tokens,): within the sentence, -1 for a root; empty for chains
    strings: Packed
    string_keys: Longs
    string_powers: Longs  # BASE ** length


@helper
def _value(program: Program, piece: int, token: int, begin: int, end: int) -> int:
    _, pieces, sources, padding, parents, _, _, _ = program
    anchor, source = pieces[piece, ANCHOR], pieces[piece, SOURCE]
    row = token
    if anchor == FIRST:
        row = begin
    elif anchor == LAST:
        row = end - 1
    elif anchor == PARENT:
        row = begin + parents[token]
    row += pieces[piece, OFFSET]
    reach = padding.shape[1] >> 1
    if row < begin:
        return padding[source, max(reach + row - begin, 0)]
    if row >= end:
        return padding[source, reach + min(row - end, reach - 1)]
    return sources[source, row]


@helper
def _values(program: Program, piece: int, starts: Longs, out: Ints) -> None:
    """At each token of some sentences. Away from their ends, a shifted copy is right."""
    anchor, offset = program.pieces[piece, ANCHOR], program.pieces[piece, OFFSET]
    first, row = starts[0], program.sources[program.pieces[piece, SOURCE]]
    for t in range(max(-offset, 0), len(out) - max(offset, 0)):
        out[unsigned(t)] = row[unsigned(first + t + offset)]
    for sentence in range(len(starts) - 1 if offset or anchor != CURRENT else 0):
        begin, end = starts[sentence], starts[sentence + 1]
        low = max(end - offset, begin) if anchor == CURRENT and offset > 0 else begin
        high = min(begin - offset, end) if anchor == CURRENT and offset < 0 else end
        for token in range(low, high):
            out[token - first] = _value(program, piece, token, begin, end)


@helper
def _expand(program: Program, starts: Longs, values: Ints, partial: Longs, keys: Longs2) -> None:
    lines, pieces, _, _, _, _, string_keys, string_powers = program
    for line in range(len(lines)):
        # A line at a time, in short loops over all the tokens, whose cache misses overlap.
        partial[:] = string_keys[lines[line, PREFIX]]
        for piece in range(lines[line, FIRST_PIECE], lines[line, LAST_PIECE]):
            _values(program, piece, starts, values)
            literal_key = string_keys[pieces[piece, LITERAL]]
            literal_power = string_powers[pieces[piece, LITERAL]]
            for t in range(len(values)):
                key, value = partial[t], values[t]
                if value == ABSENT or key == ABSENT:
                    key = ABSENT
                else:
                    at = unsigned(value)
                    key = multiply_add_mod(key, string_powers[at], string_keys[at])
                    if literal_power != 1:
                        key = multiply_add_mod(key, literal_power, literal_key)
                partial[t] = key
        for t in range(len(partial)):
            keys[t, line] = partial[t]


@kernel
def expand_keys(
    program: Program, starts: Longs, values: Ints, partial: Longs, keys: Longs2
) -> None:
    """(tokens, lines) keys of the sentences with these starts; ABSENT where a macro has none.

    `values` and `partial` are scratch, with a place for each token.
    """
    first = 0
    for last in range(1, len(starts)):
        tokens = starts[last] - starts[first]
        if tokens >= CACHED_TOKENS or last == len(starts) - 1:
            own = keys[starts[first] - starts[0] : starts[last] - starts[0]]
            _expand(program, starts[first : last + 1], values[:tokens], partial[:tokens], own)
            first = last


@kernel
def expand_names(program: Program, starts: Longs, places: Longs, out: Packed) -> None:
    """The text at ascending places, each token * lines + line. With no room for it, its starts."""
    lines, pieces, strings = program.lines, program.pieces, program.strings
    at = sentence = out.starts[0] = 0
    for name in range(len(places)):
        token = places[name] // len(lines)
        line = places[name] - token * len(lines)
        while starts[sentence + 1] <= token:
            sentence += 1
        begin, end = starts[sentence], starts[sentence + 1]
        at = _append(strings, lines[line, PREFIX], out.text, at)
        for piece in range(lines[line, FIRST_PIECE], lines[line, LAST_PIECE]):
            value = _value(program, piece, token, begin, end)
            at = _append(strings, value, out.text, at)
            at = _append(strings, pieces[piece, LITERAL], out.text, at)
        out.starts[name + 1] = at


@helper
def _append(strings: Packed, which: int, out: Bytes, at: int) -> int:
    if len(out) == 0:
        return at + strings.starts[which + 1] - strings.starts[which]
    return append(strings, which, out, at)
