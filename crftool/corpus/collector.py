"""Pieces to a Corpus. Only integer arrays and distinct values are kept."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from crftool.corpus import limits
from crftool.corpus.corpus import Corpus
from crftool.corpus.encodings import (
    ASCII,
    LEGACY,
    UTF8,
    Survey,
    first_use,
    is_surely_utf8,
    with_accents_composed,
)
from crftool.corpus.notations import unescaped
from crftool.corpus.options import Needs, ReadOptions
from crftool.corpus.piece import Piece
from crftool.corpus.roles import with_given_word
from crftool.corpus.strings import Vocabulary
from crftool.errors import DataError, count_columns, quoted, warn
from crftool.kernels.arrays import Array, Ints2, Longs, distinct, offsets
from crftool.kernels.matrix import SparseMatrix
from crftool.machine import free_memory

if TYPE_CHECKING:
    from crftool.corpus.text.passages import Passages

CHECK_BYTES = 1 << 22  # of text, between looks at the free memory
RESERVE_BYTES = 1 << 26  # for reading on to the next look


def parse(piece: Piece, shared: Vocabulary | None = None) -> Corpus:
    """The piece in the user's own bytes. Where it is uneven, short rows end in negative ids.

    With a `shared` vocabulary the ids refer to that, and the corpus's own is left empty.
    """
    vocabulary = shared or Vocabulary()
    ids = _intern(piece, vocabulary)
    items = None
    if piece.items:
        starts, names, values = piece.items
        items = SparseMatrix(starts.copy(), vocabulary.add(names), values.copy())
        items = items.without_zeros().between(0, len(ids))
    documents = piece.sentences_after_marks()
    if piece.opens_document:
        documents = np.append(0, documents)
    lines: Array = piece.in_file(piece.rows)
    return Corpus(
        (Vocabulary() if shared else vocabulary).strings(),
        ids,
        piece.starts,
        # An endless stream outgrows 32 bits.
        lines.astype(np.int32) if lines.max(initial=0) < 2**31 else lines,
        [(0, piece.name)],
        distinct(documents[documents < len(piece.starts) - 1]),
        format=piece.format,
        source_encoding=piece.encoding,
        items=items,
        passages=piece.passages,
    )


class Collector:
    """Joins the pieces of files into one corpus."""

    def __init__(self, options: ReadOptions, needs: Needs | None = None) -> None:
        self._options, self._needs = options, needs or Needs()
        self._vocabulary = Vocabulary()
        self._parts: list[Corpus] = []
        self._files: list[tuple[int, str]] = []
        self._file_sentences: list[int] = []  # the first of each
        self._marked = [np.empty(0, np.int64)]  # the sentences that follow a mark
        self._tokens = self._sentences = self._skipped = 0
        self._is_uneven = False
        self._unchecked_bytes = self._item_bytes = 0

    def add_file(self, file: Iterable[Piece]) -> int:
        """Returns how many tokens it had."""
        before, first_sentence = self._tokens, self._sentences
        for piece in file:
            self._marked.append(piece.sentences_after_marks() + self._sentences)
            self._skipped += piece.skipped
            self._is_uneven |= piece.is_uneven
            if not len(piece.rows):
                continue
            if self._tokens == before:
                self._files.append((before, piece.name))
                self._file_sentences.append(first_sentence)
            part = parse(piece, self._vocabulary)
            part.passages = part.passages if self._needs.keeps_text else None
            self._check(part)
            self._check_memory(part, len(piece.cells.spans.text))
            self._parts.append(part)
            self._tokens += part.tokens
            self._sentences += part.sentences
        return self._tokens - before

    def opening(self) -> Corpus | None:
        """The first piece, if there is one yet."""
        if not self._parts:
            return None
        first = replace(self._parts[0], vocabulary=self._vocabulary.strings())
        return with_given_word(first.narrowed(first.narrowest), self._options)

    def corpus(self, byte_exact: bool = False) -> Corpus:
        """Call once, after some tokens have been added."""
        parts, self._parts = self._parts, []
        documents = np.concatenate(self._marked)
        if len(documents):
            openings = self._lone_openings(documents) if self._needs.lone_openings else []
            documents = distinct(np.concatenate([documents, self._file_sentences, *openings]))
        if self._is_uneven:
            least = min(part.narrowest for part in parts)
            parts = [part.narrowed(least, self._needs.last_cells) for part in parts]
        corpus = replace(
            parts[0],
            vocabulary=self._vocabulary.strings(),
            ids=np.concatenate([part.ids for part in parts]),
            starts=offsets(np.concatenate([np.diff(part.starts) for part in parts])),
            lines=np.concatenate([part.lines for part in parts]),
            files=self._files,
            documents=documents[documents < self._sentences],
            source_encoding=next((p.source_encoding for p in parts if p.source_encoding), None),
            skipped=self._skipped,
            items=parts[0].items and SparseMatrix.stack([p.items for p in parts if p.items]),
            passages=_all_text(parts),
        ).with_format(
            tokeniser=parts[0].format.tokeniser if all(p.format.tokeniser for p in parts) else None,
            is_quoted=any(part.format.is_quoted for part in parts),
            is_narrowed=any(part.format.is_narrowed for part in parts),
        )
        del parts
        corpus = with_given_word(unescaped(corpus), self._options)
        return _with_encoding(corpus, byte_exact)

    def _lone_openings(self, marked: Longs) -> list[Longs]:
        """As a stream has them, which cannot know that a mark will come."""
        firsts, marks = self._file_sentences, np.append(marked, self._sentences)
        ends = np.minimum(marks[np.searchsorted(marks, firsts)], [*firsts[1:], self._sentences])
        return list(map(np.arange, firsts, ends))

    def _check(self, part: Corpus) -> None:
        first = self._parts[0] if self._parts else part
        least = self._needs.uneven_from
        may_differ = least and min(part.columns, first.columns) >= least
        if part.columns != first.columns and may_differ and not self._is_uneven:
            self._is_uneven = True
            warn(
                f"{part.where(0)}: this file has {count_columns(part.columns)}, but"
                f" {first.files[0][1]} has {first.columns}, so they are read as uneven rows; if"
                " that is a slip, give files of one form"
            )
        check_alike(part, first, self._is_uneven)
        if self._tokens + part.tokens > limits.MOST_TRAINING_TOKENS:
            raise DataError(
                f"{part.where(0)}: over the limit of {limits.MOST_TRAINING_TOKENS:,} tokens in"
                " one process; use less data, or --scheduler"
            )

    def _check_memory(self, part: Corpus, text_bytes: int) -> None:
        """Stops while it still can: a system that runs out of memory kills without a word."""
        self._unchecked_bytes += text_bytes
        self._item_bytes += sum(array.nbytes for array in part.items or ())
        if self._unchecked_bytes < CHECK_BYTES:
            return
        self._unchecked_bytes = 0
        # Joining the parts takes as much again as they hold.
        held = self._tokens * (part.columns + 1) * 4 + self._sentences * 16 + self._item_bytes
        needed = held + self._vocabulary.size + RESERVE_BYTES
        if (free := free_memory()) is not None and free < needed:
            raise DataError(
                f"{part.where(0)}: the {self._tokens:,} tokens so far need"
                f" {limits.mebibytes(needed)} more memory, and {limits.mebibytes(free)} are free;"
                " use less data, a larger machine, or --scheduler"
            )


def _all_text(parts: list[Corpus]) -> Passages | None:
    first, kept = parts[0].passages, [part.passages for part in parts if part.passages]
    return first.join(kept) if first and len(kept) == len(parts) else None


def check_alike(corpus: Corpus, first: Corpus, may_be_uneven: bool = False) -> None:
    """Refuse data whose columns hold other things than those of the `first`."""
    ours, theirs = corpus.format, first.format
    names = [[name.lower() for name in one.column_names] for one in (ours, theirs)]
    # Plain columns need no header, or the same one; but not the same names in another order.
    is_free = ours.name == "columns" and sorted(names[0]) != sorted(names[1])
    is_named_alike = ours.name == theirs.name and (names[0] == names[1] or is_free)
    if ours.is_text or theirs.is_text:
        is_named_alike = all(one.is_text or one.name == "columns" for one in (ours, theirs))
        if ours.tokeniser and theirs.tokeniser and ours.tokeniser.rule != theirs.tokeniser.rule:
            raise DataError(
                f"{corpus.where(0)}: this text is cut by {ours.tokeniser.title}, but that of"
                f" {first.files[0][1]} by {theirs.tokeniser.title}; choose one with --tokens"
            )
    if is_named_alike and (may_be_uneven or corpus.columns == first.columns):
        return

    def form(one: Corpus) -> str:
        if one.format.name == "conllu":
            return "CoNLL-U's columns"
        if one.format.tokeniser:
            return "text with spans" if one.columns > 1 else "text with no spans"
        if one.items:
            return "attributes"
        names = " ".join(one.format.column_names)
        return count_columns(one.columns) + (f" ({quoted(names, 200)})" if names else "")

    remedy = "give files of one form, and check the order of the arguments"
    if ours.tokeniser and not theirs.is_text and corpus.columns > 1:
        remedy = (
            "text can join only plain columns that end in their labels, as `convert --to columns`"
            " writes them, under a template that reads only the word"
        )
    raise DataError(
        f"{corpus.where(0)}: this file has {form(corpus)}, but {first.files[0][1]} has"
        f" {form(first)}; {remedy}"
    )


def _intern(piece: Piece, vocabulary: Vocabulary) -> Ints2:
    cells, shape = piece.cells, (len(piece.rows), piece.columns)
    if not piece.is_uneven and len(cells.spans.begins) == shape[0] * shape[1]:
        return vocabulary.add(cells.spans).reshape(shape)
    columns = np.arange(piece.columns)
    wanted = (cells.firsts[piece.rows] + piece.format.first_cell)[:, None] + columns
    if not piece.is_uneven:
        return vocabulary.add(cells.pick(wanted.ravel())).reshape(shape)
    present = columns < cells.widths(piece.rows)[:, None]
    ids = np.full(shape, -1, np.int32)
    ids[present] = vocabulary.add(cells.pick(wanted[present]))
    return ids


def _with_encoding(corpus: Corpus, byte_exact: bool) -> Corpus:
    survey = Survey(corpus.vocabulary)
    if len(survey.invalid) and len(corpus.files) > 1:
        _refuse_mixture(corpus, survey)
    if survey.encoding == LEGACY:
        return replace(corpus, encoding=LEGACY, source_encoding=LEGACY)
    if survey.encoding == ASCII and corpus.source_encoding is None:
        return replace(corpus, source_encoding=ASCII)
    corpus = replace(corpus, source_encoding=corpus.source_encoding or UTF8)
    return corpus if byte_exact else with_accents_composed(corpus, survey)


def _refuse_mixture(corpus: Corpus, survey: Survey) -> None:
    """The same word in two encodings would be learnt as two words."""
    bounds = [first for first, _ in corpus.files] + [corpus.tokens]
    names = {}
    for (first, name), last in zip(corpus.files, bounds[1:], strict=True):
        present = np.zeros(len(corpus.vocabulary), np.bool_)
        present[corpus.ids[first:last]] = True
        own = Survey(corpus.vocabulary.take(np.flatnonzero(present)))
        if own.encoding == LEGACY or is_surely_utf8(own.text):
            names[own.encoding] = name
    if len(names) > 1:
        raise DataError(
            f"{first_use(corpus, survey.invalid)} is not UTF-8, but {names[UTF8]} is;"
            f" convert {names[LEGACY]} to UTF-8 with iconv"
        )
