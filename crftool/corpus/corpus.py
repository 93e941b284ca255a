"""Sentences of rows of columns, as ids into one vocabulary."""

from __future__ import annotations

import bisect
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from crftool.corpus.blocks import Block
from crftool.corpus.labels import JOINT, distinct_pairs, in_valid_order, lists_features
from crftool.corpus.schema import Schema
from crftool.corpus.strings import Strings, Vocabulary
from crftool.errors import DataError, place
from crftool.kernels.arrays import Array, Bools, Ints, Ints2, Longs, offsets, ranges
from crftool.kernels.matrix import SparseMatrix

if TYPE_CHECKING:
    from crftool.corpus.text.token_offsets import TokenOffsets


FROM_PYTHON = "<X>"  # the "file" of feature dicts, whose `lines` number their sentences
SLICE_TOKENS = 1 << 15


@dataclass(eq=False)
class Corpus:
    vocabulary: Strings
    ids: Ints2  # (tokens, columns)
    starts: Longs  # (sentences + 1,); no sentence is empty
    lines: Ints  # (tokens,): the line of its file, from 1
    files: list[tuple[int, str]]  # each file's first token, and its name
    # The sentences that a document mark or a new file stands before; empty if there are no marks.
    documents: Longs = field(default_factory=lambda: np.empty(0, np.int64))
    schema: Schema = Schema()  # noqa: RUF009
    # (tokens,): each one's parent within its sentence, -1 for a root. None for chains.
    parents: Ints | None = None
    skipped: int = 0  # lines that are neither blank nor tokens
    items: SparseMatrix | None = None  # the attributes that each token came with, as ids too
    token_offsets: TokenOffsets | None = None  # the running text, where it is kept
    # For each record of that text, the members that `tag` passes on, in JSON: '"id": 7, ', or "".
    others: list[str] | None = None
    blocks: tuple[Block, ...] = ()  # the vectors that its tokens came with
    past: Corpus | None = None  # in a stream, the last sentences of the document that it goes on
    is_for_training: bool = False  # then some sentences do without their past
    # As `documents`, but the same for every template. In a file with no marks, each sentence.
    units: Longs = field(default_factory=lambda: np.empty(0, np.int64))

    @classmethod
    def of(cls, sentences: Sequence[Sequence[Sequence[bytes]]], name: str = "<data>") -> Corpus:
        """Of rows of one width, with no empty sentence. Lines count as they would in a file."""
        rows = [row for sentence in sentences for row in sentence]
        lengths = np.array(list(map(len, sentences)), np.int64)
        lines = np.arange(len(rows)) + np.repeat(np.arange(len(sentences)), lengths) + 1
        vocabulary = Vocabulary()
        ids = vocabulary.add(Strings.of(cell for row in rows for cell in row).spans())
        table, files = ids.reshape(len(rows), len(rows[0]) if rows else 0), [(0, name)]
        return cls(vocabulary.strings(), table, offsets(lengths), lines.astype(np.int32), files)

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
        """The last, until the schema has others."""
        return self.schema.label_columns or (self.columns - 1,)

    @property
    def word_column(self) -> int:
        return self.schema.word_column

    @property
    def encoding(self) -> str | None:
        return self.schema.encoding

    @property
    def is_from_dicts(self) -> bool:
        """Or from lists of attributes, in Python."""
        return self.files[0][1] == FROM_PYTHON

    def column(self, given: int | str, flag: str) -> int:
        return self.schema.column(given, flag, self.columns, self.files[0][1])

    def with_schema(self, **changes: Any) -> Corpus:
        return replace(self, schema=self.schema._replace(**changes))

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
        return replace(self, ids=np.ascontiguousarray(ids))

    def from_word(self) -> Corpus:
        """As bundled templates count columns."""
        if not (word := self.word_column):
            return self
        past = self.past and replace(self.past, ids=self.past.ids[:, word:])
        return replace(self, ids=self.ids[:, word:], past=past).with_schema(word_column=0)

    def cell(self, token: int, column: int) -> bytes:
        return self.vocabulary[self.ids[token, column]]

    def with_names(self, column: int, names: Iterable[str], which: Array) -> Corpus:
        """`with_column`, for labels that `names_in` gave."""
        return self.with_column(column, (n.encode(errors="surrogateescape") for n in names), which)

    def names_in(self, column: int) -> tuple[list[str], Ints]:
        """As `labels`, for one column and as text."""
        cells, which = self._cells(column, is_joined=False)
        return [cell.decode(errors="surrogateescape") for cell in cells], which

    def feature_columns(self) -> list[int]:
        """The label columns that list features: FEATS, or any like it if there are several."""
        columns = self.label_columns
        if self.schema.is_conllu:
            return [column for column in columns if self.schema.name_of(column) == "feats"]
        return [c for c in columns if columns[1:] and lists_features(self.values(c).tolist())]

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
        """Spaces around a label are no part of it, nor is the order of a list of FEATS."""
        values, which = self.distinct(column)
        cells = values.tolist()
        if is_joined and True in (tabbed := [JOINT in cell for cell in cells]):
            raise DataError(
                f"{self.where(int(np.argmax(which == tabbed.index(True))))}: column {column}"
                " holds a tab, which is what joins the columns of a label; replace it"
            )
        if self.schema.is_conllu and self.schema.name_of(column) == "feats":
            tidy = list(map(in_valid_order, cells))
        else:
            tidy = [cell.strip(b" ") for cell in cells] if self.schema.delimiter else cells
        if tidy == cells:
            return cells, which
        numbers: dict[bytes, int] = {}
        merged = [numbers.setdefault(cell, len(numbers)) for cell in tidy]
        return list(numbers), np.array(merged, np.int32)[which]

    def where(self, token: int) -> str:
        """`file:line`, for a message."""
        if self.is_from_dicts:
            begin = self.starts[np.searchsorted(self.starts, token, "right") - 1]
            return place(int(self.lines[token]), int(token - begin))
        return f"{self.file_of(token)}:{self.lines[token]}"

    def file_of(self, token: int) -> str:
        return self.files[bisect.bisect_right([first for first, _ in self.files], token) - 1][1]

    def values(self, column: int) -> Strings:
        """The distinct ones of a column."""
        return self.vocabulary.take(np.flatnonzero(self._present(column)))

    def distinct(self, column: int) -> tuple[Strings, Ints]:
        """A column's distinct values, and which of them each token has."""
        present, which = self._present(column), np.empty(self.tokens, np.int32)
        numbers = np.cumsum(present, dtype=np.int32) - np.int32(1)
        for part, ids in self._slices(column):
            which[part] = numbers.take(ids)
        return self.vocabulary.take(np.flatnonzero(present)), which

    def _present(self, column: int) -> Bools:
        present = np.zeros(len(self.vocabulary), np.bool_)
        for _, ids in self._slices(column):
            present[ids] = True
        return present

    def _slices(self, column: int) -> Iterator[tuple[slice, Longs]]:
        """NumPy indexes twice as fast by its own integers, which would be large all at once."""
        for first in range(0, self.tokens, SLICE_TOKENS):
            part = slice(first, first + SLICE_TOKENS)
            yield part, self.ids[part, column].astype(np.intp)

    def between(self, first: int, last: int) -> Corpus:
        """The cells of the sentences first..last, which know nothing of where they are from."""
        begin, end = self.starts[first], self.starts[last]
        return replace(self, ids=self.ids[begin:end], starts=self.starts[first : last + 1] - begin)

    def select(self, sentences: Array) -> Corpus:
        """Some of the sentences, given in ascending order."""
        starts, tokens = ranges(self.starts, sentences)
        documents = np.unique(np.searchsorted(sentences, self.documents))
        units = np.unique(np.searchsorted(sentences, self.units))
        return replace(
            self,
            ids=self.ids[tokens],
            starts=starts,
            lines=self.lines[tokens],
            files=[(int(np.searchsorted(tokens, first)), name) for first, name in self.files],
            documents=documents[documents < len(sentences)],
            units=units[units < len(sentences)],
            parents=None if self.parents is None else self.parents[tokens],
            items=self.items and self.items.take(tokens),
            token_offsets=None,
            others=None,
            blocks=tuple(block._replace(which=block.which[tokens]) for block in self.blocks),
        )
