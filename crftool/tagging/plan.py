"""A template's lines, arranged ahead as tables for the kernels in `kernels.tagging`."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np

from crftool.corpus.patterns import Pattern
from crftool.corpus.strings import Strings
from crftool.features.expansion import padding_for
from crftool.features.functions import is_wapitis, regex_of
from crftool.features.macros import padding_of, unshifted
from crftool.features.mentions import MENTIONS, REACH
from crftool.features.syntax import Line, Macro
from crftool.features.tables import LONGEST_ACRONYM, ClassTable
from crftool.features.template import Template
from crftool.kernels.arrays import Array, Longs2
from crftool.kernels.simd import MODULUS
from crftool.kernels.tagging import attributes, words
from crftool.kernels.tagging.attributes import EARLIER, ONE_WORD, OPENING, THREE_KINDS, TOKENS
from crftool.kernels.text.hashing import ABSENT, BASE, key_of
from crftool.kernels.text.keys import CURRENT

FARTHEST = 8  # row that a planned line may read
_OF_ONE_VALUE = {"x", "outside", "lower", "shape", "prefix", "suffix", "re", "class"}
_FUNCTIONS = {"outside": words.NOTHING, "prefix": words.PREFIX, "suffix": words.SUFFIX}
_MAPS = {"x": words.ITSELF, "lower": words.LOWER, "shape": words.SHAPE}


class Piece(NamedTuple):
    value: Macro  # unshifted
    offset: int
    is_there: bool = False  # the offset counts from a token in the past

    @property
    def column(self) -> int:
        return _column_of(self.value)


class Group(NamedTuple):
    reads: int
    column: int = 0
    offset: int = 0
    gate: Macro | None = None  # a value of the token itself, without which it gives nothing


class Column(NamedTuple):
    """What Python needs to work out the facts of a word."""

    rows: int
    size: int
    macros: list[Macro]  # the first is the cell itself
    wanted: list[int]  # those whose values are among the facts


class Plan:
    """Of the lines whose macros each depend on one cell. The `others` need a whole corpus.

    Unless it `folds`, every group gives its attributes to the tokens themselves.
    """

    def __init__(self, template: Template, lines: Sequence[Line], folds: bool) -> None:
        self.template, self._folds = template, folds
        earlier = (m for line in lines for m in line.macros if m.function == "earlier")
        self._sought = next(filter(None, (_piece(m.column) for m in earlier)), None)
        self._groups: dict[Group, list[tuple[Line, list[Piece]]]] = {}
        self.others: list[Line] = []
        for line in lines:
            if (pieces := self._pieces(line)) is None:
                self.others.append(line)
            else:
                self._groups.setdefault(self._group(line, pieces), []).append((line, pieces))
        self._groups = dict(sorted(self._groups.items(), key=lambda one: one[0][:3]))
        if not any(group.reads == EARLIER for group in self._groups):
            self._sought = None
        self.reads_past = any(group.reads > TOKENS for group in self._groups)
        self.folded = sum(group.reads < TOKENS for group in self._groups)  # rows a token
        self.most_keys = sum(
            len(some) * (MENTIONS if group.reads > TOKENS else 1)
            for group, some in self._groups.items()
        )
        self.patterns: list[Pattern] = []
        self._tables: dict[ClassTable, int] = {}  # where the keys of each begin
        self.macros: list[Macro] = []  # of the steps
        self.facts: dict[Macro | Group, int] = {}  # the places of values and of rows
        self.padding: list[int] = []  # the facts of the words beyond a sentence
        self.columns: list[Column] = []
        self.steps = self._steps()

    def lines(self, positions: int) -> attributes.Lines:
        """For a window with room for so many."""
        columns = self.steps.columns[:, words.COLUMN].tolist()

        def place(piece: Piece) -> tuple[int, int]:
            return columns.index(piece.column) * positions + piece.offset, self.facts[piece.value]

        groups, lines, pieces = (list[tuple[int, ...]]() for _ in range(3))
        for group, some in self._groups.items():
            own = place(Piece(group.gate, 0)) if group.gate else (0, 0)
            if group.reads < TOKENS:
                shift = columns.index(group.column) * positions + group.offset
                own = shift, self.facts.get(group, 0)
            groups.append((group.reads, *own, len(lines), len(lines) + len(some)))
            for line, parts in some:
                lines.append((key_of(line.literals[0]), len(pieces), len(pieces) + len(parts)))
                for piece, literal in zip(parts, line.literals[1:], strict=True):
                    pieces.append((piece.is_there, *place(piece), *facts_of(literal)))
        sought = place(self._sought) if self._sought else (0, 0)
        tables = _table(groups, 5), _table(lines, 3), _table(pieces, 5)
        return attributes.Lines(*tables, *sought, REACH, MENTIONS)

    def _pieces(self, line: Line) -> list[Piece] | None:
        found = []
        for macro in line.macros:
            if not macro.reads_past:
                found.append(_piece(macro))
                continue
            told = macro.column if macro.function == "opening" else macro.argument
            is_known = macro.function == "opening" or _piece(macro.column) == self._sought != None  # noqa: E711
            piece = _piece(cast(int | Macro, told))
            is_plain = is_known and (macro.offset, macro.anchor) == (0, CURRENT)
            found.append(piece._replace(is_there=True) if piece and is_plain else None)
        pasts = {macro.function for macro in line.macros if macro.reads_past}
        return None if None in found or len(pasts) > 1 else cast(list[Piece], found)

    def _group(self, line: Line, pieces: list[Piece]) -> Group:
        own = (p.value for p in pieces if p[1:] == (0, False) and p.value.function == "re")
        gate = next(own, None)
        for macro in line.macros:
            if macro.reads_past:
                return Group(EARLIER if macro.function == "earlier" else OPENING, gate=gate)
        columns, offsets = {p.column for p in pieces} or {0}, {p.offset for p in pieces} or {0}
        if not self._folds or len(columns) > 1:
            return Group(TOKENS, gate=gate)
        if len(offsets) == 1:
            return Group(ONE_WORD, min(columns), min(offsets))
        if max(offsets) - min(offsets) < 3 and all(_is_common(p.value) for p in pieces):
            return Group(THREE_KINDS, min(columns), min(max(-1, max(offsets) - 2), min(offsets)))
        return Group(TOKENS, gate=gate)

    def _steps(self) -> words.Steps:
        # The values that each token reads come first among a word's facts, in few cache lines.
        by_use = sorted(self._groups.items(), key=lambda one: _COLDNESS[one[0].reads])
        read = [(g, piece) for g, some in by_use for _, pieces in some for piece in pieces]
        read += [(Group(EARLIER), self._sought)] if self._sought else []
        kinds = {piece.value for group, piece in read if group.reads == THREE_KINDS}
        farthest = [abs(piece.offset) for _, piece in read]
        farthest += [abs(g.offset + 2) for g in self._groups if g.reads == THREE_KINDS]
        farthest += [abs(g.offset) for g in self._groups]
        reach = max(farthest, default=0)
        padding = _within(padding_for(self.template, self._lines()), reach)
        columns, steps = [], list[list[int]]()
        for column in sorted({p.column for _, p in read} | {g.column for g in self._folded()}):
            rows = [g for g in self._folded() if g[:2] == (ONE_WORD, column)]
            values = list(dict.fromkeys(p.value for _, p in read if p.column == column))
            self.facts |= {group: at for at, group in enumerate(rows, 1)}
            self.facts |= {value: 1 + len(rows) + 2 * at for at, value in enumerate(values)}
            first, size = len(steps), 1 + len(rows) + 2 * len(values)
            size += -size % words.LINE
            for macro in dict.fromkeys(m for v in [Macro("x", column), *values] for m in _chain(v)):
                self.macros.append(macro)
                steps.append([*self._step(macro), self.facts.get(macro, 0), macro in kinds])
            way = words.HASHED
            if any(step[0] not in (words.CELL, words.NOTHING) for step in steps[first:]):
                is_spelt = not any(is_wapitis(macro.function) for macro in self.macros[first:])
                way = words.SPELT if is_spelt else words.BY_PYTHON
            wanted = [self.macros.index(value) - first for value in values]
            self.columns.append(Column(len(rows), size, self.macros[first:], wanted))
            columns.append((column, first, len(steps), size, len(self.padding), way))
            beyond = [padding_of(value, padding) for value in values]
            for at in range(len(padding)):
                self.padding += word_facts(len(rows), size, [one[at] for one in beyond])
        return words.Steps(
            _table(columns, 6),
            _table(steps, 6),
            reach,
            REACH * self.reads_past,
            MENTIONS,
            LONGEST_ACRONYM,
            *self._classes(),
        )

    def _lines(self) -> list[Line]:
        return [line for some in self._groups.values() for line, _ in some]

    def _folded(self) -> Iterator[Group]:
        return (group for group in self._groups if group.reads < TOKENS)

    def _step(self, macro: Macro) -> tuple[int, int, int, int]:
        function, argument = macro.function, macro.argument
        if macro == Macro("x", _column_of(macro)):
            return words.CELL, 0, 0, 0
        source = self.macros.index(input_of(macro))
        if function == "re":
            pattern = regex_of(cast(bytes, argument))
            self.patterns += [pattern] * (pattern not in self.patterns)
            return words.MATCH, source, words.CLASSES + self.patterns.index(pattern), 0
        if function == "class":
            table = cast(ClassTable, self.template.lists[cast(bytes, argument)])
            begin = self._tables.setdefault(table, sum(map(len, self._tables)))
            return words.CLASS, source, begin, begin + len(table)
        if function in _FUNCTIONS:
            return _FUNCTIONS[function], source, cast(int, argument or 0), 0
        return words.MAPPED, source, _MAPS.get(function, words.ITSELF), 0

    def _classes(self) -> tuple[Array, ...]:
        keys, ids, count = [np.empty(0, np.int64)], [np.empty(0, np.int32)], 0
        for table in self._tables:
            keys.append(table.keys)
            ids.append(table.ids.astype(np.int32) + count)
            count += len(table.classes)
        names = Strings.join([table.classes for table in self._tables])
        return np.concatenate(keys), np.concatenate(ids), names.text, names.starts


_COLDNESS = {TOKENS: 0, EARLIER: 1, OPENING: 1, THREE_KINDS: 2, ONE_WORD: 3}


def word_facts(rows: int, size: int, values: Sequence[bytes | None]) -> list[int]:
    """Of a word that has these values, and room for so many rows."""
    facts = [fact for value in values for fact in facts_of(value)]
    return [hash(tuple(facts)), *[0] * rows, *facts, *[0] * (size - 1 - rows - len(facts))]


@functools.lru_cache(1024)
def _short_facts(value: bytes) -> tuple[int, int]:
    return key_of(value), pow(BASE, len(value), MODULUS)


def facts_of(value: bytes | None) -> tuple[int, int]:
    """Its key, and what it multiplies the key before it by."""
    if value is None:
        return ABSENT, 1
    return (_short_facts if len(value) < 32 else _short_facts.__wrapped__)(value)


def input_of(macro: Macro) -> Macro:
    return Macro("x", macro.column) if isinstance(macro.column, int) else macro.column


def _piece(macro: int | Macro) -> Piece | None:
    """None if its value depends on more than one nearby cell."""
    if isinstance(macro, int):
        return Piece(Macro("x", macro), 0)
    if macro.anchor != CURRENT or abs(macro.offset) > FARTHEST:
        return None
    for inner in macro.walk():
        if not (inner.function in _OF_ONE_VALUE or is_wapitis(inner.function)):
            return None
        if inner is not macro and inner != unshifted(inner):
            return None
    return Piece(unshifted(macro), macro.offset)


def _column_of(macro: Macro) -> int:
    return macro.column if isinstance(macro.column, int) else _column_of(macro.column)


def _chain(macro: Macro) -> list[Macro]:
    """It and those inside it, from the innermost."""
    return [*macro.walk()][::-1]


def _is_common(macro: Macro) -> bool:
    """Whether it has few values, each of many words. A wrong guess costs only time."""
    if macro.function in ("shape", "class", "t", "T", "outside"):
        return True
    if macro.function == "re":  # one that takes letters may take the whole word
        return not any(letters in cast(bytes, macro.argument) for letters in (rb"\w", b"."))
    return macro.column > 0 if isinstance(macro.column, int) else _is_common(macro.column)


def _within(padding: Sequence[bytes], reach: int) -> list[bytes]:
    """With so many rows on each side. Those further out than it has are like its last."""
    half = len(padding) // 2
    return [padding[min(max(half + at, 0), 2 * half - 1)] for at in range(-reach, reach)]


def _table(rows: Sequence[Sequence[int]], width: int) -> Longs2:
    return np.array(rows, np.int64).reshape(-1, width)
