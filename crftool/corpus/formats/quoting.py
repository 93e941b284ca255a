"""Between tabs a quotation mark is text, unless the file is quoted as a spreadsheet quotes it."""

from __future__ import annotations

import re

from crftool.corpus.formats.setting import first_rows

_QUOTED = rb'"(?:[^"\t\n]|"")*"'
_CELL = rb" *(?:%s|[-+.\d]*) *" % _QUOTED  # R and pandas leave numbers bare
_QUOTED_ROW = rb"%s(?:\t%s)*" % (_CELL, _CELL)


def is_fully_quoted(text: bytes) -> bool:
    """Whether each cell of the first sentence is in quotes, or a number."""
    if b'"' not in text[: 1 << 10]:
        return False
    rows = first_rows(text)
    return (
        all(re.fullmatch(_QUOTED_ROW, row) for row in rows)
        and sum(cell[:1] == b'"' for row in rows for cell in row.split(b"\t")) > 1
    )


def is_quoted_where_needed(text: bytes) -> bool:
    """A spreadsheet leaves no quotation mark bare, and quotes no cell without cause."""
    has_cause = False
    at = text.find(b'"')
    while at >= 0:
        begin, end = text.rfind(b"\n", 0, at) + 1, text.find(b"\n", at)
        cells = text[begin:end].split(b"\t")
        for cell in map(bytes.strip, cells) if text[begin] != ord("#") or cells[1:] else ():
            if b'"' not in cell:
                continue
            is_blank_row = cells == [b'""'] and b"\t" in text
            if not re.fullmatch(_QUOTED, cell) or not (is_blank_row or _needs_quotes(cell)):
                return False
            has_cause = True
        at = text.find(b'"', end)
    return has_cause


def _needs_quotes(cell: bytes) -> bool:
    """Excel quotes commas and semicolons even between tabs."""
    return re.search(rb'[",;]', cell[1:-1]) is not None
