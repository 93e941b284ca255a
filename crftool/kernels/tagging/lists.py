"""Where each token of a window stands in an entry of a word list, as `WordList.places` says."""

from __future__ import annotations

from typing import NamedTuple

from crftool.kernels.arrays import Ints, Longs, Longs2
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.tagging.memory import POSITIONS, Memory, Window
from crftool.kernels.text.hashing import MIXER, last_up_to, unsigned

SINGLE, BEGINS, INSIDE, ENDS, NOWHERE = range(5)
IS_SOUGHT, IS_ENTRY, GOES_ON = 1, 2, 4


class Listing(NamedTuple):
    keys: Longs
    levels: Longs2  # for 1, 2, ... words: where their entries' keys begin, the others', and end
    column: int  # of the window's words, whose value is sought
    fact: int  # that value
    flags: int  # the fact that keeps what is found of it as a first word
    # The places are the words of a further column.
    own_column: int
    first_place: int
    size: int


@kernel
def find_places(
    listing: Listing, memory: Memory, window: Window, lengths: Ints, tokens: int
) -> None:
    """`lengths` is scratch: that of the longest entry at each position. `tokens` is for `bound`."""
    (facts, counts, _), keys, levels = memory, listing.keys, listing.levels
    words, places = window.words[listing.column], window.words[listing.own_column]
    positions = counts[POSITIONS]
    for at in range(positions):
        places[at], lengths[at] = listing.first_place + NOWHERE * listing.size, 0
    for first in range(positions):
        key = 0
        for last in range(first, min(first + len(levels), positions)):
            # Neighbours in the window are neighbours in one sentence, or else it has ended.
            if (
                window.tokens[first] < 0
                or window.tokens[last] != window.tokens[first] + last - first
            ):
                break
            word, level = words[unsigned(last)], levels[last - first]
            key = key * MIXER + facts[unsigned(word + listing.fact)]
            flags = facts[unsigned(word + listing.flags)] if last == first else 0
            if flags == 0:
                flags = IS_SOUGHT
                for part in range(2):
                    low, high = level[part], level[part + 1]
                    if low < high and keys[last_up_to(keys, low, high, key)] == key:
                        flags |= IS_ENTRY << part
                if last == first:
                    facts[word + listing.flags] = flags
            for at in range(first, last + 1 if flags & IS_ENTRY else 0):
                if lengths[at] <= last - first:
                    opening = SINGLE if at == last else BEGINS
                    place = opening if at == first else ENDS if at == last else INSIDE
                    places[at] = listing.first_place + place * listing.size
                    lengths[at] = last - first + 1
            if not flags & GOES_ON:
                break
