"""Splits and hashes the cells, or the attributes, that Python has joined for one sentence."""

from __future__ import annotations

from crftool.kernels.arrays import Bytes, Ints, Longs, Longs2
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.simd import multiply_add_mod
from crftool.kernels.text.hashing import BASE, unsigned


@kernel
def split_names(
    text: Bytes, places: Longs2, keys: Longs, starts: Longs, rows: Ints, tokens: int, size: int
) -> int:
    """Of names that each end in a NUL: where they begin and end, and their keys.

    `starts` says how many come before each of so many tokens, and `rows` gets the token of each.
    Returns their number. There is room for one in each byte.
    """
    count = key = begin = 0
    for at in range(size):
        byte = text[unsigned(at)]
        if byte:
            key = multiply_add_mod(key, BASE, byte + 1)
        else:
            places[0, unsigned(count)], places[1, unsigned(count)] = begin, at
            keys[unsigned(count)], key = key, 0
            count, begin = count + 1, at + 1
    for token in range(tokens):
        for name in range(starts[token], starts[token + 1]):
            rows[unsigned(name)] = token
    return count
