"""Rows of a table, and the lists that its cells hold."""

from __future__ import annotations

import ast
import csv
import itertools
import json
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from crftool.corpus import limits
from crftool.corpus.text.characters import has_unspaced_script

_STRING = r"'(?:[^'\\]|\\.)*'|\"(?:[^\"\\]|\\.)*\""
_ITEM = re.compile(rf"{_STRING}|-?\d{{1,15}}(?:\.0?)?(?![\w.])|None|nan|\.\.\.")
_FLAT = re.compile(rf"\[\s*(?:(?:np\.\w+\()?(?:{_ITEM.pattern})\)?\s*(?:,\s*)?)*\]")
# Or pairs of a word and a tag, which are then refused as spans.
holds_spans = re.compile(
    r"(?s)\s*(?:\[\s*(?:[(\[]\s*\d+,\s*\d+,\s*['\"]|\(['\"]|\{.*['\"]start(?:_\w+)?['\"]:)"
    r"|\{.entities.:\s*\[)"
).match


class Row(NamedTuple):
    lines: list[str]  # that it fills
    cells: list[str]  # none if all are blank
    is_unclosed: bool = False  # a stray quote has made it take in the rows below


def rows(lines: Iterable[str], delimiter: str, has_quotes: bool) -> Iterator[Row]:
    """A space may follow the delimiter. Between tabs, a quote that wraps no cell is text."""
    csv.field_size_limit(max(csv.field_size_limit(), limits.MOST_WHOLE_BYTES))
    dialect: dict[str, Any] = {"delimiter": delimiter[0], "skipinitialspace": bool(delimiter[1:])}
    lines, copies = itertools.tee(lines)
    found, done = csv.reader(lines, quotechar='"' if has_quotes else None, **dialect), 0
    for cells in found:
        own, done = list(itertools.islice(copies, found.line_num - done)), found.line_num
        if not has_quotes:  # a quote is then text, unless a spreadsheet had to add it
            is_added = all(cell[:1] == cell[-1:] == '"' != cell for cell in cells)
            cells = [_unquoted(cell, is_added) for cell in cells]
        elif delimiter[0] == "\t" and '"' in own[0]:
            are_rows = own[1:] and all(0 < line.count("\t") == len(cells) - 1 for line in own)
            if are_rows or not _is_closed(own, dialect):
                yield from rows(own, delimiter, False)
                continue
        is_unclosed = len(own) > 1 and not _is_closed(own, dialect)
        yield Row(own, cells if "".join(cells).strip() else [], is_unclosed)


def _is_closed(lines: list[str], dialect: dict[str, Any]) -> bool:
    try:
        list(csv.reader(lines, strict=True, **dialect))
    except csv.Error:
        return False
    return True


def _unquoted(cell: str, is_added: bool) -> str:
    if cell[:1] == '"' and (is_added or '""' in cell) and re.fullmatch(r'"(?:[^"]|"")*"', cell):
        return cell[1:-1].replace('""', '"')
    return cell


def literal(cell: str) -> Any:
    """As JSON, Python or NumPy writes it; or None. NumPy puts no commas between the items."""
    try:
        if cell[:2] != "['":
            return json.loads(cell)
        if '"' not in cell and "\\" not in cell:  # far quicker, and the same
            return json.loads(cell.replace("'", '"'))
    except (ValueError, RecursionError):
        pass
    try:
        if not _FLAT.fullmatch(cell):
            return ast.literal_eval(cell)
        return list(map(_item, _ITEM.findall(re.sub(r"(?<=[\[ ])np\.\w+\(", "(", cell))))
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return None


def _item(written: str) -> Any:
    if written[0] in "'\"":
        return ast.literal_eval(written) if "\\" in written else written[1:-1]
    return ... if written == "..." else None if written[0] in "Nn" else int(float(written))


def spaced(cell: str) -> list[str]:
    return cell.replace("\x02", " ").split()  # which is PaddleNLP's separator


def words_in(cell: str, tags: int) -> list[str]:
    """A script that has no spaces may have a tag for each character."""
    words = spaced(cell)
    return [*words[0]] if len(words) == 1 < tags and has_unspaced_script(cell) else words


def tags_in(cell: str) -> list[Any]:
    """Of a list, or of a cell with spaces or commas between them."""
    if cell[:1] == "[" and type(found := literal(cell)) is list:
        return found
    return spaced(cell.replace(",", " ") if re.fullmatch(r"[^\s,]+(?:, ?[^\s,]+)+", cell) else cell)
