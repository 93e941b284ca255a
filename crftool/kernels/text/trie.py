"""Reads the keys back out of a double-array trie (Aoe, 1989), trusting none of its numbers.

A cell is (base, check). From a node whose base is b, byte c leads to cell b + c + 1, whose check
is b. A key ends at cell b, whose check is b too. Cell 0 is the root.
"""

from __future__ import annotations

from crftool.kernels.arrays import Bytes, Ints, Ints2, Longs
from crftool.kernels.runtime.jit import kernel

BASE, CHECK = range(2)
BROKEN, NO_ROOM = -1, -2


@kernel
def find_ends(cells: Ints2, above: Ints2, ends: Ints) -> int:
    """Lists the cells at which a key ends. Returns their number, or BROKEN.

    `above` comes as zeros, and gets for each base its parent's base and the byte between.
    """
    count = 0
    for cell in range(1, len(cells)):
        base, check = cells[cell, BASE], cells[cell, CHECK]
        if check == cell and base < 0:
            ends[count] = cell
            count += 1
        elif check != 0:
            byte = cell - check - 1
            if check < 0 or byte < 0 or byte > 255 or base < 1 or base >= len(cells):
                return BROKEN
            if above[base, 0] != 0:
                return BROKEN
            above[base, 0] = check
            above[base, 1] = byte
    return count


@kernel
def spell_keys(above: Ints2, root: int, ends: Ints, text: Bytes, starts: Longs) -> int:
    """The length of the keys' text, or BROKEN, or NO_ROOM, which is also where a cycle ends."""
    at = 0
    starts[0] = 0
    for key in range(len(ends)):
        base = ends[key]
        while base != root:
            if above[base, 0] == 0:
                return BROKEN
            if at == len(text):
                return NO_ROOM
            text[at] = above[base, 1]
            at += 1
            base = above[base, 0]
        starts[key + 1] = at
        for i in range((at - starts[key]) >> 1):
            byte = text[starts[key] + i]
            text[starts[key] + i] = text[at - 1 - i]
            text[at - 1 - i] = byte
    return at
