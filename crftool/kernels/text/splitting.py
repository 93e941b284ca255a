"""Splitting and copying bytes."""

from __future__ import annotations

from typing import NamedTuple

from crftool.kernels.arrays import Bools, Bytes, Longs
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel

TAB, NEWLINE, SPACE, QUOTE = 9, 10, 32, 34


class Packed(NamedTuple):
    """Strings, one after another."""

    text: Bytes
    starts: Longs  # (strings + 1,)


class Fields(NamedTuple):
    begins: Longs  # with room for as many as the text could hold
    ends: Longs
    line_starts: Longs  # (lines + 1,): the first field of each line


@kernel
def split_fields(text: Bytes, is_separator: Bools, out: Fields) -> int:
    """Split on runs of separators, among them the newline that ends the text. Returns the count."""
    begins, ends, line_starts = out
    fields = lines = 0
    inside = False
    line_starts[0] = 0
    # Every slot is written until it is right: field lengths would defeat branch prediction.
    for i in range(len(text)):
        byte = text[i]
        separates = is_separator[byte]
        begins[fields] = begins[fields] if inside else i
        ends[fields] = i
        fields += inside & separates
        inside = not separates
        line_starts[lines + 1] = fields
        lines += byte == NEWLINE
    return fields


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


@kernel
def copy_spans(source: Bytes, begins: Longs, ends: Longs, out: Bytes) -> None:
    at = 0
    for i in range(len(begins)):
        at = copy_bytes(source, begins[i], ends[i], out, at)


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
