"""The second moments of the numeric attributes that many tokens have."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crftool.kernels.arrays import Doubles2, Longs, scattered
from crftool.kernels.matrix import SparseMatrix

SAMPLE = 4096  # tokens
LEAST_SHARE = 0.1  # of the tokens
MOST_ATTRIBUTES = 1024


class Moments(NamedTuple):
    rows: Longs  # of the node table
    products: Doubles2  # the mean of x x' over the tokens


NO_MOMENTS = Moments(np.empty(0, np.int64), np.empty((0, 0)))


def moments_of(attributes: SparseMatrix, height: int) -> Moments:
    """From a sample of the tokens, for a table of that height."""
    if not len(attributes.values):
        return NO_MOMENTS
    sample = attributes.take(scattered(attributes.height, 0).argsort()[:SAMPLE])
    counts = np.bincount(sample.ids[sample.values != 1], minlength=height)
    rows = np.argsort(-counts, kind="stable")[:MOST_ATTRIBUTES]
    rows = rows[counts[rows] >= LEAST_SHARE * sample.height]
    column = np.full(height, len(rows))
    column[rows] = np.arange(len(rows))
    cells = sample.entry_rows() * np.int64(len(rows) + 1) + column[sample.ids]
    numbers = np.bincount(cells, sample.values, sample.height * (len(rows) + 1))
    numbers = numbers.reshape(sample.height, -1)[:, :-1]
    return Moments(rows, numbers.T @ numbers / sample.height)
