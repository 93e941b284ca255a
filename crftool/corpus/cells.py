"""Lines split into cells, in each of the ways that files are written."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crftool.corpus.strings import Spans, Vocabulary
from crftool.kernels.arrays import Array, Ints, Longs, offsets, ranges
from crftool.kernels.text.splitting import NEWLINE, TAB, Fields, split_cells, split_fields

DOCUMENT_MARK = b"-DOCSTART-"


class Cells(NamedTuple):
    spans: Spans
    firsts: Longs  # (lines + 1,): the first cell of each line
    filled: Longs  # (lines,): how many cells each has, up to its last that is not empty

    def widths(self, lines: Array) -> Longs:
        return self.firsts[lines + 1] - self.firsts[lines]

    def line(self, line: int) -> list[bytes]:
        (text, begins, ends), first = self.spans, self.firsts[line]
        return [
            text[begins[n] : ends[n]].tobytes() for n in range(first, first + self.filled[line])
        ]

    def pick(self, cells: Array) -> Spans:
        return Spans(self.spans.text, self.spans.begins[cells], self.spans.ends[cells])

    def column(self, lines: Array, column: int | Array) -> list[bytes]:
        return self.spans.take(self.firsts[lines] + column).tolist()

    def distinct(self, lines: Array, column: int) -> tuple[list[bytes], Ints]:
        """A column's different cells, and which of them each line has."""
        vocabulary = Vocabulary()
        which = vocabulary.add(self.pick(self.firsts[lines] + column))
        return vocabulary.strings().tolist(), which

    def written(self, text: bytes, line: int) -> bytes:
        """A line that has cells, as it stands in the text that they were split from."""
        at = self.spans.begins[self.firsts[line]]
        return text[text.rfind(b"\n", 0, at) + 1 : text.find(b"\n", at)]

    def starting_with(self, lines: Longs, cell: bytes) -> Longs:
        """Those of these lines whose first cell is this."""
        if not len(lines):
            return lines
        text, begins, ends = self.pick(self.firsts[lines])
        fits = np.flatnonzero(ends - begins == len(cell))
        found = text[begins[fits, None] + np.arange(len(cell))]
        return lines[fits[(found == np.frombuffer(cell, np.uint8)).all(axis=1)]]

    def with_empty_first(self, lines: Longs) -> Cells:
        """With one more cell in front, on each of these lines."""
        (text, begins, ends), at = self.spans, self.firsts[lines]
        spans = Spans(text, np.insert(begins, at, begins[at]), np.insert(ends, at, begins[at]))
        added = np.bincount(lines, minlength=len(self.filled))
        return Cells(spans, self.firsts + offsets(added), self.filled + added)

    def with_lines_of(self, other: Cells, lines: Longs) -> Cells:
        """With those lines split as the `other` splits them, which has the same text."""
        order = np.arange(len(self.filled))
        order[lines] += len(self.filled)
        both = np.append(self.firsts[:-1], other.firsts + self.firsts[-1])
        firsts, cells = ranges(both, order)
        begins, ends = (
            np.append(a, b)[cells] for a, b in zip(self.spans[1:], other.spans[1:], strict=True)
        )
        filled = np.append(self.filled, other.filled)[order]
        return Cells(Spans(self.spans.text, begins, ends), firsts, filled)

    def without_indented(self) -> Cells:
        """To CRF++, a line that starts with a space or a tab is blank."""
        lines = np.flatnonzero(self.filled)
        before = self.spans.text[self.spans.begins[self.firsts[lines]] - 1]
        filled = self.filled.copy()
        filled[lines[before != ord("\n")]] = 0
        return self._replace(filled=filled)


def count_lines(text: bytes | memoryview) -> int:
    """Several times faster than bytes.count, where lines are short."""
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))


def on_whitespace(text: bytes) -> Cells:
    """As CRF++ splits: on runs of spaces and tabs."""
    array = np.frombuffer(text, np.uint8)
    begins, ends = np.empty((2, np.count_nonzero(array <= ord(" "))), np.int64)
    firsts = np.empty(count_lines(text) + 1, np.int64)
    count = split_fields(array, NEWLINE, Fields(begins, ends, firsts))
    return Cells(Spans(array, begins[:count], ends[:count]), firsts, np.diff(firsts))


def on_delimiter(
    text: bytes, delimiter: bytes, quoting: bool = False, keep_empty: bool = True
) -> Cells:
    """Spaces around a cell are dropped, and those inside it kept."""
    if delimiter != b"\t":
        text = text.replace(b"\t", b" ")  # one inside a cell would split it in tag's output
    array = np.frombuffer(bytearray(text) if quoting else text, np.uint8)
    lines = count_lines(text)
    begins, ends = np.empty((2, text.count(delimiter) + lines), np.int64)
    firsts, filled = np.empty(lines + 1, np.int64), np.empty(lines, np.int64)
    fields = Fields(begins, ends, firsts)
    count = split_cells(array, ord(delimiter), quoting, keep_empty, fields, filled)
    return Cells(Spans(array, begins[:count], ends[:count]), firsts, filled)


def as_written(text: bytes) -> Cells:
    """Split at tabs, with the spaces around each cell. A line of white space is still blank."""
    cells = on_delimiter(text, b"\t")
    ends = np.flatnonzero(((array := cells.spans.text) == TAB) | (array == NEWLINE))
    return cells._replace(spans=Spans(array, np.append(0, ends + 1)[:-1], ends))
