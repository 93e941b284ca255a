"""Expands template lines to keys, or to text, from the ids of their macros' values.

A line is a literal followed by pieces. A piece is a macro's value and the literal after it.
"""

from __future__ import annotations

from crftool.kernels.arrays import Bytes, Ints, Ints2, Longs, Longs2
from crftool.kernels.hashing import ABSENT
from crftool.kernels.jit import helper, kernel
from crftool.kernels.simd import multiply_add_mod
from crftool.kernels.text import copy_bytes

# The fields of a line, and of a piece. Literals and values are ids in one table of strings.
PREFIX, FIRST_PIECE, LAST_PIECE = range(3)
SOURCE, ANCHOR, OFFSET, LITERAL = range(4)
# What a piece's offset counts from.
CURRENT, FIRST, LAST, PARENT = range(4)


@helper
def _value(
    pieces: Longs2,
    piece: int,
    sources: Ints2,
    padding: Ints2,
    parents: Ints,
    token: int,
    begin: int,
    end: int,
) -> int:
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


@kernel
def expand_keys(
    lines: Longs2,  # (lines, 3)
    pieces: Longs2,  # (pieces, 4)
    sources: Ints2,  # (sources, tokens): a string's id, or ABSENT
    padding: Ints2,  # (sources, 2 * reach): the ids of rows before and after a sentence
    parents: Ints,  # (tokens,): within the sentence, -1 for a root; empty for chains
    string_keys: Longs,
    string_powers: Longs,  # BASE ** length
    starts: Longs,  # (sentences + 1,): the sentences to expand
    keys: Longs2,  # (their tokens, lines) out; ABSENT where a macro has no value
) -> None:
    for sentence in range(len(starts) - 1):
        begin, end = starts[sentence], starts[sentence + 1]
        for line in range(len(lines)):
            prefix = string_keys[lines[line, PREFIX]]
            for token in range(begin, end):
                keys[token - starts[0], line] = prefix
            for piece in range(lines[line, FIRST_PIECE], lines[line, LAST_PIECE]):
                literal_key = string_keys[pieces[piece, LITERAL]]
                literal_power = string_powers[pieces[piece, LITERAL]]
                for token in range(begin, end):
                    key = keys[token - starts[0], line]
                    value = _value(pieces, piece, sources, padding, parents, token, begin, end)
                    if value == ABSENT or key == ABSENT:
                        key = ABSENT
                    else:
                        key = multiply_add_mod(key, string_powers[value], string_keys[value])
                        if literal_power != 1:
                            key = multiply_add_mod(key, literal_power, literal_key)
                    keys[token - starts[0], line] = key


@kernel
def expand_names(
    lines: Longs2,
    pieces: Longs2,
    sources: Ints2,
    padding: Ints2,
    parents: Ints,
    text: Bytes,  # the table of strings
    text_starts: Longs,
    starts: Longs,  # (sentences + 1,)
    places: Longs,  # (names,) ascending: token * lines + line, where the line has a value
    out: Bytes,  # empty to measure only
    out_starts: Longs,  # (names + 1,) out
) -> None:
    at = sentence = 0
    out_starts[0] = 0
    for name in range(len(places)):
        token = places[name] // len(lines)
        line = places[name] - token * len(lines)
        while starts[sentence + 1] <= token:
            sentence += 1
        begin, end = starts[sentence], starts[sentence + 1]
        at = _append(text, text_starts, lines[line, PREFIX], out, at)
        for piece in range(lines[line, FIRST_PIECE], lines[line, LAST_PIECE]):
            value = _value(pieces, piece, sources, padding, parents, token, begin, end)
            at = _append(text, text_starts, value, out, at)
            at = _append(text, text_starts, pieces[piece, LITERAL], out, at)
        out_starts[name + 1] = at


@helper
def _append(text: Bytes, text_starts: Longs, string: int, out: Bytes, at: int) -> int:
    if len(out) == 0:
        return at + text_starts[string + 1] - text_starts[string]
    return copy_bytes(text, text_starts[string], text_starts[string + 1], out, at)
