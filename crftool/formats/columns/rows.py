"""Sorts the lines of a column file into rows, comments and marks."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from crftool.corpus.batch import sentence_starts
from crftool.corpus.cells import DOCUMENT_MARK, Cells
from crftool.formats.columns.comments import Kind, Layout, find_comments
from crftool.kernels.arrays import Bools, Longs
from crftool.lazy import cached_property

SAMPLE_ROWS = 200


class Rows:
    def __init__(
        self,
        text: bytes,
        cells: Cells,
        layout: Layout,
        headers: Sequence[int] = (),
        has_breaks: bool = True,
    ) -> None:
        """`headers` are lines. Unless it `has_breaks`, a column tells where sentences end."""
        self.text, self.cells, self.layout = text, cells, layout
        self.comments = dict.fromkeys(headers, Kind.COMMENT)
        is_row = cells.filled > 0
        is_row[list(headers)] = False
        unusual = suspects = np.empty(0, np.int64)
        if len(cells.spans.begins) and not layout.is_literal:
            leads = cells.spans.text.take(cells.spans.begins.take(cells.firsts[:-1], mode="clip"))
            suspects = np.flatnonzero(is_row & ((leads == ord("#")) | (leads == ord("<"))))
            unusual = np.flatnonzero(is_row & (leads == DOCUMENT_MARK[0]))
        self.marks = cells.starting_with(unusual, DOCUMENT_MARK)
        is_row[self.marks] = is_row[suspects] = False
        self.plain, self._is_row = np.flatnonzero(is_row), is_row
        self.rows: Longs = self.plain
        # The plain rows show the layout, so without one the others need not be judged yet.
        self.has_suspects = len(suspects) > 0
        if self.has_suspects and (layout.columns or not len(self.plain)):
            self.comments |= find_comments(text, cells, suspects, layout, has_breaks)
            is_row[suspects] = True
            is_row[list(self.comments)] = False
            self.rows = np.flatnonzero(is_row)
            documents = np.array(self._lines_of(Kind.DOCUMENT), np.int64)
            self.marks = np.sort(np.append(self.marks, documents))

    @cached_property
    def ragged(self) -> Longs:
        firsts, columns = self.cells.firsts, self.layout.columns
        is_ragged = (firsts[1:] - firsts[:-1] < columns) | (self.cells.filled > columns)
        return np.flatnonzero(self._is_row & is_ragged)

    def mend(self, cells: Cells) -> None:
        """Takes cells in which some ragged rows are split anew."""
        self.ragged = self.ragged[~fitting(cells, self.ragged, self.layout.columns)]
        self.cells = cells

    def starts(self) -> Longs:
        """Of the sentences, which any line ends that is neither a row nor a comment."""
        if comments := self._lines_of(Kind.COMMENT):
            gaps = self.rows - np.arange(len(self.rows))
            return sentence_starts(gaps - np.searchsorted(sorted(comments), self.rows))
        opens = np.ones(len(self.rows) + 1, np.bool_)
        opens[1:-1] = self.rows[1:] - self.rows[:-1] > 1
        return np.flatnonzero(opens)

    def written(self, line: int) -> bytes:
        return self.cells.written(self.text, line)

    def _lines_of(self, kind: Kind) -> list[int]:
        return [line for line, found in self.comments.items() if found is kind]


def fitting(cells: Cells, lines: Longs, columns: int) -> Bools:
    """Which lines have so many cells. Spreadsheets export empty ones beyond the last one used."""
    return (cells.widths(lines) >= columns) & (cells.filled[lines] <= columns)


def layout_of(unsorted: Rows, labels: Collection[bytes] = (), named: int = 0) -> Layout:
    """Of an opening that was sorted with no layout. A header has `named` so many columns."""
    cells, rows = unsorted.cells, unsorted.plain if len(unsorted.plain) else unsorted.rows
    if not len(rows):
        return unsorted.layout
    counts = np.bincount(widths := cells.widths(rows))
    usual = widths[0] if counts[widths[0]] == counts.max() else counts.argmax()
    sample = unsorted.plain[:SAMPLE_ROWS]
    firsts, lasts = cells.column(sample, 0), cells.column(sample, cells.filled[sample] - 1)
    bare = rows[(cells.filled[rows - 1] == 0) | (rows == 0)]  # with nothing above them
    return unsorted.layout._replace(
        columns=int(min(usual, max(cells.filled[rows].max(), named))),
        last_cells=frozenset(lasts),
        labels=frozenset([*lasts, *labels]),
        is_numbered=firsts[:2] in ([b"0", b"1"], [b"1", b"2"]) and all(map(bytes.isdigit, firsts)),
        has_tabs=all(b"\t" in unsorted.written(line) for line in sample[:3].tolist()),
        has_remarks=not len(bare),
    )
