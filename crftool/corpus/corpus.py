"""Sentences of rows of columns, as ids into one vocabulary."""

from __future__ import annotations

import bisect
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from crftool.corpus.strings import Strings, Vocabulary
from crftool.errors import DataError, UsageError
from crftool.kernels.arrays import Array, Ints, Ints2, Longs, offsets, ranges


class Format(NamedTuple):
    """How data were read."""

    name: str = "columns"
    column_names: tuple[str, ...] = ()  # where the format has them
    label_column: int = -1  # from the end, if negative
    first_cell: int = 0  # the cell of a line that is column 0


COLUMNS = Format()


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
        return self.format.label_column % self.columns

    def column(self, given: int | str, flag: str) -> int:
        """A column given by its number or, where the format has names, by its name."""
        names = self.format.column_names
        if str(given).lower() in names:
            return names.index(str(given).lower())
        if str(given).isdecimal() and int(given) < self.columns:
            return int(given)
        others = f", or one of {', '.join(names)}" if names else ""
        raise UsageError(
            f"{flag} is {given}, but {self.files[0][1]} has {self.columns} columns;"
            f" give a number from 0 to {self.columns - 1}{others}"
        )

    def labelled(self, given: int | str | None) -> Corpus:
        """With its labels in the column that the user names, if any."""
        column = self.label_column if given is None else self.column(given, "--label-column")
        return replace(self, format=self.format._replace(label_column=column))

    def where(self, token: int) -> str:
        """`file:line`, for a message."""
        file = bisect.bisect_right([first for first, _ in self.files], token) - 1
        return f"{self.files[file][1]}:{self.lines[token]}"

    def distinct(self, column: int) -> tuple[Strings, Ints]:
        """A column's distinct values, and which of them each token has."""
        present = np.zeros(len(self.vocabulary), np.bool_)
        present[self.ids[:, column]] = True
        numbers = np.cumsum(present, dtype=np.int32) - np.int32(1)
        return self.vocabulary.take(np.flatnonzero(present)), numbers[self.ids[:, column]]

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
        )
