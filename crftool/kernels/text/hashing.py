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
from crftool.kernels.simd import MODULUS, load_word, multiply_add_mod, prefetch, scramble

BASE = 0x0B5AD4ECEDA1CE2A
MIXER = 0x2545F4914F6CDD1D  # for hashes of keys, which wrap round and are never saved
ABSENT = -1  # as a key, an id, or an empty slot
LOOKAHEAD, BATCH = 16, 128
SEEN = 1 << 14
CACHED_KEYS = 1 << 15  # for fewer, fetching ahead costs more than it saves
unsigned = np.uint64  # as an index, it spares the test for counting from the end
_POWERS = [pow(BASE, 7 - place, MODULUS) for place in range(8)]
_WORD_POWER = pow(BASE, 8, MODULUS)
# What each byte adds at each place of a word of eight. Their sum fits 64 bits.
_TERMS = np.array([[n * power % MODULUS for n in range(1, 257)] for power in _POWERS], np.uint64)
# The key to start from, so that it cancels this many zero bytes in front.
_BEFORE = np.array([-sum(_POWERS[:n]) * pow(_WORD_POWER, -1, MODULUS) % MODULUS for n in range(8)])


def key_of(text: Iterable[int]) -> int:
    """For one short string, Python is quicker than a call of a kernel."""
    return functools.reduce(lambda key, byte: (key * BASE + byte + 1) % MODULUS, text, 0)


@helper
def _word_key(word: int) -> int:
    low = _TERMS[0, word & 255] + _TERMS[1, word >> 8 & 255] + _TERMS[2, word >> 16 & 255]
    high = _TERMS[5, word >> 40 & 255] + _TERMS[6, word >> 48 & 255] + _TERMS[7, word >> 56 & 255]
    return low + _TERMS[3, word >> 24 & 255] + _TERMS[4, word >> 32 & 255] + high


@kernel
def hash_spans(text: Bytes, begins: Longs, ends: Longs, keys: Longs) -> None:
    """Eight bytes at a time, so that most strings take one step and no branch depends on them."""
    for i in range(len(begins)):
        at, end, key = begins[i], ends[i], 0
        if (at < end) & (at + 8 <= len(text)):
            zeros = at - end & 7
            key, word, at = _BEFORE[unsigned(zeros)], load_word(text, at) << 8 * zeros, at - zeros
            while True:
                key, at = multiply_add_mod(key, _WORD_POWER, _word_key(word)), at + 8
                if at == end:
                    break
                word = load_word(text, at)
        while at < end:
            key, at = multiply_add_mod(key, BASE, text[at] + 1), at + 1
        keys[i] = key


@kernel
def find_repeats(
    text: Bytes, begins: Longs, ends: Longs, seen: Longs, which: Longs, new: Longs
) -> int:
    """Spares most short strings their hashing. `new` gets the spans that are not known to repeat
    one, and `which` the place in `new` of each span's string. Returns how many are new.

    `seen` is 2 * SEEN zeros. It keeps strings of up to seven bytes, each as a word with its length.
    The text must have eight bytes.
    """
    count = 0
    for i in range(len(begins)):
        at, length = begins[i], ends[i] - begins[i]
        is_short = (length > 0) & (length < 8) & (at + 8 <= len(text))
        word = (load_word(text, at * is_short) << (-8 * length & 63) | length) * is_short
        slot = unsigned((word * MIXER >> 50 & SEEN - 1) << 1)
        if is_short & (seen[slot] == word):
            which[i] = seen[slot + unsigned(1)]
        else:
            seen[slot], seen[slot + unsigned(1)], which[i], new[count] = word, count, count, i
            count += 1
    return count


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
    while slots[unsigned(slot)] != ABSENT and known[unsigned(slots[unsigned(slot)])] != key:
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
        if count + new > CACHED_KEYS:
            _look_ahead(slots, known, keys, i)
        key, found = keys[i], ABSENT
        if key != ABSENT:
            slot = unsigned(find_slot(slots, known, key))
            found = slots[slot]
            if found == ABSENT:
                slots[slot] = found = count + new
                known[found], firsts[new] = key, i
                new += 1
        ids[i] = found
    return new
