"""The keys of the attributes that a window's tokens need looked up.

The lines of a template are in groups. A group that reads one word, or only the kinds of three, has
a row with the sum of its weights for each word or each three kinds, which is filled when it is
first needed. The other groups give attributes to every token.
"""

from __future__ import annotations

from typing import NamedTuple

from crftool.kernels.arrays import Floats, Ints, Ints2, Longs, Longs2
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.simd import multiply_add_mod
from crftool.kernels.tagging.memory import (
    KEYS,
    KIND,
    LAID,
    MIXER,
    OLD_ROWS,
    OWN,
    ROWS,
    Memory,
    Window,
    place_of,
    unsigned,
)
from crftool.kernels.text.hashing import ABSENT, BASE

# The fields of a group, a line and a piece. A SHIFT leads from a position to a word, in any column.
READS, SHIFT, FACT, FIRST, LAST = range(5)
PREFIX, FIRST_PIECE, LAST_PIECE = range(3)
IS_THERE, _, _, LITERAL_KEY, LITERAL_POWER = range(5)
# What a group reads. The FACT of the first is its row; that of the last three must not be ABSENT.
ONE_WORD, THREE_KINDS, TOKENS, EARLIER, OPENING = range(5)


class Lines(NamedTuple):
    groups: Longs2  # those that have rows come first
    lines: Longs2
    pieces: Longs2
    sought_shift: int  # of the value by which %earlier knows a word again
    sought_fact: int  # or 0
    past: int  # tokens


class Wanted(NamedTuple):
    """Attributes whose weights are to be added to rows of scores."""

    keys: Longs
    rows: Ints
    values: Floats  # or none
    picks: Ints2  # (groups, tokens): further rows, which each token's own is to gain


class Mentions(NamedTuple):
    """Scratch."""

    heads: Ints  # a power of two: the latest token with each hash
    links: Ints  # for each token, the one before with its hash
    found: Ints  # the positions that one token reads


@helper
def _sought(lines: Lines, facts: Longs, window: Window, token: int) -> int:
    word = window.words.flat[unsigned(window.positions[unsigned(token)] + lines.sought_shift)]
    return facts[unsigned(word + lines.sought_fact)]


@helper
def _link(lines: Lines, facts: Longs, window: Window, laid: int, out: Mentions) -> None:
    mask = len(out.heads) - 1
    while mask > 2 * laid:
        mask >>= 1
    for at in range(mask + 1):
        out.heads[at] = -1
    for token in range(laid):
        at = _sought(lines, facts, window, token) * MIXER >> 32 & mask
        out.links[token], out.heads[at] = out.heads[at], token


@helper
def _mentions(
    lines: Lines, facts: Longs, window: Window, reads: int, token: int, out: Mentions
) -> int:
    """As `features.mentions` finds them. Returns their number."""
    _, _, positions, sentences, openings = window
    opening, count = openings[token], 0
    if opening < 0 or sentences[opening] == sentences[token]:
        return 0
    if reads == OPENING:
        while count < len(out.found) and sentences[opening + count] == sentences[opening]:
            out.found[count] = positions[opening + count]
            count += 1
        return count
    key, other = _sought(lines, facts, window, token), out.links[token]
    while key != ABSENT and count < len(out.found) and other >= max(opening, token - lines.past):
        if sentences[other] != sentences[token] and _sought(lines, facts, window, other) == key:
            out.found[count] = positions[other]
            count += 1
        other = out.links[other]
    return count


@helper
def _key(program: Lines, facts: Longs, window: Window, line: int, here: int, there: int) -> int:
    lines, pieces, words = program.lines, program.pieces, window.words.flat
    key, missing = lines[unsigned(line), PREFIX], 0
    for number in range(lines[unsigned(line), FIRST_PIECE], lines[unsigned(line), LAST_PIECE]):
        piece = unsigned(number)
        position = there if pieces[piece, IS_THERE] else here
        at = words[unsigned(position + pieces[piece, SHIFT])] + pieces[piece, FACT]
        value = facts[unsigned(at)]
        missing |= value
        key = multiply_add_mod(key, facts[unsigned(at + 1)], max(value, 0))
        if pieces[piece, LITERAL_KEY]:
            key = multiply_add_mod(key, pieces[piece, LITERAL_POWER], pieces[piece, LITERAL_KEY])
    return ABSENT if missing < 0 else key


@kernel
def find_attributes(
    program: Lines, memory: Memory, window: Window, scratch: Mentions, out: Wanted, tokens: int
) -> None:
    """The tokens' own rows are the first, and new rows come after all the others."""
    (facts, counts, _), groups, words = memory, program.groups, window.words.flat
    own, count, rows = counts[OWN], 0, counts[ROWS]
    counts[OLD_ROWS], has_past = rows, window.sentences[0] != window.sentences[counts[LAID] - 1]
    if program.sought_fact and has_past:
        _link(program, facts, window, counts[LAID], scratch)
    for group in range(len(groups)):
        reads, shift, fact = groups[group, READS], groups[group, SHIFT], groups[group, FACT]
        for token in range(tokens if has_past or reads <= TOKENS else 0):
            here = window.positions[unsigned(own + token)]
            at, row, times = words[unsigned(here + shift)] + fact, token, 1
            if reads == THREE_KINDS:
                key = group * BASE
                for step in range(3):
                    kind = facts[unsigned(words[unsigned(here + shift + step)] + KIND)]
                    key = (key ^ (key >> 32) ^ kind) * MIXER
                at = place_of(memory, key)
            if reads < TOKENS:
                row = facts[unsigned(at)]
                if row:
                    out.picks[unsigned(group), unsigned(token)] = row
                    continue
                row = out.picks[group, token] = facts[at] = rows
                rows += 1
            elif fact and facts[unsigned(at)] == ABSENT:
                continue
            elif reads > TOKENS:
                times = _mentions(program, facts, window, reads, own + token, scratch)
            for nth in range(times):
                for line in range(groups[group, FIRST], groups[group, LAST]):
                    key = _key(program, facts, window, line, here, scratch.found[unsigned(nth)])
                    out.keys[unsigned(count)], out.rows[unsigned(count)] = key, row
                    count += key != ABSENT
    counts[ROWS], counts[KEYS] = rows, count
