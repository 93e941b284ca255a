"""Room for one short record, on which each kernel has been given its arguments ahead."""

from __future__ import annotations

import bisect
import struct
from collections.abc import Callable

import numpy as np

from crftool.corpus.items import Items, joined, with_blocks
from crftool.corpus.text.cutter import INNER_STOP, Cutter
from crftool.corpus.text.tokeniser import Tokeniser
from crftool.kernels.arrays import Floats, Longs
from crftool.kernels.matrix import ALL_ONES
from crftool.kernels.runtime.jit import bound
from crftool.kernels.tagging.attributes import Wanted
from crftool.kernels.tagging.confidences import Confidences, SpanRules
from crftool.kernels.tagging.memory import COUNTS, KEYS
from crftool.kernels.tagging.names import split_names
from crftool.kernels.tagging.scores import BATCH, Features, add_up
from crftool.kernels.tagging.words import Sentences
from crftool.kernels.text.sentence_ends import find_sentences
from crftool.lazy import cached_property
from crftool.tagging.chain import Searcher
from crftool.tagging.lexicon import Lexicon, Reader

MOST_BYTES = 1 << 16
Call = Callable[..., int]


class Desk:
    """For one thread at a time.

    Each `score_` method leaves a record's `scores`, and returns how many tokens it has, or 0 if it
    does not fit. `search` then fills `labels`.
    """

    def __init__(
        self, lexicon: Lexicon, searcher: Searcher, features: Features, columns: int
    ) -> None:
        self._lexicon, self._searcher, self._features = lexicon, searcher, features
        self._columns, self._most = columns, lexicon.window
        self._text, self._rows = np.empty(MOST_BYTES, np.uint8), np.empty(MOST_BYTES, np.int32)
        self._places, self._keys = (
            np.empty((2, MOST_BYTES), np.int64),
            np.empty(MOST_BYTES, np.int64),
        )
        self._name_starts, self._starts = np.zeros((2, self._most + 1), np.int64)
        self.scores, self.labels = lexicon.rows, np.empty(self._most, np.int32)
        # A view's elements are quicker to reach than an array's.
        self._text_view, self.starts = self._text.data, self._starts.data
        names = self._text, self._places, self._keys, self._name_starts, self._rows
        self._split = bound(split_names, *names)
        self.search = bound(searcher.best_labels, self.scores, self._starts, self.labels)
        self.sheet: Sheet | None = None
        self.weighing: tuple[Call, Confidences] | None = None

    def score_cells(self, cells: bytes, tokens: int) -> int:
        """Of one sentence: the cells of each token in turn, each followed by a NUL."""
        if (size := len(cells)) > MOST_BYTES or tokens > self._most:
            return 0
        self._text_view[:size], self.starts[1] = cells, tokens
        if self._split(0, size) != tokens * self._columns:
            return 0
        self._lexicon.score(self._cell_reader, tokens, 0, 0)
        return tokens

    def score_items(self, items: Items, array_keys: Callable[[str, int], Longs]) -> int:
        names, starts, values = joined(items.names), items.starts, items.values()
        if (size := len(names)) > MOST_BYTES or (tokens := len(starts) - 1) > self._most:
            return 0
        self._text_view[:size], self.starts[1] = names, tokens
        struct.pack_into(f"{tokens + 1}q", self._name_starts.data, 0, *starts)
        count, (add, add_valued, counts, room) = self._split(tokens, size), self._adders
        if items.blocks:
            found = np.array(starts), self._keys[:count], values
            own, keys, values = with_blocks(*found, items.blocks, array_keys)
            if (count := len(keys)) > MOST_BYTES:
                return 0
            self._keys[:count], self._rows[:count] = keys, np.arange(tokens).repeat(np.diff(own))
        counts[KEYS] = count
        if len(values):
            room[:count] = values
        (add_valued if len(values) else add)(tokens)
        return tokens

    def score_text(self, sheet: Sheet, text: str, data: bytes) -> int:
        """`data` is the text in UTF-8. It is one document."""
        if len(data) > MOST_BYTES or not 0 < (tokens := sheet.cut(data)) <= self._most:
            return 0
        starts, last = self.starts, 0
        if sheet.find_sentences and INNER_STOP.search(text):
            for at in sheet.sentences[: sheet.find_sentences(len(text), "\n" not in text)]:
                if (
                    starts[last]
                    < (first := bisect.bisect_left(sheet.begins, at, 0, tokens))
                    < tokens
                ):
                    starts[last := last + 1] = first
        starts[last + 1] = tokens
        self._lexicon.score(sheet.reader, tokens, 0, 0)
        return tokens

    def weigher(self, rules: SpanRules, labels: int) -> tuple[Call, Confidences]:
        """What finds the confidences of the latest search, and where it leaves them."""
        out = Confidences.room(self._most, self._most, labels)
        return bound(self._searcher.find_confidences, rules, self._starts, out), out

    def new_sheet(self, tokeniser: Tokeniser, rules: SpanRules) -> Sheet:
        return Sheet(tokeniser, self._lexicon, self._starts, self.weigher(rules, 0))

    @cached_property
    def _cell_reader(self) -> Reader:
        ids = np.arange(self._most * self._columns, dtype=np.int32).reshape(self._most, -1)
        (begins, ends), none = self._places, self._keys[:0]
        given = Sentences(self._text, begins, ends, self._keys, ids, self._starts, none)
        return self._lexicon.reader(given)

    @cached_property
    def _adders(self) -> tuple[Call, Call, memoryview, Floats]:
        """Without values and with them; the counts that they read; and room for the values."""
        values, counts = np.empty(MOST_BYTES, np.float32), np.zeros(COUNTS, np.int64)
        wanted = Wanted(self._keys, self._rows, ALL_ONES, np.empty((0, 0), np.int32))
        rest = counts, np.empty((4, BATCH), np.int32), self.scores
        plain = bound(add_up, self._features, wanted, *rest)
        valued = bound(add_up, self._features, wanted._replace(values=values), *rest)
        return plain, valued, counts.data, values


class Sheet:
    """What a desk needs besides for raw text."""

    def __init__(
        self,
        tokeniser: Tokeniser,
        lexicon: Lexicon,
        starts: Longs,
        weigher: tuple[Call, Confidences],
    ) -> None:
        cutter, found = Cutter(tokeniser, MOST_BYTES), np.empty(MOST_BYTES + 1, np.int64)
        begins, ends, byte_begins, byte_ends, codes, _ = cutter.places
        self.cut, self.begins, self.ends = cutter.cut, begins.data, ends.data
        self.sentences, self.find_sentences = found.data, None
        if tokeniser.cuts_sentences:
            self.find_sentences = bound(find_sentences, cutter.rules, codes, found)
        ids, openers = np.arange(lexicon.window, dtype=np.int32)[:, None], np.zeros_like(starts)
        given = Sentences(cutter.text, byte_begins, byte_ends, found[:0], ids, starts, openers)
        self.reader, (self.weigh, out) = lexicon.reader(given), weigher
        self.spans, self.span_probabilities = out.spans.ravel().data, out.span_probabilities.data
