"""Sentences of rows of columns, as ids into one vocabulary."""

from __future__ import annotations

import bisect
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from crftool.corpus.strings import Strings, Vocabulary
from crftool.errors import DataError
from crftool.kernels.arrays import Array, Ints, Ints2, Longs, offsets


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
    column_names: tuple[str, ...] = ()  # where the format has them
    default_label: int = -1  # the column that holds the labels unless the user names another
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
    def provenance(self) -> dict[str, str]:
        """What a model records about the files that it was trained on."""
        form = "conllu" if self.column_names else "columns"
        return {"encoding": self.source_encoding or self.encoding, "format": form}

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
        lengths = np.diff(self.starts)[sentences]
        starts = offsets(lengths)
        tokens = np.arange(starts[-1]) + np.repeat(self.starts[sentences] - starts[:-1], lengths)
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
