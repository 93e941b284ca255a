"""The array types of kernel signatures. All are C-contiguous; a digit gives the dimensions."""

from __future__ import annotations

import contextlib
import ctypes
import itertools
import math
import mmap
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

Bytes: TypeAlias = "np.ndarray[Any, np.dtype[np.uint8]]"
Ints: TypeAlias = "np.ndarray[Any, np.dtype[np.int32]]"
Longs: TypeAlias = "np.ndarray[Any, np.dtype[np.int64]]"
Floats: TypeAlias = "np.ndarray[Any, np.dtype[np.float32]]"
Doubles: TypeAlias = "np.ndarray[Any, np.dtype[np.float64]]"
Halves: TypeAlias = "np.ndarray[Any, np.dtype[np.uint16]]"  # bfloat16
Bools: TypeAlias = "np.ndarray[Any, np.dtype[np.bool_]]"
Array: TypeAlias = "np.ndarray[Any, Any]"
Bytes2: TypeAlias = Bytes
Ints2: TypeAlias = Ints
Ints3: TypeAlias = Ints
Longs2: TypeAlias = Longs
Floats2: TypeAlias = Floats
Floats3: TypeAlias = Floats
Doubles2: TypeAlias = Doubles
Doubles3: TypeAlias = Doubles
Halves2: TypeAlias = Halves
Bools2: TypeAlias = Bools

ELEMENT_TYPES = {
    "Bytes": "uint8",
    "Ints": "int32",
    "Longs": "int64",
    "Floats": "float32",
    "Doubles": "float64",
    "Halves": "uint16",
    "Bools": "bool",
}
CACHE_LINE = 64


def aligned(*shape: int, zeros: bool = False, dtype: type = np.float32) -> Array:
    """An array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = (np.zeros if zeros else np.empty)(size + CACHE_LINE, np.uint8)
    address = ctypes.addressof(ctypes.c_char.from_buffer(raw.data))  # `raw.ctypes` is slow
    return np.ndarray(shape, dtype, raw, -address % CACHE_LINE)


def reserved(*shape: int, dtype: type = np.float32, dense_from: int = 1 << 62) -> Array:
    """Zeros on whole pages, which cost nothing until they are touched.

    NumPy would ask for huge pages, each of which can take milliseconds to clear. They are quicker
    to reach, so they are asked for from the byte where use is sure to be dense.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    try:
        memory = mmap.mmap(-1, max(size, 1), access=mmap.ACCESS_COPY)
    except OSError:
        raise MemoryError(f"cannot reserve {size:,} bytes") from None
    if size > dense_from and hasattr(mmap, "MADV_HUGEPAGE"):
        with contextlib.suppress(OSError):
            memory.madvise(mmap.MADV_HUGEPAGE, dense_from)
    return np.ndarray(shape, dtype, memory)


def offsets(lengths: Array) -> Longs:
    """Where each of consecutive pieces starts, and where the last one ends."""
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.add.accumulate(lengths, dtype=np.int64, out=starts[1:])
    return starts


def ranges(starts: Array, which: Array) -> tuple[Longs, Longs]:
    """The offsets of some pieces once they are gathered, and the position of all their elements."""
    lengths = starts[which + 1] - starts[which]
    gathered = offsets(lengths)
    return gathered, np.arange(gathered[-1]) + np.repeat(starts[which] - gathered[:-1], lengths)


def cut(starts: Longs, size: int) -> list[tuple[int, int]]:
    """Ranges of consecutive pieces, such as sentences, that hold about `size` elements each."""
    marks = starts.searchsorted(np.arange(starts[0], starts[-1], max(size, 1))).tolist()
    return list(itertools.pairwise(sorted({0, *marks, len(starts) - 1})))


def distinct(numbers: Array) -> Array:
    """Ascending, of numbers from 0 up. np.unique is slower, and would import numpy.ma."""
    numbers = np.sort(numbers)
    return numbers[np.diff(numbers, prepend=-1) > 0]


def scattered(count: int, seed: int) -> Doubles:
    """As good as random numbers from 0 to 1, by SplitMix64 (Steele, Lea and Flood, 2014).

    They stay the same in every NumPy, whose own generators also take 10 MB to import.
    """
    state = (np.arange(1, count + 1, dtype=np.uint64) + (seed << 40)) * 0x9E3779B97F4A7C15
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state = (state ^ (state >> shift)) * factor
    return (state >> 11) / 2.0**53


def typed(array: Array, dtype: type) -> Array:
    """A section of a file, which a kernel may be given only if it has this type."""
    if array.dtype != dtype:
        raise ValueError("a section has the wrong type")
    return array


def group_of(arrays: Mapping[str, Array], group: str) -> dict[str, Array]:
    """The sections of a file that are named `group.name`, by those names."""
    parts = ((*key.partition("."), array) for key, array in arrays.items())
    return {name: array for own, _, name, array in parts if own == group}


def narrowed(lengths: Array) -> Array:
    """As a file holds them: a byte each, if that will do."""
    return lengths.astype(np.uint8 if lengths.max(initial=0) < 256 else np.int32)


def starts_of(lengths: Array) -> Longs:
    """The offsets of lengths from a file."""
    if lengths.dtype != np.uint8 and typed(lengths, np.int32).min(initial=0) < 0:
        raise ValueError("a length is negative")
    return offsets(lengths)
