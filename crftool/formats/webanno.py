"""WebAnno TSV 3, which WebAnno and INCEpTION export."""

from __future__ import annotations

import re

import numpy as np

from crftool.corpus.batch import Batch, sentence_starts
from crftool.corpus.cells import on_delimiter
from crftool.corpus.schema import NAME, Schema
from crftool.errors import DataError, count_columns, quoted
from crftool.formats.opening import Opening

FIRST_NAMES = ("id", "offsets", "token")
_ROW = rb"\d+-\d+\t\d+-\d+\t"
_LAYER = rb"#T_(SP|CH|RL)=(\S*?)([^.|\s]+)\|(.*)"
# These built-in layers give each token a tag of its own, so they mark no spans.
_TOKEN_LAYERS = rb"\.api\.(lexmorph|segmentation|syntax\.type\.dependency|transform)\."


def reader(opening: Opening) -> WebAnnoReader | None:
    lines, rows = [opening.header.written, *opening.lines()], opening.rows()
    is_declared = any(line.startswith((b"#FORMAT=Web", b"#T_", b"#Text=")) for line in lines)
    if not (is_declared and rows and re.match(_ROW, rows[0])):
        return None
    return WebAnnoReader(opening.name, _schema(lines, rows[0].count(b"\t") + 1))


class WebAnnoReader:
    document_mark: bytes | None = b"#FORMAT="

    def __init__(self, name: str, schema: Schema) -> None:
        self._name, self.schema = name, schema

    def split(self, text: bytes, first_line: int) -> Batch:
        cells, name, columns = on_delimiter(text, b"\t"), self._name, self.schema.columns
        lines = np.flatnonzero(cells.filled)
        ids = cells.column(lines, 0)
        # Part of a token, such as 1-2.1, is a row only for the sake of a span inside the word.
        is_row = np.array([re.fullmatch(rb"\d+-\d+", cell) is not None for cell in ids], np.bool_)
        rows, others = lines[is_row], {n: cells.written(text, n) for n in lines[~is_row].tolist()}
        for line, written in others.items():
            if not re.match(rb"#|\d+-\d+\.\d+\t", written):
                raise DataError(
                    f"{name}:{first_line + line}: {quoted(written)} is no row of WebAnno TSV, which"
                    " begins as 3-1 does; mend it, or export the file again"
                )
            layer = re.match(_LAYER, written)
            if layer and not set(_names(layer)) <= set(self.schema.column_names):
                raise DataError(
                    f"{name}:{first_line + line}: the file's first lines do not have this layer;"
                    " export all the documents with the same layers"
                )
        if (ragged := cells.filled[rows] != columns).any():
            line = rows[ragged.argmax()]
            raise DataError(
                f"{name}:{first_line + line}: this row has {count_columns(cells.filled[line])}, but"
                f" others have {columns}; write _ for an empty one"
            )
        marks = np.array([n for n, line in others.items() if line.startswith(b"#FORMAT=")], int)
        starts = sentence_starts(np.cumsum(cells.filled == 0)[rows])
        return Batch(
            name, first_line, cells, rows, starts, marks, columns, self.schema, comments=others
        )


def _names(layer: re.Match[bytes]) -> list[str]:
    """`Entity.value` and so on. A layer with no feature has one column."""
    features = layer[4].strip().split(b"|")
    return [(layer[3] + b"." + one).rstrip(b".").decode(errors="replace") for one in features]


def _schema(lines: list[bytes], columns: int) -> Schema:
    names = list(FIRST_NAMES)
    spans: list[int] = []
    for layer in filter(None, (re.match(_LAYER, line) for line in lines)):
        if set(own := _names(layer)) <= set(names):
            break  # the next of several files that `cat` has joined
        if layer[1] == b"SP" and not re.search(_TOKEN_LAYERS, layer[2]):
            spans += range(len(names), len(names) + len(own))
        names += own
    entities = [column for column in spans if names[column].endswith("Entity.value")]
    return Schema(
        "webanno",
        columns=columns,
        column_names=tuple(names),
        word_column=FIRST_NAMES.index("token"),
        word_found_by=NAME,
        label_columns=tuple(column for column in (entities or spans)[-1:] if column < columns),
        span_columns=tuple(spans),
    )
