"""What a tagger remembers of the text that it has met, and the tokens that it is working on.

`Memory.facts` starts with a hash table, whose slots are a key and a number. After it come the facts
of each word, which is known by where they start:

    its kind | a row of scores for each offset, or 0 | the key and the power of each macro's value
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crftool.kernels.arrays import Ints, Ints2, Longs
from crftool.kernels.runtime.declarations import helper

KIND = 0  # among a word's facts: a hash of its values that many words share
MIXER = 0x2545F4914F6CDD1D
# The counts of a `Memory`: those that last, those of one window, and the details of a question.
ENTRIES, FACTS, ROWS, OLD_ROWS, LAID, OWN, POSITIONS, DONE, KEYS, ASKED, STEP, PLACE = range(12)
COUNTS = 12
unsigned = np.uint64  # as an index, it spares the test for counting from the end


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
