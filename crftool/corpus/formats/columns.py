"""Column files: finds how one is split, what names its columns, and where its sentences end."""

from __future__ import annotations

import copy
from collections.abc import Iterator

import numpy as np

from crftool.corpus.cells import Cells, on_delimiter, on_whitespace
from crftool.corpus.corpus import COLUMNS
from crftool.corpus.formats import headers, mistakes, numbering, quoting, uneven
from crftool.corpus.formats.attempts import Attempt, Earlier
from crftool.corpus.formats.setting import Setting
from crftool.corpus.piece import Piece
from crftool.errors import collecting_warnings, quoted, warn


class ColumnReader:
    """Splits the pieces of one file, and holds them to the form of the first."""

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        self.format = COLUMNS._replace(is_literal=setting.options.input == "crfpp")
        self._earlier: Earlier | None = None
        self._header = headers.named_by(setting.header, setting.separator)
        self._quoting: bool | None = None if setting.separator == b"\t" else True
        self._counts_rows = False  # of the column that marks sentences
        self._warned = frozenset[str]()

    def claims(self, text: bytes) -> bool:
        return True

    def split(self, text: bytes, first_line: int) -> Piece:
        is_first = not self._earlier
        if is_first and not self.format.is_literal and not self._header.is_sure:
            self._header = headers.find_header(text, self.setting.separator) or self._header
        attempt = self._best_attempt(text, first_line)
        self._doubt_guesses(attempt, first_line)
        if is_first and len(attempt.rows):
            self._name_columns(attempt)
            self._find_sentence_column(attempt, first_line)
        if len(attempt.rows):
            self._earlier = Earlier(attempt.columns, attempt.sample)
        return self._piece(attempt, first_line)

    def last_break(self, text: bytes, first_line: int) -> int:
        if self._earlier and self.format.sentence_column is None:
            return -1
        with collecting_warnings():  # a trial, which leaves no trace
            piece = copy.copy(self).split(text, first_line)
        if len(piece.starts) < 3:
            return -1
        cell = piece.cells.firsts[piece.rows[piece.starts[-2] - 1]]
        return text.find(b"\n", piece.cells.spans.begins[cell]) + 1

    def _best_attempt(self, text: bytes, first_line: int) -> Attempt:
        """It is ragged only if uneven rows will do."""
        setting = self.setting
        attempts: list[Attempt] = []
        repeats = self._header_lines(text)
        for cells in self._splits(text):
            attempt = Attempt(text, cells, self._earlier, repeats, self.format.is_literal)
            if not self._earlier and not attempts:
                mistakes.refuse_other_layouts(attempt, setting, first_line)
            if not len(attempt.ragged) and (not attempts or attempt.columns >= 2):
                return attempt
            attempts.append(attempt)
        attempt, doubt = uneven.settle(attempts, setting, first_line, not self._earlier)
        if doubt:
            self._warn("uneven", doubt)
        return attempt

    def _splits(self, text: bytes) -> Iterator[Cells]:
        separator = self.setting.separator
        if separator not in (None, b" "):
            if self._quoting is None and b'"' in text:
                self._quoting = quoting.is_fully_quoted(text) or quoting.is_quoted_where_needed(
                    text
                )
                self.format = self.format._replace(is_quoted=self._quoting)
            yield on_delimiter(text, separator or b"", quoting=bool(self._quoting))
            return
        cells = on_whitespace(text)
        yield cells.without_indented() if self.format.is_literal else cells
        if separator is None and b"\t" in text and not self.format.is_literal:
            yield on_delimiter(text, b"\t", keep_empty=False)
            yield on_delimiter(text, b"\t")

    def _header_lines(self, text: bytes) -> list[int]:
        """Files that `cat` has joined repeat it."""
        header, found = self._header, []
        is_dropped = header.line == self.setting.header
        if header.line and (header.is_sure or not is_dropped):
            at, line, counted = text.find(header.line), 0, 0
            while at >= 0:
                begin, end = text.rfind(b"\n", 0, at) + 1, text.find(b"\n", at)
                line, counted = line + text.count(b"\n", counted, begin), begin
                if text[begin:end].strip(b" ") == header.line:
                    found.append(line)
                at = text.find(header.line, end)
        return found

    def _name_columns(self, attempt: Attempt) -> None:
        names = self._header.names
        if len(names) == attempt.columns - 1 and self._header.is_sure and self.format.is_quoted:
            names = ("", *names)  # R writes no name above its row numbers
        if len(names) == attempt.columns or (self._header.is_sure and len(names) < attempt.columns):
            word = headers.word_column(names)
            self.format = self.format._replace(column_names=names, found_word=word)

    def _find_sentence_column(self, attempt: Attempt, first_line: int) -> None:
        setting, cells, rows = self.setting, attempt.cells, attempt.rows
        given, even = setting.options.sentence_column, int(cells.widths(rows).min())
        column = headers.sentence_column(self.format.column_names[:even])
        if given is not None:
            column = self.format.column(given, "--sentence-column", even, setting.name)
        elif column is None or not numbering.lasts(cells, rows, column):
            # The last column holds labels, and the word comes before any but the first few.
            leading = range(min(self.format.found_word or 2, even - 1))
            is_unbroken = cells.filled[rows[0] : rows[-1]].all() and len(attempt.starts()) == 2
            column = numbering.marking_column(cells, rows, leading) if is_unbroken else None
            if column is not None and (self.format.is_literal or setting.needs.as_crfpp):
                warn(
                    f"{setting.name}:{first_line + rows[0]}: no blank line ends a sentence, but"
                    f" column {column} seems to mark them; if so, give --sentence-column {column}"
                )
                return
        if column is not None:
            self._counts_rows = numbering.counts_rows(cells, rows, column)
            label = -2 if 1 < column == attempt.columns - 1 else -1
            self.format = self.format._replace(sentence_column=column, label_columns=(label,))

    def _piece(self, attempt: Attempt, first_line: int) -> Piece:
        cells, rows, starts = attempt.cells, attempt.rows, attempt.starts()
        is_uneven, marking = len(attempt.ragged) > 0, self.format.sentence_column
        if marking is not None and len(rows):
            within = np.minimum(marking, cells.widths(rows) - 1)
            begins = numbering.sentence_beginnings(cells, rows, within, self._counts_rows)
            starts = np.union1d(starts, np.flatnonzero(begins))
        columns = int(cells.widths(rows).max()) if is_uneven else attempt.columns
        piece = Piece(self.setting.name, first_line, cells, rows, starts, attempt.marks, columns)
        piece.format, piece.is_uneven = self.format, is_uneven
        piece.asides = {line: self._echo(attempt, line) for line in attempt.asides}
        return piece

    def _echo(self, attempt: Attempt, line: int) -> bytes:
        """What `tag` writes for a line that is no row. A header gets a name for the new column."""
        written = attempt.written(line)
        if written.strip(b" ") == self._header.line and not written.startswith(b"#"):
            names = [*self._header.names, "prediction"]
            return b"" if self.setting.header else "\t".join(names).encode()
        return b"\t".join(attempt.cells.line(line)) if written.startswith(b'"') else written

    def _doubt_guesses(self, attempt: Attempt, first_line: int) -> None:
        """Of lines that could be rows. CRF++'s users are told of more, since to it they are."""
        setting, header = self.setting, self._header
        if setting.options.input is not None:
            return
        undo = "or --input crfpp to read it as a token"
        may_be_tags = setting.needs.as_crfpp and headers.may_be_tags(header.names)
        if (may_be_tags or not header.is_sure) and header.line != setting.header:
            for line in attempt.headers[:1]:
                self._warn(
                    "header",
                    f"{setting.name}:{first_line + line}: {quoted(header.line)} is taken for a"
                    f" header; give --skip-header to confirm that, {undo}",
                )
        for line in attempt.guesses[:1] if setting.needs.as_crfpp else ():
            self._warn(
                "comment",
                f"{setting.name}:{first_line + line}: {quoted(attempt.written(line))} is taken"
                f" for a comment; give --input columns to confirm that, {undo}",
            )

    def _warn(self, topic: str, message: str) -> None:
        if topic not in self._warned:
            self._warned |= {topic}
            warn(message)
