"""The coordinates in which a dense block is learnt.

Each column gets the same spread, and then the few directions that hold far more than their share
of the variance are shrunk, much as in Mu and Viswanath (2018). They would slow every optimiser.
The map is linear, so a model keeps only weights for the numbers as they were given.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from crftool.corpus.blocks import Block
from crftool.kernels.arrays import Array, Doubles, Doubles2, Floats, Floats2, scattered

SAMPLE = 8192  # tokens
# Of a typical vector, whose square is worth so many binary attributes. Vectors that mostly repeat,
# as a word's do, would only help to learn the words by heart, so they are held more firmly.
LENGTH, REPEATING_LENGTH = 6.0, 1.5
FEWEST_DISTINCT = 0.7  # of the sample
DIRECTIONS, SWEEPS = 64, 3
MOST_VARIANCE = 10.0  # along any of those directions, where a column has 1
LEAST_SPREAD = 1e-9


class Standardiser(NamedTuple):
    centre: Floats  # zeros, unless the block is centred
    factors: Floats  # of each column
    directions: Floats2  # (directions, size), orthonormal
    shrinks: Floats  # the factor along each

    @classmethod
    def of(cls, block: Block) -> Standardiser:
        rows = block.which[block.which >= 0]
        rows = np.sort(rows[scattered(len(rows), 0).argsort()[:SAMPLE]])
        sample = np.vstack([np.empty((0, block.size)), *block.read(rows)])
        count = max(len(sample), 1)
        repeats = len({hash(row.tobytes()) for row in sample}) < FEWEST_DISTINCT * count
        means, spreads = sample.sum(axis=0) / count, _spreads(sample)
        centre = means * block.is_centred
        sample -= centre
        sample /= spreads
        directions, variances = _strongest(sample)
        shrinks = np.sqrt(MOST_VARIANCE / variances.clip(MOST_VARIANCE))
        square = np.vdot(sample, sample) / count - (variances - MOST_VARIANCE).clip(0).sum()
        length = REPEATING_LENGTH if repeats else LENGTH
        factors = min(length / math.sqrt(max(square, 1.0)), 1.0) / spreads
        return cls(*(part.astype(np.float32) for part in (centre, factors, directions, shrinks)))

    def apply(self, rows: Floats2) -> Floats2:
        return self._along((rows - self.centre) * self.factors, self.shrinks)

    def to_given(self, weights: Floats2) -> Floats2:
        """(size, columns) weights, as those of the given numbers and then of the constant 1."""
        given = (self._along(weights.T, self.shrinks) * self.factors).T
        return np.vstack([given, -self.centre.astype(np.float64) @ given]).astype(np.float32)

    def from_given(self, weights: Floats2) -> Floats2:
        """The inverse, but for the constant."""
        return self._along(weights.T / self.factors, 1 / self.shrinks).T

    def _along(self, rows: Array, factors: Array) -> Array:
        return rows + (rows @ self.directions.T * (factors - 1)) @ self.directions


def _spreads(sample: Doubles2) -> Doubles:
    """A column that is seldom other than zero is measured where it is, and so keeps its size."""
    if not len(sample):
        return np.ones(sample.shape[1])
    spreads = sample.std(axis=0) * np.sqrt(len(sample) / (sample != 0).sum(axis=0).clip(1))
    sizes = abs(sample).max(axis=0)
    usual = np.median(sizes[sizes > 0]) if sizes.any() else 1.0
    is_constant = spreads <= 1e-6 * sizes  # as far as float32 can tell
    return np.where(is_constant, np.where(sizes > 0, sizes, usual), spreads).clip(LEAST_SPREAD)


def _strongest(sample: Doubles2) -> tuple[Doubles2, Doubles]:
    """Directions and their mean squares, by subspace iteration (Halko and others, 2011)."""
    size = sample.shape[1]
    basis = scattered(size * min(DIRECTIONS, size), 1).reshape(size, -1) - 0.5
    for _ in range(SWEEPS):
        basis = np.linalg.qr(sample.T @ (sample @ basis))[0]
    along = sample @ basis
    variances, turn = np.linalg.eigh(along.T @ along / max(len(sample), 1))
    return (basis @ turn).T, variances
