"""Polynomial hashes of byte strings (Karp and Rabin, 1987), and a linear-probing table of them.

    key(s) = sum_i (s[i] + 1) * BASE^(len(s) - 1 - i)   modulo 2^61 - 1

so key(s + t) = key(s) * BASE^len(t) + key(t), and no joined string need ever be built.
Saved models hold these keys and tables: BASE and `scramble` are part of the file format.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable

import numpy as np

from crftool.kernels.arrays import Bytes, Ints, Longs
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.simd import MODULUS, multiply_add_mod, prefetch, scramble

BASE = 0x0B5AD4ECEDA1CE2A
MIXER = 0x2545F4914F6CDD1D  # for hashes of keys, which wrap round and are never saved
ABSENT = -1  # as a key, an id, or an empty slot
LOOKAHEAD, BATCH = 16, 128
unsigned = np.uint64  # as an index, it spares the test for counting from the end


def key_of(text: Iterable[int]) -> int:
    """For one short string, Python is quicker than a call of a kernel."""
    return functools.reduce(lambda key, byte: (key * BASE + byte + 1) % MODULUS, text, 0)


@kernel
def hash_spans(text: Bytes, begins: Longs, ends: Longs, keys: Longs) -> None:
    for i in range(len(begins)):
        key = 0
        for at in range(begins[i], ends[i]):
            key = multiply_add_mod(key, BASE, text[at] + 1)
        keys[i] = key


@kernel
def base_powers(exponents: Longs, powers: Longs) -> None:
    for i in range(len(exponents)):
        power, square, rest = 1, BASE, exponents[i]
        while rest > 0:
            power = multiply_add_mod(power, square if rest & 1 else 1, 0)
            square = multiply_add_mod(square, square, 0)
            rest >>= 1
        powers[i] = power


@helper
def find_slot(slots: Ints, known: Longs, key: int) -> int:
    """The slot that holds the key, or the empty one where it belongs. One must be empty."""
    mask = len(slots) - 1
    slot = scramble(key) & mask
    while slots[slot] != ABSENT and known[slots[slot]] != key:
        slot = (slot + 1) & mask
    return slot


@helper
def last_up_to(keys: Longs, low: int, high: int, key: int) -> int:
    """Among keys[low:high], which ascend, the last that is at most this one; or else the first."""
    size = high - low
    while size > 1:
        half = size >> 1
        low += half * (keys[unsigned(low + half)] <= key)
        size -= half
    return low


@helper
def _look_ahead(slots: Ints, known: Longs, keys: Longs, i: int) -> None:
    """Fetch a later key's slot, and what the slot of a nearer one points to."""
    if i + 2 * LOOKAHEAD < len(keys):
        mask = len(slots) - 1
        prefetch(slots, scramble(keys[i + 2 * LOOKAHEAD]) & mask)
        prefetch(known, slots[scramble(keys[i + LOOKAHEAD]) & mask])


@kernel
def find_keys(slots: Ints, known: Longs, keys: Longs, ids: Ints) -> None:
    """In three short loops over each batch, so that its cache misses overlap."""
    mask = len(slots) - 1
    for begin in range(0, len(keys), BATCH):
        wanted, found = keys[begin : begin + BATCH], ids[begin : begin + BATCH]
        for i in range(len(wanted)):
            found[i] = scramble(wanted[i]) & mask
            prefetch(slots, found[i])
        for i in range(len(wanted)):
            found[i] = slots[unsigned(found[i])]
            prefetch(known, found[i])
        for i in range(len(wanted) if len(known) else 0):
            # One rare branch: whether a key is known cannot be predicted.
            if (found[i] != ABSENT) & (known[unsigned(max(found[i], 0))] != wanted[i]):
                found[i] = slots[find_slot(slots, known, wanted[i])]


@kernel
def add_keys(slots: Ints, known: Longs, count: int, keys: Longs, ids: Ints, firsts: Longs) -> int:
    """Number new keys in order of appearance, from `count` on, and return how many there were.

    `known` has room for them all. `firsts` gets where in `keys` each new one first stands.
    """
    new = 0
    for i in range(len(keys)):
        _look_ahead(slots, known, keys, i)
        if keys[i] == ABSENT:
            ids[i] = ABSENT
            continue
        slot = find_slot(slots, known, keys[i])
        if slots[slot] == ABSENT:
            slots[slot] = count + new
            known[count + new] = keys[i]
            firsts[new] = i
            new += 1
        ids[i] = slots[slot]
    return new
