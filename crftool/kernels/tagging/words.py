"""Finds the word of each cell, and works out the values of a new word's macros.

A word is spelt as numbered letters. All that depends on Unicode or on a pattern comes from Python,
which is asked once for each letter, and once for all the words that a pattern cannot tell apart.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crftool.kernels.arrays import Bytes, Halves, Ints, Ints2, Longs, Longs2
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.simd import multiply_add_mod, prefetch
from crftool.kernels.tagging.memory import (
    ASKED,
    DONE,
    FACTS,
    KIND,
    LAID,
    OWN,
    PLACE,
    POSITIONS,
    STEP,
    TAKEN,
    Memory,
    Window,
    first_slot,
    place_of,
)
from crftool.kernels.text.hashing import ABSENT, BASE, MIXER, last_up_to, unsigned

LINE = 8  # facts in a cache line
AHEAD = 8  # cells, whose slots are prefetched
LONGEST = 64  # bytes of a word that is spelt
# The fields of a column, and of a step. A step is a macro, which takes an earlier step's value.
COLUMN, FIRST_STEP, LAST_STEP, SIZE, PADDING, WAY = range(6)
FUNCTION, INPUT, ARGUMENT, LIMIT, FACT, IN_KIND = range(6)
HASHED, SPELT, BY_PYTHON = range(3)  # the ways of a column
CELL, NOTHING, PREFIX, SUFFIX, MATCH, MAPPED, CLASS, GIVEN_CLASS = range(8)
# The fields of a letter. Its class for each pattern follows them.
KEY, BYTES, ITSELF, LOWER, TITLE, SHAPE, CASE, CLASSES = range(8)
UNKNOWN, ODD = range(2)  # in place of a letter; a word with an ODD one is left to Python
CAPITAL, SMALL = 1, 2  # a letter in title case is both
NO_MATCH = 1  # or else a match is (begin * 256 + end) + 2
# What Python must supply before the kernel can go on.
READY, NEEDS_LETTER, NEEDS_MATCH, NEEDS_WORD = range(4)

Bounds = tuple[int, int, int]  # the sentence of a first token, that token, and one past the last


class Sentences(NamedTuple):
    text: Bytes
    begins: Longs  # of each cell, as are the next two
    ends: Longs
    keys: Longs  # or none
    ids: Ints2  # (tokens, columns): the cell of each
    starts: Longs
    openers: Longs  # (sentences,): the first sentence of each one's document or -1; or none
    classes: Ints2 = np.empty((0, 0), np.int32)  # of each cell, those that Python has worked out


class Steps(NamedTuple):
    """How the values of a template's macros follow from a cell."""

    columns: Longs2
    steps: Longs2
    reach: int  # the rows of padding on each side of a sentence
    margin: int  # and of tokens on each side of a window that cuts one
    past: int  # how many tokens before a window its lines may read
    mentions: int  # and how many at the start of its document
    longest_acronym: int
    # All the tables of classes: the ascending keys of each, their classes, and the text of those.
    class_keys: Longs
    class_ids: Ints
    class_text: Bytes
    class_starts: Longs


class Letters(NamedTuple):
    numbers: Halves  # by code point
    fields: Longs2
    powers: Longs  # of BASE
    spelt: Ints2  # (steps, 1 + LONGEST) scratch: each value's length or ABSENT, and its letters


@helper
def _lay_out(steps: Steps, given: Sentences, out: Window, counts: Longs, bounds: Bounds) -> None:
    starts, reach, (sentence, low, high) = given.starts, steps.reach, bounds
    has_documents = len(given.openers) > 0 and steps.past > 0
    opener = given.openers[sentence] if has_documents else -1
    begin = max(starts[opener], low - steps.past) if opener >= 0 else low
    laid = at = 0
    # A document's first tokens may be out of reach, and are then laid out apart.
    is_apart = opener >= 0 and starts[opener] < begin
    while starts[sentence] > begin:
        sentence -= 1
    while begin < high:
        s = opener if is_apart else sentence
        first, end = starts[s], starts[s + 1]
        a = first if is_apart else begin
        b = min(end, min(begin, first + steps.mentions) if is_apart else high)
        top = min(b + steps.margin, end + reach)
        for token in range(max(a - steps.margin, first - reach), top):
            padding = token - (first if token < first else end)
            out.tokens[unsigned(at)] = token if first <= token < end else padding - reach
            at += 1
        own = given.openers[s] if has_documents else -1
        opening = -1 if own < 0 else 0 if own == opener else laid + starts[own] - a
        for i in range(b - a):
            out.positions[unsigned(laid)] = at - (top - a) + i
            out.sentences[unsigned(laid)], out.openings[unsigned(laid)] = s, opening
            laid += 1
        if not is_apart:
            begin, sentence = b, sentence + 1
        is_apart = False
    counts[LAID], counts[OWN], counts[POSITIONS] = laid, laid - (high - low), at


@helper
def _spell(text: Bytes, at: int, end: int, letters: Letters, step: int, counts: Longs) -> int:
    """From UTF-8."""
    count = 0
    if end - at > LONGEST:
        return NEEDS_WORD
    while at < end:
        code, size = text[unsigned(at)] + 0, 1
        if code >= 0x80:
            size = 2 + (code >= 0xE0) + (code >= 0xF0)
            is_valid = 0xC2 <= code < 0xF8 and at + size <= end
            code &= 0x7F >> size
            for i in range(1, size if is_valid else 0):
                is_valid &= text[at + i] >> 6 == 2
                code = code << 6 | (text[at + i] & 0x3F)
            if not is_valid or code >= len(letters.numbers):
                return NEEDS_WORD
        letter = letters.numbers[unsigned(code)]
        if letter == UNKNOWN:
            counts[ASKED] = code
            return NEEDS_LETTER
        if letter == ODD or letters.fields[letter, BYTES] != size:
            return NEEDS_WORD
        count += 1
        letters.spelt[unsigned(step), unsigned(count)] = letter
        at += size
    letters.spelt[step, 0] = count
    return READY


@helper
def _hash(letters: Letters, step: int, first: int, rest: int) -> tuple[int, int]:
    """The key and the power of a value, with these fields for its first letter and the rest."""
    _, fields, powers, spelt = letters
    key = size = 0
    for i in range(1, spelt[unsigned(step), 0] + 1):
        letter = unsigned(fields[unsigned(spelt[unsigned(step), unsigned(i)]), unsigned(first)])
        width, first = fields[letter, BYTES], rest
        key = multiply_add_mod(key, powers[unsigned(width)], fields[letter, KEY])
        size += width
    return key, powers[unsigned(size)]


@helper
def _class_of(steps: Steps, letters: Letters, step: int) -> int:
    """As `WordTable.find` seeks a word: capitalised if it is a headline's, as it is, and so on."""
    row, cases = steps.steps[step], 0
    length = letters.spelt[row[INPUT], 0]
    for i in range(1, length + 1):
        cases |= letters.fields[unsigned(letters.spelt[row[INPUT], i]), CASE]
    is_headline = cases == CAPITAL and length > steps.longest_acronym
    for form in range(0 if is_headline else 1, 4 if cases & CAPITAL else 3):
        rest = ITSELF if form == 1 else LOWER
        key = _hash(letters, row[INPUT], rest if form & 1 else TITLE, rest)[0]
        low = last_up_to(steps.class_keys, row[ARGUMENT], row[LIMIT], key)
        if steps.class_keys[low] == key:
            return steps.class_ids[low]
    return ABSENT


@helper
def _take_step(steps: Steps, letters: Letters, memory: Memory, step: int) -> int:
    """Spells a value that is made of an earlier one's letters."""
    _, fields, _, spelt = letters
    function, argument = steps.steps[step, FUNCTION], steps.steps[step, ARGUMENT]
    source = unsigned(steps.steps[step, INPUT])
    begin, end, field = 0, spelt[source, 0] + 0, ITSELF
    if function == PREFIX:
        end = min(end, argument)
    elif function == SUFFIX:
        begin = max(end - argument, 0)
    elif function == MAPPED:
        field = argument
    else:
        key = argument * BASE
        for i in range(1, end + 1):
            key = (key + fields[unsigned(spelt[source, unsigned(i)]), unsigned(argument)]) * MIXER
        place = place_of(memory, key)
        match = memory.facts[unsigned(place)]
        if match == 0:
            memory.counts[STEP], memory.counts[PLACE] = step, place
            return NEEDS_MATCH
        if match == NO_MATCH:
            return READY
        begin, end = (match - 2) >> 8, (match - 2) & 0xFF
    count = last = 0
    for i in range(begin + 1, end + 1):
        letter = fields[unsigned(spelt[source, unsigned(i)]), unsigned(field)]
        spelt[unsigned(step), unsigned(count + 1)] = letter
        count += (letter != UNKNOWN) & ((letter != last) | (field != SHAPE))
        last = letter if letter != UNKNOWN else last
    spelt[step, 0] = count
    return READY


@helper
def _learn(
    steps: Steps, letters: Letters, memory: Memory, given: Sentences, column: int, cell: int
) -> int:
    """Fills the facts of a new word, which come after all the others."""
    facts, counts, _ = memory
    word, own, taken = counts[FACTS], steps.columns[column], counts[TAKEN]
    for at in range(word, word if taken else word + own[SIZE]):
        facts[unsigned(at)] = 0
    counts[TAKEN] = 0
    for step in range(own[FIRST_STEP] + taken, own[LAST_STEP]):
        row, needs = steps.steps[step], READY
        text, begin, end, key, power = given.text, given.begins[cell], given.ends[cell], 0, 1
        letters.spelt[step, 0] = ABSENT
        is_text = row[FUNCTION] == CELL
        if not is_text and row[FUNCTION] != NOTHING and letters.spelt[row[INPUT], 0] != ABSENT:
            if row[FUNCTION] < CLASS:
                needs = _take_step(steps, letters, memory, step)
            else:
                if row[FUNCTION] == CLASS:
                    found = _class_of(steps, letters, step)
                else:
                    found = given.classes[cell, row[LIMIT]] + 0
                    found += row[ARGUMENT] if found != ABSENT else 0
                text, is_text = steps.class_text, found != ABSENT
                begin, end = steps.class_starts[max(found, 0)], steps.class_starts[found + 1]
        if is_text and own[WAY] == HASHED:
            for at in range(begin, end):
                key = multiply_add_mod(key, BASE, text[unsigned(at)] + 1)
                power = multiply_add_mod(power, BASE, 0)
        else:
            needs = _spell(text, begin, end, letters, step, counts) if is_text else needs
            if needs != READY:
                counts[TAKEN] = 0 if needs == NEEDS_WORD else step - own[FIRST_STEP]
                return needs
            if letters.spelt[step, 0] == ABSENT:
                key = ABSENT
            elif row[FACT]:
                key, power = _hash(letters, step, ITSELF, ITSELF)
        if row[FACT]:
            facts[word + row[FACT]], facts[word + row[FACT] + 1] = key, power
        if row[IN_KIND]:
            facts[word + KIND] = (facts[word + KIND] + key + 2) * MIXER
    return READY


@kernel
def find_words(
    steps: Steps,
    letters: Letters,
    memory: Memory,
    out: Window,
    given: Sentences,
    met: Ints2,
    tokens: int,
    low: int,
    sentence: int,
) -> int:
    """Of so many tokens from `low`, which is in that sentence. Returns what Python must supply.

    Called again, it goes on from where it stopped. If the cells have keys, `met` may be (columns,
    cells), and keeps the word of each, or 0.
    """
    facts, counts, slots = memory
    if counts[DONE] == 0:
        _lay_out(steps, given, out, counts, (sentence, low, low + tokens))
    positions = counts[POSITIONS]
    for column in range(counts[DONE] // positions, len(steps.columns)):
        own, words = steps.columns[column], out.words[column]
        salt = (own[COLUMN] + 1) * MIXER
        source, padding, size = own[COLUMN], own[PADDING] + 2 * steps.reach * own[SIZE], own[SIZE]
        for at in range(max(counts[DONE] - column * positions, 0), positions):
            token = out.tokens[unsigned(at)]
            if token < 0:
                words[unsigned(at)] = padding + token * size
                continue
            cell = given.ids[unsigned(token), unsigned(source)] + 0
            word = met[unsigned(column), unsigned(cell)] if len(met) else 0
            if word == 0:
                key = given.keys[cell] if len(given.keys) else 0
                for i in range(given.begins[cell], 0 if len(given.keys) else given.ends[cell]):
                    key = multiply_add_mod(key, BASE, given.text[unsigned(i)] + 1)
                # Cells are mostly numbered in the order in which they first come.
                later = given.keys[min(cell + AHEAD, len(given.keys) - 1)] if len(met) else key
                prefetch(facts, 2 * first_slot(later + salt, slots))
                place = place_of(memory, key + salt)
                if facts[unsigned(place)] == 0:
                    needs = NEEDS_WORD
                    if own[WAY] != BY_PYTHON:
                        needs = _learn(steps, letters, memory, given, column, cell)
                    if needs == NEEDS_WORD:
                        counts[ASKED], counts[STEP], counts[PLACE] = cell, column, place
                    if needs != READY:
                        counts[DONE] = column * positions + at
                        return needs
                    facts[place] = counts[FACTS]
                    counts[FACTS] += size
                word = facts[unsigned(place)]
                if len(met):
                    met[column, cell] = word
            words[unsigned(at)] = word
            prefetch(facts, word)  # two cache lines have the facts that every token needs
            prefetch(facts, word + LINE)
    counts[DONE] = 0
    return READY
