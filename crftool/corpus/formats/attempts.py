"""One way of splitting a piece of a column file, and the rows that it leaves ragged."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crftool.corpus.cells import DOCUMENT_MARK, Cells
from crftool.corpus.formats.asides import Aside, Asides, Rows
from crftool.corpus.piece import sentence_starts
from crftool.kernels.arrays import Longs

_IS_UNUSUAL = np.zeros(256, np.bool_)  # by a line's first byte
_IS_UNUSUAL[list(b"#<-")] = True


class Earlier(NamedTuple):
    """What the pieces before have shown."""

    columns: int
    sample: Rows


class Attempt:
    def __init__(
        self,
        text: bytes,
        cells: Cells,
        earlier: Earlier | None = None,
        headers: Sequence[int] = (),
        literally: bool = False,
    ) -> None:
        """`headers` are lines. `literally`, all others are rows."""
        self.text, self.cells, self.headers = text, cells, headers
        self.asides = dict.fromkeys(headers, Aside.COMMENT)
        is_row = cells.filled > 0
        is_row[list(headers)] = False
        lines = np.flatnonzero(is_row)
        leads = cells.spans.text[cells.spans.begins[cells.firsts[lines]]]
        unusual = np.flatnonzero(_IS_UNUSUAL[leads] & (not literally))
        self.marks = cells.starting_with(lines[unusual], DOCUMENT_MARK)
        suspects = lines[unusual[leads[unusual] != ord("-")]]
        is_row[self.marks] = is_row[suspects] = False
        sure = np.flatnonzero(is_row) if len(suspects) or len(self.marks) else lines
        columns = earlier.columns if earlier else self._usual_width(sure)
        own = Rows(text, cells, sure)
        self.sample = max(earlier.sample, own, key=len) if earlier else own
        self.rows: Longs = sure
        self.guesses: list[int] = []  # the asides that could be rows
        if len(suspects):
            judge = Asides(text, cells, sure, columns, self.sample)
            self.asides |= judge.among(suspects)
            self.guesses = judge.guesses
            is_row[suspects] = True
            is_row[list(self.asides)] = False
            self.rows = np.flatnonzero(is_row)
            documents = np.array(self._lines_of(Aside.DOCUMENT), np.int64)
            self.marks = np.sort(np.append(self.marks, documents))
        self.columns = columns = columns or self._usual_width(self.rows)
        widths, filled = cells.widths(self.rows), cells.filled[self.rows]
        self.ragged: Longs = self.rows[(widths < columns) | (filled > columns)]

    def _usual_width(self, rows: Longs) -> int:
        if not len(rows):
            return 0
        counts = np.bincount(widths := self.cells.widths(rows))
        usual = widths[0] if counts[widths[0]] == counts.max() else counts.argmax()
        # Spreadsheets export empty columns beyond the last one used.
        return int(min(usual, self.cells.filled[rows].max()))

    def _lines_of(self, kind: Aside) -> list[int]:
        return [line for line, found in self.asides.items() if found is kind]

    def starts(self) -> Longs:
        """Of the sentences, which any line ends that is neither a row nor a comment."""
        gaps = self.rows - np.arange(len(self.rows))
        if comments := self._lines_of(Aside.COMMENT):
            gaps -= np.searchsorted(sorted(comments), self.rows)
        return sentence_starts(gaps)

    def written(self, line: int) -> bytes:
        return self.cells.written(self.text, line)

    def echoes(self) -> dict[int, bytes]:
        return {line: self.written(line) for line in self.asides}

    def lacks_token(self, line: int) -> bool:
        """Whether this ragged row starts with white space, as the rows beside it do not."""
        at = int(np.searchsorted(self.rows, line))
        beside = [row for row in self.rows[max(at - 2, 0) : at + 3].tolist() if row != line]
        return self.written(line)[:1] in (b" ", b"\t") and not all(
            self.written(row)[:1].isspace() for row in beside
        )

    def fill_blank_tokens(self) -> bool:
        """Gives the ragged rows an empty token, if white space is all that they lack."""
        ragged = self.ragged
        are_one_short = (self.cells.widths(ragged) == self.columns - 1).all()
        if not (are_one_short and all(map(self.lacks_token, ragged.tolist()))):
            return False
        self.cells, self.ragged = self.cells.with_empty_first(ragged), ragged[:0]
        return True
