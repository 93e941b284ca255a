"""Expands template lines to keys, or to text, from the ids of their macros' values.

A line is a literal followed by pieces. A piece is a macro's value and the literal after it.
"""

from __future__ import annotations

from typing import NamedTuple

from crftool.kernels.arrays import Bytes, Ints, Ints2, Longs, Longs2
from crftool.kernels.runtime.jit import helper, kernel
from crftool.kernels.simd import multiply_add_mod
from crftool.kernels.text.hashing import ABSENT
from crftool.kernels.text.splitting import Packed, append

# The fields of a line, and of a piece. Literals and values are ids in one table of strings.
PREFIX, FIRST_PIECE, LAST_PIECE = range(3)
SOURCE, ANCHOR, OFFSET, LITERAL = range(4)
# What a piece's offset counts from.
CURRENT, FIRST, LAST, PARENT = range(4)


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


@kernel
def expand_keys(program: Program, starts: Longs, keys: Longs2) -> None:
    """(tokens, lines) keys of the sentences with these starts; ABSENT where a macro has none."""
    lines, pieces, _, _, _, _, string_keys, string_powers = program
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
                    value = _value(program, piece, token, begin, end)
                    if value == ABSENT or key == ABSENT:
                        key = ABSENT
                    else:
                        key = multiply_add_mod(key, string_powers[value], string_keys[value])
                        if literal_power != 1:
                            key = multiply_add_mod(key, literal_power, literal_key)
                    keys[token - starts[0], line] = key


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
