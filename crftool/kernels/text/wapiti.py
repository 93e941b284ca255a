"""Scans the two long sections of a Wapiti model: its strings and its weights."""

from __future__ import annotations

from crftool.kernels.arrays import Bytes, Longs
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel

FEED, RETURN, PLUS, COMMA, MINUS, POINT, ZERO, COLON, EQUALS, SMALL_A, SMALL_P, SMALL_X = (
    b"\n\r+,-.0:=apx"
)
LARGE = 1 << 56  # a digit more still fits in 64 bits


@helper
def _byte(text: Bytes, at: int) -> int:
    if at < len(text):
        return text[at]
    return 0


@helper
def _digit(text: Bytes, at: int) -> int:
    """The value of a hexadecimal digit, or 16."""
    byte = _byte(text, at)
    if byte >= ZERO and byte < ZERO + 10:
        return byte - ZERO
    if byte >= SMALL_A and byte < SMALL_A + 6:
        return byte - SMALL_A + 10
    return 16


@helper
def _decimal(text: Bytes, at: int, out: Longs, place: int) -> int:
    """Stores the number at `at`. Returns where it ends; the end of the text if it is none."""
    begin, number = at, 0
    while _digit(text, at) < 10 and number < LARGE:
        number = 10 * number + _digit(text, at)
        at += 1
    out[place] = number
    if at == begin:
        return len(text)
    return at


@helper
def _next_line(text: Bytes, at: int) -> int:
    """Past the line end at `at`, or -1."""
    if _byte(text, at) == RETURN:
        at += 1
    if _byte(text, at) == FEED:
        return at + 1
    return -1


@kernel
def scan_strings(text: Bytes, at: int, begins: Longs, ends: Longs) -> int:
    """Lines of `length:text,` from `at` on. Returns where they end, or -1."""
    for string in range(len(begins)):
        at = _decimal(text, at, ends, string)
        begins[string] = at + 1
        ends[string] += at + 1
        if _byte(text, at) != COLON or _byte(text, ends[string]) != COMMA:
            return -1
        at = _next_line(text, ends[string] + 1)
        if at < 0:
            return -1
    return at


@kernel
def scan_weights(text: Bytes, at: int, places: Longs, mantissas: Longs, exponents: Longs) -> int:
    """Lines such as `12=-0x1.8p-3`, as mantissa * 2 ** exponent. Returns where they end, or -1."""
    for weight in range(len(places)):
        at = _decimal(text, at, places, weight)
        if _byte(text, at) != EQUALS:
            return -1
        negative = _byte(text, at + 1) == MINUS
        at += 2 if negative else 1
        if _byte(text, at) != ZERO or _byte(text, at + 1) != SMALL_X or _digit(text, at + 2) > 15:
            return -1
        mantissa, shift = _digit(text, at + 2), 0
        at += 3
        if _byte(text, at) == POINT:
            at += 1
            while _digit(text, at) < 16 and mantissa < LARGE:
                mantissa = 16 * mantissa + _digit(text, at)
                shift += 4
                at += 1
        sign = _byte(text, at + 1)
        if _byte(text, at) != SMALL_P or (sign != PLUS and sign != MINUS):
            return -1
        at = _next_line(text, _decimal(text, at + 2, exponents, weight))
        if at < 0:
            return -1
        mantissas[weight] = -mantissa if negative else mantissa
        exponents[weight] = (-exponents[weight] if sign == MINUS else exponents[weight]) - shift
    return at
