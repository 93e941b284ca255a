"""Cuts words into the longest pieces of a vocabulary, and averages the pieces' rows."""

from __future__ import annotations

from crftool.kernels.arrays import Bools, Bytes, Bytes2, Ints, Longs
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.simd import multiply_add_mod
from crftool.kernels.text.hashing import ABSENT, BASE, last_up_to, unsigned
from crftool.kernels.text.splitting import Packed

# Saved models rest on these.
LONGEST_PIECE, MOST_PIECES = 48, 16  # bytes; and pieces of a word, whose rest is not read
OPENER = ord(" ")  # stands before a piece that begins a word


@helper
def _longest(text: Bytes, at: int, end: int, opens: bool, keys: Longs) -> tuple[int, int]:
    """The piece that starts there, or ABSENT; and where the next one does."""
    key, piece, after = OPENER + 1 if opens else 0, ABSENT, at + 1
    for i in range(at, min(end, at + LONGEST_PIECE)):
        key = multiply_add_mod(key, BASE, text[unsigned(i)] + 1)
        found = last_up_to(keys, 0, len(keys), key)
        if keys[unsigned(found)] == key:
            piece, after = found, i + 1
    return piece, after


@helper
def _parts_words(byte: int) -> bool:
    return byte < 0x80 and not (ord("0") <= byte <= ord("9") or ord("a") <= byte | 32 <= ord("z"))


@kernel
def compose(
    words: Packed, keys: Longs, rows: Bytes2, sums: Ints, out: Bytes2, is_known: Bools
) -> None:
    """Where no piece of the wanted kind fits, one of the other kind will do. `sums` is scratch."""
    text, starts = words
    for word in range(len(is_known)):
        at, end, count = starts[word], starts[word + 1], 0
        for j in range(len(sums)):
            sums[j] = 0
        while at < end and count < MOST_PIECES:
            opens = at == starts[word] or _parts_words(text[at - 1] + 0)
            piece, after = _longest(text, at, end, opens, keys)
            if piece == ABSENT:
                piece, after = _longest(text, at, end, not opens, keys)
            for j in range(len(sums) if piece != ABSENT else 0):
                sums[j] += rows[unsigned(piece), unsigned(j)]
            at, count = after, count + (piece != ABSENT)
        is_known[word] = count > 0
        for j in range(len(sums)):
            out[word, j] = (2 * sums[j] + count) // max(2 * count, 1)
