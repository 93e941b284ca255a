"""Reads a column file as its opening shows it, and holds every later row to that."""

from __future__ import annotations

import re

import numpy as np

from crftool.corpus.batch import Batch
from crftool.corpus.cells import count_lines
from crftool.corpus.label_scheme import chunk_types, is_chunk_cell
from crftool.corpus.roles import DOCUMENT_NAME, with_named_roles
from crftool.corpus.schema import Schema
from crftool.errors import DataError, quoted, warn
from crftool.formats.columns import headers, numbering, separators
from crftool.formats.columns.comments import Layout, document_mark, is_declared
from crftool.formats.columns.rows import SAMPLE_ROWS, Rows, fitting, layout_of
from crftool.formats.columns.uneven import Uneven
from crftool.formats.opening import Header, Opening
from crftool.lazy import cached_property
from crftool.lint import layout as lint
from crftool.lint.other_layouts import other_layout

LATE_HEADER = 12  # the last line on which one is still noticed


def reader(opening: Opening) -> ColumnReader:
    return ColumnReader(opening)


class ColumnReader:
    def __init__(self, opening: Opening) -> None:
        self._opening, self._warned = opening, set[str]()
        is_literal, model = opening.options.input == "crfpp", opening.purpose.model
        self._separator = separator = separators.separator_of(opening)
        is_quoted = (
            separator in (None, b"\t") and not is_literal and separators.is_fully_quoted(opening)
        )
        self._splits = separators.splits_of(opening, separator, is_quoted, is_literal)
        self._on_spaces = self._splits[0]  # if there are others
        self._is_verbatim = separator == b"\t" and not is_quoted
        self._header = Header() if is_literal else self._find_header()
        self._is_repeated = self._header.is_sure and not self._may_be_row()
        self._between_tabs = 0
        has_comments = not (opening.purpose.is_stream and model and not model.has_comments)
        self._first = first = self._fit(
            Layout(is_literal=is_literal, is_verbatim=self._is_verbatim)
        )
        self._layout = first.layout._replace(
            is_verbatim=self._is_verbatim and (first.layout.columns > 1 or not has_comments)
        )
        marking = (
            b"\t" if is_quoted else separator,
            not (self._layout.is_verbatim and not has_comments),
        )
        self.document_mark = None if is_literal else document_mark(*marking)
        delimiter = separator and separator.decode()
        schema = Schema(
            delimiter=delimiter or None, is_quoted=is_quoted, columns=first.layout.columns
        )
        self.schema = with_named_roles(schema, self._names(is_quoted), opening.purpose)
        self._counts_rows = False  # of the column that marks sentences
        if schema.columns:
            self._find_sentence_column()

    def split(self, text: bytes, first_line: int) -> Batch:
        if self.schema.columns and not self._warned:
            self._check_opening()
        rows = self._rows(text, first_line)
        widths, columns = None, self._layout.columns
        if len(rows.ragged):
            self._warn("blank", self._uneven.with_blank_tokens(rows, first_line))
        if len(rows.ragged):
            widths, warning = self._uneven.widths(rows, first_line)
            self._warn("uneven", warning)
        self._lint(rows, first_line)
        columns = columns if widths is None else int(widths.max())
        parts = rows.cells, rows.rows, self._starts(rows), rows.marks, columns, self.schema
        echoes = {line: self._echo(rows, line, first_line) for line in rows.comments}
        return Batch(self._opening.name, first_line, *parts, widths=widths, comments=echoes)

    def last_break(self, text: bytes, first_line: int) -> int:
        """Where the last sentence begins in a text with no blank line; or 0."""
        rows = self._rows(text, first_line)
        if len(rows.ragged):  # `split` will move their cells, and warn
            self._uneven.with_blank_tokens(rows, first_line)
        if len(starts := self._starts(rows)) < 3:
            return 0
        end = 0
        for _ in range(rows.rows[starts[-2] - 1] + 1):  # quotes may have left the cells' text
            end = text.index(b"\n", end) + 1
        return end

    def _find_header(self) -> Header:
        opening = self._opening
        header = (
            opening.header
            if opening.header.is_sure
            else headers.unusual_header(opening, self._separator)
        )
        is_row = header.line and "".join(header.names[-1:]).encode() in opening.purpose.labels
        return Header() if is_row else header if header.written else opening.header

    def _may_be_row(self) -> bool:
        lasts = (b"".join(row.split()[-1:]) for row in self._opening.rows()[1:])
        is_plain = self._separator is None and self._header.line > 0
        return (
            is_plain
            and headers.may_be_row(self._header.names)
            and not any(map(is_chunk_cell, lasts))
        )

    def _fit(self, blank: Layout) -> Rows:
        """The opening, split in the first way that leaves it even. Later rows try that first."""
        opening, trials = self._opening, list[Rows]()
        text = separators.unquoted(opening.text, 2) if self._is_verbatim else opening.text
        skipped, labels = self._skipped(text, opening.line), opening.purpose.labels
        named = len(self._header.names) * self._header.is_sure
        for split in self._splits if b"\t" in text else self._splits[:1]:
            unsorted = Rows(
                text, split(text), blank._replace(labels=labels, is_verbatim=False), skipped
            )
            layout = layout_of(unsorted, labels, named)._replace(is_verbatim=blank.is_verbatim)
            unsorted.layout = layout
            trials.append(
                Rows(text, unsorted.cells, layout, skipped) if unsorted.has_suspects else unsorted
            )
            if not len(trials[-1].ragged) and (trials[1:] or b" " not in text):
                break
        plain, best = trials[0], min(trials[1:] or trials, key=lambda one: len(one.ragged))
        if best is plain or best.layout.columns < 2 or len(best.ragged) > len(plain.ragged):
            best = plain
        elif not len(plain.ragged) and not self._prefers_tabs(plain, best):
            self._between_tabs, best = best.layout.columns * self._is_ours(plain, best), plain
        self._splits.insert(0, self._splits.pop(trials.index(best)))
        return best

    def _is_ours(self, plain: Rows, tabbed: Rows) -> bool:
        """Whether two even splits differ, and no peer's model asks for that of its own program."""
        model = self._opening.purpose.model
        is_peers = model is not None and not model.columns
        return plain.layout.columns != tabbed.layout.columns and not is_peers

    def _prefers_tabs(self, plain: Rows, tabbed: Rows) -> bool:
        """Where both are even, CRF++'s split holds, unless it cuts the labels in two, or the
        model's data were otherwise.
        """
        purpose, labels = self._opening.purpose, tabbed.layout.last_cells
        are_cut = all(map(is_chunk_cell, labels)) and not chunk_types(plain.layout.last_cells)
        if are_cut and chunk_types(labels) and self._is_ours(plain, tabbed):
            return True
        if not (purpose.model and self._is_ours(plain, tabbed)):
            return False
        is_as_trained = plain.layout.columns == purpose.model.columns
        is_as_trained &= plain.layout.last_cells <= purpose.labels
        is_likely = purpose.model.has_spaces or len(plain.rows) == 1
        return is_likely and not is_as_trained and tabbed.layout.columns >= purpose.columns

    def _rows(self, text: bytes, first_line: int) -> Rows:
        layout, (split, *others) = self._layout, self._splits
        text = separators.unquoted(text, layout.columns) if self._is_verbatim else text
        has_breaks = self.schema.sentence_column is None
        cells, skipped = split(text), self._skipped(text, first_line)
        rows = Rows(text, cells, layout, skipped, has_breaks)
        may_differ = b"\t" in text or split is not self._on_spaces
        for other in others if layout.columns > 1 and may_differ else ():
            if not len(ragged := rows.ragged):
                break
            mended = ragged[fitting(own := other(text), ragged, layout.columns)]
            if other is self._on_spaces:  # in a file of tabs, a row with one has lost a cell
                mended = mended[rows.cells.widths(mended) == 1]
            if len(mended):
                rows.mend(rows.cells.with_lines_of(own, mended))
        return rows

    def _skipped(self, text: bytes, first_line: int) -> list[int]:
        """The lines of titles and headers. Files that `cat` has joined repeat their header."""
        header = self._header
        ahead = [n - first_line for n in (*header.titles, header.line) if n >= first_line]
        found = {line for line in ahead if line < count_lines(text)}
        at, line, counted = text.find(header.written) if self._is_repeated else -1, 0, 0
        while at >= 0:
            begin, end = text.rfind(b"\n", 0, at) + 1, text.find(b"\n", at)
            line, counted = line + text.count(b"\n", counted, begin), begin
            if text[begin:end].strip(b" ") == header.written:
                found.add(line)
            at = text.find(header.written, end)
        return sorted(found)

    def _names(self, is_quoted: bool) -> tuple[str, ...]:
        names, columns, is_sure = self._header.names, self._layout.columns, self._header.is_sure
        if len(names) == columns - 1 and is_sure and is_quoted:
            names = ("", *names)  # R writes no name above its row numbers
        return names if len(names) == columns or (is_sure and len(names) < columns) else ()

    def _find_sentence_column(self) -> None:
        opening, cells, rows = self._opening, self._first.cells, self._first.rows
        given, even = opening.options.sentence_column, int(cells.widths(rows).min())
        column = named = self.schema.sentence_column
        if given is not None:
            column = self.schema.column(given, "--sentence-column", even, opening.name)
        elif column is None or column >= even:
            column = self._unnamed_sentence_column(even)
        if column is not None:
            self._counts_rows = numbering.counts_rows(
                iter(cells.column(rows, column)), column == named
            )
        is_last = column is not None and 1 < column == self.schema.columns - 1
        labels = self.schema.label_columns or ((self.schema.columns - 2,) if is_last else ())
        self.schema = self.schema._replace(sentence_column=column, label_columns=labels)

    def _unnamed_sentence_column(self, even: int) -> int | None:
        """In an opening with no blank line."""
        opening, cells, rows = self._opening, self._first.cells, self._first.rows
        if not cells.filled[rows[0] :].all() or len(self._first.starts()) > 2:
            return None
        # The last column holds labels, and the word comes before any but the first few.
        model, leading = opening.purpose.model, range(min(self.schema.word_column or 2, even - 1))
        column = numbering.marking_column(cells, rows, leading)
        if model and (learnt := model.sentence_column) is not None and learnt < even:
            is_alike = 0 <= model.columns - self.schema.columns <= 1
            if column == learnt or (is_alike and numbering.lasts(cells, rows, learnt)):
                return learnt
        if column is not None and (self._layout.is_literal or opening.purpose.is_positional):
            warn(
                f"{opening.name}:{opening.line + rows[0]}: no blank line ends a sentence, but"
                f" column {column} seems to mark them; if so, give --sentence-column {column}"
            )
            return None
        return column

    def _starts(self, rows: Rows) -> np.ndarray:
        starts, marking = rows.starts(), self.schema.sentence_column
        if marking is None or not len(rows.rows):
            return starts
        within = np.minimum(marking, rows.cells.widths(rows.rows) - 1)
        begins = numbering.sentence_beginnings(rows.cells, rows.rows, within, self._counts_rows)
        for column, name in enumerate(self.schema.column_names):
            if DOCUMENT_NAME.fullmatch(name.lower()):  # each may number its sentences anew
                within = np.minimum(column, rows.cells.widths(rows.rows) - 1)
                begins |= numbering.sentence_beginnings(rows.cells, rows.rows, within, False)
        return np.union1d(starts, np.flatnonzero(begins))

    def _echo(self, rows: Rows, line: int, first_line: int) -> bytes:
        """What `tag` writes for a line that is no row. A header gets a name for the new column."""
        written, header = rows.written(line), self._header
        if written.strip(b" ") == header.written and not written.startswith(b"#"):
            return "\t".join([*header.names, "prediction"]).encode(errors="replace") * bool(
                header.line
            )
        if first_line + line in header.titles:
            return b""
        return b"\t".join(rows.cells.line(line)) if written.startswith(b'"') else written

    @cached_property
    def _sample(self) -> lint.Sample:
        cells, rows = self._first.cells, self._first.rows[:SAMPLE_ROWS]
        written, widths = list(map(self._first.written, rows.tolist())), cells.filled[rows].tolist()
        has_sentences = 1 < len(self._starts(self._first)) - 1 < len(self._first.rows)
        firsts, columns = cells.column(rows, 0), self._layout.columns
        return lint.Sample(written, firsts, widths, columns, self._separator, has_sentences)

    @cached_property
    def _uneven(self) -> Uneven:
        return Uneven(self._opening, self._sample, self._between_tabs)

    def _check_opening(self) -> None:
        """Refuses rows that hold whole sentences, or that have another delimiter."""
        opening, purpose, found = self._opening, self._opening.purpose, None
        self._warned.add("opening")
        has_marks = re.search(rb"[,;/|_]", b"".join(opening.rows()[:4]))
        is_given = opening.options.input or self._separator not in (None, b" ")
        if (has_marks or not purpose.is_stream) and not is_given:
            found = other_layout(self._sample, opening.text, opening.name, purpose)
        if has_marks and not found:
            fault = lint.other_delimiter(self._sample, purpose.labels)
            found = (0, fault) if fault else None
        if found:
            row, fault = found
            raise DataError(f"{opening.name}:{opening.line + self._first.rows[row]}: {fault}")

    def _lint(self, rows: Rows, first_line: int) -> None:
        """Of lines that could be rows. CRF++'s users are told of more, since to it they are."""
        opening, header = self._opening, self._header
        if opening.options.input is not None:
            return
        undo = "or --input crfpp to read it as a token"
        if header.line and not self._is_repeated:
            self._warn(
                "header",
                f"{opening.name}:{header.line}: {quoted(header.written)} is taken for a header;"
                f" give --skip-header to confirm that, {undo}",
            )
        is_open = not header.written and len(self._first.rows) <= headers.MOST_TITLES
        for line in rows.rows[rows.rows <= LATE_HEADER - first_line].tolist() if is_open else ():
            if (late := headers.named_by(rows.written(line), self._separator)).separator:
                raise DataError(
                    f"{opening.name}:{first_line + line}: {quoted(late.written)} is a header, but"
                    " rows stand above it; remove them, or give --skip-header for a title"
                )
        for line in rows.comments if opening.purpose.is_positional else ():
            written, is_header = (
                rows.written(line),
                first_line + line in (header.line, *header.titles),
            )
            if (
                rows.cells.filled[line] == self._layout.columns
                and written.startswith(b"#")
                and not (is_header or is_declared(written))
            ):
                self._warn(
                    "comment",
                    f"{opening.name}:{first_line + line}: {quoted(written)} is taken for a"
                    f" comment; give --input columns to confirm that, {undo}",
                )

    def _warn(self, topic: str, message: str | None) -> None:
        if message and topic not in self._warned:
            self._warned.add(topic)
            warn(message)
