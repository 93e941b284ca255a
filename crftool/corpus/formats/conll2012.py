"""The layout of the CoNLL-2011 and CoNLL-2012 tasks (Pradhan and others, 2012)."""

from __future__ import annotations

import re

from crftool.corpus.cells import on_whitespace
from crftool.corpus.corpus import Format
from crftool.corpus.formats.attempts import Attempt
from crftool.corpus.formats.setting import Setting, first_rows
from crftool.corpus.piece import Piece
from crftool.errors import DataError, count_columns

# A column for each of the sentence's predicates follows these, and then one for coreference.
COLUMN_NAMES = (
    *("document", "part", "number", "word", "pos", "parse"),
    *("lemma", "frameset", "sense", "speaker", "entities"),
)
CONLL2012 = Format("conll2012", COLUMN_NAMES, (len(COLUMN_NAMES) - 1,), found_word=3)
_ROW = rb"\S+\s+\d+\s+\d+(?:\s+\S+){7}\s+(?:\*\)?|\([^\s()*]+[*)]\)?)(?:\s|$)"


class Conll2012Reader:
    def __init__(self, setting: Setting) -> None:
        self.setting = setting

    def claims(self, text: bytes) -> bool:
        rows = first_rows(text) if self.setting.separator in (None, b" ", b"\t") else []
        return bool(rows) and all(re.match(_ROW, row) for row in rows)

    def split(self, text: bytes, first_line: int) -> Piece:
        attempt, name = Attempt(text, on_whitespace(text)), self.setting.name
        cells, rows, widths = attempt.cells, attempt.rows, attempt.cells.widths(attempt.rows)
        if (short := widths < len(COLUMN_NAMES)).any():
            raise DataError(
                f"{name}:{first_line + rows[short.argmax()]}: this row has"
                f" {count_columns(widths[short][0])}, but CoNLL-2012 has {len(COLUMN_NAMES)} or"
                " more; write - for an empty one"
            )
        columns = int(widths.max(initial=0))
        piece = Piece(name, first_line, cells, rows, attempt.starts(), attempt.marks, columns)
        piece.format, piece.is_uneven, piece.asides = CONLL2012, True, attempt.echoes()
        return piece
