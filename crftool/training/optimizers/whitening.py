"""Runs a batch optimiser in other coordinates, in which numeric attributes are whitened.

Measurements far from zero are nearly multiples of each other, and no diagonal preconditioner can
tell them apart. Along the eigenvectors of their second moments, scaled down to 1, they are as easy
as binary attributes. The bound on the optimum then judges them at that scale, too.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from crftool.kernels.arrays import Floats
from crftool.kernels.learning.vectors import Prior
from crftool.machine import Pool
from crftool.training.data.moments import NO_MOMENTS, Moments
from crftool.training.objectives.objective import Evaluation, Objective
from crftool.training.optimizers.step import Step

# L1 does not turn with the coordinates. So under it, only numbers with a mean square above this
# are whitened, and their |w| is smoothed at a cost of no more than `SMOOTHING` in all.
LARGE = 16.0
SMOOTHING = 0.01


def whitening(
    optimizer: Callable[[Objective, Prior, Floats, Pool], Iterator[Step]],
    objective: Objective,
    prior: Prior,
    weights: Floats,
    pool: Pool,
) -> Iterator[Step]:
    """Its steps, found in the new coordinates if there are numbers, and given in the old."""
    moments = objective.moments()
    if not len(moments.rows):
        yield from optimizer(objective, prior, weights, pool)
        return
    whitened, plain = Whitened(objective, prior, moments), objective.layout.zeros()
    for step in optimizer(whitened, prior, whitened.enter(weights), pool):
        plain[:] = step.weights
        yield step._replace(weights=whitened.leave(plain))


class Whitened:
    """An optimiser adds its prior on the new coordinates v, so the loss makes up the difference."""

    def __init__(self, inner: Objective, prior: Prior, moments: Moments) -> None:
        self.inner, self.layout, self.l1 = inner, inner.layout, prior.l1
        self.tokens, self.sentences = inner.tokens, inner.sentences
        rows, products = moments
        table = self.layout.tables[0]
        kept = table.unpadded().lengths()[rows] == table.width
        if prior.l1:
            kept &= np.diagonal(products) > LARGE
        rows = rows[kept]
        begins = table.starts[rows] if table.is_sparse else rows * table.stride
        self.places = begins[:, None] + np.arange(table.width)
        self.precision = 1 / prior.variance / self.layout.copies[0][rows, None].astype(np.float64)
        squares, vectors = np.linalg.eigh(products[np.ix_(kept, kept)])
        scales = np.sqrt(np.maximum(squares, 1.0))
        self.squares = squares / scales**2
        self.basis, self.inverse = vectors / scales, (vectors * scales).T

    def enter(self, weights: Floats) -> Floats:
        """Turn them into the new coordinates, in place."""
        weights[self.places] = self.inverse @ weights[self.places]
        return weights

    def leave(self, weights: Floats) -> Floats:
        weights[self.places] = self.basis @ weights[self.places]
        return weights

    def evaluate(self, weights: Floats, gradient: Floats | None = None) -> Evaluation:
        v = weights[self.places].astype(np.float64)
        found = self.inner.evaluate(self.leave(weights), gradient)
        w, weights[self.places] = weights[self.places].astype(np.float64), v
        size = np.hypot(w, SMOOTHING / (self.l1 * w.size or 1))
        if gradient is not None:
            slope = self.basis.T @ (gradient[self.places] + self.precision * w + self.l1 * w / size)
            sign = np.where(v == 0, -np.sign(slope), np.sign(v))
            gradient[self.places] = slope - self.precision * v - self.l1 * sign
        difference = self.precision * (w * w - v * v) / 2 + self.l1 * (size - abs(v))
        return found._replace(loss=found.loss + float(difference.sum()))

    def feature_counts(self) -> Floats:
        counts = self.inner.feature_counts()
        counts[self.places] = self.tokens / self.places.shape[1] * self.squares[:, None] ** 2
        return counts

    def moments(self) -> Moments:
        return NO_MOMENTS
