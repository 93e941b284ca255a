"""One way of splitting a piece of a column file, and the rows that it leaves ragged."""

from __future__ import annotations

import numpy as np

from crftool.corpus.cells import DOCUMENT_MARK, Cells
from crftool.corpus.formats.asides import Aside, Asides
from crftool.corpus.piece import sentence_starts
from crftool.kernels.arrays import Longs

_IS_SUSPECT = np.zeros(256, np.bool_)  # by a line's first byte
_IS_SUSPECT[list(b"#<-")] = True


class Attempt:
    def __init__(
        self, text: bytes, cells: Cells, columns: int, headers: list[int], literally: bool = False
    ) -> None:
        """`columns` is 0 if no earlier row has set it. `literally`, every line is a row."""
        self.text, self.cells = text, cells
        self.asides = dict.fromkeys(headers, Aside.COMMENT)
        is_row = cells.filled > 0
        is_row[headers] = False
        lines = np.flatnonzero(is_row)
        leads = cells.spans.text[cells.spans.begins[cells.firsts[lines]]]
        suspects = lines[:0] if literally else lines[_IS_SUSPECT[leads]]
        self.marks = cells.starting_with(suspects, DOCUMENT_MARK)
        is_row[self.marks] = False
        suspects = suspects[
            cells.spans.text[cells.spans.begins[cells.firsts[suspects]]] != ord("-")
        ]
        if len(suspects):
            is_row[suspects] = False
            sure = np.flatnonzero(is_row)
            columns = columns or self._usual_width(sure)
            self.asides |= Asides(text, cells, sure, columns).among(suspects)
            is_row[suspects] = True
            is_row[list(self.asides)] = False
            if documents := self._lines_of(Aside.DOCUMENT):
                self.marks = np.sort(np.append(self.marks, documents))
        self.rows: Longs = np.flatnonzero(is_row) if self.asides or len(self.marks) else lines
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
