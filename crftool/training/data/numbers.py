"""A sample of the numeric attributes that many tokens have."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crftool.kernels.arrays import Doubles, Doubles2, Longs, scattered
from crftool.kernels.matrix import SparseMatrix

SAMPLE = 4096  # tokens
LEAST_SHARE = 0.1  # of the tokens
MOST_ATTRIBUTES = 1024
SMALL, LARGE = 0.02, 4.0  # sizes beyond which a number is far from a binary attribute's 1


class Numbers(NamedTuple):
    rows: Longs  # of the node table
    values: Doubles2  # (sampled tokens, rows)

    def sizes(self) -> Doubles:
        """Of each attribute: the median where it is not zero, which outliers do not move."""
        values, zeros = self.values, np.count_nonzero(self.values == 0, axis=0)
        middles = np.minimum((zeros + len(values)) // 2, len(values) - 1)
        return np.sort(abs(values), axis=0)[middles, np.arange(len(self.rows))]


NO_NUMBERS = Numbers(np.empty(0, np.int64), np.empty((0, 0)))


def sample_numbers(attributes: SparseMatrix, height: int) -> Numbers:
    """For a table of that height."""
    if not len(attributes.values):
        return NO_NUMBERS
    sample = attributes.take(scattered(attributes.height, 0).argsort()[:SAMPLE])
    counts = np.bincount(sample.ids[sample.values != 1], minlength=height)
    rows = np.argsort(-counts, kind="stable")[:MOST_ATTRIBUTES]
    rows = rows[counts[rows] >= LEAST_SHARE * sample.height]
    column = np.full(height, len(rows))
    column[rows] = np.arange(len(rows))
    cells = sample.entry_rows() * np.int64(len(rows) + 1) + column[sample.ids]
    values = np.bincount(cells, sample.values, sample.height * (len(rows) + 1))
    return Numbers(rows, values.reshape(sample.height, -1)[:, :-1].astype(np.float64))
