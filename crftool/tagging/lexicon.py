"""Applies a `Plan` to tokens, and remembers what it finds of each word, in bounded memory."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import cast

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.patterns import SlowPattern
from crftool.corpus.schema import LEGACY
from crftool.corpus.strings import Strings
from crftool.features.functions import Function, value_function
from crftool.features.mentions import MENTIONS, with_past
from crftool.features.parsing import Classes
from crftool.features.source import Observations
from crftool.features.syntax import Macro
from crftool.kernels.arrays import Floats2, Ints2, aligned, reserved
from crftool.kernels.matrix import ALL_ONES
from crftool.kernels.runtime.jit import bound
from crftool.kernels.simd import padded
from crftool.kernels.tagging import words
from crftool.kernels.tagging.attributes import Needs, Wanted, find_attributes
from crftool.kernels.tagging.memory import (
    ASKED,
    COUNTS,
    ENTRIES,
    FACTS,
    KEYS,
    PLACE,
    ROWS,
    STEP,
    Memory,
    Window,
)
from crftool.kernels.tagging.scores import BATCH, Features, add_up
from crftool.kernels.tagging.words import Sentences, find_words
from crftool.tagging.alphabet import Alphabet
from crftool.tagging.plan import Plan, input_of, word_facts

# What a lexicon keeps, beyond the needs of one window. When any is used up, it forgets all.
ROW_BYTES, FACT_BYTES, MOST_ENTRIES = 40 << 20, 24 << 20, 1 << 16
FIRST_BYTES = 1 << 21  # of the rows, which are all that a short run touches


class Lexicon:
    """For one thread at a time. What it remembers never changes a result."""

    def __init__(
        self, plan: Plan, tokens: int, encoding: str | None, features: Features | None = None
    ) -> None:
        """With a window of so many tokens. Given `features` it can `score`, and else `observe`."""
        self._plan, self._encoding, steps = plan, encoding, plan.steps
        width = padded(features.table.width) if features else 0
        self.window, laid = tokens, tokens + steps.past + MENTIONS
        positions = laid * (1 + 2 * steps.reach) + 4 * steps.margin
        # What a token can add to each count.
        self._facts_each = int(steps.columns[:, words.SIZE].sum())
        entries_each = len(steps.columns) + len(plan.matches) + plan.by_kinds
        self._around = steps.past + MENTIONS + 4 * steps.margin  # tokens that a window adds
        most = tokens + self._around
        slots = 1 << (MOST_ENTRIES + most * entries_each).bit_length()
        size = 2 * slots + len(plan.padding) + most * self._facts_each + FACT_BYTES // 8
        facts = reserved(size, dtype=np.int64, dense_from=0)
        self._memory = memory = Memory(facts, counts := np.zeros(COUNTS, np.int64), slots)
        self.counts = counts.data
        kept = ROW_BYTES // (4 * width) if width and plan.folded else 0
        self.rows: Floats2 = reserved(
            tokens * (plan.folded + 1) + kept, width, dense_from=FIRST_BYTES
        )
        self._limits = MOST_ENTRIES, len(facts), len(self.rows)
        self._forget()
        self._age = 0  # how often it has forgotten

        columns = steps.columns.copy()
        columns[:, words.PADDING] += 2 * slots
        if encoding == LEGACY:
            columns[columns[:, words.WAY] == words.SPELT, words.WAY] = words.BY_PYTHON
        window = Window(
            np.empty(positions, np.int64),
            np.zeros((max(len(columns) + len(plan.lists), 1), positions), np.int32),
            *np.empty((3, laid), np.int32),
        )
        self._alphabet = Alphabet(plan.patterns, len(steps.steps), len(steps.class_keys) > 0)
        own = steps._replace(columns=columns)
        self._find_words = bound(find_words, own, self._alphabet.letters, memory, window)
        self._find_places = []
        if plan.lists:
            from crftool.kernels.tagging.lists import find_places

            rest = memory, window, np.empty(positions, np.int32)
            listings = plan.listings(2 * slots, encoding)
            self._find_places = [bound(find_places, one, *rest) for one in listings]
        most_keys = tokens * plan.most_keys + 1
        self._wanted = wanted = Wanted(
            np.empty(most_keys, np.int64),
            np.empty(most_keys, np.int32),
            ALL_ONES,
            np.empty((plan.folded, tokens), np.int32),
        )
        here, there, rows = np.empty((3, MENTIONS * tokens), np.int32)
        heads, links = np.empty(4096, np.int32), np.empty(laid, np.int32)
        scratch = Needs(here, there, rows, heads, links, np.empty(tokens, np.int64))
        lines = plan.lines(positions)
        self._find_attributes = bound(find_attributes, lines, memory, window, scratch, wanted)
        if features:
            found = np.empty((4, BATCH), np.int32)
            self._add_up = bound(add_up, features, wanted, counts, found, self.rows)
        self._functions: dict[int, list[tuple[Function, int]]] = {}  # with their inputs

    def reader(self, given: Sentences, is_fixed: bool = False) -> Reader:
        """If the cells are fixed, and have keys, it remembers the word of each."""
        met = np.zeros((len(self._plan.columns) * is_fixed, len(given.keys)), np.int32)
        return Reader(given, met, bound(self._find_words, given, met), self._age)

    def score(self, reader: Reader, tokens: int, low: int, sentence: int) -> None:
        """Into its first `rows`, for a `window` of tokens or fewer. `low` is in that sentence."""
        self._find(reader, tokens, low, sentence)
        self._add_up(tokens)

    def scores(self, reader: Reader, first: int, last: int) -> Floats2:
        """Of the sentences first..last. They may be its own rows, which the next call changes."""
        starts = reader.given.starts
        if (tokens := int(starts[last] - starts[first])) <= self.window:
            self.score(reader, tokens, int(starts[first]), first)
            return self.rows[:tokens]
        scores = aligned(tokens, self.rows.shape[1])
        for count, low, sentence in self._windows(reader, first, last):
            self.score(reader, count, low, sentence)
            scores[low - starts[first] :][:count] = self.rows[:count]
        return scores

    def observe(self, reader: Reader, first: int, last: int) -> Observations:
        """The attributes of the sentences first..last."""
        keys, lengths = [], [np.zeros(1, np.int64)]
        for count, low, sentence in self._windows(reader, first, last):
            self._find(reader, count, low, sentence)
            tokens = self._wanted.rows[: self.counts[KEYS]]
            keys.append(self._wanted.keys[tokens.argsort(kind="stable")])
            lengths.append(np.bincount(tokens, minlength=count))
        return Observations(np.concatenate(lengths).cumsum(), np.concatenate(keys), ALL_ONES)

    def _windows(self, reader: Reader, first: int, last: int) -> Iterator[tuple[int, int, int]]:
        starts = reader.given.starts
        for low in range(starts[first], high := int(starts[last]), self.window):
            yield min(self.window, high - low), low, int(starts.searchsorted(low, "right")) - 1

    def _find(self, reader: Reader, tokens: int, low: int, sentence: int) -> None:
        counts, most, (entries, facts, rows) = self.counts, tokens + self._around, self._limits
        if (
            counts[ENTRIES] > entries
            or counts[FACTS] + most * self._facts_each > facts
            or counts[ROWS] + tokens * self._plan.folded > rows
        ):
            self._memory.facts[: 2 * self._memory.slots] = 0
            self._age += 1
            self._forget()
        if reader.age != self._age:
            reader.met[:], reader.age = 0, self._age
        while needs := reader.find_words(tokens, low, sentence):
            self._supply(needs, reader, tokens)
        for find_places in self._find_places:
            find_places(tokens)
        self._find_attributes(tokens)

    def _forget(self) -> None:
        (facts, counts, slots), padding = self._memory, self._plan.padding
        facts[2 * slots :][: len(padding)] = padding
        counts[[ENTRIES, FACTS, ROWS]] = 0, 2 * slots + len(padding), self.window

    def _supply(self, needs: int, reader: Reader, tokens: int) -> None:
        counts, facts, plan, given = self.counts, self._memory.facts, self._plan, reader.given
        asked, step, place = counts[ASKED], counts[STEP], counts[PLACE]
        if needs == words.NEEDS_LETTER:
            end = None if len(reader.met) else given.ends[given.ids[tokens - 1, -1]]  # on a desk
            text = given.text[:end].tobytes().decode(errors="ignore")
            self._alphabet.learn(text + chr(asked))
        elif needs == words.NEEDS_MATCH:
            pattern, source = plan.matches[step]
            try:
                found = pattern.search(self._alphabet.value(source))
            except SlowPattern as error:
                raise plan.template.at_line_of(plan.macros[step], error) from None
            facts[place] = 2 + (found.start() << 8) + found.end() if found else words.NO_MATCH
        else:
            cell, column = given.text[given.begins[asked] : given.ends[asked]], plan.columns[step]
            values = self._values(cell.tobytes(), step)
            facts[place] = word = counts[FACTS]
            counts[FACTS] += column.size
            facts[word : word + column.size] = word_facts(column.rows, column.size, values)

    def _values(self, cell: bytes, column: int) -> list[bytes | None]:
        _, _, macros, wanted = self._plan.columns[column]
        if column not in self._functions:
            own = [(self._function(one), macros.index(input_of(one))) for one in macros[1:]]
            self._functions[column] = own
        values: list[bytes | None] = [cell]
        try:
            for function, source in self._functions[column]:
                values.append(None if (value := values[source]) is None else function(value))
        except SlowPattern as error:
            raise self._plan.template.at_line_of(macros[len(values)], error) from None
        return [values[at] for at in wanted]

    def _function(self, macro: Macro) -> Function:
        if macro.function == "x":
            return bytes
        if macro.function == "outside":
            return lambda value: None
        if macro.function == "class":
            table = cast(Classes, self._plan.template.lists[cast(bytes, macro.argument)])
            return functools.partial(table.class_of, encoding=self._encoding)
        return value_function(macro.function, cast(int | bytes, macro.argument), self._encoding)


class Reader:
    """Some sentences, made ready for one lexicon."""

    def __init__(
        self, given: Sentences, met: Ints2, find_words: Callable[..., int], age: int
    ) -> None:
        self.given, self.met, self.find_words, self.age = given, met, find_words, age


def sentences_of(corpus: Corpus, plan: Plan) -> tuple[Sentences, int]:
    """And how many of them are its past, and come first."""
    reads_past = plan.reads_past
    whole, openers = with_past(corpus) if reads_past else corpus, corpus.starts[:0]
    if reads_past and len(whole.documents):
        latest = np.searchsorted(whole.documents, np.arange(whole.sentences), "right") - 1
        openers = np.append(whole.documents, -1)[latest]
    cells, ids = whole.vocabulary, np.ascontiguousarray(whole.ids)
    given = Sentences(*cells.spans(), cells.keys(), ids, whole.starts, openers)
    if plan.embedded:
        cells = Strings(*cells.packed(), given.keys)
        classes = [table.classes_of(cells, corpus.encoding) for table in plan.embedded]
        given = given._replace(classes=np.stack(classes, axis=1))
    return given, whole.sentences - corpus.sentences
