"""Joins strings and numbers into lines, such as those of JSON. `formats.pieces` lays them out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crftool.kernels.arrays import Bytes, Longs, Longs2
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.simd import BLOCK, bytes_between, copy_block, count_ones
from crftool.kernels.text.hashing import unsigned
from crftool.kernels.text.output import POINT, ZERO, put_integer
from crftool.kernels.text.splitting import QUOTE, copy_blocks

# How a piece is written. An ESCAPED one is the inside of a JSON string.
PLAIN, ESCAPED, INTEGER, MILLIONTHS = range(4)
# The columns of a piece: its form; where its items' values begin, or -1 if each is its own value;
# for a string, where the tables begin that a value indexes, and the text that those do; and the
# literal that follows it.
FORM, VALUES, BEGINS, ENDS, TEXT, LITERAL, LITERAL_END = range(7)
# The columns of a field. The literal that opens an item is written here for the first one only. For
# the others it ends the item before, so the last item loses some SURPLUS bytes.
FIRST_PIECE, LAST_PIECE, OPENING, OPENING_END, SURPLUS = range(5)
BACKSLASH, DELETE, MILLION = 92, 127, 10**6
MOST_ESCAPED = 6  # bytes for one
_ESCAPES = np.frombuffer(b"uuuuuuuubtnufruuuuuuuuuuuuuuuuuu", np.uint8)
_HEX = np.frombuffer(b"0123456789abcdef", np.uint8)
_SPELT = np.frombuffer(b"\\u1.0e-0".ljust(2 * BLOCK), np.uint8)
_DIGITS = np.arange(1000 + BLOCK)[:, None] // [100, 10, 1] % 10
_TRIPLES = (_DIGITS + ZERO).astype(np.uint8).ravel()
_NEEDED = ((_DIGITS[:1000] > 0) * [1, 2, 3]).max(axis=1, initial=1).astype(np.uint8)


class Layout(NamedTuple):
    """A line is a run of fields, a field of items, and an item of pieces."""

    text: Bytes  # every string and literal, and then a BLOCK that is only read
    numbers: Longs
    pieces: Longs2
    fields: Longs2
    starts: Longs2  # (fields, lines + 1): the first item of each


@helper
def _escaped(text: Bytes, begin: int, end: int, out: Bytes, at: int) -> int:
    """JSON allows U+007F to U+009F, U+2028, U+2029 and surrogates raw, but terminals obey some of
    them, and some readers end a line at others.
    """
    while begin < end:
        doubts = bytes_between(text, begin, 0, 0x1F) | 1 << min(end - begin, BLOCK)
        doubts |= bytes_between(text, begin, QUOTE, QUOTE) | bytes_between(text, begin, 0xED, 0xED)
        doubts |= bytes_between(text, begin, BACKSLASH, BACKSLASH)
        doubts |= bytes_between(text, begin, DELETE, DELETE)
        doubts |= bytes_between(text, begin, 0xC2, 0xC2) | bytes_between(text, begin, 0xE2, 0xE2)
        copy_block(text, begin, out, at)
        sure = count_ones(~doubts & doubts - 1)
        begin, at = begin + sure, at + sure
        if (begin == end) | (sure == BLOCK):
            continue
        code, width = int(text[begin]), 1
        if code > 0xC2:
            code, width = (code & 15) << 12 | (text[begin + 1] & 63) << 6 | text[begin + 2] & 63, 3
        elif code == 0xC2:
            code, width = int(text[begin + 1]), 2
        if (code > 0x9F) & (code | 1 != 0x2029) & (code < 0xD800):
            copy_block(text, begin, out, at)
            at += width
        elif (code == QUOTE) | (code == BACKSLASH) | (_ESCAPES[min(code, 31)] != _SPELT[1]):
            out[at], out[at + 1] = BACKSLASH, code if code > 31 else int(_ESCAPES[code])
            at += 2
        else:
            copy_block(_SPELT, 0, out, at)
            for i in range(4):
                out[at + 5 - i] = _HEX[code >> 4 * i & 15]
            at += 6
        begin += width
    return at


@helper
def _millionths(number: int, out: Bytes, at: int) -> int:
    """As `repr` writes their fraction."""
    number = max(number, 0)  # as which a NaN may come
    high, low = unsigned(number) // unsigned(1000), unsigned(number) % unsigned(1000)
    if 0 < number < 100:
        has_two = (number > 9) & (number % 10 > 0)
        out[at], out[at + 1] = ZERO + (number // 10 if number > 9 else number), POINT
        out[at + 2] = ZERO + number % 10
        at += 1 + 2 * has_two
        copy_block(_SPELT, 5, out, at)
        out[at + 3] = ZERO + 5 + (number < 10)
        return at + 4
    out[at], out[at + 1] = ZERO + (number == MILLION), POINT
    high %= unsigned(1000)
    copy_block(_TRIPLES, 3 * int(high), out, at + 2)
    copy_block(_TRIPLES, 3 * int(low), out, at + 5)
    return at + 2 + max(int(_NEEDED[high]), int(low > 0) * (3 + int(_NEEDED[low])))


@kernel
def join_pieces(layout: Layout, first: int, out: Bytes, ends: Longs) -> int:
    """The lines from `first` on, as far as they surely fit. Returns the first that is left.

    `ends` gets where each ends in `out`.
    """
    text, numbers, pieces, fields, starts = layout
    at, room = 0, len(out) - 3 * BLOCK
    for line in range(first, len(ends)):
        for field in range(len(fields)):
            low, high = starts[field, line], starts[field, line + 1]
            if low == high:
                continue
            plan = fields[field]
            if at + plan[OPENING_END] - plan[OPENING] > room:
                return line
            at = copy_blocks(text, plan[OPENING], plan[OPENING_END], out, at)
            item, piece = low, plan[FIRST_PIECE]
            # A lone piece takes all the items in one go, with its columns in registers.
            step = high - low if plan[LAST_PIECE] - piece == 1 else 1
            while (item < high) & (piece < plan[LAST_PIECE]):
                own = pieces[unsigned(piece)]
                form, values, literal, literal_end = (
                    own[FORM],
                    own[VALUES],
                    own[LITERAL],
                    own[LITERAL_END],
                )
                begins, stops, origin = own[BEGINS], own[ENDS], own[TEXT]
                for i in range(item, item + step):
                    value, begin, end = i if values < 0 else numbers[unsigned(values + i)], 0, 0
                    if form <= ESCAPED:
                        begin = origin + numbers[unsigned(begins + value)]
                        end = origin + numbers[unsigned(stops + value)]
                    if at + MOST_ESCAPED * (end - begin) + literal_end - literal > room:
                        return line
                    if form == PLAIN:
                        at = copy_blocks(text, begin, end, out, at)
                    elif form == ESCAPED:
                        at = _escaped(text, begin, end, out, at)
                    elif form == MILLIONTHS:
                        at = _millionths(value, out, at)
                    else:
                        at = put_integer(value, out, at)
                    at = copy_blocks(text, literal, literal_end, out, at)
                piece += 1
                if piece == plan[LAST_PIECE]:
                    item, piece = item + step, plan[FIRST_PIECE]
            at -= plan[SURPLUS]
        ends[line] = at
    return len(ends)
