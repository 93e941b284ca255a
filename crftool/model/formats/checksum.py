"""zlib's CRC-32, on all the cores."""

from __future__ import annotations

import zlib

from crftool.machine import Pool

PART_BITS = 25  # a part has 2 ** PART_BITS bits
PART_BYTES = 1 << PART_BITS - 3
_POLYNOMIAL = 0xEDB88320  # the highest bit is the coefficient of 1, and the next that of x


def crc32(data: memoryview) -> int:
    """The checksum of A then B is that of A times x to the number of B's bits, plus that of B."""
    if len(data) < 2 * PART_BYTES:
        return zlib.crc32(data)
    ends = range(len(data), 0, -PART_BYTES)[::-1]  # only the first part may be short
    shift, total = 1 << 30, 0
    for _ in range(PART_BITS):
        shift = _product(shift, shift)
    for part in Pool().map(lambda end: zlib.crc32(data[max(end - PART_BYTES, 0) : end]), ends):
        total = _product(total, shift) ^ part
    return total


def _product(a: int, b: int) -> int:
    total = 0
    for bit in range(31, -1, -1):
        total ^= b * (a >> bit & 1)
        b = b >> 1 ^ _POLYNOMIAL * (b & 1)
    return total
