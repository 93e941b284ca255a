"""Vectors of eight float32 lanes, and the few other operations that Numba cannot spell.

The bodies say what each primitive means; `runtime.lowering` has the LLVM code that runs.
Vectors also have + - * /. Positions are flat, whatever the array's shape, and unchecked.
"""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from crftool.kernels.arrays import Array, Floats
from crftool.kernels.runtime.declarations import helper

Vector: TypeAlias = Floats
Picks: TypeAlias = tuple[int, int, int]  # the first position, the step, and the count

LANES = 8
BLOCK = 32  # bytes
MODULUS = 2**61 - 1
FORBIDDEN = -1e30  # the score of what cannot happen; finite, so that differences are too
POSSIBLE = -1e29  # every real score is above this
EXP_FLOOR = -69.0


def padded(count: int) -> int:
    return -(-count // LANES) * LANES


def load(array: Array, position: int) -> Vector:
    """From float32, or from bfloat16 held in uint16."""
    lanes = np.asarray(array).reshape(-1)[position : position + LANES]
    if array.dtype == np.uint16:
        return (lanes.astype(np.uint32) << 16).view(np.float32)
    return lanes.copy()


def store(array: Array, position: int, value: Vector) -> None:
    lanes = (value.view(np.uint32) + 0x8000) >> 16 if array.dtype == np.uint16 else value
    array.reshape(-1)[position : position + LANES] = lanes


def prefetch(array: Array, position: int) -> None:
    """A hint that the element will be read soon. Any position is safe."""


def fetch_add(counters: Array, position: int, amount: int) -> int:
    """The int64 that was there. No other thread comes between, and all see earlier writes first."""
    counters[position] += amount
    return int(counters[position]) - amount


def load_acquire(counters: Array, position: int) -> int:
    """An int64 that other threads change by `fetch_add`. What they wrote before is then visible."""
    return int(counters[position])


def splat(value: float) -> Vector:
    return np.full(LANES, value, np.float32)


def fma(a: Vector, b: Vector, c: Vector) -> Vector:
    return a * b + c


def where_greater(a: Vector, b: Vector, then: Vector, otherwise: Vector) -> Vector:
    return np.where(a > b, then, otherwise)


def where_set(bits: int, a: Vector) -> Vector:
    """Zero in the lanes whose bit is clear."""
    return np.where(int(bits) >> np.arange(LANES) & 1, a, np.float32(0))


def greater_bits(a: Vector, b: Vector) -> int:
    """A bit for each lane, set where a > b."""
    return int(np.packbits(a > b, bitorder="little")[0])


def lowest_bit(bits: int) -> int:
    """The place of the lowest that is set. One must be."""
    return (int(bits) & -int(bits)).bit_length() - 1


def vmax(a: Vector, b: Vector) -> Vector:
    return where_greater(a, b, a, b)


def vmin(a: Vector, b: Vector) -> Vector:
    return where_greater(b, a, a, b)


def vabs(a: Vector) -> Vector:
    return np.abs(a)


def vsqrt(a: Vector) -> Vector:
    return np.sqrt(a)


def lane_sum(a: Vector) -> float:
    return np.float64(a.sum())


def lane_max(a: Vector) -> float:
    return np.float64(a.max())


def low_bits_as_exponent(a: Vector) -> Vector:
    return (a.view(np.uint32) << 23).view(np.float32)


def multiply_add_mod(a: int, b: int, c: int) -> int:
    """For arguments from 0 and below MODULUS. Any others give some number from 0 up."""
    return (int(a) * int(b) + int(c)) % MODULUS


def scramble(a: int) -> int:
    """61 well-mixed bits from any int64."""
    x = int(a) % 2**64
    for factor in (0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93):
        x = (x ^ (x >> 32)) * factor % 2**64
    return (x ^ (x >> 32)) >> 3


def count_ones(bits: int) -> int:
    return (int(bits) % 2**64).bit_count()


def load_word(text: Array, position: int) -> int:
    """Eight bytes as an int64, the first in its lowest bits."""
    return int(text[position + np.arange(8)].view("<i8")[0])


def bytes_between(text: Array, position: int, low: int, high: int) -> int:
    """A bit for each of a BLOCK of bytes, set if it is from `low` to `high`."""
    block = text[position + np.arange(BLOCK)]
    return int(np.packbits((block >= low) & (block <= high), bitorder="little").view("<u4")[0])


def copy_block(source: Array, position: int, out: Array, at: int) -> None:
    """A BLOCK of bytes."""
    out[at + np.arange(BLOCK)] = source[position + np.arange(BLOCK)]


@helper
def vexp(x: Vector) -> Vector:
    """exp(max(x, EXP_FLOOR)) for x below 88, and exactly 0 where x is FORBIDDEN."""
    clamped = vmax(x, splat(EXP_FLOOR))
    # Adding 1.5 * 2^23 rounds to an integer; the 127 makes its low bits a biased exponent.
    magic = splat(12582912.0 + 127.0)
    rounded = fma(clamped, splat(1.4426950408889634), magic)
    n = rounded - magic
    r = fma(n, splat(2.12194440e-4), fma(n, splat(-0.693359375), clamped))
    series = fma(splat(0.0013933642), r, splat(0.0083691484))
    series = fma(series, r, splat(0.041666466))
    series = fma(series, r, splat(0.16666505))
    series = fma(series, r, splat(0.5))
    series = fma(fma(series, r, splat(1.0)), r, splat(1.0))
    return where_greater(x, splat(POSSIBLE), series * low_bits_as_exponent(rounded), splat(0.0))


@helper
def add_scaled(out: Array, to: int, factor: float, source: Array, begin: int, count: int) -> None:
    """out[to + j] += factor * source[begin + j], for j below `count`."""
    for j in range(0, count, LANES):
        store(out, to + j, fma(splat(factor), load(source, begin + j), load(out, to + j)))


@helper
def dot(a: Array, b: Array, position: int, count: int) -> float:
    total = splat(0.0)
    for j in range(position, position + count, LANES):
        total = fma(load(a, j), load(b, j), total)
    return lane_sum(total)


@helper
def row_max(array: Array, position: int, width: int) -> float:
    best = load(array, position)
    for j in range(LANES, width, LANES):
        best = vmax(best, load(array, position + j))
    return lane_max(best)


@helper
def mix(out: Array, to: int, factors: Array, at: int, table: Array, k: int) -> None:
    """out[to:] = factors[at:] @ table[k], for a table of (classes, states, width)."""
    states, width = table.shape[1], table.shape[2]
    combine(out, to, factors, (at, 1, states), table, k * states * width, width)


@helper
def combine(
    out: Array, to: int, factors: Array, picks: Picks, table: Array, base: int, width: int
) -> None:
    """out[to + j] = sum over i < count of factors[first + i * step] * table[base + i * width + j].

    Three vectors and two terms at a time, so that six sums hide each other's latency.
    """
    j, (first, step, count) = 0, picks
    while j + 3 * LANES <= width:
        a0 = a1 = a2 = b0 = b1 = b2 = splat(0.0)
        at, row = first, base + j
        for _ in range(count >> 1):
            x, y = load_splat(factors, at), load_splat(factors, at + step)
            a0 = fma(x, load(table, row), a0)
            a1 = fma(x, load(table, row + LANES), a1)
            a2 = fma(x, load(table, row + 2 * LANES), a2)
            b0 = fma(y, load(table, row + width), b0)
            b1 = fma(y, load(table, row + width + LANES), b1)
            b2 = fma(y, load(table, row + width + 2 * LANES), b2)
            at += 2 * step
            row += 2 * width
        if count & 1:
            x = load_splat(factors, at)
            a0 = fma(x, load(table, row), a0)
            a1 = fma(x, load(table, row + LANES), a1)
            a2 = fma(x, load(table, row + 2 * LANES), a2)
        store(out, to + j, a0 + b0)
        store(out, to + j + LANES, a1 + b1)
        store(out, to + j + 2 * LANES, a2 + b2)
        j += 3 * LANES
    while j < width:
        a0 = splat(0.0)
        for i in range(count):
            a0 = fma(load_splat(factors, first + i * step), load(table, base + i * width + j), a0)
        store(out, to + j, a0)
        j += LANES


def load_splat(array: Array, position: int) -> Vector:
    """From float32 or bfloat16, as `load`."""
    return load(np.asarray(array).reshape(-1)[position : position + 1].repeat(LANES), 0)
