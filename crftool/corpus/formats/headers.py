"""Recognises a line that names the columns."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

from crftool.corpus.formats.setting import first_lines
from crftool.corpus.schemes import chunk_types, is_chunk_cell, names_outside

GLOBAL_COLUMNS = rb"# *global\.columns *=(.*)"
# The likeliest first.
WORD_NAMES = ("token", "word", "form", "tokens", "words", "token_text", "char", "character", "text")
LABEL_NAME = re.compile(
    r"(\w+[-_ ])?(labels?|tags?)|ner?([-_].+)?|entity|class|bio|iob2?|gold|true|truth"
)
_OTHER_NAME = re.compile(r"[ux]?pos|lemma|chunk|(\w+_)?id|misc|pred(icted|iction)?|found|guess")
_SENTENCE_NAME = re.compile(r"(sent|sentence|seq|sequence)[-_ .]*(#|id|idx|index|no|num|number)?")
FEWEST_ROWS = 5  # under a header that only its unlikeness to them shows
FEWEST_TOKENS_UNDER_HEADER = 10  # for a label that only the first has to suggest one


class Header(NamedTuple):
    line: bytes
    names: tuple[str, ...]
    is_sure: bool


def find_header(text: bytes, separator: bytes | None) -> Header | None:
    """Among the comments that open the text, or just below them."""
    lines = [line for line in first_lines(text, 1 << 12) if line.strip(b"\t" + (separator or b""))]
    for number, line in enumerate(lines):
        if (header := named_by(line, separator)).is_sure:
            return header
        if not line.startswith(b"#"):
            return header if _stands_out(header.names, lines[number + 1 :], separator) else None
    return None


def named_by(line: bytes, separator: bytes | None) -> Header:
    """The line as a header, which it surely is if it has the usual names."""
    if declared := re.match(GLOBAL_COLUMNS, line):
        return Header(line, tuple(declared[1].decode(errors="replace").split()), True)
    names = _cells(line.lstrip(b"# "), separator)
    keys = [name.lower() for name in names if name]
    is_sure = (
        len(set(keys)) == len(keys)
        and all(key[0].isalpha() or key == "#" for key in keys)
        and any(key in WORD_NAMES for key in keys)
        and any(
            one.fullmatch(key) for key in keys for one in (LABEL_NAME, _OTHER_NAME, _SENTENCE_NAME)
        )
        and not any(len(name) > 2 and name[:2] in ("B-", "I-") for name in names)
        and "O" not in names
        and not (line.startswith(b"#") and b"=" in line)
    )
    return Header(line, names, is_sure)


def _cells(line: bytes, separator: bytes | None) -> tuple[str, ...]:
    mark = separator or (b"\t" if b"\t" in line.strip() else b" ")
    text = line.decode(errors="replace")[: csv.field_size_limit()]
    if mark == b" ":
        return tuple(text.split())
    cells = next(csv.reader([text.rstrip(mark.decode())], delimiter=mark.decode()), [])
    return tuple(cell.strip() for cell in cells)


def _stands_out(names: Sequence[str], below: list[bytes], separator: bytes | None) -> bool:
    """Whether it has a word where the rows below have chunk labels."""
    if len(names) < 2 or not all(name[:1].isalpha() for name in names if name):
        return False
    last = names[-1]
    if len(last) < 3 or is_chunk_cell(last.encode()) or names_outside(last):
        return False
    rows = [_cells(line, separator) for line in below[:50] if not line.startswith(b"#")]
    labels = {row[-1].encode() for row in rows if len(row) == len(names)}
    types = chunk_types(labels) if all(map(is_chunk_cell, labels)) else set()
    return (
        len(rows) >= FEWEST_ROWS
        and bool(types)
        and not any(kind.lower() in last.lower() for kind in types)
    )


def may_be_tags(names: Sequence[str]) -> bool:
    """Whether a header could be a row, such as `Word NE` or `character POS`."""
    return len(names) == 2 and names[1].isupper() and not names[0].isupper()


def word_column(names: Sequence[str]) -> int | None:
    keys = [name.lower() for name in names]
    return next((keys.index(name) for name in WORD_NAMES if name in keys), None)


def sentence_column(names: Sequence[str]) -> int | None:
    return next((n for n, name in enumerate(names) if _SENTENCE_NAME.fullmatch(name.lower())), None)
