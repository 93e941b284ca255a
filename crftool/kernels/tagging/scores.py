"""Looks attributes up in a model, and sums their weights into each token's row of scores."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from crftool.kernels.arrays import Bytes, Floats2, Ints, Ints2, Longs
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.simd import LANES, fma, load, prefetch, scramble, splat, store
from crftool.kernels.tagging.attributes import Wanted
from crftool.kernels.tagging.memory import KEYS, OLD_ROWS, ROWS
from crftool.kernels.text.hashing import ABSENT, MIXER, unsigned
from crftool.kernels.weights import Weights, row_span

BATCH = 512  # keys
AHEAD = 16  # tokens, whose rows are prefetched
ONE: Any = np.float32(1)  # or else the sums would be made in float64


class Features(NamedTuple):
    """A model's index of attributes, and their weights."""

    sieve: Bytes  # a power of two of bits, which is clear for most keys that the model lacks
    slots: Ints
    known: Longs
    table: Weights


@helper
def _find(features: Features, keys: Longs, begin: int, end: int, scratch: Ints2) -> int:
    """Lists the keys that the model has, and gives each its id. Returns their number.

    All the searches take each step together, with no branch, so that their cache misses overlap.
    """
    (sieve, slots, known, table), mask = features, len(features.slots) - 1
    which, ids, going, places = scratch[0], scratch[1], scratch[2], scratch[3]
    count = 0
    for i in range(end - begin):
        bit = places[unsigned(i)] = keys[unsigned(begin + i)] * MIXER >> 33 & (8 * len(sieve) - 1)
        prefetch(sieve, bit >> 3)
    for i in range(end - begin):
        bit = places[unsigned(i)]
        which[unsigned(count)] = begin + i
        count += sieve[unsigned(bit >> 3)] >> (bit & 7) & 1
    for i in range(count):
        going[unsigned(i)] = i
        places[unsigned(i)] = scramble(keys[unsigned(which[unsigned(i)])]) & mask
        prefetch(slots, places[unsigned(i)])
    left = count
    while left:
        tried, left = left, 0
        for k in range(tried):
            one = unsigned(going[unsigned(k)])
            attribute = ids[one] = slots[unsigned(places[one])]
            prefetch(known, attribute)
            prefetch(table.starts, attribute if len(table.starts) else 0)
            going[unsigned(left)] = going[unsigned(k)]
            left += attribute != ABSENT
        tried, left = left, 0
        for k in range(tried):
            one = unsigned(going[unsigned(k)])
            places[one], going[unsigned(left)] = (places[one] + 1) & mask, going[unsigned(k)]
            left += known[unsigned(ids[one])] != keys[unsigned(which[one])]
    for k in range(count):
        attribute = ids[unsigned(k)]
        which[unsigned(left)], ids[unsigned(left)] = which[unsigned(k)], attribute
        left += attribute != ABSENT
    for k in range(left):
        first, last = row_span(table, ids[unsigned(k)])
        prefetch(table.values, first)
        prefetch(table.values, (first + last) >> 1)
        prefetch(table.values, last + 1)
        prefetch(table.columns, first if len(table.starts) else 0)
    return left


@helper
def _add_row(table: Weights, attribute: int, value: float, rows: Floats2, to: int) -> None:
    """The cells past the table's width may become anything."""
    (begin, end), width, cells = row_span(table, attribute), rows.shape[1], rows.flat
    if end - begin == table.width and begin + width <= len(table.values):
        for j in range(0, width, LANES):
            total = fma(splat(value), load(table.values, begin + j), load(rows, to + j))
            store(rows, to + j, total)
        return
    for at in range(begin, end):
        column = table.columns[unsigned(at)] if len(table.starts) else at - begin
        cells[unsigned(to + column)] += value * table.values[unsigned(at)]


@kernel
def add_up(
    features: Features, wanted: Wanted, counts: Longs, found: Ints2, rows: Floats2, tokens: int
) -> None:
    """Fills the new rows, and the first so many. `found` is scratch of (4, BATCH)."""
    (keys, targets, values, picks), width = wanted, rows.shape[1]
    for j in range(0, tokens * width, LANES):
        store(rows, j, splat(0.0))
    for j in range(counts[OLD_ROWS] * width, counts[ROWS] * width, LANES):
        store(rows, j, splat(0.0))
    for begin in range(0, counts[KEYS], BATCH):
        for i in range(_find(features, keys, begin, min(begin + BATCH, counts[KEYS]), found)):
            at = unsigned(found[0, unsigned(i)])
            value = values[at] if len(values) else ONE
            _add_row(features.table, found[1, unsigned(i)], value, rows, targets[at] * width)
    for token in range(tokens if len(picks) else 0):
        ahead, j = unsigned(min(token + AHEAD, tokens - 1)), 0
        while j + 3 * LANES <= width:
            at = token * width + j
            a, b, c = load(rows, at), load(rows, at + LANES), load(rows, at + 2 * LANES)
            for group in range(len(picks)):
                row = picks[unsigned(group), unsigned(token)] * width + j
                prefetch(rows, picks[unsigned(group), ahead] * width + j)
                prefetch(rows, picks[unsigned(group), ahead] * width + j + 2 * LANES)
                a, b = a + load(rows, row), b + load(rows, row + LANES)
                c = c + load(rows, row + 2 * LANES)
            store(rows, at, a)
            store(rows, at + LANES, b)
            store(rows, at + 2 * LANES, c)
            j += 3 * LANES
        while j < width:
            a = load(rows, token * width + j)
            for group in range(len(picks)):
                a = a + load(rows, picks[unsigned(group), unsigned(token)] * width + j)
            store(rows, token * width + j, a)
            j += LANES
