"""Parses one line of a template into literals and macros."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple, cast

from crftool.errors import quoted
from crftool.kernels.text.keys import CURRENT, FIRST, LAST, PARENT

FARTHEST_ROW = 1000
DEEPEST_NESTING = 8

# Each macro's arguments, as messages show them: a row, columns c and d, a number, quoted text.
FORMS = {
    "x": "r,c",
    "lower": "r,c",
    "shape": "r,c",
    "prefix": "r,c,n",
    "suffix": "r,c,n",
    "re": 'r,c,"pattern"',
    "in": 'r,c,"list.txt"',
    "num": "r,c",
    "first": "r,c,d",
    "header": "c",
    "earlier": "r,c,d",
    "opening": "c",
    "class": 'r,c,"classes.txt"',
    "vector": 'r,c,"vectors.txt"',
    "X": "r,c",
    **dict.fromkeys("tTmM", 'r,c,"pattern"'),
}
WAPITI_MACROS = frozenset("XtTmM")
READ_FILES = ("in", "class", "vector")
READ_THE_PAST = ("earlier", "opening")
READ_THE_DOCUMENT = ("first", "header", *READ_THE_PAST)
OUTERMOST = ("num", "header", "vector", *READ_THE_PAST)

_NAME = re.compile(rb"%([A-Za-z]*)(\[?)")
_ROW = re.compile(rb"(parent)|(@?)[ \t]*([+-]?\d{0,9})(?:\.\.([+-]?\d{1,9}))?")
_NUMBER = re.compile(rb"\+?(\d{0,6})(?:\.\.(\d{1,6}))?")
_QUOTED = re.compile(rb'"((?:[^"\\]|\\.)*)"', re.DOTALL)


class Macro(NamedTuple):
    function: str
    column: int | Macro  # a macro here stands for the column of its values
    offset: int = 0
    anchor: int = CURRENT
    argument: int | bytes | Macro | None = None
    nth: int = 0  # of the tokens that %earlier or %opening reads

    def walk(self) -> Iterator[Macro]:
        """This macro and those inside it."""
        yield self
        for inner in (self.column, self.argument):
            if isinstance(inner, Macro):
                yield from inner.walk()

    @property
    def reads_past(self) -> bool:
        return self.function in READ_THE_PAST

    @property
    def reads_document(self) -> bool:
        return any(macro.function in READ_THE_DOCUMENT for macro in self.walk())

    @property
    def told(self) -> int | Macro:
        """The column that its values are made from."""
        is_argument = FORMS.get(self.function) == "r,c,d"
        return cast(int | Macro, self.argument) if is_argument else self.column

    @property
    def columns(self) -> list[int]:
        """The columns of the data that it names itself."""
        if self.function in ("outside", "every"):
            return []
        named = dict.fromkeys([self.column, self.told])
        return [column for column in named if isinstance(column, int)]


class Line(NamedTuple):
    number: int
    text: bytes  # with its ranges resolved; in CRF++'s spelling if CRF++ can express it
    literals: tuple[bytes, ...]  # one more than the macros that stand between them
    macros: tuple[Macro, ...]

    @property
    def reads_past(self) -> bool:
        return any(macro.reads_past for macro in self.macros)


class _Range(NamedTuple):
    begin: int  # in the line
    end: int
    values: range


def parse_line(text: bytes, number: int, wapiti: bool) -> Iterator[Line]:
    """One line for each step of its ranges. Raises ValueError with the cause and the remedy."""
    parser = _Parser(text, wapiti)
    line = parser.line(number)
    ranges = parser.column_ranges or parser.row_ranges
    if not ranges:
        yield line
        return
    if len({len(found.values) for found in ranges}) > 1:
        raise ValueError("the ranges of a line move together; give them the same length")
    for step in range(len(ranges[0].values)):
        resolved = text
        for begin, end, values in reversed(ranges):
            resolved = b"%s%d%s" % (resolved[:begin], values[step], resolved[end:])
        if not parser.column_ranges:
            # Without the offset in their names, the lines would share their weights.
            at = len(line.literals[0].partition(b":")[0])
            resolved = b"%s[%d]%s" % (resolved[:at], ranges[0].values[step], resolved[at:])
        yield from parse_line(resolved, number, wapiti)


class _Parser:
    def __init__(self, text: bytes, wapiti: bool) -> None:
        self.row_ranges: list[_Range] = []
        self.column_ranges: list[_Range] = []
        self._text = text
        self._wapiti = wapiti
        self._at = 0

    def line(self, number: int) -> Line:
        text, literals, macros = self._text, [], []
        while (percent := text.find(b"%", self._at)) >= 0:
            literals.append(text[self._at : percent])
            self._at = percent
            macros.append(self._macro(0))
        literals.append(text[self._at :])
        functions = [macro.function for macro in macros]
        if "vector" in functions and (functions[1:] or text[:1] not in b"Uu"):
            raise ValueError("%vector must be the only macro of a U line; give it its own")
        for function in ("num", "header"):
            if functions.count(function) > 1:
                raise ValueError(f"a line can have only one %{function}; give each its own line")
        if not self._wapiti and all(is_crfpp(macro) for macro in macros):
            spelled = [b"%%x[%d,%d]" % (macro.offset, macro.columns[0]) for macro in macros]
            text = b"".join(map(bytes.__add__, literals, [*spelled, b""]))
        return Line(number, text, tuple(literals), tuple(macros))

    def _macro(self, depth: int) -> Macro:
        begin = self._at
        name, bracket = self._take(_NAME).groups()
        function = name.decode()
        if function not in FORMS:
            known = ", ".join(f"%{function}" for function in FORMS)
            raise ValueError(f"{quoted(b'%' + name)} is not a macro; use one of {known}")
        if function in WAPITI_MACROS and not self._wapiti:
            raise ValueError(f"%{function} is Wapiti's; use --dialect wapiti")
        if depth and function in OUTERMOST:
            raise ValueError(f"%{function} cannot stand inside a macro; put it outermost")
        if depth > DEEPEST_NESTING:
            raise ValueError(f"macros are nested over {DEEPEST_NESTING} deep; use fewer")
        try:
            if not bracket:
                raise SyntaxError
            return self._arguments(function, depth)
        except SyntaxError:
            raise ValueError(
                f"cannot understand {quoted(self._text[begin:])};"
                f" write it as %{function}[{FORMS[function]}]"
            ) from None

    def _arguments(self, function: str, depth: int) -> Macro:
        offset, anchor = 0, CURRENT
        argument: int | bytes | Macro | None = None
        form = FORMS[function].split(",")
        if form[0] == "r":
            offset, anchor = self._row()
            self._expect(b",")
        column = self._column(function, depth)
        if len(form) == 3:
            self._expect(b",")
            if form[2] == "d":
                argument = self._column(function, depth)
            elif form[2] == "n":
                digits, last = self._take(_NUMBER).groups()
                if last or not digits:
                    raise SyntaxError
                if not (argument := int(digits)):
                    raise ValueError(f"%{function} of 0 characters is empty; ask for 1 or more")
            else:
                argument = self._take(_QUOTED)[1]
        self._expect(b"]")
        return Macro(function, column, offset, anchor, argument)

    def _row(self) -> tuple[int, int]:
        found = self._take(_ROW)
        parent, absolute, first, last = found.groups()
        if parent:
            return 0, PARENT
        offset = self._offset(first)
        if last:
            self.row_ranges.append(_range(found.start(3), found.end(), offset, self._offset(last)))
        if not absolute:
            return offset, CURRENT
        if not self._wapiti:
            raise ValueError("a row with @ is Wapiti's; use --dialect wapiti")
        return (offset + 1, LAST) if offset < 0 else (offset - 1, FIRST)

    def _offset(self, text: bytes) -> int:
        digits = text.lstrip(b"+-")
        if self._wapiti:  # reads rows as C does, so 010 is 8
            if not re.fullmatch(rb"0[0-7]*|[1-9]\d*", digits):
                raise SyntaxError
            return int(text, 8 if digits.startswith(b"0") else 10)
        offset = int(text) if digits else 0  # CRF++ reads no digits as 0
        if abs(offset) > FARTHEST_ROW:
            raise ValueError(f"row {offset} is too far; stay within {FARTHEST_ROW:,} of the token")
        return offset

    def _column(self, function: str, depth: int) -> int | Macro:
        if self._text.startswith(b"%", self._at) and function != "num":
            return self._macro(depth + 1)
        found = self._take(_NUMBER)
        first, last = found.groups()
        if not first and (self._wapiti or function != "x"):
            raise SyntaxError
        column = int(first or 0)
        if last and function != "num":
            raise ValueError("only %num takes a range of columns; give each column its own line")
        if last:
            self.column_ranges.append(_range(*found.span(), column, int(last)))
        return column

    def _take(self, pattern: re.Pattern[bytes]) -> re.Match[bytes]:
        found = pattern.match(self._text, self._at)
        if not found:
            raise SyntaxError
        self._at = found.end()
        self._skip_spaces()
        return found

    def _expect(self, mark: bytes) -> None:
        if not self._text.startswith(mark, self._at):
            raise SyntaxError
        self._at += 1
        if mark == b",":
            self._skip_spaces()

    def _skip_spaces(self) -> None:
        while self._text.startswith((b" ", b"\t"), self._at):
            self._at += 1


def _range(begin: int, end: int, first: int, last: int) -> _Range:
    if last < first:
        raise ValueError(f"the range {first}..{last} is empty; write {last}..{first}")
    return _Range(begin, end, range(first, last + 1))


def is_crfpp(macro: Macro) -> bool:
    """Whether it has the form of CRF++'s only macro."""
    return macro.function == "x" and macro.anchor == CURRENT and isinstance(macro.column, int)
