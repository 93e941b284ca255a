"""Splitting and copying bytes."""

from __future__ import annotations

from crftool.kernels.arrays import Bools, Bytes, Longs
from crftool.kernels.jit import helper, kernel

TAB, NEWLINE, SPACE, QUOTE = 9, 10, 32, 34


@kernel
def split_fields(
    text: Bytes,  # ends with a newline
    is_separator: Bools,  # (256,), true for the newline too
    begins: Longs,  # (len(text) // 2 + 1,) out: where each field begins
    ends: Longs,  # likewise
    line_starts: Longs,  # (lines + 1,) out: the first field of each line
) -> int:
    """Split on runs of separators, and return the number of fields."""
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
    text: Bytes,  # ends with a newline; quoted cells are unquoted in place
    delimiter: int,
    quoting: bool,
    keep_empty: bool,
    begins: Longs,  # (delimiters + lines,) out: where each cell begins, less its padding
    ends: Longs,  # likewise
    line_starts: Longs,  # (lines + 1,) out: the first cell of each line
    filled: Longs,  # (lines,) out: each line's cells, up to its last that is not empty
) -> int:
    """Split on each delimiter, and return the number of cells."""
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
