"""The vectors that a user gives with the tokens, in a .npy file or from Python."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable
from dataclasses import replace
from tokenize import TokenError
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.lib import format as npy

from crftool.corpus.blocks import TOKEN_VECTORS, Block
from crftool.corpus.corpus import Corpus
from crftool.corpus.held_files import HeldFile, StoredArray
from crftool.corpus.limits import LARGEST_NUMBER, MOST_DIMENSIONS
from crftool.errors import DataError, counted
from crftool.kernels.arrays import Array


class TokenVectors:
    """The user's `Rows`: a .npy file, an array, or an array for each sentence."""

    def __init__(self, source: Any, keyword: str = "token_vectors") -> None:
        self._lengths: list[int] | None = None  # of the sentences, if the user has parted them
        if isinstance(source, str | os.PathLike):
            self.name, self._matrix = os.fspath(source), _opened(os.fspath(source))
        else:
            self.name, self._matrix = keyword, self._joined(source, keyword)
        matrix = self._matrix
        self.shape: tuple[int, ...] = matrix.shape
        if matrix.dtype.kind not in "biuf":
            raise DataError(f"{self.name}: this holds {matrix.dtype}; give real numbers")
        if len(matrix.shape) != 2 or not 0 < matrix.shape[1] <= MOST_DIMENSIONS:
            raise DataError(
                f"{self.name}: its shape is {matrix.shape}; give a matrix with a row for each"
                f" token, of 1 to {MOST_DIMENSIONS:,} numbers"
            )

    def __getitem__(self, which: Array) -> Array:
        rows = self._matrix[which]
        if (
            rows.size
            and not -LARGEST_NUMBER <= float(rows.min()) <= float(rows.max()) <= LARGEST_NUMBER
        ):
            row, column = np.argwhere(~(abs(rows.astype(float)) <= LARGEST_NUMBER))[0]
            raise DataError(
                f"{self.name}: row {which[row]:,} (counting from 0) holds {rows[row, column]:g};"
                f" give numbers between -{LARGEST_NUMBER:g} and {LARGEST_NUMBER:g}"
            )
        return rows

    def added_to(self, corpus: Corpus) -> Corpus:
        """All of them, which must fit its sentences."""
        self.check_count(corpus.tokens, [name for _, name in corpus.files])
        pairs = zip(self._lengths or (), np.diff(corpus.starts).tolist(), strict=False)
        for number, (rows, own) in enumerate(pairs):
            if rows != own:
                raise DataError(
                    f"{corpus.where(corpus.starts[number])}: this sentence has"
                    f" {counted(own, 'token')}, but its {self.name} have {counted(rows, 'row')};"
                    " give a row for each token"
                )
        return replace(corpus, blocks=(*corpus.blocks, self.block(0, corpus.tokens)))

    def block(self, first: int, tokens: int) -> Block:
        return Block(TOKEN_VECTORS, self, np.arange(first, first + tokens, dtype=np.int32))

    def check_count(self, tokens: int, files: Iterable[str]) -> None:
        if self.shape[0] != tokens:
            raise DataError(
                f"{self.name}: there are {counted(self.shape[0], 'row')}, but"
                f" {counted(tokens, 'token')} in {', '.join(dict.fromkeys(files))};"
                " give a row for each token, in order, and none for blank lines,"
                " comments or -DOCSTART- lines"
            )

    def _joined(self, source: Any, keyword: str) -> Array:
        try:
            parts = [source] if hasattr(source, "shape") and source.ndim != 3 else list(source)
            if not any(np.ndim(part) == 2 for part in parts):
                return np.asarray(parts[0] if hasattr(source, "shape") else parts)
            filled = [np.asarray(part) for part in parts if len(part) or not parts[1:]]
            self._lengths = list(map(len, filled)) if filled[1:] else None
            return np.concatenate(filled) if filled[1:] else filled[0]
        except (TypeError, ValueError, IndexError, RuntimeError) as error:
            raise DataError(
                f"{keyword} cannot be read as numbers ({error}); give an array with a row for each"
                " token, or a list with such an array for each sentence"
            ) from None


def _opened(path: str) -> Array | StoredArray:
    """Its rows stay in the file, unless that is a pipe or holds them column by column."""
    try:
        with open(path, "rb") as file:
            if not file.seekable():  # NumPy would ask a real file for its position
                return npy.read_array(SimpleNamespace(read=file.read))
            is_first = npy.read_magic(file) == (1, 0)
            header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
            shape, is_by_columns, dtype = header(file)
            held = HeldFile(file.fileno(), path, DataError)
            if (
                min(shape, default=0) < 0
                or file.tell() + math.prod(shape) * dtype.itemsize > held.size
            ):
                raise ValueError("it is cut short")
            if is_by_columns and not dtype.hasobject:
                return np.asarray(StoredArray(held, file.tell(), dtype, shape[::-1])).T
            return StoredArray(held, file.tell(), dtype, shape)
    except OSError as error:
        raise DataError(f"{path}: cannot read: {error.strerror}; check the name") from None
    except (ValueError, TokenError) as error:
        raise DataError(
            f"{path}: this is not a whole .npy file of numbers ({error}); write it with numpy.save,"
            " uncompressed"
        ) from None
