"""Sentences given as Python lists, to a Corpus."""

from __future__ import annotations

import contextlib
import itertools
import numbers
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from crftool.corpus.cells import DOCUMENT_MARK
from crftool.corpus.corpus import Corpus
from crftool.corpus.items import as_bytes
from crftool.corpus.schema import UTF8, Schema
from crftool.corpus.strings import Spans, Strings, Vocabulary
from crftool.errors import DataError, quoted
from crftool.kernels.arrays import distinct, offsets
from crftool.kernels.text.hashing import key_of

Cell: TypeAlias = "str | bytes | float"
Row: TypeAlias = "Sequence[Cell] | str"  # a bare string is a row of one column
Sentence: TypeAlias = "Sequence[Row]"
NAME = "<data>"
_LISTS = {list, tuple}


class Listed(NamedTuple):
    corpus: Corpus  # with no empty sentence, and no -DOCSTART- among its rows
    lengths: list[int]  # of every sentence given
    marks: list[int]  # the places of -DOCSTART- among all the rows given


def corpus_of(sentences: Iterable[Sentence]) -> Listed:
    """Lines are counted as if the rows were written to a file."""
    table = [one if type(one) in _LISTS else _sentence(one) for one in sentences]
    lengths, rows = list(map(len, table)), list(itertools.chain.from_iterable(table))
    if not (set(map(type, rows)) <= _LISTS and all(rows)):
        rows = [(row,) if type(row) is str else _row(row) for row in rows]
    sizes = [length for length in lengths if length]
    lines = np.arange(len(rows)) + np.repeat(np.arange(len(sizes)), sizes) + 1
    vocabulary, (spans, has_bytes) = Vocabulary(), _spans([*itertools.chain.from_iterable(rows)])
    ids, widths = vocabulary.add(spans), np.fromiter(map(len, rows), np.int64, len(rows))
    cells = vocabulary.strings()
    is_mark = (cells.keys() == key_of(DOCUMENT_MARK))[ids[offsets(widths)[:-1]]]
    ids, widths, lines, marked = (
        ids[~is_mark.repeat(widths)],
        widths[~is_mark],
        lines[~is_mark],
        lines[is_mark],
    )
    columns = int(widths[0]) if len(widths) else 0
    if len(uneven := np.flatnonzero(widths != columns)):
        raise DataError(
            f"{NAME}:{lines[uneven[0]]}: this row has {widths[uneven[0]]} columns, but the first"
            f" has {columns}; give every row the same number"
        )
    if len(marked):  # whose cells are no part of the data
        vocabulary = Vocabulary()
        ids, cells = vocabulary.add(cells.take(ids).spans()), vocabulary.strings()
    starts = np.append(np.flatnonzero(np.diff(lines, prepend=-1) > 1), len(lines))
    documents = distinct(np.searchsorted(lines[starts[:-1]], marked))
    corpus = Corpus(
        cells,
        ids.reshape(len(lines), columns),
        starts,
        lines.astype(np.int32),
        [(0, NAME)],
        documents[documents < len(starts) - 1],
        Schema(source_encoding=None if has_bytes else UTF8, columns=columns),
    )
    return Listed(corpus, lengths, np.flatnonzero(is_mark).tolist())


def _spans(cells: list[Any]) -> tuple[Spans, bool]:
    """And whether any were bytes. Strings are encoded all at once, unless one has a NUL."""
    with contextlib.suppress(TypeError, UnicodeError):
        text = np.frombuffer("\0".join([*cells, ""]).encode(), np.uint8)
        if len(ends := np.flatnonzero(text == 0)) == len(cells):
            return Spans(text, np.append(0, ends + 1)[:-1], ends), False
    return Strings.of(map(_encoded, cells)).spans(), any(isinstance(one, bytes) for one in cells)


def _encoded(cell: Cell) -> bytes:
    if isinstance(cell, str):
        return as_bytes(cell)
    if isinstance(cell, bytes):
        return cell
    if isinstance(cell, numbers.Real):
        return str(cell).encode()
    raise _misshapen("cell", cell, "a string or a number")


def _row(row: Any) -> Any:
    if isinstance(row, str | bytes):
        return [row]
    if isinstance(row, dict):
        raise _misshapen("row", row, "columns to a template, or use crftool.learn(X, y)")
    if not _is_list(row) or not len(row):
        raise _misshapen("row", row, "a list of its columns, or one string")
    return list(row)


def _sentence(sentence: Any) -> Any:
    if not _is_list(sentence):
        text = ", or give raw text to tag_text" * isinstance(sentence, str)
        raise _misshapen("sentence", sentence, f"a list of rows, one for each token{text}")
    return list(sentence)


def _is_list(value: object) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str | bytes | dict | set)


def _misshapen(kind: str, value: object, wanted: str) -> DataError:
    shown = quoted(value if isinstance(value, str) else repr(value))
    return DataError(f"{shown} cannot be a {kind}; give {wanted}")
