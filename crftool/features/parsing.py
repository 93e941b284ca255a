"""A template's text to its lines, by CRF++'s rules or Wapiti's."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from crftool.errors import DataError, counted, quoted
from crftool.features.embeddings import EmbeddedClasses, Embeddings
from crftool.features.functions import check_pattern
from crftool.features.syntax import READ_FILES, Line, parse_line
from crftool.features.tables import ClassTable, VectorTable
from crftool.features.wapiti_patterns import with_overruns
from crftool.features.wordlists import WordList

MOST_LINES = 10_000
MOST_WARNINGS = 5
_COMMENT_HINTS = {
    "crfpp": " (by CRF++'s rules, only a # that starts its line starts a comment)",
    "wapiti": " (by Wapiti's rules, any # starts a comment)",
}
_ARGUMENT = re.compile(rb',\s*"(?:[^"\\]|\\.)*"\s*\]')
_WAPITI_ONLY = re.compile(rb"^\*|%[XtTmM]\[|%x\[\s*@")

Classes = ClassTable | EmbeddedClasses
Vectors = VectorTable | Embeddings
Listed = WordList | Classes | Vectors  # what a macro reads from a file
Finder = Callable[[str, bytes], Listed]  # from the macro's function and the file's name
KINDS: dict[str, Any] = dict(zip(READ_FILES, (WordList, Classes, Vectors), strict=True))


class Parsed(NamedTuple):
    dialect: str
    node_lines: tuple[Line, ...]
    edge_lines: tuple[Line, ...]
    vector_lines: tuple[Line, ...]
    lists: dict[bytes, Listed]
    warnings: tuple[str, ...]


def parse_text(text: bytes, name: str, dialect: str | None, find_list: Finder | None) -> Parsed:
    """A faulty line that CRF++ would skip is skipped too."""
    written = text.split(b"\n")
    dialect = dialect or _guess_dialect([line.lstrip() for line in written])
    nodes: list[Line] = []
    edges: list[Line] = []
    lists: dict[bytes, Listed] = {}
    skipped: dict[int, DataError] = {}  # by us and by CRF++
    ours_alone: list[int] = []
    for number, line_text in enumerate(written, 1):
        source, is_crfpps = line_text.lstrip(), line_text.startswith((b"U", b"B"))
        try:
            lines = list(
                itertools.islice(_lines(source, number, dialect == "wapiti"), MOST_LINES + 1)
            )
            for line in lines:
                _check_arguments(line, lists, find_list)
        except ValueError as error:
            hint = _COMMENT_HINTS[dialect] if b"#" in source else ""
            skipped[number] = DataError(f"{name}:{number}: {error}{hint}")
            if is_crfpps or dialect == "wapiti":
                raise skipped[number] from None
            continue
        nodes += lines * (source[:1] in b"Uu*")
        edges += lines * (source[:1] in b"Bb*")
        ours_alone += [number] * (bool(lines) and not is_crfpps and dialect == "crfpp")
        if len(nodes) + len(edges) > MOST_LINES:
            raise DataError(
                f"{name}:{number}: over {MOST_LINES:,} lines, counting ranges; use fewer"
            )
    # Data have lines that start with U or B too, but no macros.
    if len(skipped) > len(nodes + edges) and not any(line.macros for line in nodes + edges):
        raise next(iter(skipped.values()))
    if not nodes and not edges:
        raise DataError(f"{name}: the template has no lines; start with U00:%x[0,0] and B")
    warnings = tuple(_warnings(name, skipped, ours_alone))
    vectors = [line for line in nodes if line.macros and line.macros[0].function == "vector"]
    nodes = [line for line in nodes if line not in vectors]
    return Parsed(dialect, tuple(nodes), tuple(edges), tuple(vectors), lists, warnings)


def _warnings(name: str, skipped: dict[int, DataError], ours_alone: list[int]) -> Iterator[str]:
    for error in list(skipped.values())[:MOST_WARNINGS]:
        yield f"{error}. This line is skipped, as in CRF++"
    if len(skipped) > MOST_WARNINGS:
        yield f"{name}: {counted(len(skipped) - MOST_WARNINGS, 'more line')} skipped likewise"
    if ours_alone:
        more = f" (and {len(ours_alone) - 1} more)" if ours_alone[1:] else ""
        yield (
            f"{name}:{ours_alone[0]}{more}: this line is used, but CRF++ would skip it, as it does"
            " any that is indented or starts in lower case; start it with U or B to use it in both,"
            " or with # to skip it"
        )


def _guess_dialect(lines: list[bytes]) -> str:
    """Wapiti allows no stray line, so beside one a `*` is a stray too."""
    code = [_ARGUMENT.sub(b"]", line) for line in lines if line and not line.startswith(b"#")]
    typed = [line for line in code if line[:1] in b"UuBb*"]
    signs = [line for line in typed if len(typed) == len(code) or line[:1] != b"*" or b"%" in line]
    return "wapiti" if any(map(_WAPITI_ONLY.search, signs)) else "crfpp"


def _lines(text: bytes, number: int, wapiti: bool) -> Iterator[Line]:
    if wapiti:
        text = text.partition(b"#")[0].rstrip()
    if not text or text.startswith(b"#"):
        return
    if text.startswith(b"*") and not wapiti:
        raise ValueError("a line that starts with * is Wapiti's; use --dialect wapiti")
    if text[:1] not in b"UuBb*":
        if b"%" in text:
            raise ValueError(f"{quoted(text)} has no type; start it with U or B, or # to skip it")
        raise ValueError(
            f"{quoted(text)} is not a template line, which starts with U, B or #;"
            " if this file holds data, put the template first: TEMPLATE TRAIN MODEL"
        )
    kind = text[:1].lower() if wapiti else text[:1].upper()
    for line in parse_line(kind + text[1:], number, wapiti):
        yield from with_overruns(line) if wapiti else [line]


def _check_arguments(line: Line, lists: dict[bytes, Listed], find_list: Finder | None) -> None:
    """Compile the line's patterns, and add its word lists and tables to `lists`."""
    for macro in (inner for outer in line.macros for inner in outer.walk()):
        if not isinstance(macro.argument, bytes):
            continue
        if macro.function not in READ_FILES:
            check_pattern(macro.function, macro.argument)
        elif find_list is None:
            raise ValueError("word lists are found beside the template; put it in a file")
        elif macro.argument not in lists:
            lists[macro.argument] = find_list(macro.function, macro.argument)
        elif not isinstance(lists[macro.argument], KINDS[macro.function]):
            raise ValueError(
                f"another macro reads {quoted(macro.argument)} as another kind of file;"
                f" give %{macro.function} its own"
            )
