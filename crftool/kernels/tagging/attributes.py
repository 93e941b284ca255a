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
from crftool.kernels.simd import multiply_add_mod, prefetch
from crftool.kernels.tagging.memory import (
    KEYS,
    KIND,
    LAID,
    OLD_ROWS,
    OWN,
    ROWS,
    Memory,
    Window,
    first_slot,
    place_of,
)
from crftool.kernels.text.hashing import ABSENT, BASE, MIXER, unsigned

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
    mentions: int


class Wanted(NamedTuple):
    """Attributes whose weights are to be added to rows of scores."""

    keys: Longs
    rows: Ints
    values: Floats  # or none
    picks: Ints2  # (groups, tokens): further rows, which each token's own is to gain


class Needs(NamedTuple):
    """Scratch: where one group's lines are to be read."""

    here: Ints  # positions
    there: Ints  # of tokens in the past
    rows: Ints
    heads: Ints  # a power of two: the latest token with each hash of the sought value
    links: Ints  # for each token, the one before with its hash
    keys: Longs  # of each token's three kinds


@helper
def _sought(lines: Lines, facts: Longs, window: Window, token: int) -> int:
    word = window.words.flat[unsigned(window.positions[unsigned(token)] + lines.sought_shift)]
    return facts[unsigned(word + lines.sought_fact)]


@helper
def _link(lines: Lines, facts: Longs, window: Window, laid: int, out: Needs) -> None:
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
    lines: Lines, facts: Longs, window: Window, reads: int, token: int, out: Needs, count: int
) -> int:
    """Adds them to so many, as `features.mentions` finds them. Returns their new number."""
    _, _, positions, sentences, openings = window
    opening, most = openings[token], count + lines.mentions
    if opening < 0 or sentences[opening] == sentences[token]:
        return count
    if reads == OPENING:
        other = opening + 0
        while count < most and sentences[other] == sentences[opening]:
            out.there[count], count, other = positions[other], count + 1, other + 1
        return count
    key, other = _sought(lines, facts, window, token), out.links[token] + 0
    while key != ABSENT and count < most and other >= max(opening, token - lines.past):
        if sentences[other] != sentences[token] and _sought(lines, facts, window, other) == key:
            out.there[count], count = positions[other], count + 1
        other = out.links[other]
    return count


@helper
def _add_keys(
    program: Lines,
    facts: Longs,
    words: Ints2,
    line: int,
    needs: Needs,
    count: int,
    out: Wanted,
    at: int,
) -> int:
    """A piece at a time, in loops so short that cache misses overlap. Returns where they end."""
    pieces, keys, prefix = program.pieces, out.keys[at : at + count], program.lines[line, PREFIX]
    for i in range(count):
        keys[unsigned(i)] = prefix
    for piece in range(program.lines[line, FIRST_PIECE], program.lines[line, LAST_PIECE]):
        positions = needs.there if pieces[piece, IS_THERE] else needs.here
        shift, fact = pieces[piece, SHIFT], pieces[piece, FACT]
        literal, power = pieces[piece, LITERAL_KEY], pieces[piece, LITERAL_POWER]
        for i in range(count):
            value = words.flat[unsigned(positions[unsigned(i)] + shift)] + fact
            before, own = keys[unsigned(i)], facts[unsigned(value)]
            key = multiply_add_mod(before, facts[unsigned(value + 1)], own)
            if literal:
                key = multiply_add_mod(key, power, literal)
            keys[unsigned(i)] = key | (before | own) >> 63
    for i in range(count):
        key = out.keys[unsigned(at)] = keys[unsigned(i)]
        out.rows[unsigned(at)] = needs.rows[unsigned(i)]
        at += key != ABSENT
    return at


@helper
def _pick(
    memory: Memory, words: Ints2, positions: Ints, group: Longs, picks: Ints, out: Needs
) -> int:
    """Each token's row for a group that has rows. Returns how many of those are new."""
    (facts, counts, slots), shift, fact, count = memory, group[SHIFT], group[FACT], 0
    for token in range(len(positions) if group[READS] == THREE_KINDS else 0):
        key, first = group[FIRST] * BASE, positions[unsigned(token)] + shift
        for step in range(3):
            kind = facts[unsigned(words.flat[unsigned(first + step)] + KIND)]
            key = (key ^ (key >> 32) ^ kind) * MIXER
        out.keys[unsigned(token)] = key
        prefetch(facts, 2 * first_slot(key, slots))
    for token in range(len(positions)):
        here = positions[unsigned(token)]
        if group[READS] == THREE_KINDS:
            at = place_of(memory, out.keys[unsigned(token)])
        else:
            at = words.flat[unsigned(here + shift)] + fact
        row = facts[unsigned(at)]
        if row == 0:
            row = facts[unsigned(at)] = counts[ROWS] + count
            out.here[unsigned(count)], out.rows[unsigned(count)] = here, row
            count += 1
        picks[unsigned(token)] = row
    counts[ROWS] += count
    return count


@kernel
def find_attributes(
    program: Lines, memory: Memory, window: Window, needs: Needs, out: Wanted, tokens: int
) -> None:
    """The tokens' own rows are the first, and new rows come after all the others."""
    (facts, counts, _), words, own, at = memory, window.words, memory.counts[OWN], 0
    positions = window.positions[own : own + tokens]
    counts[OLD_ROWS] = counts[ROWS]
    has_past = window.openings[counts[LAID] - 1] >= 0
    has_past &= window.sentences[0] != window.sentences[counts[LAID] - 1]
    if program.sought_fact and has_past:
        _link(program, facts, window, counts[LAID], needs)
    for number in range(len(program.groups)):
        group, count = program.groups[number], 0
        reads, shift, gate = group[READS], group[SHIFT], group[FACT]
        if reads < TOKENS:
            count = _pick(memory, words, positions, group, out.picks[number], needs)
        for token in range(tokens if reads == TOKENS or (reads > TOKENS and has_past) else 0):
            here = positions[unsigned(token)]
            value = facts[unsigned(words.flat[unsigned(here + shift)] + gate)] if gate else 0
            if reads == TOKENS:
                needs.here[unsigned(count)], needs.rows[unsigned(count)] = here, token
                count += value != ABSENT
            elif value != ABSENT:
                first, count = (
                    count,
                    _mentions(program, facts, window, reads, own + token, needs, count),
                )
                for i in range(first, count):
                    needs.here[i], needs.rows[i] = here, token
        for line in range(group[FIRST], group[LAST] if count else 0):
            at = _add_keys(program, facts, words, line, needs, count, out, at)
    counts[KEYS] = at
