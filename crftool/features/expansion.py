"""Template lines applied to a corpus: the key, value and name of each attribute."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.strings import Strings
from crftool.features.macros import Macros, padding_for, rows_read, unshifted
from crftool.features.mentions import by_mention
from crftool.features.source import AttributeSource, Observations
from crftool.features.syntax import Line, Macro
from crftool.features.template import Template
from crftool.kernels.arrays import Floats2, Ints, Ints2, Longs, Longs2
from crftool.kernels.matrix import ALL_ONES
from crftool.kernels.text.hashing import ABSENT, base_powers
from crftool.kernels.text.keys import CURRENT, PARENT, Program, expand_keys, expand_names


class Expansion:
    """An `AttributeSource`: a template's node lines, or its edge lines, which skip the roots."""

    def __init__(self, template: Template, corpus: Corpus, edges: bool = False) -> None:
        corpus = template.view_of(corpus)
        written = template.edge_lines if edges else template.node_lines
        padding = padding_for(template, written)
        evaluator = Macros(template, corpus, padding)
        has_past = len(corpus.documents) or corpus.past
        used = (line for line in written if has_past or not line.reads_past)
        single = (line for each in used for line in by_mention(each))
        lines = [line for each in single for line in _single_valued(each, evaluator, corpus)]
        self.corpus = corpus
        self.width = len(lines)  # attributes a token, at most
        self.places = corpus.starts * self.width
        self.line_numbers = [line.number for line in lines]  # 0 for those of --start-stop
        self._template, self._lines, self._padding, self._edges = template, lines, padding, edges
        self._numeric = [
            (place, macro)
            for place, line in enumerate(lines)
            for macro in line.macros
            if macro.function == "num"
        ]
        self.numeric = bool(self._numeric)  # whether `values` has anything to give
        self.numeric_columns = [place for place, _ in self._numeric]
        columns = sorted({macro.columns[0] for _, macro in self._numeric})
        self._numbers = {column: evaluator.numbers(column) for column in columns}
        # The sources of the program.
        self.macros = list(dict.fromkeys(unshifted(m) for line in lines for m in line.macros))
        self.program = self._compile(lines, evaluator, len(padding))

    def _compile(self, lines: Sequence[Line], evaluator: Macros, padding_rows: int) -> Program:
        corpus = self.corpus
        source_of = {macro: number for number, macro in enumerate(self.macros)}
        parts, ids, paddings = _evaluate(self.macros, evaluator, corpus.tokens)
        extras: dict[bytes, int] = {}
        values = sum(map(len, parts))

        def string(text: bytes | None) -> int:
            return ABSENT if text is None else extras.setdefault(text, values + len(extras))

        padding = np.array([list(map(string, rows)) for rows in paddings], np.int32)
        table: list[tuple[int, int, int]] = []
        pieces: list[tuple[int, int, int, int]] = []
        for line in lines:
            table.append((string(line.literals[0]), len(pieces), len(pieces) + len(line.macros)))
            for macro, literal in zip(line.macros, line.literals[1:], strict=True):
                row = (macro.anchor, macro.offset)
                if macro.anchor == PARENT and corpus.parents is None:
                    row = (CURRENT, -1)  # a chain is a tree too
                pieces.append((source_of[unshifted(macro)], *row, string(literal)))
        strings = Strings.join([*parts, Strings.of(extras)])
        powers = np.empty(len(strings), np.int64)
        base_powers(strings.lengths(), powers)
        return Program(
            lines=np.array(table, np.int64).reshape(-1, 3),
            pieces=np.array(pieces, np.int64).reshape(-1, 4),
            sources=ids,
            padding=padding.reshape(-1, padding_rows),
            parents=np.empty(0, np.int32) if corpus.parents is None else corpus.parents,
            strings=strings.packed(),
            string_keys=strings.keys(),
            string_powers=powers,
        )

    def observe(self, first: int, last: int) -> Observations:
        keys, values = self.keys(first, last), self.values(first, last)
        starts = np.arange(len(keys) + 1) * self.width
        return Observations(starts, keys.ravel(), ALL_ONES if values is None else values.ravel())

    def keys(self, first: int, last: int, program: Program | None = None) -> Longs2:
        """(tokens, width) for the sentences first..last; ABSENT where a line gives nothing."""
        starts, program = self.corpus.starts[first : last + 1], program or self.program
        keys = np.empty((starts[-1] - starts[0], len(program.lines)), np.int64)
        scratch = np.empty(len(keys), np.int32), np.empty(len(keys), np.int64)
        expand_keys(program, starts, *scratch, keys)
        if self._edges and self.corpus.parents is None:
            keys[starts[:-1] - starts[0]] = ABSENT
        elif self._edges and self.corpus.parents is not None:
            keys[self.corpus.parents[starts[0] : starts[-1]] < 0] = ABSENT
        return keys

    def values(self, first: int, last: int) -> Floats2 | None:
        """The numbers that go with `keys`, or None unless `numeric`."""
        if not self.numeric:
            return None
        starts = self.corpus.starts
        values = np.ones((starts[last] - starts[first], self.width), np.float32)
        rows: dict[tuple[int, int], Longs] = {}
        for place, macro in self._numeric:
            if (row := (macro.anchor, macro.offset)) not in rows:
                rows[row] = rows_read(self.corpus, macro, first, last)[0]
            values[:, place] = self._numbers[macro.columns[0]][rows[row]]
        return values

    def names(self, places: Longs) -> Strings:
        """The text at ascending places, each `token * width + line`, that have a key."""
        names = Strings(np.empty(0, np.uint8), np.empty(len(places) + 1, np.int64))
        expand_names(self.program, self.corpus.starts, places, names.packed())  # only measures
        names.text = np.empty(names.starts[-1], np.uint8)
        expand_names(self.program, self.corpus.starts, places, names.packed())
        return names

    def rereadings(self) -> Iterator[tuple[Longs, Ints]]:
        """Of lines that read the document, or that share a name in a bundled template.

        A user's lines that share a name each count, as in CRF++.
        """
        corpus, by_name = self.corpus, dict[bytes, list[int]]()
        evaluator = Macros(self._template, corpus, self._padding)
        for place, line in enumerate(self._lines):
            by_name.setdefault(line.literals[0], []).append(place)
        for places in by_name.values():
            lines = [self._lines[place] for place in places]
            reads_document = any(macro.reads_document for line in lines for macro in line.macros)
            if reads_document or (places[1:] and self._template.is_bundled):
                program = self.program._replace(lines=self.program.lines[places])
                cells = [_origins(line, evaluator, corpus.tokens) for line in lines]
                yield self.keys(0, corpus.sentences, program).ravel(), np.stack(cells, 1).ravel()


def expand(template: Template, corpus: Corpus) -> tuple[AttributeSource, Expansion]:
    """The sources of the node attributes and of the edge attributes."""
    template.check_source(corpus)
    edges = Expansion(template, corpus, edges=True)
    if template.takes_attributes:
        from crftool.features.given import GivenAttributes

        return GivenAttributes(corpus, template.start_stop), edges
    return Expansion(template, corpus), edges


def _single_valued(line: Line, evaluator: Macros, corpus: Corpus) -> Iterator[Line]:
    """A line that gives several attributes at a token becomes a line for each."""
    for place, macro in enumerate(line.macros):
        if macro.function == "header":
            slots = range(evaluator.header_width(macro.column))
            each = [macro._replace(argument=slot) for slot in slots]
        elif macro.function == "every":
            each = [Macro("x", column) for column in range(corpus.columns)]
        else:
            continue
        for one in each:
            yield line._replace(macros=(*line.macros[:place], one, *line.macros[place + 1 :]))
        return
    yield line


def _origins(line: Line, evaluator: Macros, tokens: int) -> Ints:
    """The token that it reads, in the document if it can. Padding counts anew at each token."""
    found = ~np.arange(tokens, dtype=np.int32)
    for macro in [macro for macro in line.macros if macro.reads_document] or line.macros[:1]:
        own = evaluator.origins(macro)
        found = np.where((found < 0) & (own >= 0), own, found)
    return found


def _evaluate(
    macros: Sequence[Macro], evaluator: Macros, tokens: int
) -> tuple[list[Strings], Ints2, list[Sequence[bytes | None]]]:
    """Tables of strings; (macros, tokens) ids into them joined; and each macro's padding."""
    firsts: dict[Strings, int] = {}
    ids = np.empty((len(macros), tokens), np.int32)
    paddings, total = [], 0
    for row, macro in zip(ids, macros, strict=True):
        source = evaluator.get(macro)
        if source.strings not in firsts:
            firsts[source.strings] = total
            total += len(source.strings)
        row[:] = source.ids
        if first := firsts[source.strings]:
            row += (row >= 0) * np.int32(first)
        paddings.append(source.padding)
    return list(firsts), ids, paddings
