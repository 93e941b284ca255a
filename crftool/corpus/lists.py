"""Sentences given as Python lists, to a Corpus."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Sequence
from typing import TypeAlias

from crftool.corpus.corpus import Corpus
from crftool.corpus.items import as_bytes
from crftool.errors import DataError, quoted

Cell: TypeAlias = "str | bytes | float"
Row: TypeAlias = "Sequence[Cell] | str"  # a bare string is a row of one column
Sentence: TypeAlias = "Sequence[Row]"


def corpus_of(sentences: Iterable[Sentence]) -> tuple[Corpus, list[int]]:
    """The corpus, which has no empty sentences, and the length of every sentence given."""

    def encode(cell: Cell) -> bytes:
        if isinstance(cell, str):
            return as_bytes(cell)
        if isinstance(cell, bytes):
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
    return Corpus.of(table), [len(sentence) for sentence in table]


def _is_list(value: object) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str | bytes | dict | set)


def _misshapen(kind: str, value: object, wanted: str) -> DataError:
    shown = quoted(value if isinstance(value, str) else repr(value))
    return DataError(f"{shown} cannot be a {kind}; give {wanted}")
