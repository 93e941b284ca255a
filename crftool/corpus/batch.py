"""A part of a file that holds whole sentences, split into cells but not yet interned."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from crftool.corpus import limits
from crftool.corpus.blocks import Block
from crftool.corpus.cells import Cells
from crftool.corpus.corpus import Corpus
from crftool.corpus.schema import Schema
from crftool.corpus.strings import Spans
from crftool.errors import DataError
from crftool.kernels.arrays import Floats, Longs

if TYPE_CHECKING:
    from crftool.corpus.text.token_offsets import TokenOffsets


class Written(NamedTuple):
    """The attributes on each row of a file that lists them."""

    starts: Longs  # (tokens + 1,)
    names: Spans
    values: Floats  # empty if all are 1


@dataclass(eq=False)
class Batch:
    """Lines are counted from 0 within the batch."""

    name: str
    first_line: int  # in the file, from 1
    cells: Cells
    rows: Longs  # (tokens,): the line of each
    starts: Longs  # (sentences + 1,)
    marks: Longs  # the lines that begin a document
    columns: int
    schema: Schema
    first_cell: int = 0  # the cell of a line that is column 0
    widths: Longs | None = None  # (tokens,), if some rows have fewer than `columns`
    opens_document: bool = False  # with or without a mark
    # What `tag` writes for comments, headers and marks, by line; but not for -DOCSTART-.
    comments: dict[int, bytes] = field(default_factory=dict)
    items: Written | None = None
    # Running text has a row for each token, and no marks. These say where they were in the file.
    token_offsets: TokenOffsets | None = None
    others: list[str] | None = None  # as in a corpus
    lines: Longs | None = None  # (tokens,), from 1
    documents: Longs | None = None  # the first sentence of each
    is_whole: bool = False  # no document goes on in the next batch
    # What `tag` adds.
    past: Corpus | None = None
    blocks: tuple[Block, ...] = ()

    def __post_init__(self) -> None:
        if self.columns > limits.MOST_COLUMNS:
            widest = self.rows[self.cells.filled[self.rows].argmax()]
            raise DataError(
                f"{self.where(widest)}: this row has {self.columns:,} columns, and the limit is"
                f" {limits.MOST_COLUMNS:,}; put one token on each line"
            )
        most = limits.MOST_SEQUENCE_LINES
        if len(self.rows) > most and (long := np.diff(self.starts) > most).any():
            raise too_long(self.where(self.rows[self.starts[long.argmax()]]), documents=False)

    @property
    def skipped(self) -> int:
        return int(np.count_nonzero(self.cells.filled)) - len(self.rows)

    def ending(self, first: int) -> Batch:
        """From that sentence on. Earlier marks then stand just before it."""
        begin = self.starts[first]
        widths = None if self.widths is None else self.widths[begin:]
        starts = self.starts[first:] - begin
        return replace(self, rows=self.rows[begin:], starts=starts, widths=widths, blocks=())

    def apart(self, starts: Longs) -> Batch:
        """With nothing between its sentences, and a record from each of these tokens on."""
        token_offsets, others = self.token_offsets, self.others
        if token_offsets and others:
            others = [others[n] for n in token_offsets.records_of(starts[:-1]).tolist()]
        documents = self.sentences_after_marks()
        return replace(
            self,
            marks=self.marks[:0],
            comments={},
            token_offsets=token_offsets and token_offsets.by_sentence(starts),
            others=others,
            documents=documents,
        )

    def where(self, line: int) -> str:
        return f"{self.name}:{self.in_file(np.array(line))}"

    def in_file(self, lines: Longs) -> Longs:
        return self.first_line + lines if self.lines is None else self.lines[lines]

    def sentences_after_marks(self) -> Longs:
        """(marks,): the sentence that each stands before; past the last if none follows."""
        if self.documents is not None:
            return self.documents
        return np.searchsorted(self.rows[self.starts[:-1]], self.marks)


def sentence_starts(breaks_before: Longs) -> Longs:
    """From a count for each token that rises wherever a sentence has ended."""
    return np.append(np.flatnonzero(np.diff(breaks_before, prepend=-1)), len(breaks_before))


def too_long(where: str, documents: bool) -> DataError:
    what = "document" if documents else "sentence"
    remedy = "a -DOCSTART- line before each document" if documents else "a blank line after each"
    return DataError(
        f"{where}: the {what} that starts here is over the limit of"
        f" {limits.MOST_SEQUENCE_LINES:,} lines or {limits.mebibytes(limits.MOST_SEQUENCE_BYTES)};"
        f" break it up, with {remedy}"
    )
