"""Sorts a template's lines by what they read, so that the weights of most can be summed ahead."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple, cast

from crftool.features.embeddings import EmbeddedClasses
from crftool.features.functions import is_wapitis
from crftool.features.macros import unshifted
from crftool.features.parsing import Classes, Listed
from crftool.features.syntax import Line, Macro
from crftool.kernels.tagging.attributes import EARLIER, ONE_WORD, OPENING, THREE_KINDS, TOKENS
from crftool.kernels.text.keys import CURRENT

LISTED = 1 << 30  # the first column that stands for a word list
FARTHEST = 8  # row that a grouped line may read
FEW = 100  # classes; with more, hardly any three neighbours' would come again
_OF_ONE_VALUE = {"x", "outside", "lower", "shape", "prefix", "suffix", "re", "class"}


class Piece(NamedTuple):
    value: Macro  # unshifted
    offset: int
    column: int  # or, after all those of the data, one with the places in a word list
    is_there: bool = False  # the offset counts from a token in the past


class Group(NamedTuple):
    reads: int
    column: int = 0
    offset: int = 0
    gate: Macro | None = None  # a value of the token itself, without which it gives nothing


class Grouping:
    """Of the lines whose macros each depend on one cell. The `others` need a whole corpus.

    Unless it `folds`, every group gives its attributes to the tokens themselves.
    """

    def __init__(self, lines: Sequence[Line], lists: Mapping[bytes, Listed], folds: bool) -> None:
        self._lists, self._folds = lists, folds
        self._listed: dict[Macro, int] = {}  # the column of each %in
        earlier = (m for line in lines for m in line.macros if m.function == "earlier")
        self.sought = next(filter(None, (self.piece(m.column) for m in earlier)), None)
        self.groups: dict[Group, list[tuple[Line, list[Piece]]]] = {}
        self.others: list[Line] = []
        for line in lines:
            if (pieces := self._pieces(line)) is None:
                self.others.append(line)
            else:
                self.groups.setdefault(self._group(line, pieces), []).append((line, pieces))
        self._merge_common_words()
        self.groups = dict(sorted(self.groups.items(), key=lambda one: one[0][:3]))
        if not any(group.reads == EARLIER for group in self.groups):
            self.sought = None

    def _pieces(self, line: Line) -> list[Piece] | None:
        found = []
        for macro in line.macros:
            if not macro.reads_past:
                found.append(self.piece(macro))
                continue
            told = macro.column if macro.function == "opening" else macro.argument
            sought = self.piece(macro.column)
            is_known = macro.function == "opening" or (sought and sought == self.sought)
            piece = self.piece(cast(int | Macro, told))
            is_plain = is_known and (macro.offset, macro.anchor) == (0, CURRENT)
            found.append(piece._replace(is_there=True) if piece and is_plain else None)
        pasts = {macro.function for macro in line.macros if macro.reads_past}
        return None if None in found or len(pasts) > 1 else cast(list[Piece], found)

    def piece(self, macro: int | Macro) -> Piece | None:
        """None unless its value follows from one nearby cell, or from a word list besides."""
        if isinstance(macro, int):
            return Piece(Macro("x", macro), 0, macro)
        value, *inner = unshifted(macro).walk()
        functions = [one.function for one in [value] * (value.function != "in") + inner]
        if (
            macro.anchor != CURRENT
            or abs(macro.offset) > FARTHEST
            or any(map(self._embeds_a_macro, (value, *inner)))
            or any(one != unshifted(one) for one in inner)
            or not all(name in _OF_ONE_VALUE or is_wapitis(name) for name in functions)
        ):
            return None
        if value.function != "in":
            return Piece(value, macro.offset, column_of(value))
        return Piece(
            value, macro.offset, self._listed.setdefault(value, LISTED + len(self._listed))
        )

    def _group(self, line: Line, pieces: list[Piece]) -> Group:
        own = (p.value for p in pieces if not (p.offset or p.is_there) and p.value.function == "re")
        gate = next(own, None)
        for macro in line.macros:
            if macro.reads_past:
                return Group(EARLIER if macro.function == "earlier" else OPENING, gate=gate)
        columns, shifts = {p.column for p in pieces} or {0}, {p.offset for p in pieces} or {0}
        if not self._folds or len(columns) > 1:
            return Group(TOKENS, gate=gate)
        if len(shifts) == 1:
            return Group(ONE_WORD, min(columns), min(shifts))
        if max(shifts) - min(shifts) < 3 and all(self._is_common(p.value) for p in pieces):
            return Group(THREE_KINDS, min(columns), min(max(-1, max(shifts) - 2), min(shifts)))
        return Group(TOKENS, gate=gate)

    def _merge_common_words(self) -> None:
        """A word's row is spared if a row of three kinds can take its lines, as it can a tag's."""
        threes = [group for group in self.groups if group.reads == THREE_KINDS]
        for group, some in [*self.groups.items()]:
            values = [piece.value for _, pieces in some for piece in pieces]
            around = [
                t for t in threes if t.column == group.column and 0 <= group.offset - t.offset < 3
            ]
            if group.reads == ONE_WORD and around and all(map(self._is_common, values)):
                self.groups[around[0]] += self.groups.pop(group)

    def _embeds_a_macro(self, macro: Macro) -> bool:
        """Only the cells themselves are given their classes."""
        table = self._lists[cast(bytes, macro.argument)] if macro.function == "class" else None
        return isinstance(table, EmbeddedClasses) and isinstance(macro.column, Macro)

    def _is_common(self, macro: Macro) -> bool:
        """Whether it has few values, each of many words. A wrong guess costs only time."""
        if macro.function == "class":
            return len(cast(Classes, self._lists[cast(bytes, macro.argument)]).classes) <= FEW
        if macro.function in ("shape", "in", "t", "T", "outside"):
            return True
        if macro.function == "re":  # one that takes letters may take the whole word
            return not any(letters in cast(bytes, macro.argument) for letters in (rb"\w", b"."))
        return macro.column > 0 if isinstance(macro.column, int) else self._is_common(macro.column)


def column_of(macro: Macro) -> int:
    return macro.column if isinstance(macro.column, int) else column_of(macro.column)
