"""Column files: finds how one is split, and says what is wrong with one that has no even split."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from crftool.corpus.cells import Cells, on_delimiter, on_whitespace
from crftool.corpus.piece import Piece, sentence_starts
from crftool.errors import DataError, quoted
from crftool.kernels.arrays import Longs

SAMPLE_ROWS = 200
FEWEST_SAMPLE_ROWS = 3  # fewer could all be commas or numbers
DELIMITER_WORDS = {b",": "commas", b";": "semicolons"}
PATH_HEADER = rb"#( \d+)? \d\.\d{6}"
MOST_PADDED_CELLS = 1 << 26


class Attempt:
    """One way of splitting a piece, and the rows that it leaves ragged."""

    def __init__(self, cells: Cells, columns: int) -> None:
        """`columns` is 0 if no earlier row has set it."""
        self.cells = cells
        self.marks = cells.marks()
        is_row = cells.filled > 0
        is_row[self.marks] = False
        self.rows: Longs = np.flatnonzero(is_row)
        widths, filled = cells.widths(self.rows), cells.filled[self.rows]
        if not columns and len(self.rows):
            counts = np.bincount(widths)
            usual = widths[0] if counts[widths[0]] == counts.max() else counts.argmax()
            # Spreadsheets export empty columns beyond the last one used.
            columns = int(min(usual, filled.max()))
        self.columns = columns
        self.ragged: Longs = self.rows[(widths < columns) | (filled > columns)]


class ColumnReader:
    """Splits the pieces of one file, and holds them to one number of columns."""

    def __init__(self, name: str, separator: bytes | None, uneven_from: int | None) -> None:
        self.name = name
        self.separator = separator
        self.uneven_from = uneven_from
        self.columns = 0

    def claims(self, text: bytes) -> bool:
        return True

    def split(self, text: bytes, first_line: int) -> Piece:
        is_first = not self.columns
        attempts: list[Attempt] = []
        for attempt in self._attempts(text):
            if is_first and not attempts and self._may_be_mistaken(attempt):
                self._refuse_spreadsheet(text, attempt, first_line)
            if not len(attempt.ragged) and (
                not attempts or attempt.columns >= max(2, self.uneven_from or 0)
            ):
                self.columns = attempt.columns
                return self._piece(attempt, first_line, attempt.columns)
            attempts.append(attempt)
        if self.uneven_from is not None:
            return self._uneven(attempts[0], first_line, self.uneven_from)
        # Where it explains as much, a file with tabs is taken to mean them.
        plausible = [*(other for other in attempts[1:] if other.columns > 1), attempts[0]]
        best = min(plausible, key=lambda attempt: len(attempt.ragged))
        raise self._ragged(text, best, first_line, is_first)

    def _attempts(self, text: bytes) -> Iterator[Attempt]:
        if self.separator not in (None, b" "):
            yield Attempt(on_delimiter(text, self.separator or b"", quoting=True), self.columns)
            return
        yield Attempt(on_whitespace(text), self.columns)
        if self.separator is None and b"\t" in text:
            yield Attempt(on_delimiter(text, b"\t", keep_empty=False), self.columns)
            yield Attempt(on_delimiter(text, b"\t"), self.columns)

    def _piece(self, attempt: Attempt, first_line: int, columns: int) -> Piece:
        rows = attempt.rows
        starts = sentence_starts(rows - np.arange(len(rows)))
        return Piece(self.name, first_line, attempt.cells, rows, starts, attempt.marks, columns)

    def _uneven(self, attempt: Attempt, first_line: int, least: int) -> Piece:
        widths = attempt.cells.widths(attempt.rows)
        piece = self._piece(attempt, first_line, int(widths.max()))
        if widths.min() < least:
            row = np.argmax(widths < least)
            raise DataError(
                f"{piece.where(attempt.rows[row])}: this row has {count_columns(widths[row])}, but"
                f" the model reads {least}; give it the columns it was trained on"
            )
        if len(widths) * piece.columns > max(MOST_PADDED_CELLS, 2 * widths.sum()):
            raise DataError(
                f"{piece.where(attempt.rows[widths.argmax()])}: this row has"
                f" {piece.columns:,} columns, far more than the others; put one token on each line"
            )
        piece.is_uneven = True
        return piece

    def _may_be_mistaken(self, attempt: Attempt) -> bool:
        """Whether the user has named no delimiter, or one that splits nothing."""
        return self.separator is None or (
            self.separator in DELIMITER_WORDS and attempt.columns == 1
        )

    def _refuse_spreadsheet(self, text: bytes, attempt: Attempt, first_line: int) -> None:
        sample = [attempt.cells.line(line) for line in attempt.rows[:SAMPLE_ROWS]]
        if len(sample) < FEWEST_SAMPLE_ROWS:
            return
        found = {}
        for mark in DELIMITER_WORDS:
            if mark not in text or mark == self.separator:
                continue
            # `a,b,c` or `a, b, c`; but not a column of numbers, or one of MeCab's features.
            joined = [
                row[0]
                for row in sample
                if mark in row[0]
                and (attempt.columns == 1 or row[0].endswith(mark))
                and (len(row) == 1 or len(row[0]) > 1)
            ]
            if len(joined) >= 0.75 * len(sample) and re.search(rb"[^\d,;.+-]", b"".join(joined)):
                found[mark] = len(joined)
        if found:
            mark = max(found, key=lambda mark: found[mark])
            raise DataError(
                f"{self.name}:{first_line + attempt.rows[0]}: the columns seem to be separated by"
                f" {DELIMITER_WORDS[mark]}; give --delimiter '{mark.decode()}', or"
                " --delimiter space if they are part of the tokens"
            )

    def _ragged(self, text: bytes, attempt: Attempt, first_line: int, is_first: bool) -> DataError:
        line = int(attempt.ragged[0])
        width = int(attempt.cells.widths(attempt.ragged[:1])[0])
        written = text.split(b"\n", line + 1)[line].strip()
        if any(re.fullmatch(PATH_HEADER, row) for row in (written, text.partition(b"\n")[0])):
            remedy = "`tag -v` and `tag -n` write probability headers; tag again without them"
        elif is_first and line == attempt.rows[0] and 2 * len(attempt.ragged) < len(attempt.rows):
            remedy = "if it is a title or header, remove it or give --skip-header"
            if attempt.columns == 1:
                remedy += "; if it is one token, give --delimiter tab"
        elif self.separator not in (None, b" "):
            remedy = "give every row the same number, and quote a cell that holds the delimiter"
            if written.count(b'"') % 2:
                remedy = "close its quote on the same line, since a cell cannot hold a line break"
        elif 2 * len(attempt.ragged) >= len(attempt.rows) > 2:
            remedy = "put one token on each line, and a blank line after each sentence"
        elif width > attempt.columns:
            remedy = (
                "give every row the same number; if a token holds a space, separate the columns"
                " with tabs and give --delimiter tab"
            )
        else:
            remedy = "give every row the same number, and leave only blank lines between sentences"
        return DataError(
            f"{self.name}:{first_line + line}: this row has {count_columns(width)}, but others have"
            f" {attempt.columns}: {quoted(written)}; {remedy}"
        )


def count_columns(count: int) -> str:
    return f"{count:,} column{'' if count == 1 else 's'}"
