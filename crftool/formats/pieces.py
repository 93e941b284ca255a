"""Lines made of literals, and of strings and numbers from arrays, with no Python for each."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from crftool.corpus.strings import Spans, Strings
from crftool.kernels.arrays import Array, Longs
from crftool.kernels.simd import BLOCK
from crftool.kernels.text.pieces import ESCAPED, INTEGER, MILLIONTHS, PLAIN, Layout, join_pieces

ITEM_BYTES = 16  # a first guess at the room that a piece needs


class Piece(NamedTuple):
    """One for each line, or for each item."""

    form: int
    values: Array | None  # its number, or which of the strings it is; None if they are in order
    strings: Spans | None = None


class Items(NamedTuple):
    """Any number for each line. They must have a piece."""

    starts: Longs  # (lines + 1,)
    parts: Sequence[str | Piece]
    separator: str = ", "


Part: TypeAlias = "str | Piece | Items"


def plain(strings: Spans, which: Array | None = None) -> Piece:
    return Piece(PLAIN, which, strings)


def quoted(strings: Spans, which: Array | None = None) -> list[str | Piece]:
    """Strings of JSON, from UTF-8 that may have surrogates."""
    return ['"', Piece(ESCAPED, which, strings), '"']


def integers(values: Array) -> Piece:
    """None may be negative."""
    return Piece(INTEGER, values)


def fractions(millionths: Longs) -> Piece:
    return Piece(MILLIONTHS, millionths)


def lines_of(parts: Sequence[Part], count: int) -> Strings:
    layout = _laid_out(parts, count)
    items = layout.starts[:, -1] - layout.starts[:, 0]
    room = len(layout.text) + ITEM_BYTES * int(items @ np.diff(layout.fields[:, :2]).ravel())
    starts, texts, done = np.zeros(count + 1, np.int64), list[Array](), 0
    while done < count or not texts:
        out, room = np.empty(room, np.uint8), 2 * room
        last = join_pieces(layout, done, out, starts[1:])
        texts.append(out[: starts[last] * (last > done)])
        starts[done + 1 : last + 1] += starts[done]
        done = last
    return Strings(np.concatenate(texts) if texts[1:] else texts[0], starts)


def _laid_out(parts: Sequence[Part], count: int) -> Layout:
    texts, numbers = _Pool(), _Pool()
    each_line, runs = np.arange(count + 1), list[Items]()
    for part in parts:
        if isinstance(part, Items):
            runs.append(part)
        elif runs and runs[-1].starts is each_line:
            runs[-1] = Items(each_line, [*runs[-1].parts, part], "")
        else:
            runs.append(Items(each_line, [part], ""))
    pieces, fields = list[list[int]](), []

    def bounds(literal: str) -> list[int]:
        at = texts.add(data := np.frombuffer(literal.encode(), np.uint8))
        return [at, at + len(data)]

    for _, own, separator in runs:
        found, literals = list[Piece](), [""]
        for part in own:
            if isinstance(part, Piece):
                found.append(part)
                literals.append("")
            else:
                literals[-1] += part
        opening, surplus = literals[0], (separator + literals[0]) * bool(found)
        literals[-1] += surplus
        fields.append(
            [len(pieces), len(pieces) + len(found), *bounds(opening), len(surplus.encode())]
        )
        for (form, values, strings), literal in zip(found, literals[1:], strict=True):
            tables = (
                [*map(numbers.add, strings[1:]), texts.add(strings.text)] if strings else [0] * 3
            )
            where = -1 if values is None else numbers.add(values)
            pieces.append([form, where, *tables, *bounds(literal)])
    return Layout(
        np.concatenate([*texts.parts, np.zeros(BLOCK, np.uint8)]),
        np.concatenate(numbers.parts, dtype=np.int64),
        np.array(pieces, np.int64),
        np.array(fields, np.int64),
        np.array([run.starts for run in runs], np.int64),
    )


class _Pool:
    """Arrays that are to be joined into one. Each goes in once."""

    def __init__(self) -> None:
        self.parts: list[Array] = []
        self._places, self._size = dict[int, int](), 0

    def add(self, array: Array) -> int:
        if id(array) not in self._places:
            self._places[id(array)], self._size = self._size, self._size + len(array)
            self.parts.append(array)
        return self._places[id(array)]
