"""Decides which column of labelled data holds the word, and which the labels."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Sequence

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.label_scheme import chunk_types, is_chunk_cell
from crftool.corpus.layers import features, is_layered, like_data, type_features
from crftool.corpus.options import Purpose, ReadOptions
from crftool.corpus.schema import CONTENT, FLAG, NAME, NUMBERING, Schema
from crftool.corpus.span_encodings import as_chunks, misc_keys, with_key
from crftool.errors import UsageError, quoted, warn
from crftool.kernels.arrays import Bools, distinct

# Names in a header, the likeliest first.
WORD_NAMES = ("token", "word", "form", "tokens", "words", "token_text", "char", "character", "text")
LABEL_NAME = re.compile(
    r"(\w+[-_ ])?(labels?|tags?)|ner?([-_].+)?|entity|class|bio|iob2?|gold|true|truth"
)
SENTENCE_NAME = re.compile(r"(sent|sentence|seq|sequence)[-_ .]*(#|id|idx|index|no|num|number)?")
DOCUMENT_NAME = re.compile(r"doc(ument)?[-_ .]*(#|id|idx|index|no|num|number)")
OTHER_NAME = re.compile(r"[ux]?pos|lemma|chunk|(\w+_)?id|misc|pred(icted|iction)?|found|guess")

SAMPLE_TOKENS = 2000
FEWEST_PAIRS = 2  # of neighbours in a sentence, for a column to show a pattern
USUAL_SHARE = 0.9  # of those pairs
MOST_LEADING_COLUMNS = 8
_NUMBER = re.compile(rb"(?:[A-Za-z]*\d+[-_.:])*[t(\[]?(\d{1,15})[.:)\]]?")  # as 7, 7. or 3-7


def with_named_roles(schema: Schema, names: tuple[str, ...], purpose: Purpose) -> Schema:
    """As a header gives them. `label` is the label, unless the user's template reads it."""
    keys = [name.lower() for name in names]
    word = next((keys.index(name) for name in WORD_NAMES if name in keys), None)
    sentence = next((n for n, key in enumerate(keys) if SENTENCE_NAME.fullmatch(key)), None)
    free = [n for n in range(len(keys)) if not (purpose.is_positional and n in purpose.reads)]
    labels = [n for n in free if keys[n] in ("label", "labels")]
    last = schema.columns - 1 - (keys[-1:] == ["prediction"])  # which `tag` adds
    if not labels and last in (word, sentence):
        labels = [n for n in free if LABEL_NAME.fullmatch(keys[n])]
    return schema._replace(
        column_names=names,
        word_column=word or 0,
        word_found_by=None if word is None else NAME,
        sentence_column=sentence,
        label_columns=tuple(labels[-1:]),
    )


def with_given_word(corpus: Corpus, options: ReadOptions) -> Corpus:
    if options.word_column is None or not corpus.tokens or corpus.schema.has_records:
        return corpus
    column = corpus.column(options.word_column, "--word-column")
    return corpus.with_schema(word_column=column, word_found_by=FLAG)


def with_roles(
    corpus: Corpus, options: ReadOptions, purpose: Purpose, like: Schema | None
) -> Corpus:
    """Of one whole file. If it is `like` an earlier one, that settles what it does not show."""
    if corpus.items and purpose.label_column is None:
        return corpus
    corpus = like_data(corpus, like) if like else corpus
    given, own = purpose.label_column, corpus.schema
    if like and (like.format, like.columns) != (own.format, corpus.columns):
        like = None
    if purpose.adapts and (old := purpose.model) and _is_laid_out_as(corpus, old):
        given = purpose.model_label_column if given is None else given
        if old.word_found_by == FLAG:
            corpus = corpus.with_schema(word_column=old.word_column, word_found_by=FLAG)
    corpus = with_given_word(corpus, options).with_schema(
        span_encoding=own.span_encoding or (like and like.span_encoding)
    )
    if given is None and not own.label_columns:
        moved = None if purpose.is_positional else moved_labels(corpus, like)
        given = None if moved is None else str(moved)
    corpus = with_labels(corpus, given, is_literal=options.input == "crfpp")
    columns, word = corpus.label_columns, corpus.schema.named_word
    if corpus.schema.word_found_by == FLAG and word in columns and corpus.columns > 1:
        raise UsageError(
            f"--word-column is {word}, which holds the labels; name theirs with --label-column"
        )
    sample, is_numbered = Sample(corpus), like is None or like.word_found_by == NUMBERING
    if word is None and like and like.label_columns == columns:
        is_telling = corpus.tokens - corpus.sentences >= FEWEST_PAIRS
        if not (is_telling and (is_numbered or sample.is_numbering(0))):
            return corpus.with_schema(
                word_column=like.word_column, word_found_by=like.word_found_by
            )
    found_by, word = corpus.schema.word_found_by or CONTENT, find_word(corpus, columns)
    if word and found_by != FLAG and all(map(sample.is_numbering, range(word))):
        found_by = NUMBERING
    return corpus.with_schema(word_column=word, word_found_by=found_by)


def _is_laid_out_as(corpus: Corpus, old: Schema) -> bool:
    """An older model does not know its width, and keys of CoNLL-U's MISC add to it."""
    own, least = corpus.schema, max(old.word_column, *old.label_columns, 0) + 1
    is_as_wide = corpus.columns == old.columns if old.columns else corpus.columns >= least
    return own.format == old.format and not own.has_records and (is_as_wide or own.is_conllu)


def with_labels(corpus: Corpus, given: str | None, is_literal: bool = False) -> Corpus:
    """In the columns that are named, or else in the format's own or the last."""
    names = [] if given is None else [name.strip() for name in given.split(",")]
    for name in names:
        corpus = with_key(corpus, name)
    columns = tuple(_label_column(corpus, name) for name in names) or corpus.label_columns
    if len(set(columns)) < len(columns):
        raise UsageError(f"--label-column is {given}, which has a column twice; name each once")
    for column in () if is_literal else columns:
        corpus = as_chunks(corpus, column)
    return corpus.with_schema(label_columns=columns, columns=corpus.columns)


def _label_column(corpus: Corpus, name: str) -> int:
    for layer, columns in features(corpus.schema).items() if is_layered(corpus) else ():
        if layer.lower() == name.lower():
            return type_features(corpus, columns)[0]
    try:
        return corpus.column(name, "--label-column")
    except UsageError as error:
        keys = ", ".join(list(misc_keys(corpus))[:20])
        raise UsageError(f"{error}{keys and f', or a key of MISC: {keys}'}") from None


def moved_labels(corpus: Corpus, like: Schema | None = None) -> int | None:
    """Where the last column has no chunk labels: one that is named so, or is before the word."""
    sample, last = Sample(corpus), corpus.columns - 1
    if (
        like
        and like.label_columns != (last,)
        and all(map(is_chunk_cell, sample.values(column := like.label_columns[0])))
    ):
        return column
    names = [name.lower() for name in corpus.schema.column_names[: corpus.columns]]
    named = [n for n, name in enumerate(names) if LABEL_NAME.fullmatch(name)]
    is_known = last in named or any(map(OTHER_NAME.fullmatch, names[last:]))
    for column in () if is_known or not named or chunk_types(sample.values(last)) else named[::-1]:
        if chunk_types(sample.values(column)):
            return column
    if (first := labels_before_word(corpus)) is None or not chunk_types(sample.values(first)):
        return None
    warn(
        f"{corpus.where(0)}: column {first} seems to hold the labels, such as"
        f" {quoted(corpus.cell(0, first))}, and the last column the words, so they are read"
        f" that way; give --label-column {first} to confirm it, or another to correct it"
    )
    return first


def find_word(corpus: Corpus, labels: Collection[int] = ()) -> int:
    """As given or named, or else the first column that holds neither numbering nor tags."""
    schema = corpus.schema
    if schema.word_found_by is not None:
        return schema.word_column
    others = [c for c in range(min(corpus.columns, MOST_LEADING_COLUMNS)) if c not in labels]
    if others in ([], [0]):
        return 0
    sample = Sample(corpus)
    free = (c for c in others if c != schema.sentence_column and not sample.is_numbering(c))
    first = next(free, others[0])
    if sample.holds_tags(first):
        first = next((c for c in free if sample.holds_words(c, rather_than=first)), first)
    if 0 in labels and not are_spelled_out(sample.values(first)) and sample.holds_words(0, first):
        return 0  # so that the template is refused, and not given tags for words
    return first


def labels_before_word(corpus: Corpus) -> int | None:
    """The column of the labels, if the last holds words and only tags stand before it."""
    last, known = corpus.columns - 1, corpus.schema.named_word
    if not 0 < last < MOST_LEADING_COLUMNS or corpus.schema.format != "columns":
        return None
    if known not in (None, last):
        return None
    sample = Sample(corpus)
    before = []
    for column in itertools.filterfalse(sample.is_numbering, range(last)):
        if known is None and not sample.holds_tags(column):
            return None
        before.append(column)
    if not before:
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
        cells = self.corpus.vocabulary.take
        if (
            max(map(row_number, cells(self.ids[:3, column]).tolist())) < 0
            or not self._follows.any()
        ):
            return False
        every = np.array(list(map(row_number, cells(self.ids[:, column]).tolist())))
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


def row_number(cell: bytes) -> int:
    """Or -1."""
    return int(match[1]) if (match := _NUMBER.fullmatch(cell.removesuffix(b".0"))) else -1


def are_spelled_out(values: Sequence[bytes]) -> bool:
    """Whether most have a small letter, or one beyond ASCII, as words do and few tags."""
    return 2 * sum(re.search(rb"[a-z\x80-\xff]", v) is not None for v in values) > len(values)
