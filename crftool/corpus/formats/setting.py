"""What a reader knows of a file before it sees the data."""

from __future__ import annotations

from typing import NamedTuple

from crftool.corpus.options import Needs, ReadOptions


class Setting(NamedTuple):
    name: str
    options: ReadOptions
    needs: Needs
    separator: bytes | None  # the user's, or the one that the file's first line shows
    header: bytes = b""  # the line that --skip-header dropped


def first_lines(text: bytes, size: int = 1 << 14) -> list[bytes]:
    """Whole lines, stripped of spaces: about `size` bytes of them, and at least one."""
    text = text.lstrip(b" \n") if text[:1].isspace() else text
    end = max(text.rfind(b"\n", 0, size), text.find(b"\n"))
    return [line.strip(b" ") for line in text[:end].split(b"\n")]


def first_rows(text: bytes) -> list[bytes]:
    """The first sentence, which is all that a pipe may have given, less what starts with #."""
    rows: list[bytes] = []
    at = 0
    while (end := text.find(b"\n", at)) >= 0 and len(rows) < 100:
        line, at = text[at:end].strip(), end + 1
        if rows and not line:
            break
        if line and not line.startswith(b"#"):
            rows.append(line)
    return rows
