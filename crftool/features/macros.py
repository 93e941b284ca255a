"""What each macro gives at every token of a corpus, before its row shifts it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.index import KeyIndex
from crftool.corpus.limits import LARGEST_NUMBER
from crftool.corpus.patterns import SlowPattern
from crftool.corpus.strings import Strings
from crftool.errors import DataError, quoted
from crftool.features.attributes import numbering
from crftool.features.functions import is_wapitis, memo, value_function
from crftool.features.mentions import earlier_mentions, kept_apart, openings, with_past
from crftool.features.parsing import Classes, Listed, Vectors
from crftool.features.syntax import READ_THE_DOCUMENT, Line, Macro
from crftool.features.template import Template
from crftool.features.wordlists import PLACES, WordList
from crftool.kernels.arrays import Bools, Floats, Floats2, Ints, Longs, Longs2
from crftool.kernels.text.hashing import ABSENT
from crftool.kernels.text.keys import CURRENT, FIRST, LAST, PARENT
from crftool.lazy import cached_property

HEADER_VALUES = 64  # the distinct values of a first sentence that %header gives, at most
WAPITI_PADDING = tuple(b"_x-# _x-4 _x-3 _x-2 _x-1 _x+1 _x+2 _x+3 _x+4 _x+#".split())


class MacroValues(NamedTuple):
    strings: Strings
    ids: Ints  # (tokens,): into `strings`, or ABSENT for no feature
    padding: Sequence[bytes | None]  # the rows before a sentence, then as many after it


class Distinct(NamedTuple):
    strings: Strings
    keys: Longs
    ids: Ints  # (tokens,): into both, or ABSENT


def padding_for(template: Template, lines: Sequence[Line]) -> tuple[bytes, ...]:
    """The rows beyond a sentence that some of its lines can read."""
    if template.dialect.startswith("wapiti"):
        return WAPITI_PADDING
    macros = (inner for line in lines for macro in line.macros for inner in macro.walk())
    reach = max([1, *(abs(macro.offset) for macro in macros)])
    return tuple(b"_B%+d" % row for row in range(-reach, reach + 1) if row)


def padding_of(macro: Macro, padding: Sequence[bytes]) -> Sequence[bytes | None]:
    """Its values beyond a sentence, if it is a function of one value."""
    if is_wapitis(macro.function):
        assert not isinstance(macro.argument, Macro)
        return list(map(value_function(macro.function, macro.argument, None), padding))
    return [None] * len(padding) if macro.function in ("re", "class", "in") else padding


def unshifted(macro: Macro) -> Macro:
    return Macro(macro.function, macro.column, 0, CURRENT, macro.argument, macro.nth)


def words_for(macro: Macro, lists: Mapping[bytes, Listed], encoding: str | None) -> WordList:
    """The list of a macro %in; in lower case, if what it looks up is."""
    assert isinstance(macro.argument, bytes)
    is_lowered = isinstance(macro.column, Macro) and macro.column.function == "lower"
    words = cast(WordList, lists[macro.argument])
    return words.lowered(encoding) if is_lowered else words


class Macros:
    def __init__(self, template: Template, corpus: Corpus, padding: Sequence[bytes]) -> None:
        self._template, self._lists = template, template.lists
        self._corpus = corpus
        self._padding = padding
        self._no_padding = [None] * len(padding)
        self._distinct: dict[int | Macro, Distinct] = {}
        self._columns: dict[int | Macro, MacroValues] = {}  # that are read elsewhere in a document
        self._mentions: dict[int | Macro | None, Longs2] = {}
        self._headers: dict[int | Macro, tuple[Longs2, Longs]] = {}

    def get(self, macro: Macro) -> MacroValues:
        corpus, function, argument = self._corpus, macro.function, macro.argument
        if function == "x":
            return self._column(macro.column)._replace(padding=self._padding)
        if function == "outside":
            return MacroValues(
                Strings.of([]), np.full(corpus.tokens, ABSENT, np.int32), self._padding
            )
        if function == "num":  # the column's number tells the lines of a range apart
            name = Strings.of([b"%d" % macro.columns[0]])
            return MacroValues(name, np.zeros(corpus.tokens, np.int32), self._no_padding)
        if function in READ_THE_DOCUMENT:
            if (told := macro.told) not in self._columns:
                self._columns[told] = (self._with_past or self)._column(told)
            strings, ids, _ = self._columns[told]
            beyond = self._padding if function == "first" else self._no_padding
            return MacroValues(strings, mapped(ids, self._tokens_read(macro)), beyond)
        if function == "class":
            table = cast(Classes, self._lists[cast(bytes, argument)])
            words, _, ids = self.distinct(macro.column)
            found = table.classes_of(words, corpus.encoding)
            used, own = np.unique(found[found >= 0], return_inverse=True)
            found[found >= 0] = own
            return MacroValues(table.classes.take(used), mapped(found, ids), self._no_padding)
        if function == "in":
            return self._places(macro.column, words_for(macro, self._lists, corpus.encoding))
        assert not isinstance(argument, Macro)
        known = memo(function, argument, corpus.encoding)
        strings, keys, ids = self.distinct(macro.column)
        try:
            results, present = known.apply(strings, keys)
        except SlowPattern as error:
            raise self._template.at_line_of(macro, error) from None
        padding = padding_of(macro, self._padding)
        numbers = np.where(present, np.arange(len(present), dtype=np.int32), np.int32(ABSENT))
        return MacroValues(results, mapped(numbers, ids), padding)

    def distinct(self, column: int | Macro) -> Distinct:
        if column not in self._distinct:
            strings, ids, _ = self._column(column)
            used = np.zeros(len(strings) + 1, np.bool_)
            used[ids] = True
            which = np.flatnonzero(used[:-1])
            index = KeyIndex()
            numbers = np.full(len(strings), ABSENT, np.int32)
            numbers[which], firsts = index.add(strings.take(which).keys())
            values = strings.take(which[firsts])
            self._distinct[column] = Distinct(values, index.keys, mapped(numbers, ids))
        return self._distinct[column]

    def vectors(self, macro: Macro) -> tuple[Floats2, Ints]:
        """Those that a macro %vector finds, and which each token has, or ABSENT."""
        table = cast(Vectors, self._lists[cast(bytes, macro.argument)])
        words, _, ids = self.distinct(macro.column)
        rows, is_known = table.vectors_of(words, self._corpus.encoding)
        return rows, mapped(numbering(is_known), ids)

    def numbers(self, column: int) -> Floats:
        """(tokens,)"""
        strings, ids = self._corpus.distinct(column)
        numbers = strings.numbers()
        if not (usable := np.abs(numbers) <= LARGEST_NUMBER).all():
            token = int(usable[ids].argmin())
            raise DataError(
                f"{self._corpus.where(token)}: %num reads column {column}, but"
                f" {quoted(strings[ids[token]])} is not a number between -{LARGEST_NUMBER:g} and"
                f" {LARGEST_NUMBER:g}; correct or scale it, or read the column with %x"
            )
        return numbers.astype(np.float32)[ids]

    def origins(self, macro: int | Macro) -> Ints:
        """(tokens,): the token whose cell gives its value, or ABSENT. For a corpus with no past."""
        if isinstance(macro, int):
            return np.arange(self._corpus.tokens, dtype=np.int32)
        found = self.origins(macro.told)
        if macro.function in READ_THE_DOCUMENT:
            found = mapped(found, self._tokens_read(macro))
        rows, beyond = rows_read(self._corpus, macro, 0, self._corpus.sentences)
        return mapped(found, np.where(beyond, ABSENT, rows))

    def header_width(self, column: int | Macro) -> int:
        return len(self._header(column)[0])

    @cached_property
    def _kept_apart(self) -> Bools:
        return kept_apart(self._corpus)

    def _column(self, column: int | Macro) -> MacroValues:
        corpus = self._corpus
        if isinstance(column, int):
            return MacroValues(corpus.vocabulary, corpus.ids[:, column], self._padding)
        source = self.get(column)
        if column == unshifted(column):
            return source
        strings, ids, padding = source
        rows, beyond = rows_read(corpus, column, 0, corpus.sentences)
        reach = len(padding) // 2
        pads = [ABSENT if pad is None else len(strings) + n for n, pad in enumerate(padding)]
        outside = np.array(pads, np.int32).take(reach + beyond - (beyond > 0), mode="clip")
        strings = Strings.join([strings, Strings.of(pad or b"" for pad in padding)])
        return MacroValues(strings, np.where(beyond == 0, ids[rows], outside), padding)

    def _places(self, column: int | Macro, words: WordList) -> MacroValues:
        _, keys, ids = self.distinct(column)
        places = words.places(np.append(keys, ABSENT), ids, self._corpus.starts)
        return MacroValues(Strings.of(PLACES), places, self._no_padding)

    def _tokens_read(self, macro: Macro) -> Longs:
        """(tokens,): where in the document it finds its value, or ABSENT. A past counts first."""
        if macro.function == "header":
            tokens, documents = self._header(macro.column)
            return tokens[cast(int, macro.argument)][documents]
        if macro.function == "first":
            own = self.distinct(macro.column).ids
            return np.where(own < 0, ABSENT, _first_places(self._document_of(), own))
        whole = self._with_past or self
        sought = None if macro.function == "opening" else macro.column
        if sought not in self._mentions:
            ids = None if sought is None else whole.distinct(sought).ids
            found = openings(whole._corpus) if ids is None else earlier_mentions(whole._corpus, ids)
            if self._corpus.is_for_training:
                found[:, self._kept_apart] = ABSENT
            self._mentions[sought] = found[:, whole._corpus.tokens - self._corpus.tokens :]
        return self._mentions[sought][macro.nth]

    @cached_property
    def _with_past(self) -> Macros | None:
        """Never itself: a cycle would keep each batch of a stream until the collector came."""
        if self._corpus.past is None:
            return None
        return Macros(self._template, with_past(self._corpus), self._padding)

    def _first_sentences(self) -> Longs:
        """Of each document. Where nothing marks them, each sentence is one."""
        corpus = self._corpus
        if not len(corpus.documents):
            return np.arange(corpus.sentences)
        marks = np.union1d(corpus.documents, [0])
        return marks[marks < corpus.sentences]

    def _document_of(self) -> Longs:
        """(tokens,)"""
        lengths = np.diff(self._corpus.starts[self._first_sentences()], append=self._corpus.tokens)
        return np.repeat(np.arange(len(lengths)), lengths)

    def _header(self, column: int | Macro) -> tuple[Longs2, Longs]:
        """(slots, documents): their first sentences' distinct tokens; and each token's document."""
        if column not in self._headers:
            ids, documents = self.distinct(column).ids, self._document_of()
            ends = self._corpus.starts[self._first_sentences() + 1]
            tokens = np.flatnonzero((np.arange(len(ids)) < ends[documents]) & (ids >= 0))
            tokens = tokens[_first_places(documents[tokens], ids[tokens]) == np.arange(len(tokens))]
            owners = documents[tokens]
            slots = np.arange(len(tokens)) - np.searchsorted(owners, owners)
            kept = slots < HEADER_VALUES
            found = np.full((slots[kept].max(initial=0) + 1, len(ends)), ABSENT, np.int64)
            found[slots[kept], owners[kept]] = tokens[kept]
            self._headers[column] = found, documents
        return self._headers[column]


def rows_read(corpus: Corpus, macro: Macro, first: int, last: int) -> tuple[Longs, Longs]:
    """For each token of some sentences: the nearest row to the macro's, and how far that is off."""
    starts = corpus.starts[first : last + 1]
    begins, ends = (np.repeat(bounds, np.diff(starts)) for bounds in (starts[:-1], starts[1:]))
    rows = np.arange(starts[0], starts[-1])
    if macro.anchor in (FIRST, LAST):
        rows = begins if macro.anchor == FIRST else ends - 1
    elif macro.anchor == PARENT:
        rows = rows - 1 if corpus.parents is None else begins + corpus.parents[rows]
    rows = rows + macro.offset
    nearest = np.clip(rows, begins, ends - 1)
    return nearest, rows - nearest


def _first_places(groups: Longs, ids: Ints) -> Longs:
    """For each place, the first that has the same group and id."""
    _, firsts, which = np.unique((groups << 32) + ids, return_index=True, return_inverse=True)
    return firsts[which]


def mapped(table: Ints, ids: Ints | Longs) -> Ints:
    """`table[ids]`, where ABSENT stays so."""
    return np.append(table, np.int32(ABSENT)).take(ids)
