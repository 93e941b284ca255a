"""Formats of data files, one to a module."""

from __future__ import annotations

from typing import Protocol

from crftool.corpus.formats.columns import ColumnReader
from crftool.corpus.formats.conllu import ConlluReader
from crftool.corpus.piece import Piece


class Reader(Protocol):
    """Reads one file. Each piece that it gives has a `Format`, which says how it was read."""

    def claims(self, text: bytes) -> bool:
        """Whether a file that begins with this text is in its format."""

    def split(self, text: bytes, first_line: int) -> Piece:
        """The next text, which divides no sentence."""


def readers(name: str, separator: bytes | None, uneven_from: int | None) -> list[Reader]:
    """In the order in which they are asked. The last claims anything."""
    columns = ColumnReader(name, separator, uneven_from)
    return [columns] if separator else [ConlluReader(name), columns]
