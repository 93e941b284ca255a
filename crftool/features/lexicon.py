"""A template applied to one sentence, where setting up a Corpus would cost more than the work.

Each cell's values under the macros are remembered as text, which one kernel turns into keys.
"""

from __future__ import annotations

import functools
import itertools
import struct
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.patterns import SlowPattern
from crftool.corpus.schema import UTF8
from crftool.features.expansion import Expansion
from crftool.features.functions import value_function
from crftool.features.macros import unshifted, words_for
from crftool.features.source import Observations
from crftool.features.syntax import Line, Macro
from crftool.features.tables import ClassTable, VectorTable
from crftool.features.template import Template
from crftool.features.wordlists import PLACES
from crftool.kernels.arrays import Floats, Floats2
from crftool.kernels.matrix import ALL_ONES
from crftool.kernels.runtime.jit import bound
from crftool.kernels.sentence import NO_VALUE, template_keys
from crftool.kernels.text.hashing import ABSENT, key_of
from crftool.kernels.text.keys import CURRENT

_remembered = functools.lru_cache(1 << 15, typed=True)  # cells; 1 and 1.0 differ as text
_BEYOND_A_CELL = {"in", "num", "first", "header", "every"}
_length = struct.Struct("<I").pack
Encode = Callable[[Any], bytes]
Reader = Callable[[Sequence[Sequence[Any]]], list[bytes]]  # from rows to what each gives the kernel


class Lexicon:
    """Of a template's node lines or its edge lines, for chains. May be shared between threads."""

    def __init__(self, template: Template, edges: bool, encode: Encode) -> None:
        """`encode` gives a cell as UTF-8. What it raises passes through `observe`."""
        lines = template.edge_lines if edges else template.node_lines
        # A lone sentence has no earlier ones.
        lines = tuple(line for line in lines if not any(m.reads_past for m in line.macros))
        own = tuple(filter(_reads_only_cells, lines))
        others = tuple(line for line in lines if line not in own)
        self._others = replace(template, node_lines=others) if others else None
        self._encode = encode
        any_row = [b""] * (max(template.columns, default=0) + 1)
        expansion = Expansion(replace(template, node_lines=own), Corpus.of([[any_row]]))
        by_column: dict[int, list[Macro]] = {}
        listed = [macro for macro in expansion.macros if macro.function == "in"]
        for macro in (one for one in expansion.macros if one not in listed):
            by_column.setdefault(_column_of(macro), []).append(macro)
        self._readers = [_cell_reader(some, template, encode) for some in by_column.values()]
        self._readers += [_list_reader(macro, template, encode) for macro in listed]
        order = list(map(expansion.macros.index, itertools.chain(*by_column.values(), listed)))
        self._width, self._sources = expansion.width, len(order)
        self._fixed = len(expansion.program.string_keys)
        self._keys = bound(template_keys, expansion.program, np.array(order, np.int32))

    def observe(self, rows: Sequence[Sequence[Any]]) -> Observations:
        """The first token gets edge attributes too, which nothing reads."""
        texts = itertools.chain.from_iterable(
            zip(*[read(rows) for read in self._readers], strict=True)
        )
        tokens, numbers = len(rows), ALL_ONES
        sources = np.empty((self._sources + 1, tokens), np.int32)
        scratch = np.empty((3, self._fixed + sources.size + 2), np.int64)
        keys = np.empty((tokens, self._width), np.int64)
        self._keys(np.frombuffer(b"".join(texts), np.uint8), sources, scratch, keys)
        if self._others:
            cells = [list(map(self._encode, row)) for row in rows]
            others = Expansion(self._others, Corpus.of([cells]))
            if (found := others.values(0, 1)) is not None:
                numbers = np.hstack([np.ones(keys.shape, np.float32), found]).ravel()
            keys = np.hstack([keys, others.keys(0, 1)])
        return Observations(np.arange(tokens + 1) * keys.shape[1], keys.ravel(), numbers)


def vector_scorer(
    line: Line, template: Template, weights: Floats2, encode: Encode
) -> Callable[[Sequence[Sequence[Any]], Floats2], None] | None:
    """What adds the scores of a %vector line to a sentence's, unless it reads beyond a cell."""
    [macro] = line.macros
    if macro.anchor != CURRENT or not _reads_only_cells(line):
        return None
    table = cast(VectorTable, template.lists[cast(bytes, macro.argument)])
    column, values = _column_of(macro), _values([macro.column], template, encode)

    @_remembered
    def scores_of(cell: Any) -> Floats:
        [word] = values(cell)
        if word is None or (entry := table.find_one(word)) < 0:
            return np.zeros_like(weights[0])
        return table.vectors(np.array([entry]))[0] @ weights[:-1] + weights[-1]

    def add(rows: Sequence[Sequence[Any]], scores: Floats2) -> None:
        first, last = max(-macro.offset, 0), min(len(rows) - macro.offset, len(rows))
        if first < last:
            read = rows[first + macro.offset : last + macro.offset]
            scores[first:last] += [scores_of(row[column]) for row in read]

    return add


def _reads_only_cells(line: Line) -> bool:
    """Whether the value of each macro depends on one cell alone, or on a word list besides."""
    return all(
        (macro.function not in _BEYOND_A_CELL or (macro.function == "in" and macro is outer))
        and (isinstance(macro.column, int) or macro.column == unshifted(macro.column))
        for outer in line.macros
        for macro in outer.walk()
    )


def _column_of(macro: Macro) -> int:
    return macro.column if isinstance(macro.column, int) else _column_of(macro.column)


def _cell_reader(macros: list[Macro], template: Template, encode: Encode) -> Reader:
    """For macros of one column."""
    column, values = _column_of(macros[0]), _values(macros, template, encode)
    text = _remembered(lambda cell: b"".join(map(_with_length, values(cell))))
    return lambda rows: [text(row[column]) for row in rows]


def _list_reader(macro: Macro, template: Template, encode: Encode) -> Reader:
    column, values = _column_of(macro), _values([macro.column], template, encode)
    words, texts = words_for(macro, template.lists, UTF8), list(map(_with_length, [*PLACES, None]))

    @_remembered
    def key(cell: Any) -> int:
        [value] = values(cell)
        return ABSENT if value is None else key_of(value)

    def read(rows: Sequence[Sequence[Any]]) -> list[bytes]:
        keys = np.array([key(row[column]) for row in rows], np.int64)
        places = words.places(keys, np.arange(len(rows), dtype=np.int32), np.array([0, len(rows)]))
        return [texts[place] for place in places.tolist()]

    return read


def _with_length(value: bytes | None) -> bytes:
    return _length(NO_VALUE) if value is None else _length(len(value)) + value


def _values(
    macros: Sequence[int | Macro], template: Template, encode: Encode
) -> Callable[[Any], list[bytes | None]]:
    """From a cell to its value under each of these macros."""
    steps: list[tuple[Callable[[bytes], bytes | None], int, Macro]] = []  # with its input's place

    @functools.cache
    def place(macro: int | Macro) -> int:
        if isinstance(macro, int):
            return 0
        if macro.function == "x":
            return place(macro.column)
        steps.append((_function(macro, template), place(macro.column), macro))
        return len(steps)

    wanted = list(map(place, macros))

    def values(cell: Any) -> list[bytes | None]:
        found: list[bytes | None] = [encode(cell)]
        for function, source, macro in steps:
            try:
                found.append(None if (value := found[source]) is None else function(value))
            except SlowPattern as error:
                raise template.at_line_of(macro, error) from None
        return [found[at] for at in wanted]

    return values


def _function(macro: Macro, template: Template) -> Callable[[bytes], bytes | None]:
    if macro.function == "outside":
        return lambda value: None
    if macro.function == "class":
        return cast(ClassTable, template.lists[cast(bytes, macro.argument)]).class_of
    assert not isinstance(macro.argument, Macro)
    return value_function(macro.function, macro.argument, UTF8)
