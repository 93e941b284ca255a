"""Decides which column holds the word, and which the label."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.notations import SAMPLE_TOKENS, as_chunks, misc_keys, with_key
from crftool.corpus.options import ReadOptions
from crftool.corpus.schemes import chunk_types
from crftool.errors import UsageError, quoted, warn
from crftool.kernels.arrays import Bools, Ints, distinct

FEWEST_PAIRS = 2  # of neighbours in a sentence, for a column to show a pattern
USUAL_SHARE = 0.9  # of those pairs
MOST_LEADING_COLUMNS = 8
_NUMBER = re.compile(rb"(?:[A-Za-z]*\d+[-_.:])*t?(\d{1,15})")  # 7, or 3-7 for a sentence's seventh


def with_given_word(corpus: Corpus, options: ReadOptions) -> Corpus:
    """And with the rule for cutting text into words, if that is given."""
    if options.tokens is not None:
        corpus = corpus.with_format(given_rule=options.tokens)
    if options.word_column is None or not corpus.tokens:
        return corpus
    column = corpus.column(options.word_column, "--word-column")
    return corpus.with_format(given_word=column, word_column=column)


def labelled(corpus: Corpus, given: int | str | None, may_move: bool = False) -> Corpus:
    """With its labels in the columns that the user names, if any, and its word found.

    If `may_move`, chunk labels that stand before the word are taken from there.
    """
    if corpus.items and given is None:
        return corpus
    names = [] if given is None else [name.strip() for name in str(given).split(",")]
    for name in names:
        corpus = with_key(corpus, name)
    columns = tuple(_label_column(corpus, name) for name in names) or corpus.label_columns
    if len(set(columns)) < len(columns):
        raise UsageError(f"--label-column is {given}, which has a column twice; name each once")
    first = labels_before_word(corpus) if may_move and not names else None
    if first is not None and chunk_types(Sample(corpus).values(first)):
        warn(
            f"{corpus.where(0)}: column {first} seems to hold the labels, such as"
            f" {quoted(corpus.cell(0, first))}, and the last column the words, so they are read"
            f" that way; give --label-column {first} to confirm it, or another to correct it"
        )
        columns = (first,)
    for column in columns:
        corpus = as_chunks(corpus, column)
    if (word := corpus.format.given_word) in columns and corpus.columns > 1:
        raise UsageError(
            f"--word-column is {word}, which holds the labels; name theirs with --label-column"
        )
    # By the first file, so that another which differs can be told.
    last = np.searchsorted(corpus.starts, corpus.files[1][0]) if corpus.files[1:] else 0
    is_enough = corpus.starts[last] - last >= FEWEST_PAIRS
    word = find_word(corpus.between(0, int(last)) if is_enough else corpus, columns)
    return corpus.with_format(label_columns=columns, word_column=word)


def _label_column(corpus: Corpus, name: str) -> int:
    try:
        return corpus.column(name, "--label-column")
    except UsageError as error:
        keys = ", ".join(list(misc_keys(corpus))[:20])
        raise UsageError(f"{error}{keys and f', or a key of MISC: {keys}'}") from None


def labelled_like(corpus: Corpus, model: Corpus) -> Corpus:
    """With the roles of a corpus that has the same columns."""
    for name in model.format.column_names[corpus.columns :]:
        corpus = with_key(corpus, name)
    if corpus.columns != model.columns and (corpus.format.is_narrowed or model.format.is_narrowed):
        corpus = corpus.narrowed(model.columns)
    if corpus.columns != model.columns:
        return corpus
    for column in model.label_columns:
        corpus = as_chunks(corpus, column)
    return corpus.with_format(label_columns=model.label_columns, word_column=model.word_column)


def find_word(corpus: Corpus, labels: Collection[int] = ()) -> int:
    """As given or named, or else the first column that holds neither numbering nor tags."""
    if (known := corpus.format.known_word) is not None:
        return known
    others = [c for c in range(min(corpus.columns, MOST_LEADING_COLUMNS)) if c not in labels]
    if others in ([], [0]):
        return 0
    sample = Sample(corpus)
    free = (c for c in others if c != corpus.format.sentence_column and not sample.is_numbering(c))
    first = next(free, others[0])
    if sample.holds_tags(first):
        first = next((c for c in free if sample.holds_words(c, rather_than=first)), first)
    if 0 in labels and not are_spelled_out(sample.values(first)) and sample.holds_words(0, first):
        return 0  # so that the template is refused, and not given tags for words
    return first


def labels_before_word(corpus: Corpus) -> int | None:
    """The column of the labels, if the last holds words and only tags stand before it."""
    last, form = corpus.columns - 1, corpus.format
    if not 0 < last < MOST_LEADING_COLUMNS or form.name != "columns":
        return None
    known = form.known_word
    if known not in (None, last):
        return None
    sample = Sample(corpus)
    before = [column for column in range(last) if not sample.is_numbering(column)]
    if not before or (known is None and not all(map(sample.holds_tags, before))):
        return None
    chunks = [column for column in before if chunk_types(sample.values(column))]
    column = (chunks or before)[-1]
    return column if known == last or sample.holds_words(last, rather_than=column) else None


class Sample:
    """The first tokens of a corpus, which are enough to tell what kind of thing a column holds."""

    def __init__(self, corpus: Corpus) -> None:
        self.corpus, self.ids = corpus, corpus.ids[:SAMPLE_TOKENS]
        self._follows: Bools = np.ones(len(self.ids), np.bool_)
        self._follows[corpus.starts[: np.searchsorted(corpus.starts, len(self.ids))]] = False

    def values(self, column: int) -> list[bytes]:
        return self.corpus.vocabulary.take(distinct(self.ids[:, column])).tolist()

    def is_numbering(self, column: int) -> bool:
        """Whether it counts tokens or characters, or names the sentence or the document."""
        ids, follows = self.ids[:, column], self._follows[1:]
        if follows.sum() < FEWEST_PAIRS:
            return False
        is_blank = self.corpus.vocabulary.starts[ids + 1] == self.corpus.vocabulary.starts[ids]
        if ((ids[1:] == ids[:-1]) | is_blank[1:])[follows].mean() >= USUAL_SHARE:
            return not chunk_types(self.values(column))
        return self.counts(column)

    def counts(self, column: int) -> bool:
        """Whether its numbers rise through each sentence."""

        def numbers(ids: Ints) -> list[int]:
            cells = self.corpus.vocabulary.take(ids).tolist()
            found = (_NUMBER.fullmatch(cell.removesuffix(b".0")) for cell in cells)
            return [int(match[1]) if match else -1 for match in found]

        if max(numbers(self.ids[:3, column])) < 0 or not self._follows.any():
            return False
        every = np.array(numbers(self.ids[:, column]))
        # Not every step need rise: a range such as 3-4 stands before its own parts.
        rises = (np.diff(every) > 0)[self._follows[1:]]
        return bool((every >= 0).mean() >= USUAL_SHARE and rises.mean() >= 2 * USUAL_SHARE - 1)

    def holds_tags(self, column: int) -> bool:
        """Chunk labels, or tags in capitals. Single letters may be a protein's or a gene's."""
        if re.fullmatch(rb"[A-Za-z]?[a-z]+", self.corpus.cell(0, column)):
            return False
        values = self.values(column)
        text = b"".join(values)
        are_capitals = text.isascii() and text.isupper() and len(text) > 2 * len(values)
        return bool(chunk_types(values)) or are_capitals

    def holds_words(self, column: int, rather_than: int) -> bool:
        values, tags = self.values(column), self.values(rather_than)
        is_varied = len(values) > len(tags) or bool(chunk_types(tags))
        return is_varied and not chunk_types(values) and are_spelled_out(values)


def are_spelled_out(values: Sequence[bytes]) -> bool:
    """Whether most have a small letter, or one beyond ASCII, as words do and few tags."""
    return 2 * sum(re.search(rb"[a-z\x80-\xff]", v) is not None for v in values) > len(values)
