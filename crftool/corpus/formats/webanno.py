"""WebAnno TSV 3, which WebAnno and INCEpTION export."""

from __future__ import annotations

import re

import numpy as np

from crftool.corpus.cells import on_delimiter
from crftool.corpus.corpus import Format
from crftool.corpus.formats.setting import Setting, first_lines, first_rows
from crftool.corpus.piece import Piece, sentence_starts
from crftool.errors import DataError, count_columns, quoted

FIRST_NAMES = ("id", "offsets", "token")
_ROW = rb"\d+-\d+\t\d+-\d+\t"
_LAYER = rb"#T_(SP|CH|RL)=(\S*?)([^.|\s]+)\|(.*)"
# These built-in layers give each token a tag of its own, so they mark no spans.
_TOKEN_LAYERS = rb"\.api\.(lexmorph|segmentation|syntax\.type\.dependency|transform)\."


class WebAnnoReader:
    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        self.format = Format("webanno")
        self._columns = 0

    def claims(self, text: bytes) -> bool:
        if not any(re.match(_ROW, row) for row in first_rows(text)[:1]):
            return False
        lines = [self.setting.header, *first_lines(text)]
        self.format = _format(lines)
        return any(line.startswith((b"#FORMAT=Web", b"#T_", b"#Text=")) for line in lines)

    def split(self, text: bytes, first_line: int) -> Piece:
        cells, name = on_delimiter(text, b"\t"), self.setting.name
        lines = np.flatnonzero(cells.filled)
        ids = cells.column(lines, 0)
        # Part of a token, such as 1-2.1, is a row only for the sake of a span inside the word.
        is_row = np.array([re.fullmatch(rb"\d+-\d+", cell) is not None for cell in ids], np.bool_)
        rows, asides = lines[is_row], {n: cells.written(text, n) for n in lines[~is_row].tolist()}
        if len(rows) and not self._columns:
            self._columns = int(cells.filled[rows[0]])
        for line, written in asides.items():
            if not re.match(rb"#|\d+-\d+\.\d+\t", written):
                raise DataError(
                    f"{name}:{first_line + line}: {quoted(written)} is no row of WebAnno TSV, which"
                    " begins as 3-1 does; mend it, or export the file again"
                )
            layer = re.match(_LAYER, written)
            if layer and not set(_names(layer)) <= set(self.format.column_names):
                raise DataError(
                    f"{name}:{first_line + line}: the file's first lines do not have this layer;"
                    " export all the documents with the same layers"
                )
        if (ragged := cells.filled[rows] != self._columns).any():
            line = rows[ragged.argmax()]
            raise DataError(
                f"{name}:{first_line + line}: this row has {count_columns(cells.filled[line])}, but"
                f" others have {self._columns}; write _ for an empty one"
            )
        marks = np.array([n for n, line in asides.items() if line.startswith(b"#FORMAT=")], int)
        starts = sentence_starts(np.cumsum(cells.filled == 0)[rows])
        piece = Piece(name, first_line, cells, rows, starts, marks, self._columns, self.format)
        piece.asides = asides
        return piece


def _names(layer: re.Match[bytes]) -> list[str]:
    """`Entity.value` and so on. A layer with no feature has one column."""
    features = layer[4].strip().split(b"|")
    return [(layer[3] + b"." + one).rstrip(b".").decode(errors="replace") for one in features]


def _format(lines: list[bytes]) -> Format:
    names = list(FIRST_NAMES)
    spans: list[int] = []
    for layer in filter(None, (re.match(_LAYER, line) for line in lines)):
        if set(own := _names(layer)) <= set(names):
            break  # the next of several files that `cat` has joined
        if layer[1] == b"SP" and not re.search(_TOKEN_LAYERS, layer[2]):
            spans += range(len(names), len(names) + len(own))
        names += own
    entities = [column for column in spans if names[column].endswith("Entity.value")]
    label = (entities or spans or [-1])[-1]
    return Format("webanno", tuple(names), (label,), found_word=2, span_columns=tuple(spans))
