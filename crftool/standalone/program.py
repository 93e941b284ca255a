"""A template as a runtime reads it.

A *source* gives each token a value, and a *read* is a source with an anchor and an offset. A
source of a *word* needs only its own row, so a runtime works it out once for each distinct row.
"""

from __future__ import annotations

import functools
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from crftool.features.embeddings import EmbeddedClasses
from crftool.features.functions import is_wapitis, regex_of
from crftool.features.macros import padding_for, padding_of, unshifted, words_for
from crftool.features.mentions import by_mention
from crftool.features.syntax import FARTHEST_ROW, Line, Macro
from crftool.features.template import Template
from crftool.features.wapiti_patterns import compile_pattern
from crftool.kernels.text.keys import CURRENT, FIRST, LAST, PARENT
from crftool.standalone.patterns import Inexpressible

Json = dict[str, Any]
_ANCHORS = {CURRENT: "", FIRST: "first", LAST: "last"}
_OF_DOCUMENTS = "first", "earlier", "opening"


class Read(NamedTuple):
    source: int
    anchor: str = ""
    offset: int = 0


class _Source(NamedTuple):
    kind: str
    reads: tuple[Read, ...]
    argument: Any
    of_word: bool
    macro: Macro | None  # that gives its values beyond a sentence


def as_text(data: bytes) -> str:
    return data.decode(errors="surrogateescape")


class Program:
    def __init__(self, template: Template, respell: Callable[[str], str]) -> None:
        self._template, self._respell = template, respell
        self._sources: list[_Source] = []
        self._reach = 0
        self.tables: list[bytes] = []  # the names of those that it reads
        self.lists: list[str] = []  # the text of each
        self._source_of = functools.cache(self._new_source)
        self._mentions_of = functools.cache(self._new_mentions)

    def lines(self, lines: Iterable[Line], names: Sequence[bytes]) -> list[Json]:
        """Each line's name is a place among the `names`."""
        numbers = {name: number for number, name in enumerate(names)}
        single = (one for line in lines for one in by_mention(line))
        return [self._line(line, numbers[line.literals[0]]) for line in single]

    def folded(self, lines: Iterable[Json], folds: bool) -> tuple[Json, list[Json]]:
        """The lines that read one word, in groups that differ only by name and row; the others."""
        groups: dict[tuple[Any, ...], list[tuple[int, int]]] = {}
        offsets, others = [0], []
        for line in lines:
            reads: list[Read] = line["reads"]
            is_plain = folds and line["number"] is None and line["many"] is None
            is_plain &= all(self._sources[r.source].of_word and not r.anchor for r in reads)
            if not is_plain or len({read.offset for read in reads}) > 1:
                others.append(line)
                continue
            offset = reads[0].offset if reads else 0
            offsets += [offset] * (offset not in offsets)
            key = tuple(read.source for read in reads), tuple(line["literals"])
            groups.setdefault(key, []).append((line["name"], offsets.index(offset)))
        listed = [{"sources": s, "literals": x, "lines": own} for (s, x), own in groups.items()]
        return {"offsets": offsets, "groups": listed}, others

    def read(self, column: int | Macro) -> Read:
        macro = Macro("x", column) if isinstance(column, int) else column
        anchor, offset = (CURRENT, -1) if macro.anchor == PARENT else (macro.anchor, macro.offset)
        if abs(offset) > FARTHEST_ROW:
            raise Inexpressible(
                f"its template reads a row over {FARTHEST_ROW:,} away; read a nearer one, and"
                " train again"
            )
        self._reach = max(self._reach, abs(offset))
        return Read(self._source_of(unshifted(macro)), _ANCHORS[anchor], offset)

    def table(self, name: Any) -> int:
        self.tables += [name] * (name not in self.tables)
        return self.tables.index(name)

    def to_json(self, reads: Iterable[Read]) -> Json:
        """The `reads` are those that a runtime makes for a whole sentence."""
        sources = self._sources
        needed = [*reads, *(read for one in sources if not one.of_word for read in one.reads)]
        return {
            "sources": [one[:4] for one in sources],
            "shared": sorted({read.source for read in needed if sources[read.source].of_word}),
            "padding": self._padding(),
        }

    def _line(self, line: Line, name: int) -> Json:
        functions = [macro.function for macro in line.macros]
        numbers = (m._replace(function="x") for m in line.macros if m.function == "num")
        return {
            "name": name,
            "reads": list(map(self.read, line.macros)),
            "literals": list(map(as_text, line.literals[1:])),
            "many": next((n for n, f in enumerate(functions) if f in ("header", "every")), None),
            "number": next(map(self.read, numbers), None),
        }

    def _new_source(self, macro: Macro) -> int:
        kind, column, _, _, argument, nth = macro
        if kind == "x" and isinstance(column, int):
            return self._add("cell", (), column, True, macro)
        if kind == "outside":
            return self._add("constant", (), None, True, macro)
        if kind == "num":  # the column's number tells the lines of a range apart
            return self._add("constant", (), str(column), True)
        if kind == "every":
            return self._add(kind, (), None, False)
        if kind in _OF_DOCUMENTS:
            told = self.read(column if kind == "opening" else argument)  # type: ignore[arg-type]
            mentions = Read(self._mentions_of(kind, None if kind == "opening" else column))
            return self._add(
                "told", (mentions, told), nth, False, macro if kind == "first" else None
            )
        read = self.read(column)
        if kind == "header":
            return self._add(kind, (read,), None, False)
        if kind == "in":
            words = as_text(words_for(macro, self._template.lists, None).text)
            self.lists += [words] * (words not in self.lists)
            return self._add(kind, (read,), self.lists.index(words), False)
        of_word = self._sources[read.source].of_word and read == Read(read.source)
        if kind == "vector":  # the word to look up
            return self._add("x", (read,), None, of_word)
        name, own = self._function(kind, argument)
        return self._add(name, (read,), own, of_word, macro)

    def _new_mentions(self, kind: str, sought: int | Macro | None) -> int:
        return self._add(kind, () if sought is None else (self.read(sought),), None, False)

    def _function(self, name: str, argument: Any) -> tuple[str, Any]:
        if name == "re":
            return name, self._respell(regex_of(argument).source)
        if name == "class":
            source = self._template.lists[argument]
            if isinstance(source, EmbeddedClasses):
                return name, (self.table(argument.partition(b":")[0]), source.number)
            return name, (self.table(argument), 0)
        if is_wapitis(name) and name != "X":
            return "wapiti", {"name": name, **_wapiti_pattern(argument)}
        return name, argument

    def _add(
        self,
        kind: str,
        reads: tuple[Read, ...],
        argument: Any,
        of_word: bool,
        macro: Macro | None = None,
    ) -> int:
        self._sources.append(_Source(kind, reads, argument, of_word, macro))
        return len(self._sources) - 1

    def _padding(self) -> list[list[str | None]]:
        """For the rows before a sentence, and then as many after it, each source's value."""
        template, reach = self._template, self._reach
        pads = padding_for(
            template, template.node_lines + template.edge_lines + template.vector_lines
        )
        columns = [
            padding_of(one.macro, pads) if one.macro else [None] * len(pads)
            for one in self._sources
        ]
        middle = len(pads) // 2
        places = (min(max(at, 0), len(pads) - 1) for at in range(middle - reach, middle + reach))
        return [
            [None if (pad := own[at]) is None else as_text(pad) for own in columns] for at in places
        ]


def _wapiti_pattern(text: bytes) -> Json:
    """Each item has a 0 or 1 for every byte, or nothing if it is the end; and how it repeats."""

    def members(atom: bytes) -> str:
        match = re.compile(atom, re.DOTALL).match
        return "" if atom == rb"\Z" else "".join("01"[bool(match(b"%c" % n))] for n in range(256))

    items = [(members(atom), repeat.decode()) for atom, repeat in compile_pattern(text).atoms]
    return {"is_anchored": text.startswith(b"^"), "items": items}


@functools.cache
def unicode_facts() -> Json:
    """What Python's `str` knows of characters, and JavaScript does not."""
    characters = list(map(chr, range(sys.maxunicode // 8)))  # the first two planes have them all
    return {
        "digits": "".join(c for c in filter(str.isdigit, characters) if not c.isdecimal()),
        "titles": [(c, c.title()) for c in characters if c.title() != c.upper()],
    }
