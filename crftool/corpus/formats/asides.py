"""Tells comments and marks among plain columns from tokens that merely begin with # or <."""

from __future__ import annotations

import re
from enum import Enum
from functools import cached_property

import numpy as np

from crftool.corpus.cells import Cells
from crftool.corpus.schemes import is_chunk_cell
from crftool.kernels.arrays import Bools, Bytes, Longs

SAMPLE_ROWS = 200
PATH_HEADER = rb"#( \d+)? \d\.\d{6}"  # of `tag -v` and `-n`, whose output is not data
DOCUMENT = (
    rb"#+ *(?:begin document\b|newdoc(?: id\b| *$)|[\w:.]*doc(?:ument)?[_ ]?id *[=:])"
    rb"|#{3}[A-Z]+: ?\d+ *$|<(?:doc|document|text) [^<>\n]*=[^<>\n]*> *$"
)
_BREAK = rb"#+ *(?:end document\b|(?:sent_id|sentence_id|text) =)"
_METADATA = rb"#+ +[\w:.-]*[a-z][\w:.-]* +=(?: |$)|# +(?:id\s+\S|newpar\b)"
_MARKUP = rb"</?[A-Za-z][^<>]*>"


class Aside(Enum):
    COMMENT = 1
    BREAK = 2  # ends a sentence
    DOCUMENT = 3  # and begins a document too


class Rows:
    """Some lines that are surely data, and what they all have in common."""

    def __init__(self, text: bytes, cells: Cells, lines: Longs) -> None:
        self.text, self.cells, self.lines = text, cells, lines[:SAMPLE_ROWS]

    def __len__(self) -> int:
        return len(self.lines)

    def are_unlike(self, cells: list[bytes], written: bytes) -> bool:
        """Of a line that begins with # and has a row's number of cells."""
        first, last = cells[0], cells[-1]
        if not len(self) or is_chunk_cell(last):
            return False
        is_spaced, tags = re.match(rb"#+\s", written), b" ".join(self._last_cells)
        if is_spaced and self._are_numbered:
            return True
        if self.end_in(last):
            return False
        if (last.isdigit() and len(self) > 2 and not re.search(rb"\d", tags)) or self._are_chunks:
            return bool(is_spaced) or (last.isdigit() and last != b"0")
        if len(self) < 3 or first.strip(b"#") or not re.match(rb"#+\s+\w\w", written):
            return False
        if self._have_tabs and b"\t" not in written:
            return True
        signs = (rb"[a-z]", rb"\d", rb"=")
        return tags.isupper() and any(re.search(s, last) and not re.search(s, tags) for s in signs)

    def end_in(self, cell: bytes) -> bool:
        return cell in self._last_cells

    @cached_property
    def _last_cells(self) -> set[bytes]:
        return set(self.cells.column(self.lines, self.cells.filled[self.lines] - 1))

    @cached_property
    def _are_chunks(self) -> bool:
        return all(map(is_chunk_cell, self._last_cells))

    @cached_property
    def _are_numbered(self) -> bool:
        firsts = self.cells.column(self.lines, 0)
        return len(firsts) > 3 and all(map(bytes.isdigit, firsts)) and firsts[0] in (b"0", b"1")

    @cached_property
    def _have_tabs(self) -> bool:
        return all(b"\t" in self.cells.written(self.text, line) for line in self.lines.tolist())


class Asides:
    """Judges a line by its form, and by how unlike the rows it is."""

    def __init__(self, text: bytes, cells: Cells, rows: Longs, columns: int, sample: Rows) -> None:
        """`rows` are the lines that are surely data. `columns` is 0 if there have been none."""
        self.text, self.cells, self.rows = text, cells, rows
        self.columns, self.sample = columns, sample
        self.guesses: list[int] = []  # comments that have the width of a row

    def among(self, suspects: Longs) -> dict[int, Aside]:
        found: dict[int, Aside] = {}
        cells, doubtful = self.cells, self._doubtful(suspects)
        # Labelled and unlabelled sentences may be mixed, so a row can be like the next one only.
        later = np.searchsorted(self.rows, doubtful).clip(max=len(self.rows) - 1)
        nearby = cells.filled[self.rows[later]] if len(self.rows) else np.zeros_like(doubtful)
        widths = cells.filled[doubtful]
        fitting = (widths == nearby) | (widths == self.columns)
        for line, fits in zip(doubtful.tolist(), fitting.tolist(), strict=True):
            opens = line == 0 or line - 1 in found or not cells.filled[line - 1]
            if kind := self._kind(line, fits, opens):
                found[line] = kind
        return found

    def _doubtful(self, lines: Longs) -> Longs:
        """Without the hashtags and the like, of which there may be very many."""
        cells, firsts = self.cells, self.cells.firsts[lines]
        text, begins, ends = cells.pick(firsts)
        seconds = cells.spans.begins.take(firsts + 1, mode="clip")
        # As in `# a comment`, `#id: 7`, `#id = 7`, `#doc 7` and `#end document`.
        is_keyed = _among(text[begins + 1], b" \t#") | _among(text[ends - 1], b":=")
        is_keyed |= _among(text[seconds], b"=di0123456789") | (self.columns == 1)
        is_doubtful = np.where(text[begins] == ord("#"), is_keyed, text[ends - 1] != ord(">"))
        return lines[is_doubtful | (cells.filled[lines] != self.columns)]

    def _kind(self, line: int, fits: bool, opens: bool) -> Aside | None:
        written = self.cells.written(self.text, line).strip()
        if written.startswith(b'"'):  # a spreadsheet has quoted it
            written = b"\t".join(self.cells.line(line))
        if re.match(DOCUMENT, written):
            return Aside.DOCUMENT
        if re.match(_BREAK, written):
            return Aside.BREAK
        if written.startswith(b"<"):
            is_tag = re.fullmatch(_MARKUP, written) and b"\t" not in written
            return Aside.BREAK if is_tag and (b'="' in written or self.columns > 1 > fits) else None
        if not written.startswith(b"#") or re.fullmatch(PATH_HEADER, written):
            return None
        if re.match(_METADATA, written) and (b" = " in written or not self._is_row(line, fits)):
            return Aside.COMMENT
        return Aside.COMMENT if self._is_comment(line, written, fits, opens) else None

    def _is_comment(self, line: int, written: bytes, fits: bool, opens: bool) -> bool:
        """`opens` if no row stands just above it."""
        is_spaced = re.match(rb"#+(\s|$)", written) is not None
        if not self.columns:
            is_prose = is_spaced and self._has_prose
            return bool(is_prose or re.match(rb"#\w+=", written)) and not self._is_row(line, True)
        if fits or (b"\t" in written and written.count(b"\t") + 1 == self.columns):
            is_prose = bool(re.fullmatch(rb"#+\s+\w\w[ -~\t]*[a-z\d.]", written))
            is_habit = is_prose and self._open_all_sentences and not self._has_label(line)
            if opens and (is_habit or self.sample.are_unlike(self.cells.line(line), written)):
                self.guesses.append(line)
            return self.guesses[-1:] == [line]
        if self.cells.filled[line] > self.columns:
            is_row = self._has_label(line) and (not is_spaced or self._is_row(line, True))
            return (opens or is_spaced) and not is_row
        # A row that has lost a cell must not be dropped without a word.
        is_hashtag = re.fullmatch(rb"#[^\W\d]\w*", written) and not self._ends_block(line)
        return opens and not is_hashtag and not self._is_row(line, True)

    @cached_property
    def _has_prose(self) -> bool:
        return re.search(rb"(?m)^#+ .*[a-z]{3}", self.text) is not None

    @cached_property
    def _open_all_sentences(self) -> bool:
        """Whether a line that starts with # stands above each of several."""
        firsts = self.rows[(self.cells.filled[self.rows - 1] == 0) | (self.rows == 0)]
        return not len(firsts) and bool((np.diff(self.rows) > 2).any())

    def _has_label(self, line: int) -> bool:
        last = self.cells.line(line)[-1]
        return self.sample.end_in(last) or (len(last) > 2 and is_chunk_cell(last))

    def _is_row(self, line: int, fits: bool) -> bool:
        return fits and is_chunk_cell(self.cells.line(line)[-1])

    def _ends_block(self, line: int) -> bool:
        return not self.cells.filled[line + 1 : line + 2].any()


def _among(text: Bytes, wanted: bytes) -> Bools:
    return (text[:, None] == np.frombuffer(wanted, np.uint8)).any(axis=1)
