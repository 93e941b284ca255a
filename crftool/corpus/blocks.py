"""Dense blocks: a vector for each token, which is never text and never in a sparse index."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from crftool.corpus.strings import Strings
from crftool.kernels.arrays import Array, Floats2, Ints

TOKEN_VECTORS, ENCODED = b"token-vectors:", b"encoder:"  # the prefixes of their attributes
ROWS_AT_A_TIME = 1024


class Rows(Protocol):
    """A matrix, which may lie in a file."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, which: Array, /) -> Array: ...


class Block(NamedTuple):
    """Its attributes are the prefix with each position, from 0. If it is centred, then the bare
    prefix is one more, with the value 1, whose weights stand for the centre.
    """

    prefix: bytes
    rows: Rows
    which: Ints  # (tokens,): the row of each, or -1 for none
    is_centred: bool = True

    @property
    def size(self) -> int:
        return self.rows.shape[1]

    @property
    def attributes(self) -> int:
        return self.size + self.is_centred

    def names(self) -> Strings:
        return block_names(self.prefix, self.size, self.is_centred)

    def read(self, rows: Array) -> Iterator[Floats2]:
        """These rows, a few at a time."""
        for at in range(0, len(rows), ROWS_AT_A_TIME):
            yield self.rows[rows[at : at + ROWS_AT_A_TIME]].astype(np.float32, copy=False)


def block_names(prefix: bytes, size: int, is_centred: bool = False) -> Strings:
    return Strings.of([*(b"%s%d" % (prefix, i) for i in range(size)), *[prefix] * is_centred])
