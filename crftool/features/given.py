"""Attributes that come with the data, and need no template."""

from __future__ import annotations

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.strings import Strings
from crftool.features.source import Observations
from crftool.kernels.arrays import Longs
from crftool.kernels.matrix import SparseMatrix

END_NAMES = b"U(start):_B-1", b"U(stop):_B+1"  # as the lines of --start-stop give them


class GivenAttributes:
    """An `AttributeSource`."""

    def __init__(self, corpus: Corpus, start_stop: bool = False) -> None:
        assert corpus.items is not None
        self._names, self._matrix, self._starts = corpus.vocabulary, corpus.items, corpus.starts
        if start_stop:
            self._matrix = _with_ends(corpus.items, corpus.starts, len(self._names))
            self._names = Strings.join([self._names, Strings.of(END_NAMES)])
        self._keys = self._names.keys()
        self.places = self._matrix.starts[corpus.starts]
        self.numeric = len(self._matrix.values) > 0

    def observe(self, first: int, last: int) -> Observations:
        starts, ids, values = self._matrix.between(self._starts[first], self._starts[last])
        return Observations(starts, self._keys[ids], values.copy())

    def names(self, places: Longs) -> Strings:
        return self._names.take(self._matrix.ids[places])

    def rereadings(self) -> tuple[()]:
        return ()


def _with_ends(matrix: SparseMatrix, starts: Longs, first_id: int) -> SparseMatrix:
    """With one more attribute at each first token, and another at each last."""
    tokens = np.stack([starts[:-1], starts[1:] - 1], axis=1).ravel()
    at, (_, ids, values) = matrix.starts[tokens], matrix
    return SparseMatrix(
        matrix.starts + np.searchsorted(tokens, np.arange(matrix.height + 1)),
        np.insert(ids, at, first_id + np.arange(len(tokens)) % 2),
        np.insert(values, at, 1) if len(values) else values,
    )
