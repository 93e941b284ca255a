"""Splitting and copying bytes."""

from __future__ import annotations

from typing import NamedTuple

from crftool.kernels.arrays import Bytes, Longs
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.simd import BLOCK, bytes_between, copy_block, count_ones
from crftool.kernels.text.hashing import unsigned

TAB, NEWLINE, SPACE, QUOTE = 9, 10, 32, 34
STRIDE = 62  # bytes, whose bits may be shifted by one and stay positive


class Packed(NamedTuple):
    """Strings, one after another."""

    text: Bytes
    starts: Longs  # (strings + 1,)


class Fields(NamedTuple):
    begins: Longs  # with room for as many as the text could hold
    ends: Longs
    line_starts: Longs  # (lines + 1,): the first field of each line


@helper
def _bits_between(text: Bytes, at: int, low: int, high: int) -> int:
    return bytes_between(text, at, low, high) | bytes_between(text, at + BLOCK, low, high) << BLOCK


@helper
def _note_places(bits: int, at: int, places: Longs, count: int) -> int:
    while bits:
        places[unsigned(count)] = at + count_ones(~bits & bits - 1)
        bits, count = bits & bits - 1, count + 1
    return count


@kernel
def split_fields(text: Bytes, last_control: int, out: Fields) -> int:
    """Split on runs of spaces, and of the bytes from TAB to `last_control`. The newline is among
    them, and ends the text. Returns the count.

    A bit stands for each byte, as in simdjson (Langdale and Lemire, 2019).
    """
    begins, ends, line_starts = out
    at = begun = ended = lines = carry = line_starts[0] = 0
    while at < len(text):
        if at + 2 * BLOCK <= len(text):
            size, newlines = STRIDE, _bits_between(text, at, NEWLINE, NEWLINE)
            blank = _bits_between(text, at, SPACE, SPACE) | _bits_between(
                text, at, TAB, last_control
            )
        else:
            size, newlines = 1, int(text[at] == NEWLINE)
            blank = int((text[at] == SPACE) | (TAB <= text[at] <= last_control))
        own = (1 << size) - 1
        solid, newlines = ~blank & own, newlines & own
        follows, carry = (solid << 1 | carry) & own, solid >> size - 1
        while newlines:
            lines += 1
            before = ~newlines & newlines - 1
            line_starts[unsigned(lines)] = begun + count_ones(solid & ~follows & before)
            newlines &= newlines - 1
        begun = _note_places(solid & ~follows, at, begins, begun)
        ended = _note_places(~solid & follows, at, ends, ended)
        at += size
    return ended


@helper
def copy_bytes(source: Bytes, begin: int, end: int, out: Bytes, at: int) -> int:
    """Copy source[begin:end] to out[at:], and return where it ends."""
    while begin < end:
        out[at] = source[begin]
        at += 1
        begin += 1
    return at


@helper
def append(strings: Packed, which: int, out: Bytes, at: int) -> int:
    return copy_bytes(strings.text, strings.starts[which], strings.starts[which + 1], out, at)


@helper
def copy_blocks(source: Bytes, begin: int, end: int, out: Bytes, at: int) -> int:
    """As `copy_bytes`, but it may read and write a BLOCK too far."""
    copy_block(source, begin, out, at)
    done = BLOCK
    while done < end - begin:
        copy_block(source, begin + done, out, at + done)
        done += BLOCK
    return at + end - begin


@kernel
def copy_spans(source: Bytes, begins: Longs, ends: Longs, out: Bytes) -> None:
    at = 0
    for i in range(len(begins)):
        begin, end = begins[i], ends[i]
        if (end + BLOCK <= len(source)) & (at + end - begin + BLOCK <= len(out)):
            at = copy_blocks(source, begin, end, out, at)
        else:
            at = copy_bytes(source, begin, end, out, at)


@helper
def _is_padding(byte: int, delimiter: int) -> bool:
    return (byte == SPACE) | ((byte == TAB) & (delimiter != TAB))


@helper
def _closing_quote(text: Bytes, at: int, delimiter: int) -> int:
    """Where the quote at `at` closes, or -1 if it does not enclose a whole cell."""
    at += 1
    # A tab is never quoted where it separates: there `"` is a common token and a common tag.
    while text[at] != NEWLINE and not (text[at] == TAB and delimiter == TAB):
        if text[at] != QUOTE:
            at += 1
        elif text[at + 1] == QUOTE:
            at += 2
        else:
            after = at + 1
            while _is_padding(text[after], delimiter):
                after += 1
            return at if (text[after] == delimiter) | (text[after] == NEWLINE) else -1
    return -1


@kernel
def split_cells(
    text: Bytes, delimiter: int, quoting: bool, keep_empty: bool, out: Fields, filled: Longs
) -> int:
    """Split on each delimiter, and return the count. Cells lose their padding, and in place their
    quotes. `filled` gets each line's cells up to its last that is not empty.
    """
    begins, ends, line_starts = out
    cells = line = at = used = 0
    line_starts[0] = 0
    while at < len(text):
        while _is_padding(text[at], delimiter):
            at += 1
        begin = end = at
        closing = -1
        if quoting and text[at] == QUOTE:
            closing = _closing_quote(text, at, delimiter)
        if closing >= 0:
            at += 1
            while at < closing:
                byte = text[at]
                text[end] = byte
                end += 1
                at += 2 if byte == QUOTE else 1
        while text[at] != delimiter and text[at] != NEWLINE:
            at += 1
        if closing < 0:
            end = at
        while end > begin and _is_padding(text[end - 1], delimiter):
            end -= 1
        while begin < end and _is_padding(text[begin], delimiter):
            begin += 1
        if keep_empty or end > begin:
            begins[cells] = begin
            ends[cells] = end
            cells += 1
        if end > begin:
            used = cells - line_starts[line]
        if text[at] == NEWLINE:
            filled[line] = used
            used = 0
            line += 1
            line_starts[line] = cells
        at += 1
    return cells
