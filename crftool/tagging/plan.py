"""A template's lines, arranged ahead as tables for the kernels in `kernels.tagging`."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from crftool.corpus.patterns import Pattern
from crftool.corpus.strings import Strings
from crftool.features.embeddings import EmbeddedClasses
from crftool.features.functions import is_wapitis, regex_of
from crftool.features.macros import padding_for, padding_of, words_for
from crftool.features.mentions import MENTIONS, REACH
from crftool.features.parsing import Classes
from crftool.features.syntax import Line, Macro
from crftool.features.tables import LONGEST_ACRONYM, ClassTable
from crftool.features.template import Template
from crftool.features.wordlists import PLACES
from crftool.kernels.arrays import Array, Longs2, offsets
from crftool.kernels.simd import MODULUS
from crftool.kernels.tagging import attributes, words
from crftool.kernels.tagging.attributes import EARLIER, ONE_WORD, OPENING, THREE_KINDS, TOKENS
from crftool.kernels.text.hashing import ABSENT, BASE, key_of
from crftool.tagging.groups import LISTED, Group, Grouping, Piece, column_of

if TYPE_CHECKING:
    from crftool.kernels.tagging.lists import Listing

_COLDNESS = {TOKENS: 0, EARLIER: 1, OPENING: 1, THREE_KINDS: 2, ONE_WORD: 3}
_FUNCTIONS = {"outside": words.NOTHING, "prefix": words.PREFIX, "suffix": words.SUFFIX}
_MAPS = {"x": words.ITSELF, "lower": words.LOWER, "shape": words.SHAPE}


class Column(NamedTuple):
    """What Python needs to work out the facts of a word."""

    rows: int
    size: int
    macros: list[Macro]  # the first is the cell itself
    wanted: list[int]  # those whose values are among the facts


class Membership(NamedTuple):
    """The fact that says whether a word is an entry of a list, or begins one."""

    macro: Macro


class Plan:
    """Of the lines that a `Grouping` takes."""

    def __init__(self, template: Template, lines: Sequence[Line], folds: bool) -> None:
        self.template, self.folds = template, folds
        grouping = Grouping(lines, template.lists, folds)
        self._groups, self._sought, self._piece = grouping.groups, grouping.sought, grouping.piece
        self.others = grouping.others
        self.reads_past = any(group.reads > TOKENS for group in self._groups)
        self.folded = sum(group.reads < TOKENS for group in self._groups)  # rows a token
        self.by_kinds = sum(group.reads == THREE_KINDS for group in self._groups)
        self.most_keys = sum(
            len(some) * (MENTIONS if group.reads > TOKENS else 1)
            for group, some in self._groups.items()
        )
        self.patterns: list[Pattern] = []
        self.matches: dict[int, tuple[Pattern, int]] = {}  # of each step, with its input's
        self._tables: dict[ClassTable, int] = {}  # where the keys of each begin
        # Their classes are given with the cells, and named before those of the tables.
        self.embedded = [one for one in template.lists.values() if isinstance(one, EmbeddedClasses)]
        self.macros: list[Macro] = []  # of the steps
        self.facts: dict[Macro | Group | Membership, int] = {}  # the places of values and of rows
        self.padding: list[int] = []  # the facts of the words beyond a sentence, and of places
        self.columns: list[Column] = []
        self.lists: list[tuple[Macro, int, int]] = []  # with where its places are, and their size
        self.steps = self._steps()

    def lines(self, positions: int) -> attributes.Lines:
        """For a window with room for so many."""
        columns = self._order

        def place(piece: Piece) -> tuple[int, int]:
            return columns.index(piece.column) * positions + piece.offset, self.facts[piece.value]

        groups, lines, pieces = (list[tuple[int, ...]]() for _ in range(3))
        for group, some in self._groups.items():
            own = place(Piece(group.gate, 0, column_of(group.gate))) if group.gate else (0, 0)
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

    def _steps(self) -> words.Steps:
        # The values that each token reads come first among a word's facts, in few cache lines.
        by_use = sorted(self._groups.items(), key=lambda one: _COLDNESS[one[0].reads])
        read = [piece for _, some in by_use for _, pieces in some for piece in pieces]
        read += filter(None, [self._sought])
        lists = list(dict.fromkeys(piece.value for piece in read if piece.column >= LISTED))
        read += [cast(Piece, self._piece(macro.column)) for macro in lists]
        threes = [one for one in self._groups.items() if one[0].reads == THREE_KINDS]
        kinds = {piece.value for _, some in threes for _, pieces in some for piece in pieces}
        shifts = [piece.offset for piece in read] + [group.offset for group in self._groups]
        shifts += [g.offset + 2 for g, _ in threes]
        reach = max([len(lists) > 0, *map(abs, shifts)])  # padding also ends an entry
        padding = _within(padding_for(self.template, self._lines()), reach)
        self._order = sorted({p.column for p in read} | {g.column for g in self._folded()})
        columns, steps = [], list[list[int]]()
        for column in self._order:
            values = list(dict.fromkeys(p.value for p in read if p.column == column))
            rows: list[Group | Membership] = [
                g for g in self._folded() if g[:2] == (ONE_WORD, column)
            ]
            rows += [Membership(macro) for macro in lists if column_of(macro) == column]
            self.facts |= {group: at for at, group in enumerate(rows, 1)}
            self.facts |= {value: 1 + len(rows) + 2 * at for at, value in enumerate(values)}
            size = 1 + len(rows) + 2 * len(values)
            size += -size % words.LINE
            start, fixed = len(self.padding), [padding_of(value, padding) for value in values]
            if column >= LISTED:
                fixed = [[*PLACES, None]]
                self.lists.append((values[0], start, size))
            else:
                first, way = len(steps), self._add_steps(column, values, kinds, steps)
                wanted = [self.macros.index(value) - first for value in values]
                self.columns.append(Column(len(rows), size, self.macros[first:], wanted))
                columns.append((column, first, len(steps), size, start, way))
            for at in range(len(fixed[0] if fixed else padding)):
                self.padding += word_facts(len(rows), size, [one[at] for one in fixed])
        entries = (words_for(macro, self.template.lists, None).levels for macro in lists)
        margin, past = reach + max(map(len, entries), default=0), REACH * self.reads_past
        tables = _table(columns, 6), _table(steps, 6)
        return words.Steps(
            *tables, reach, margin, past, MENTIONS, LONGEST_ACRONYM, *self._classes()
        )

    def _add_steps(
        self, column: int, values: list[Macro], kinds: set[Macro], steps: list[list[int]]
    ) -> int:
        """Returns the column's way."""
        own = dict.fromkeys(macro for one in [Macro("x", column), *values] for macro in _chain(one))
        for macro in own:
            self.macros.append(macro)
            steps.append([*self._step(macro), self.facts.get(macro, 0), macro in kinds])
        if any(is_wapitis(macro.function) for macro in own):
            return words.BY_PYTHON
        is_bare = all(step[0] in (words.CELL, words.NOTHING) for step in steps[-len(own) :])
        return words.HASHED if is_bare else words.SPELT

    def listings(self, origin: int, encoding: str | None) -> Iterator[Listing]:
        """For a memory whose `padding` starts at the origin."""
        from crftool.kernels.tagging.lists import Listing

        for at, (macro, start, size) in enumerate(self.lists, len(self.columns)):
            parts = [*itertools.chain(*words_for(macro, self.template.lists, encoding).levels)]
            bounds = offsets(np.array(list(map(len, parts))))
            levels = np.stack([bounds[:-1:2], bounds[1::2], bounds[2::2]], axis=1)
            facts = self.facts[input_of(macro)], self.facts[Membership(macro)]
            column = self._order.index(column_of(macro))
            yield Listing(np.concatenate(parts), levels, column, *facts, at, origin + start, size)

    def _lines(self) -> list[Line]:
        return [line for some in self._groups.values() for line, _ in some]

    def _folded(self) -> Iterator[Group]:
        return (group for group in self._groups if group.reads < TOKENS)

    def _step(self, macro: Macro) -> tuple[int, int, int, int]:
        function, argument = macro.function, macro.argument
        if macro == Macro("x", column_of(macro)):
            return words.CELL, 0, 0, 0
        source = self.macros.index(input_of(macro))
        if function == "re":
            pattern = regex_of(cast(bytes, argument))
            self.matches[len(self.macros) - 1] = pattern, source
            self.patterns += [pattern] * (pattern not in self.patterns)
            return words.MATCH, source, words.CLASSES + self.patterns.index(pattern), 0
        if function == "class":
            table = cast(Classes, self.template.lists[cast(bytes, argument)])
            if isinstance(table, EmbeddedClasses):
                at = self.embedded.index(table)
                return (
                    words.GIVEN_CLASS,
                    source,
                    sum(len(t.classes) for t in self.embedded[:at]),
                    at,
                )
            begin = self._tables.setdefault(table, sum(map(len, self._tables)))
            return words.CLASS, source, begin, begin + len(table)
        if function in _FUNCTIONS:
            return _FUNCTIONS[function], source, cast(int, argument or 0), 0
        return words.MAPPED, source, _MAPS.get(function, words.ITSELF), 0

    def _classes(self) -> tuple[Array, ...]:
        keys, ids = [np.empty(0, np.int64)], [np.empty(0, np.int32)]
        count = sum(len(table.classes) for table in self.embedded)
        for table in self._tables:
            keys.append(table.keys)
            ids.append(table.ids.astype(np.int32) + count)
            count += len(table.classes)
        names = Strings.join([t.classes for t in self.embedded] + [t.classes for t in self._tables])
        return np.concatenate(keys), np.concatenate(ids), names.text, names.starts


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


def _chain(macro: Macro) -> list[Macro]:
    """It and those inside it, from the innermost."""
    return [*macro.walk()][::-1]


def _within(padding: Sequence[bytes], reach: int) -> list[bytes]:
    """With so many rows on each side. Those further out than it has are like its last."""
    half = len(padding) // 2
    return [padding[min(max(half + at, 0), 2 * half - 1)] for at in range(-reach, reach)]


def _table(rows: Sequence[Sequence[int]], width: int) -> Longs2:
    return np.array(rows, np.int64).reshape(-1, width)
