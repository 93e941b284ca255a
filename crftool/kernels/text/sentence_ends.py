"""Finds where sentences begin in prose. If unsure, it does not cut, since a cut ends any span."""

from __future__ import annotations

from crftool.kernels.arrays import Ints, Longs
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.text.hashing import unsigned
from crftool.kernels.text.tokens import (
    BLANK,
    CASED,
    CLOSER,
    KIND,
    LOWER,
    NAMING,
    NEWLINE,
    NO_OPENER,
    NUMERAL,
    POINT,
    SMALL_A,
    SMALL_Z,
    SPACE,
    STOP,
    SURE_CLOSER,
    WIDE_STOP,
    WORDLIKE,
    Rules,
    extended,
    is_known,
)

LOOK_BACK = 20  # characters
CAPITAL_A, CAPITAL_Z = map(ord, "AZ")
NO_BREAK, NARROW_NO_BREAK = 0xA0, 0x202F  # French puts one before a closing quotation mark
VOWELS = sum(1 << ord(vowel) - SMALL_A for vowel in "aeiouy")


@helper
def _is_shortened(rules: Rules, codes: Ints, stop: int, are_lines: bool) -> bool:
    """Whether the word before this stop is a known abbreviation, a small number, which may be an
    ordinal, an initial, a title such as Dr or Mrs, or the like of U.S and e.g.
    """
    end = stop - (stop > 0 and codes[stop - 1] == NEWLINE and not are_lines)
    begin = end = end - (end > 0 and codes[end - 1] == BLANK)
    while begin > max(stop - LOOK_BACK - 1, 0) and (
        (codes[begin - 1] == POINT) | (rules.traits[codes[begin - 1]] & WORDLIKE != 0)
    ):
        begin -= 1
    if (begin == end) | (begin < stop - LOOK_BACK):
        return False
    key = some = run = longest = consonants = smalls = 0
    every, is_name = -1, True
    for i in range(begin, end):
        code = codes[i]
        own, is_small = rules.traits[code], (code >= SMALL_A) & (code <= SMALL_Z)
        key, some, every = extended(key, code), some | own, every & own
        is_name &= (own & NAMING != 0) | ((code == POINT) & (run > 0))
        run = (run + 1) * (code != POINT)
        longest, smalls = max(longest, run), smalls + is_small
        consonants += is_small & (VOWELS >> (code - SMALL_A & 31) & 1 == 0)
    if not is_name & (run > 0):
        return (every & NUMERAL != 0) & (some & NAMING == 0) & (end - begin <= 2)
    first, length = codes[begin], end - begin
    is_title = (first >= CAPITAL_A) & (first <= CAPITAL_Z) & (consonants == length - 1)
    is_title |= (length == 2) & (smalls == 1) & ((first < SMALL_A) | (first > SMALL_Z))
    looks_short = (some & CASED != 0) & (is_title | ((run == 1) & (longest <= 2)))
    return looks_short | (every & NUMERAL != 0) | is_known(rules.known, extended(key, POINT))


@kernel
def find_sentences(rules: Rules, codes: Ints, found: Longs, count: int, are_lines: bool) -> int:
    """Among codes[:count], where each but the first begins: after a stop and a space, or after a
    blank line. Returns how many, or -1 if a character has no traits yet.

    Two newlines must follow, as `cut_tokens` leaves them. If the records `are_lines`, a newline is
    a known end.
    """
    traits, end = rules.traits, NEWLINE if are_lines else 0
    at = sentences = 0
    while at < count:
        stop, at = at, at + 1
        own = traits[unsigned(codes[unsigned(stop)])]
        if own == 0:
            return -1
        if not own & STOP:
            continue
        if (codes[stop] == end) | (codes[at] == end) | (codes[at] == 0):
            continue
        while at < count:
            gap = codes[at]
            closer = at + ((gap == BLANK) | (gap == NO_BREAK) | (gap == NARROW_NO_BREAK))
            if traits[codes[closer]] & CLOSER and not traits[codes[closer + 1]] & WORDLIKE:
                at = closer + 1
            elif traits[codes[at]] & SURE_CLOSER:
                at += 1
            else:
                break
        closed, breaks = at, int(codes[stop] == NEWLINE)
        while (at < count) & (traits[codes[at]] & KIND == SPACE) & (codes[at] != end):
            breaks += codes[at] == NEWLINE
            at += 1
        following = traits[codes[at]]
        cuts = breaks > 1
        if not cuts | (codes[stop] == NEWLINE) | (following & NO_OPENER != 0):
            cuts = own & WIDE_STOP != 0
            if (not cuts) & (at > closed) & (following & LOWER == 0):
                cuts = codes[stop] != POINT or not _is_shortened(rules, codes, stop, are_lines)
        found[sentences] = at
        sentences += cuts & (at < count)
    return sentences
