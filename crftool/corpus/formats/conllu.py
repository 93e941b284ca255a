"""CoNLL-U, the format of Universal Dependencies, and CoNLL-U Plus, which names its own columns."""

from __future__ import annotations

import re

import numpy as np

from crftool.corpus.cells import Cells, on_delimiter, on_whitespace
from crftool.corpus.corpus import Format
from crftool.corpus.formats.headers import GLOBAL_COLUMNS
from crftool.corpus.formats.setting import Setting, first_lines, first_rows
from crftool.corpus.piece import Piece, sentence_starts
from crftool.corpus.schemes import is_chunk_cell
from crftool.errors import DataError, quoted
from crftool.kernels.arrays import Longs

# ID is left out, so that column 0 is the word, as it is everywhere.
COLUMN_NAMES = ("form", "lemma", "upos", "xpos", "feats", "head", "deprel", "deps", "misc")
CONLLU = Format("conllu", COLUMN_NAMES, (COLUMN_NAMES.index("upos"),), first_cell=1, found_word=0)
NEVER_EMPTY = ("lemma", "upos", "xpos", "deprel")  # there _ means that no value is given
NEW_DOCUMENT = rb"# *newdoc\b"
_ID = rb"\d+(?:[-.]\d+)?"
_METADATA = rb"# *(?:newdoc|newpar|(?:sent_id|text|global\.columns) *=)"


class ConlluReader:
    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        self.format = CONLLU

    def claims(self, text: bytes) -> bool:
        setting, rows = self.setting, first_rows(text)
        is_named = setting.options.input == "conllu"
        if setting.separator not in (None, b"\t"):
            return False
        if not is_named and not (rows and re.match(_ID + rb"\s", rows[0])):
            return False
        lines = [setting.header, *first_lines(text)]
        if declared := next(filter(None, (re.match(GLOBAL_COLUMNS, x) for x in lines)), None):
            self.format = _plus(declared[1].decode(errors="replace").split()) or CONLLU
        self.format = self.format._replace(has_spaces=any(b"\t" not in row for row in rows[:1]))
        if is_named or self.format.name != CONLLU.name:
            return True
        return setting.separator is None and self._is_plain_conllu(lines, rows)

    def _is_plain_conllu(self, lines: list[bytes], rows: list[bytes]) -> bool:
        fields = [row.split() if self.format.has_spaces else row.split(b"\t") for row in rows]
        whole = [row for row in fields if len(row) == len(COLUMN_NAMES) + 1]
        if 2 * len(whole) < len(rows):
            return False
        if any(re.match(_METADATA, line) for line in lines):
            return True
        if not (
            re.match(rb"(1|1-\d+|0\.1)\s", rows[0])
            and fields[0] in whole
            and re.fullmatch(rb"\d+|_", fields[0][6])
            and all(re.match(_ID + rb"\s", row) for row in rows[1:2])
        ):
            return False
        return any(re.match(rb"\d+[-.]\d+\s", line) for line in lines) or not self._is_crfpps(whole)

    def _is_crfpps(self, rows: list[list[bytes]]) -> bool:
        """Whether ten numbered columns, with no other sign of CoNLL-U, are just that."""
        needs, lasts = self.setting.needs, [row[-1] for row in rows if is_label(row[-1])]
        ends_in_labels = 2 * len(lasts) > len(rows) or any(map(is_chunk_cell, lasts))
        if needs.label_column is not None and not needs.label_column.isdecimal():
            return False
        if self.format.has_spaces:
            return ends_in_labels or (needs.as_crfpp and needs.label_column is not None)
        return needs.as_crfpp and ends_in_labels and needs.label_column in (None, "9")

    def split(self, text: bytes, first_line: int) -> Piece:
        name, columns = self.setting.name, len(self.format.column_names)
        cells = (
            on_whitespace(text)
            if self.format.has_spaces
            else on_delimiter(text, b"\t", keep_empty=False)
        )
        lines = np.flatnonzero(cells.filled)
        leads = cells.pick(cells.firsts[lines])
        is_comment = leads.text[leads.begins] == ord("#")
        comments, nodes = lines[is_comment], lines[~is_comment]
        if (ragged := cells.filled[nodes] != columns + 1).any():
            line = nodes[ragged.argmax()]
            whose = "CoNLL-U has" if self.format.name == CONLLU.name else "`global.columns` names"
            raise DataError(
                f"{name}:{first_line + line}: {whose} {columns + 1} fields, but this row has"
                f" {cells.filled[line]}; separate them with tabs, and write _ for an empty one"
            )
        rows = self._words(cells, nodes, first_line)
        begins, opens = leads.begins[is_comment].tolist(), re.compile(NEW_DOCUMENT).match
        marks = comments[np.array([opens(text, at) is not None for at in begins], np.bool_)]
        starts = sentence_starts(np.cumsum(cells.filled == 0)[rows])
        return Piece(name, first_line, cells, rows, starts, marks, columns, self.format)

    def _words(self, cells: Cells, nodes: Longs, first_line: int) -> Longs:
        """The lines that are neither ranges nor empty nodes."""
        written, which = cells.distinct(nodes, 0)
        for index, number in enumerate(written):
            if not re.fullmatch(_ID, number):
                raise DataError(
                    f"{self.setting.name}:{first_line + nodes[np.argmax(which == index)]}:"
                    f" {quoted(number)} is not a CoNLL-U ID such as 7, 7-8 or 7.1; mend it, or read"
                    " the file as plain columns with --input columns"
                )
        return nodes[np.array([number.isdigit() for number in written], np.bool_)[which]]


def is_label(cell: bytes) -> bool:
    """Rather than a cell of MISC."""
    return cell != b"_" and b"=" not in cell


def _plus(declared: list[str]) -> Format | None:
    """None for CoNLL-U's own columns, or without an ID first. The label is the last new one."""
    names = tuple(name.lower() if name.lower() in COLUMN_NAMES else name for name in declared[1:])
    if declared[:1] != ["ID"] or "form" not in names or names == COLUMN_NAMES:
        return None
    added = [column for column, name in enumerate(names) if name not in COLUMN_NAMES]
    usual = names.index("upos") if "upos" in names else len(names) - 1
    label = added[-1] if added else usual
    return Format("conllu-plus", names, (label,), first_cell=1, found_word=names.index("form"))
