"""Sentences given as Python lists, to a Corpus."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from crftool.corpus.cells import DOCUMENT_MARK
from crftool.corpus.corpus import Corpus
from crftool.corpus.items import as_bytes
from crftool.corpus.schema import UTF8, Schema
from crftool.errors import DataError, quoted
from crftool.kernels.arrays import distinct

Cell: TypeAlias = "str | bytes | float"
Row: TypeAlias = "Sequence[Cell] | str"  # a bare string is a row of one column
Sentence: TypeAlias = "Sequence[Row]"
NAME = "<data>"


class Listed(NamedTuple):
    corpus: Corpus  # with no empty sentence, and no -DOCSTART- among its rows
    lengths: list[int]  # of every sentence given
    marks: list[int]  # the places of -DOCSTART- among all the rows given


def corpus_of(sentences: Iterable[Sentence]) -> Listed:
    """Lines are counted as if the rows were written to a file."""
    has_bytes = False

    def encode(cell: Cell) -> bytes:
        nonlocal has_bytes
        if isinstance(cell, str):
            return as_bytes(cell)
        if isinstance(cell, bytes):
            has_bytes = True
            return cell
        if isinstance(cell, numbers.Real):
            return str(cell).encode()
        raise _misshapen("cell", cell, "a string or a number")

    def cells(row: Row) -> list[bytes]:
        if isinstance(row, str | bytes):
            return [encode(row)]
        if isinstance(row, dict):
            raise _misshapen("row", row, "columns to a template, or use crftool.learn(X, y)")
        if not _is_list(row) or not len(row):
            raise _misshapen("row", row, "a list of its columns, or one string")
        return [encode(cell) for cell in row]

    def rows(sentence: Sentence) -> list[list[bytes]]:
        if not _is_list(sentence):
            text = ", or give raw text to tag_text" * isinstance(sentence, str)
            raise _misshapen("sentence", sentence, f"a list of rows, one for each token{text}")
        return [cells(row) for row in sentence]

    table = [rows(sentence) for sentence in sentences]
    lengths, every = list(map(len, table)), [row for sentence in table for row in sentence]
    sizes = [length for length in lengths if length]
    lines = np.arange(len(every)) + np.repeat(np.arange(len(sizes)), sizes) + 1
    if marks := [at for at, row in enumerate(every) if row[0] == DOCUMENT_MARK]:
        every = [row for row in every if row[0] != DOCUMENT_MARK]
    lines, marked = np.delete(lines, marks), lines[marks]
    columns = len(every[0]) if every else 0
    for at, row in enumerate(every):
        if len(row) != columns:
            raise DataError(
                f"{NAME}:{lines[at]}: this row has {len(row)} columns, but the first has {columns};"
                " give every row the same number"
            )
    starts = np.append(np.flatnonzero(np.diff(lines, prepend=-1) > 1), len(every))
    corpus = Corpus.of([every[a:b] for a, b in itertools.pairwise(starts.tolist())], NAME)
    documents = distinct(np.searchsorted(lines[starts[:-1]], marked))
    corpus.lines, corpus.documents = lines.astype(np.int32), documents[documents < corpus.sentences]
    corpus.schema = Schema(source_encoding=None if has_bytes else UTF8, columns=columns)
    return Listed(corpus, lengths, marks)


def _is_list(value: object) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str | bytes | dict | set)


def _misshapen(kind: str, value: object, wanted: str) -> DataError:
    shown = quoted(value if isinstance(value, str) else repr(value))
    return DataError(f"{shown} cannot be a {kind}; give {wanted}")
