"""Splits the lines of CRFsuite's data format."""

from __future__ import annotations

from crftool.kernels.arrays import Bytes, Longs
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.text.splitting import NEWLINE, TAB, Fields

COLON, BACKSLASH = 58, 92


@kernel
def split_items(text: Bytes, out: Fields, colons: Longs) -> int:
    """Split on tabs and take the escapes off, in place. Returns the count of fields.

    `colons` gets where each field's name ends. Only a line's first field may be empty.
    """
    begins, ends, line_starts = out
    fields = line = at = 0
    line_starts[0] = 0
    while at < len(text):
        begin = end = at
        colon = -1
        while text[at] != TAB and text[at] != NEWLINE:
            if text[at] == BACKSLASH and (text[at + 1] == COLON or text[at + 1] == BACKSLASH):
                at += 1
            elif text[at] == COLON and colon < 0:
                colon = end
            if end != at:
                text[end] = text[at]
            end += 1
            at += 1
        if end > begin or fields == line_starts[line]:
            begins[fields], ends[fields] = begin, end
            colons[fields] = end if colon < 0 else colon
            fields += 1
        if text[at] == NEWLINE:
            line += 1
            line_starts[line] = fields
        at += 1
    return fields
