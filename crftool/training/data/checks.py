"""Finds the usual mistakes in training data before any time is spent on them."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.encodings import LEGACY, Survey, codec, first_use
from crftool.corpus.formats.headers import FEWEST_TOKENS_UNDER_HEADER
from crftool.corpus.limits import MOST_LABELS
from crftool.corpus.rivals import form_doubts, label_doubts, misc_doubts, word_doubts
from crftool.corpus.schemes import is_chunk_cell
from crftool.errors import DataError, quoted, warn
from crftool.features.template import Template
from crftool.training.data.oddities import stray_labels
from crftool.training.data.targets import Marks, meaning
from crftool.training.data.wordlike import holds_words

UNBROKEN_TOKENS = 1000  # a file of this many with no blank line has probably lost them
SUSPECT_LABELS = 20  # fewer than this say nothing about the column, however few the words
UNQUESTIONED_LABELS = 1000  # so many are learnt, with a warning, even if they look like words
MOST_STRAYS = 3


def check_training_data(template: Template, corpus: Corpus, is_given: bool, marks: Marks) -> None:
    """Raises DataError where training cannot go on, and warns where it can.

    `is_given` if the user has named the label column.
    """
    template.check_source(corpus)
    if corpus.format.is_text and corpus.columns == 1:
        raise DataError(
            f"{corpus.where(0)}: this text has no labels to learn; give each record spans, as in"
            ' "label": [[0, 3, "PER"]], or a list of `tags` beside its `tokens`'
        )
    read = template.columns_read(corpus.word_column)
    try:
        template.check_columns(corpus.columns, corpus.label_columns, corpus.word_column)
    except DataError as error:
        doubts = [] if is_given else list(label_doubts(corpus, ()))
        raise DataError(". ".join([str(error), *doubts])) from None
    doubts = list(data_doubts(corpus, is_given, read))
    for stray in itertools.islice(
        stray_labels(corpus, explained_labels(corpus, marks)), MOST_STRAYS
    ):
        if not any(
            doubt.startswith(f"{corpus.where(stray.tokens[0])}: the label") for doubt in doubts
        ):
            doubts.append(stray.message(corpus))
    for doubt in doubts:
        warn(doubt)
    template.warn_about(corpus)
    if not template.edge_lines:
        warn(
            f"{template.name}: no B line, so each label is chosen without regard to its"
            " neighbours; add a line that holds just B"
        )


def data_doubts(corpus: Corpus, is_given: bool, read: Collection[int]) -> Iterator[str]:
    """Whatever the template, but for the columns that it has `read`. Raises for useless labels."""
    labels = _Labels(corpus)
    labels.refuse_unusable()
    yield from _encoding_doubts(corpus)
    if corpus.items:
        yield from labels.attribute_doubts()
        return
    yield from misc_doubts(corpus, is_given, "learnt")
    rivals = [] if is_given else [*form_doubts(corpus), *label_doubts(corpus, read)]
    yield from rivals or labels.doubts()
    yield from word_doubts(corpus, 1, corpus)
    if not corpus.format.is_text:
        yield from _break_doubts(corpus)


def explained_labels(corpus: Corpus, marks: Marks) -> set[bytes]:
    """Those that stand for no label, or for several."""
    labels = corpus.labels()[0] if any(marks) else []
    return {label for label in labels if meaning(label, marks, corpus.encoding) != {label}}


class _Labels:
    def __init__(self, corpus: Corpus) -> None:
        self.corpus, self.column = corpus, corpus.label_column
        self.names, self.ids = corpus.labels()

    def where(self, label: int) -> str:
        return self.corpus.where(int(np.argmax(self.ids == label)))

    def refuse_unusable(self) -> None:
        corpus = self.corpus
        for column in () if corpus.is_from_dicts else corpus.label_columns:  # there "" is a label
            cells, which = corpus.distinct(column)
            if not cells[empty := int(cells.lengths().argmin())]:
                what = f"column {column} of the label" if corpus.label_columns[1:] else "the label"
                token = int(np.argmax(which == empty))
                title = "; if the row is a title, remove it" * (token == 0)
                raise DataError(
                    f"{corpus.where(token)}: {what} is empty; fill it in, or write a mark such as ?"
                    f" there and name it with --missing{title}"
                )
        count, found = len(self.names), f"{corpus.where(0)}: {self._size()}, such as"
        if count > MOST_LABELS:
            raise DataError(
                f"{found} {self._examples()}, and the limit is {MOST_LABELS:,}; if these are"
                " words, name the labels' column with --label-column"
            )
        may_be_words = count > UNQUESTIONED_LABELS and not corpus.items
        for column in corpus.label_columns if may_be_words else ():
            if holds_words(corpus, column):
                which_ones = f"those of column {column}" if corpus.label_columns[1:] else "they"
                raise DataError(
                    f"{found} {self._examples()}, and {which_ones} look like words;"
                    " name the labels' column with --label-column or, if these are the labels,"
                    " begin each with a mark such as +"
                )

    def doubts(self) -> Iterator[str]:
        corpus, count = self.corpus, len(self.names)
        remedy = "name the labels' column with --label-column"
        if count == 1:
            yield (
                f"{corpus.where(0)}: every token has the label {quoted(self.names[0])}, so there"
                f" is nothing to learn; {'mark some spans' if corpus.format.tokeniser else remedy}"
            )
        elif corpus.format.tokeniser:  # which has no columns to mistake
            yield from self._case_twins()
        elif count >= SUSPECT_LABELS and 2 * count > (words := self._words()):
            yield (
                f"{corpus.where(0)}: {self._size()} for"
                f" {words:,} different words, such as {self._examples()}; if it is the wrong"
                f" column, {remedy}"
            )
        else:
            yield from self._case_twins()
            yield from self._headers()

    def attribute_doubts(self) -> Iterator[str]:
        """Where there are no columns to mistake, but the label may have been put last."""
        count, where = len(self.names), self.corpus.where(0)
        if count == 1:
            yield f"{where}: every token has the label {quoted(self.names[0])}; give some another"
        elif count >= SUSPECT_LABELS and (2 * count > len(self.ids) or count > UNQUESTIONED_LABELS):
            yield (
                f"{where}: there are {count:,} different labels, such as {self._examples()}; if"
                " these are words or attributes, give the labels in their place"
            )
        else:
            yield from self._case_twins()

    def _size(self) -> str:
        columns = self.corpus.label_columns
        whose = (
            f"columns {','.join(map(str, columns))} have"
            if columns[1:]
            else f"column {self.column} has"
        )
        return f"{whose} {len(self.names):,} different labels"

    def _words(self) -> int:
        """How many different ones there are."""
        return len(self.corpus.distinct(self.corpus.word_column)[0])

    def _examples(self) -> str:
        return ", ".join(quoted(self.names[label], 20) for label in range(3))

    def _case_twins(self) -> Iterator[str]:
        counts = np.bincount(self.ids)
        commonest: dict[str | bytes, int] = {}
        twins = []
        for label in np.argsort(-counts, kind="stable").tolist():
            name = self.names[label]
            folded: str | bytes = name.lower()
            if self.corpus.encoding != LEGACY:
                folded = name.decode(codec(self.corpus.encoding), "surrogateescape").casefold()
            if commonest.setdefault(folded, label) != label:
                twins.append((label, commonest[folded]))
        if twins:
            rare, common = twins[0]
            more = f" (and so do {len(twins) - 1} more)" if len(twins) > 1 else ""
            yield (
                f"{self.where(rare)}: the label {quoted(self.names[rare])} differs from"
                f" {quoted(self.names[common])} only in case{more}; if they mean the same,"
                " spell them alike"
            )

    def _headers(self) -> Iterator[str]:
        corpus = self.corpus
        firsts = [first for first, _ in corpus.files if first < corpus.tokens]
        if corpus.format.column_names or corpus.tokens < FEWEST_TOKENS_UNDER_HEADER:
            return
        # Several exports may each have the same header.
        elsewhere = np.bincount(np.delete(self.ids, firsts), minlength=len(self.names))
        lone = (t for t in firsts if not elsewhere[self.ids[t]])
        first = next((t for t in lone if not is_chunk_cell(self.names[self.ids[t]])), None)
        if first is not None:
            # Where there are comments, the flag might drop one of those instead.
            flag = " or give --skip-header" * (corpus.skipped <= len(corpus.documents))
            yield (
                f"{corpus.where(first)}: the label {quoted(self.names[self.ids[first]])} is seen"
                f" only on the first line; if that is a header, remove it{flag}"
            )


def _encoding_doubts(corpus: Corpus) -> Iterator[str]:
    invalid = Survey(corpus.vocabulary).invalid
    used = corpus.items.ids if corpus.items else corpus.ids
    if not len(invalid) or not np.isin(used, invalid, kind="table").any():
        return
    if corpus.encoding == LEGACY:
        yield (
            f"{first_use(corpus, invalid)} is not UTF-8, so bytes pass unchanged and the model"
            " will fit only text in this same encoding; name it with --encoding (such as euc-jp,"
            " gbk or latin-1) for a model that reads any"
        )
    else:
        yield (
            f"{first_use(corpus, invalid)} is not UTF-8, though most of the text is; mend it, or"
            " name the real encoding with --encoding"
        )


def _break_doubts(corpus: Corpus) -> Iterator[str]:
    bounds = np.array([*(first for first, _ in corpus.files), corpus.tokens])
    tokens, sentences = np.diff(bounds), np.diff(np.searchsorted(corpus.starts, bounds))
    if (unbroken := (sentences == 1) & (tokens >= UNBROKEN_TOKENS)).any():
        file = unbroken.argmax()
        yield (
            f"{corpus.where(bounds[file])}: no sentence break in {tokens[file]:,} tokens, so they"
            " are learnt as one sequence; put a blank line after each sentence, or name"
            " a column that marks them with --sentence-column"
        )
