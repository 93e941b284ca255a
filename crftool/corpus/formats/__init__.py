"""Formats of data files, one to a module."""

from __future__ import annotations

from typing import Protocol

from crftool.corpus.formats.columns import ColumnReader
from crftool.corpus.formats.conll2012 import Conll2012Reader
from crftool.corpus.formats.conllu import ConlluReader
from crftool.corpus.formats.setting import Setting
from crftool.corpus.formats.webanno import WebAnnoReader
from crftool.corpus.piece import Piece
from crftool.errors import UsageError


class Reader(Protocol):
    """Reads one file. Each piece that it gives has a `Format`, which says how it was read."""

    def claims(self, text: bytes) -> bool:
        """Whether a file that begins with this text is in its format."""

    def split(self, text: bytes, first_line: int) -> Piece:
        """The next text, which divides no sentence."""


class AnyFormat:
    """Leaves a file to the first reader that claims it. That of plain columns claims anything."""

    def __init__(self, setting: Setting) -> None:
        self._columns = ColumnReader(setting)
        kinds = ConlluReader, WebAnnoReader, Conll2012Reader
        is_plain = setting.options.input not in (None, "conllu")
        self._readers: list[Reader] = [] if is_plain else [kind(setting) for kind in kinds]
        if setting.needs.attributes is not False or setting.options.input == "attributes":
            from crftool.corpus.formats.attributes import AttributeReader

            self._readers.insert(0, AttributeReader(setting))
        self._readers.append(self._columns)
        self._chosen: Reader | None = None
        self._opening = b""  # comments, which a pipe may give before any row

    def split(self, text: bytes, first_line: int) -> Piece:
        if self._chosen:
            return self._chosen.split(text, first_line)
        reader = self._claimant(text)
        piece = reader.split(text, first_line)
        if len(piece.rows):
            self._chosen = reader
            is_told = self._columns.setting.options.sentence_column is not None
            if is_told and reader is not self._columns:
                raise UsageError(
                    f"{piece.name}: in this format, {piece.format.name}, blank lines end the"
                    " sentences; leave out --sentence-column, or give --input columns"
                )
        elif not text.isspace():
            self._opening += text
        return piece

    @property
    def has_sentence_column(self) -> bool:
        return self._columns.format.sentence_column is not None

    def last_break(self, text: bytes, first_line: int) -> int:
        """Where the last sentence begins in a text with no blank line, if a column tells; or -1."""
        is_plain = (self._chosen or self._claimant(text)) is self._columns
        return self._columns.last_break(text, first_line) if is_plain else -1

    def _claimant(self, text: bytes) -> Reader:
        seen = self._opening + text
        return next(reader for reader in self._readers if reader.claims(seen))
