"""A user's tokens and labels, made safe to show."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence


def shown(text: bytes) -> str:
    """Bytes that are not UTF-8 are written as \\xNN."""
    return text.decode("utf-8", "backslashreplace")


def printable(text: str) -> str:
    """With control and invisible characters written as escapes."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def table(rows: Sequence[Sequence[object]], alignment: str) -> list[str]:
    """Lines of columns, each aligned by its `<` or `>`."""
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]

    def pad(cell: str, side: str, width: int) -> str:
        spaces = " " * (width - _width(cell))
        return cell + spaces if side == "<" else spaces + cell

    return ["  ".join(map(pad, row, alignment, widths)).rstrip() for row in cells]


def _width(text: str) -> int:
    """In a terminal's cells."""
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(unicodedata.combining(c) > 0 for c in text)
