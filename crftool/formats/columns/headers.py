"""Recognises a line that names the columns, and the title above it."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Iterable, Sequence

from crftool.corpus.label_scheme import chunk_types, is_chunk_cell, names_outside
from crftool.corpus.options import Purpose
from crftool.corpus.roles import LABEL_NAME, OTHER_NAME, SENTENCE_NAME, WORD_NAMES
from crftool.formats.opening import Header, Opening

GLOBAL_COLUMNS = rb"# *global\.columns *=(.*)"
SEPARATORS = b",", b";", b"|"
MOST_TITLES = 4  # lines
_SIGN = re.compile(
    "|".join(["global", *WORD_NAMES]).encode(), re.IGNORECASE
)  # every header has one


def find_header(
    lines: Iterable[bytes], first_line: int, separator: bytes | None, stream: Purpose | None
) -> Header:
    """One with the usual names: among the first comments, just below them, or below a title.

    A `stream` is not waited for beyond a blank line, unless all above that is prose.
    """
    above: dict[int, bytes] = {}
    for number, line in enumerate(lines, first_line):
        if not (line := line.strip(b" ")).strip(b'\t"' + (separator or b"")):
            if stream and not all(_is_prose(one, stream) for one in above.values()):
                break
            continue
        if _SIGN.search(line) and (header := named_by(line, separator)).is_sure:
            is_titled = all(_is_title(one, header, separator) for one in above.values())
            return header._replace(line=number, titles=tuple(above)) if is_titled else Header()
        if not line.startswith(b"#"):
            above[number] = line
        elif stream and not above and not re.search(rb"[ =].*[a-z\d]|^#+$", line):
            above[number] = line  # a hashtag, say, which is a token
        if len(above) > MOST_TITLES:
            break
    return Header()


def named_by(line: bytes, separator: bytes | None) -> Header:
    """The line as a header."""
    if declared := re.match(GLOBAL_COLUMNS, line):
        return Header(line, tuple(declared[1].decode(errors="replace").split()), True)
    is_comment = line.startswith(b"#") and line[1:2] not in SEPARATORS
    names = cells_of(line.lstrip(b"# ") if is_comment else line, separator)
    if _are_usual(names) and not (is_comment and b"=" in line):
        return Header(line, names, True)
    for mark in () if separator or is_comment else SEPARATORS:
        if mark in line and _are_usual(own := cells_of(line, mark)):
            return Header(line, own, True, mark)
    return Header(line, names)


def unusual_header(opening: Opening, separator: bytes | None) -> Header:
    """A first row that has a word where all the rows below it have chunk labels."""
    numbered = enumerate(opening.lines(1 << 12), opening.line)
    filler = b"\t" + (separator or b"")
    lines = ((n, x) for n, x in numbered if x.strip(filler) and not x.startswith(b"#"))
    number, line = next(lines, (0, b""))
    names = cells_of(line, separator)
    if len(names) < 2 or not all(name[:1].isalpha() for name in names if name):
        return Header()
    if len(last := names[-1]) < 3 or is_chunk_cell(last.encode()) or names_outside(last):
        return Header()
    rows = [cells_of(row, separator) for _, row in itertools.islice(lines, 50)]
    labels = {row[-1].encode() for row in rows if len(row) == len(names)}
    types = chunk_types(labels) if rows[1:] and all(map(is_chunk_cell, labels)) else set()
    stands_out = types and not any(kind.lower() in last.lower() for kind in types)
    return Header(line, names, line=number) if stands_out else Header()


def cells_of(line: bytes, separator: bytes | None) -> tuple[str, ...]:
    mark = separator or (b"\t" if b"\t" in line.strip() else b" ")
    text = line.decode(errors="replace")[: csv.field_size_limit()]
    if mark == b" ":
        return tuple(text.split())
    rows = csv.reader([text.rstrip(mark.decode())], delimiter=mark.decode(), skipinitialspace=True)
    return tuple(cell.strip() for cell in next(rows, []))


def may_be_row(names: Sequence[str]) -> bool:
    """Whether a header could be a word and its part of speech, as `Word NE` could."""
    return len(names) == 2 and names[1] in ("NE", "POS", "ID") and not names[0].isupper()


def _are_usual(names: Sequence[str]) -> bool:
    keys = [name.lower() for name in names if name]
    return (
        any(key in WORD_NAMES for key in keys)
        and len(set(keys)) == len(keys)
        and all(key[0].isalpha() or key == "#" for key in keys)
        and any(
            one.fullmatch(key) for key in keys for one in (LABEL_NAME, OTHER_NAME, SENTENCE_NAME)
        )
        and not any(len(name) > 2 and name[:2] in ("B-", "I-") for name in names)
        and "O" not in names
    )


def _is_title(line: bytes, header: Header, separator: bytes | None) -> bool:
    """Only above a header that shows its separator, where a row would have that too."""
    mark = header.separator or separator or b"\t"
    if mark not in header.written or mark == b" " or header.written.startswith(b"#"):
        return False
    cells = cells_of(line, mark)
    is_unlike = len(cells) < len(header.names) or (mark != b"\t" and b" " in line)
    return is_unlike and not is_chunk_cell(b"".join(" ".join(cells).encode().split()[1:][-1:]))


def _is_prose(line: bytes, purpose: Purpose) -> bool:
    """Or a title with empty cells beside it. Either is no row that the model could have learnt."""
    if re.fullmatch(rb"[^\t,;]+(?:[,;]{2,}| [^\t,;]+[\t,;]+)", line):
        return True
    words = line.split()
    is_wide = len(words) > purpose.columns and b"\t" not in line and not line[:1].isdigit()
    is_worded = any(re.search(rb"[a-z]{2}", word) for word in words[1:])
    return is_wide and is_worded and words[-1] not in purpose.labels
