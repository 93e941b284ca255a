"""What a tagger remembers of the text that it has met, and the tokens that it is working on.

`Memory.facts` starts with a hash table, whose slots are a key and a number. After it come the facts
of each word, which is known by where they start:

    its kind | a row of scores for each offset, or 0 | the key and the power of each macro's value
"""

from __future__ import annotations

from typing import NamedTuple

from crftool.kernels.arrays import Ints, Ints2, Longs
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.text.hashing import MIXER, unsigned

KIND = 0  # among a word's facts: a hash of its values that many words share
# The counts of a `Memory`. These are how much of it is in use.
ENTRIES, FACTS, ROWS = range(3)
# Of a window: the ROWS before it, its tokens with their past, where its own begin among those, its
# positions, and the keys that it needs looked up.
OLD_ROWS, LAID, OWN, POSITIONS, KEYS = range(3, 8)
# Of a question for Python: the cells that are done, the steps of the next that are, the cell or the
# letter that is asked about, its step or column, and the place for the answer.
DONE, TAKEN, ASKED, STEP, PLACE = range(8, 13)
COUNTS = 13


class Memory(NamedTuple):
    facts: Longs
    counts: Longs
    slots: int  # a power of two


class Window(NamedTuple):
    """Some tokens, after those of their past, laid out with padding around each sentence."""

    tokens: Longs  # (positions,): the number of each, or a negative one for padding
    words: Ints2  # (columns, positions)
    # The rest have a place for each token that is laid out.
    positions: Ints
    sentences: Ints
    openings: Ints  # the first token of its document, or -1


@helper
def first_slot(key: int, slots: int) -> int:
    return ((key ^ (key >> 29)) * MIXER >> 32) & (slots - 1)


@helper
def place_of(memory: Memory, key: int) -> int:
    """Where the number of a key is among the facts. That of a new key is 0."""
    facts, counts, slots = memory
    key = key if key else 1  # 0 marks an empty slot
    slot = first_slot(key, slots)
    while facts[unsigned(2 * slot)] != key:
        if facts[unsigned(2 * slot)] == 0:
            facts[unsigned(2 * slot)] = key
            counts[ENTRIES] += 1
        else:
            slot = (slot + 1) & (slots - 1)
    return 2 * slot + 1
