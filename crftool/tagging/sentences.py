"""Tags one short record from Python on a desk, where a Corpus would cost more than the work."""

from __future__ import annotations

import itertools
import math
import unicodedata
from typing import Any

import numpy as np

from crftool.corpus.cells import DOCUMENT_MARK
from crftool.corpus.chunks import Chunker, token_chunker
from crftool.corpus.corpus import Corpus
from crftool.corpus.encodings import composed
from crftool.corpus.items import END, Items
from crftool.corpus.lists import NAME
from crftool.corpus.predictions import MILLION, Decoded, are_word_boundaries
from crftool.corpus.schema import LEGACY, UTF8, Schema
from crftool.corpus.strings import Strings
from crftool.corpus.text.tokeniser import RULES
from crftool.features.template import PATTERNLESS
from crftool.kernels.arrays import Floats2
from crftool.lazy import cached_property
from crftool.tagging.chain import span_rules
from crftool.tagging.desk import Desk
from crftool.tagging.model_input import ModelInput
from crftool.tagging.scorer import Workspace
from crftool.tagging.tagger import Tagger
from crftool.tagging.word_column import may_lead

_MARK = DOCUMENT_MARK.decode()
_LISTS = {list, tuple}
_SCHEMA = Schema(source_encoding=UTF8)
_FIRST = np.zeros(1, np.int32)


class OneSentence:
    """It gives what the tagger gives a corpus. Threads may share it.

    Its methods give None for a record that is unusual in any way. The way through a Corpus knows
    what to do with that, or what to say of it.
    """

    def __init__(self, tagger: Tagger, given: ModelInput) -> None:
        """The tagger must have the usual options, and be asked for marginals and spans."""
        self._tagger, self._scorer, self._input = tagger, tagger.scorer, given
        self._model = model = tagger.model
        self._columns, template = model.columns_for(0), model.template
        has_more = self._scorer.plan.others or template.has_vectors or not self._scorer.plan.folds
        has_more = has_more or bool(self._scorer.plan.embedded)
        has_more = has_more or (template.takes_attributes and template.start_stop)
        is_viterbi = tagger.decoder.method == "viterbi"
        self._finds_labels = bool(self._scorer.chain and is_viterbi and not has_more)
        self._finds_confidences = self._finds_labels and tagger.is_chain

    def labels(self, tokens: Any) -> list[int] | None:
        if not self._finds_labels:
            return None
        desk = self._desk(workspace := self._scorer.take())
        found = desk.labels[:count].tolist() if (count := self._search(desk, tokens)) else None
        self._scorer.give_back(workspace)
        return found

    def decode(self, tokens: Any) -> tuple[Decoded, Floats2] | None:
        """With the scores of its tokens."""
        if not self._finds_confidences:
            return None
        desk, found = self._desk(workspace := self._scorer.take()), None
        if count := self._search(desk, tokens):
            desk.weighing = desk.weighing or desk.weigher(
                self._tagger.rules, len(self._model.labels)
            )
            (weigh, out), labels = desk.weighing, desk.labels[:count].copy()
            spans = out.span_probabilities[: weigh(count, 0, 0)].copy()
            if not math.isnan(out.paths[0]):
                sums = out.paths[:1].copy(), out.marginals[:count].copy(), spans
                found = Decoded(0, 1, _FIRST, labels, _FIRST[:0], *sums), desk.scores[:count].copy()
        self._scorer.give_back(workspace)
        return found

    def spans_in(self, text: str) -> list[dict[str, Any]] | None:
        """As `tag_text_many` gives them."""
        if not self._reads_text or END in text or (self._are_words and text.split()[1:]):
            return None
        if not (text.isascii() or (self._takes_unicode and unicodedata.is_normalized("NFC", text))):
            return None
        try:
            data = text.encode()
        except UnicodeError:
            return None
        desk, found = self._desk(workspace := self._scorer.take()), None
        sheet = desk.sheet = desk.sheet or desk.new_sheet(self._input.tokeniser, self._text_rules)
        if (tokens := desk.score_text(sheet, text, data)) and desk.search(tokens, 0):
            count, types = sheet.weigh(tokens, 0, 0), self._chunker.types
            begins, ends, numbers = sheet.begins, sheet.ends, iter(sheet.spans)
            sure = sheet.span_probabilities[:count].tolist()
            if not math.isnan(sum(sure)):
                found = [
                    {
                        "start": start,
                        "end": end,
                        "type": types[kind],
                        "text": text[(low := begins[start]) : (high := ends[end - 1])],
                        "start_char": low,
                        "end_char": high,
                        "confidence": round(chance * MILLION) / MILLION,
                    }
                    for chance, start, end, kind in zip(sure, numbers, numbers, numbers)  # noqa: B905
                ]
        self._scorer.give_back(workspace)
        return found

    def _desk(self, workspace: Workspace) -> Desk:
        if workspace.desk is None:
            scorer = self._scorer
            lexicon, searcher = (
                scorer.lexicon(workspace, scorer.plan, None),
                scorer.searcher(workspace),
            )
            workspace.desk = Desk(lexicon, searcher, scorer.features, self._columns)
        return workspace.desk

    def _search(self, desk: Desk, tokens: Any) -> int:
        """How many tokens it has labelled."""
        if type(tokens) is Items:
            count = desk.score_items(tokens, self._input.array_keys) if tokens.names else 0
        else:
            count = desk.score_cells(cells, len(tokens)) if (cells := self._cells(tokens)) else 0
        return count and count * desk.search(count, 0)

    def corpus(self, rows: Any) -> Corpus | None:
        """For what a desk cannot do. It has only the columns that the model reads."""
        cells = (self._cells(rows) or b"").split(END.encode())[:-1]
        if not cells or len(cells) != (tokens := len(rows)) * self._columns:
            return None
        ids, lines = np.arange(len(cells), dtype=np.int32), np.arange(1, tokens + 1, dtype=np.int32)
        vocabulary, starts = Strings.of(cells), np.array([0, tokens])
        return Corpus(
            vocabulary, ids.reshape(tokens, -1), starts, lines, [(0, NAME)], schema=_SCHEMA
        )

    def _cells(self, rows: Any) -> bytes | None:
        """Those that the model reads, as `ModelInput.adapt` gives them, each with an END."""
        if type(rows) not in _LISTS or not rows or self._model.template.dialect in PATTERNLESS:
            return None
        needed, words, cells, columns = self._columns, rows, rows, 1
        if (kinds := set(map(type, rows))) != {str}:
            if not kinds <= _LISTS or len(widths := set(map(len, rows))) > 1 or 0 in widths:
                return None
            words, [columns] = [row[0] for row in rows], widths
            cells = itertools.chain(*[row[:needed] for row in rows]) if needed > 1 else words
        if columns < needed or (len(rows) == 1 and columns > self._input.most_columns):
            return None
        try:
            text = END.join(cells) + END
            data = (composed(text) if self._model.origin == "crftool" else text).encode()
        except (TypeError, UnicodeError):
            return None
        is_fit = text.isascii() or self._takes_unicode
        return data if is_fit and self._is_usual(words, columns) else None

    def _is_usual(self, words: list[str], columns: int) -> bool:
        """False if one is a mark, or if the word may have to be sought."""
        below, labels = words[1] if len(words) > 1 else None, self._input.purpose.labels
        is_wide = columns > self._columns
        return _MARK not in words and not (
            is_wide and (self._model.word_column or may_lead(words[0], below, labels))
        )

    @cached_property
    def _takes_unicode(self) -> bool:
        return self._input.encoding != LEGACY

    @cached_property
    def _reads_text(self) -> bool:
        is_fit = self._columns == 1 and not self._model.template.takes_attributes
        is_fit = is_fit and self._finds_confidences and self._input.tokeniser.rule in RULES
        return is_fit and bool(self._chunker.types)

    @cached_property
    def _chunker(self) -> Chunker:
        return (self._tagger.chunkers or [token_chunker(self._tagger.names)])[0]

    @cached_property
    def _are_words(self) -> bool:
        return are_word_boundaries(self._tagger.chunkers, self._input.tokeniser)

    @cached_property
    def _text_rules(self) -> Any:
        assert self._scorer.chain
        return span_rules(self._scorer.chain, self._chunker)
