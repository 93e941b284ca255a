"""Sentences of rows of columns, as ids into one vocabulary."""

from __future__ import annotations

import bisect
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from crftool.corpus.blocks import Block
from crftool.corpus.labels import JOINT, distinct_pairs, in_valid_order, lists_features
from crftool.corpus.strings import Strings, Vocabulary
from crftool.errors import DataError, UsageError, count_columns, place
from crftool.kernels.arrays import Array, Ints, Ints2, Longs, offsets, ranges
from crftool.kernels.matrix import SparseMatrix

if TYPE_CHECKING:
    from crftool.corpus.text.passages import Passages
    from crftool.corpus.text.tokeniser import Tokeniser


class Format(NamedTuple):
    """How data were read, and what their columns hold."""

    name: str = "columns"
    column_names: tuple[str, ...] = ()  # of the first columns, from a header or the format
    label_columns: tuple[int, ...] = (-1,)  # from the end, if negative
    first_cell: int = 0  # the cell of a line that is column 0
    found_word: int | None = None  # the word's column, by the names
    given_word: int | None = None  # and by the user
    word_column: int = 0  # what bundled templates read; `roles` chooses it
    sentence_column: int | None = None
    span_columns: tuple[int, ...] = ()  # those in WebAnno's notation
    is_quoted: bool = False  # though tabs separate its cells
    has_spaces: bool = False  # where its format has tabs
    is_literal: bool = False  # read as CRF++ reads, so its labels are as written
    is_narrowed: bool = False  # rows were uneven, and have lost the cells before their last
    is_text: bool = False  # records of running text, or of its tokens, and no rows
    tokeniser: Tokeniser | None = None  # what cut them; None if the tokens came ready cut
    given_rule: str | None = None  # the user's --tokens

    @property
    def is_conllu(self) -> bool:
        """Or CoNLL-U Plus. In both, `tag` writes over a column, and adds none."""
        return self.name in ("conllu", "conllu-plus")

    @property
    def known_word(self) -> int | None:
        return self.found_word if self.given_word is None else self.given_word

    @property
    def misc(self) -> int | None:
        """The column of CoNLL-U's MISC."""
        return self.named("misc") if self.is_conllu else None

    def name_of(self, column: int) -> str:
        """Its number, if it has no name."""
        return "".join(self.column_names[column : column + 1]) or str(column)

    def named(self, name: str) -> int | None:
        """In any letter case. `Entity.value` is `Entity` or `value` too, if no other is."""
        keys, name = [one.lower() for one in self.column_names], name.lower()
        partly = [n for n, key in enumerate(keys) if name in re.split("[.:]", key)]
        return keys.index(name) if name in keys else partly[0] if len(partly) == 1 else None

    def column(self, given: int | str, flag: str, columns: int, file: str) -> int:
        """One of so many columns, given by its number or by its name."""
        if self.name == ATTRIBUTES.name:
            raise UsageError(f"{file} has attributes, and no columns; leave out {flag}")
        text = str(given).strip()
        found = int(text) if text.isdecimal() else self.named(text) if text else None
        if found is not None and found < columns:
            return found
        names = ", ".join(filter(None, self.column_names[:columns]))
        raise UsageError(
            f"{flag} is {text or 'missing a column'}, but {file} has {count_columns(columns)};"
            f" give a number from 0 to {columns - 1}{names and f', or one of {names}'}"
        )


COLUMNS = Format()
# Data that are attributes already have two columns: the label, and the first attribute.
ATTRIBUTES = Format("attributes", label_columns=(0,), found_word=1, word_column=1, is_literal=True)
FROM_PYTHON = "<X>"  # the "file" of feature dicts, whose `lines` number their sentences


@dataclass(eq=False)
class Corpus:
    vocabulary: Strings
    ids: Ints2  # (tokens, columns)
    starts: Longs  # (sentences + 1,); no sentence is empty
    lines: Ints  # (tokens,): the line of its file, from 1
    files: list[tuple[int, str]]  # each file's first token, and its name
    # The sentences that a document mark or a new file stands before; empty if there are no marks.
    documents: Longs = field(default_factory=lambda: np.empty(0, np.int64))
    encoding: str = "utf-8"  # of the vocabulary; or "legacy", for which see `encodings.codec`
    format: Format = COLUMNS
    # (tokens,): each one's parent within its sentence, -1 for a root. None for chains.
    parents: Ints | None = None
    source_encoding: str | None = None  # what the files were in, where that is known
    accents: str = "composed"  # or, in the files, "decomposed" or "mixed"
    skipped: int = 0  # lines that are neither blank nor tokens
    items: SparseMatrix | None = None  # the attributes that each token came with, as ids too
    passages: Passages | None = None  # the running text, where it is kept
    blocks: tuple[Block, ...] = ()  # the vectors that its tokens came with
    past: Corpus | None = None  # in a stream, the last sentences of the document that it goes on
    is_for_training: bool = False  # then some sentences do without their past

    @classmethod
    def of(cls, sentences: Iterable[Sequence[Sequence[bytes]]], name: str = "<data>") -> Corpus:
        """From Python lists. Lines are counted as if the rows were written to a file."""
        kept = [sentence for sentence in sentences if len(sentence)]
        rows = [row for sentence in kept for row in sentence]
        lengths = np.array([len(sentence) for sentence in kept], np.int64)
        lines = np.arange(len(rows)) + np.repeat(np.arange(len(kept)), lengths) + 1
        columns = len(rows[0]) if rows else 0
        for line, row in zip(lines, rows, strict=True):
            if len(row) != columns:
                raise DataError(
                    f"{name}:{line}: this row has {len(row)} columns, but the first has {columns};"
                    " give every row the same number"
                )
        vocabulary = Vocabulary()
        ids = vocabulary.add(Strings.of(cell for row in rows for cell in row).spans())
        table = ids.reshape(len(rows), columns)
        return cls(
            vocabulary.strings(), table, offsets(lengths), lines.astype(np.int32), [(0, name)]
        )

    @property
    def tokens(self) -> int:
        return len(self.ids)

    @property
    def columns(self) -> int:
        return int(self.ids.shape[1])

    @property
    def sentences(self) -> int:
        return len(self.starts) - 1

    @property
    def label_column(self) -> int:
        """The first, if there are several."""
        return self.label_columns[0]

    @property
    def label_columns(self) -> tuple[int, ...]:
        return tuple(column % self.columns for column in self.format.label_columns)

    @property
    def word_column(self) -> int:
        return self.format.word_column

    @property
    def is_from_dicts(self) -> bool:
        """Or from lists of attributes, in Python."""
        return self.files[0][1] == FROM_PYTHON

    def column(self, given: int | str, flag: str) -> int:
        return self.format.column(given, flag, self.columns, self.files[0][1])

    def with_format(self, **changes: Any) -> Corpus:
        return replace(self, format=self.format._replace(**changes))

    def with_column(self, column: int, values: Iterable[bytes], which: Array) -> Corpus:
        """With these cells in that column, which may be a new last one. Values may repeat."""
        vocabulary = Vocabulary()
        ids = vocabulary.add(Strings.join([self.vocabulary, Strings.of(values)]).spans())
        table = np.zeros((self.tokens, max(self.columns, column + 1)), np.int32)
        table[:, : self.columns] = self.ids
        table[:, column] = ids[len(self.vocabulary) + which]
        return replace(self, vocabulary=vocabulary.strings(), ids=table)

    @property
    def narrowest(self) -> int:
        """The columns that every row has."""
        return int(np.count_nonzero((self.ids >= 0).all(axis=0)))

    def narrowed(self, columns: int, last_cells: int = 1) -> Corpus:
        """Rows of so many columns: their first cells and their last. Short rows end in -1."""
        widths = np.count_nonzero(self.ids >= 0, axis=1)[:, None]
        if (widths == columns).all() and self.columns == columns:
            return self
        ids = self.ids[:, np.arange(columns).clip(max=self.columns - 1)]
        if last_cells:
            ends = widths + np.arange(-last_cells, 0)
            ids[:, -last_cells:] = np.take_along_axis(self.ids, ends, axis=1)
        return replace(self, ids=np.ascontiguousarray(ids)).with_format(is_narrowed=True)

    def from_word(self) -> Corpus:
        """As bundled templates count columns."""
        if not (word := self.word_column):
            return self
        past = self.past and replace(self.past, ids=self.past.ids[:, word:])
        return replace(self, ids=self.ids[:, word:], past=past).with_format(word_column=0)

    def cell(self, token: int, column: int) -> bytes:
        return self.vocabulary[self.ids[token, column]]

    def feature_columns(self) -> list[int]:
        """The label columns that list features: FEATS, or any like it if there are several."""
        columns = self.label_columns
        if self.format.is_conllu:
            return [column for column in columns if self.format.name_of(column) == "feats"]
        return [c for c in columns if columns[1:] and lists_features(self.distinct(c)[0].tolist())]

    def labels(self, columns: Sequence[int] = ()) -> tuple[list[bytes], Ints]:
        """As `distinct`, for the label columns or for these. Their cells are joined by tabs."""
        first, *others = columns or self.label_columns
        labels, ids = self._cells(first, is_joined=bool(others))
        for column in others:
            cells, which = self._cells(column, is_joined=True)
            pairs, ids = distinct_pairs(labels, ids, cells, which)
            labels = list(map(JOINT.join, pairs))
        return labels, ids

    def _cells(self, column: int, is_joined: bool) -> tuple[list[bytes], Ints]:
        """Lists of FEATS that differ only in order are one."""
        values, which = self.distinct(column)
        cells = values.tolist()
        if is_joined and True in (tabbed := [JOINT in cell for cell in cells]):
            raise DataError(
                f"{self.where(int(np.argmax(which == tabbed.index(True))))}: column {column}"
                " holds a tab, which is what joins the columns of a label; replace it"
            )
        if not self.format.is_conllu or self.format.name_of(column) != "feats":
            return cells, which
        numbers: dict[bytes, int] = {}
        merged = [numbers.setdefault(in_valid_order(cell), len(numbers)) for cell in cells]
        return list(numbers), np.array(merged, np.int32)[which]

    def where(self, token: int) -> str:
        """`file:line`, for a message."""
        if self.is_from_dicts:
            begin = self.starts[np.searchsorted(self.starts, token, "right") - 1]
            return place(int(self.lines[token]), int(token - begin))
        return f"{self.file_of(token)}:{self.lines[token]}"

    def file_of(self, token: int) -> str:
        return self.files[bisect.bisect_right([first for first, _ in self.files], token) - 1][1]

    def distinct(self, column: int) -> tuple[Strings, Ints]:
        """A column's distinct values, and which of them each token has."""
        present = np.zeros(len(self.vocabulary), np.bool_)
        present[self.ids[:, column]] = True
        numbers = np.cumsum(present, dtype=np.int32) - np.int32(1)
        return self.vocabulary.take(np.flatnonzero(present)), numbers[self.ids[:, column]]

    def between(self, first: int, last: int) -> Corpus:
        """The cells of the sentences first..last, which know nothing of where they are from."""
        begin, end = self.starts[first], self.starts[last]
        return replace(self, ids=self.ids[begin:end], starts=self.starts[first : last + 1] - begin)

    def select(self, sentences: Array) -> Corpus:
        """Some of the sentences, given in ascending order."""
        starts, tokens = ranges(self.starts, sentences)
        documents = np.unique(np.searchsorted(sentences, self.documents))
        return replace(
            self,
            ids=self.ids[tokens],
            starts=starts,
            lines=self.lines[tokens],
            files=[(int(np.searchsorted(tokens, first)), name) for first, name in self.files],
            documents=documents[documents < len(sentences)],
            parents=None if self.parents is None else self.parents[tokens],
            items=self.items and self.items.take(tokens),
            passages=None,
            blocks=tuple(block._replace(which=block.which[tokens]) for block in self.blocks),
        )
