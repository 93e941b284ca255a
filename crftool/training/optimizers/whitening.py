"""Runs a batch optimiser in other coordinates, in which numeric attributes are whitened.

Measurements far from zero are nearly multiples of each other, and no diagonal preconditioner can
tell them apart. Along the eigenvectors of their second moments, each scaled to a typical size of 1,
they are as easy as binary attributes.

Along a direction that was scaled down, the prior is very weak, and float32 could never make the
gradient small enough for a bound from the prior alone. But most tokens have that direction, so the
loss curves there, and the bound counts on `CURVATURE` of the objective.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from crftool.kernels.arrays import Floats
from crftool.kernels.learning.vectors import Prior
from crftool.machine import Pool
from crftool.training.data.numbers import LARGE, NO_NUMBERS, SMALL, Numbers
from crftool.training.objectives.objective import Evaluation, Objective
from crftool.training.optimizers.step import Step

CURVATURE = 1e-3
OUTLIER = 10.0  # times the typical size
# L1 does not turn with the coordinates. So under it only large numbers are whitened, and their |w|
# is smoothed at a cost of no more than this in all. Small ones are only scaled, which keeps their
# |w| exact, and puts them within the bound's reach.
SMOOTHING = 0.01


def whitening(
    optimizer: Callable[[Objective, Prior, Floats, Pool], Iterator[Step]],
    objective: Objective,
    prior: Prior,
    weights: Floats,
    pool: Pool,
) -> Iterator[Step]:
    """Its steps, found in the new coordinates if there are numbers, and given in the old."""
    numbers = objective.numbers()
    if not len(numbers.rows):
        yield from optimizer(objective, prior, weights, pool)
        return
    whitened, plain = Whitened(objective, prior, numbers), objective.layout.zeros()
    for step in optimizer(whitened, whitened.prior, whitened.enter(weights), pool):
        whitened.count_on(CURVATURE * abs(step.objective))
        plain[:] = step.weights
        yield step._replace(weights=whitened.leave(plain))


class Whitened:
    """An optimiser adds its prior on the new coordinates v, so the loss makes up the difference."""

    def __init__(self, inner: Objective, prior: Prior, numbers: Numbers) -> None:
        self.inner, self.layout, self.l1 = inner, inner.layout, prior.l1
        self.tokens, self.sentences = inner.tokens, inner.sentences
        table, sizes = self.layout.tables[0], numbers.sizes()
        kept = table.unpadded().lengths()[numbers.rows] == table.width
        if prior.l1:
            kept &= (sizes > LARGE) | (sizes < SMALL)
        rows, values, sizes = numbers.rows[kept], numbers.values[:, kept], sizes[kept]
        begins = table.starts[rows] if table.is_sparse else rows * table.stride
        self.places = begins[:, None] + np.arange(table.width)
        self.precision = 1 / prior.variance / self.layout.copies[0][rows, None].astype(np.float64)

        values = values.clip(-OUTLIER * sizes, OUTLIER * sizes)
        is_small = (sizes < SMALL) & (prior.l1 > 0)
        turned, vectors = np.flatnonzero(~is_small), np.eye(len(rows))
        vectors[np.ix_(turned, turned)] = np.linalg.eigh(values[:, turned].T @ values[:, turned])[1]
        along = values @ vectors
        scales = np.where(is_small, sizes, np.sort(abs(along), axis=0)[len(along) // 2].clip(1.0))
        self.is_small = is_small[:, None]
        # What the optimiser's own l1 * |v| falls short of a small number's l1 * |w|.
        self.surcharge = np.where(is_small, prior.l1 / scales - prior.l1, 0.0)[:, None]
        self.squares = np.mean((along / scales) ** 2, axis=0)
        self.basis, self.inverse = vectors / scales, (vectors * scales).T
        self.weakest = self.precision.min(initial=np.inf) / scales[:, None] ** 2
        self.prior = prior._replace(precision=prior.precision.copy())
        self.count_on(0.0)

    def count_on(self, curvature: float) -> None:
        """Set the precision that the optimiser takes v to have. The objective stays the same."""
        assumed = np.maximum(self.weakest, np.minimum(self.precision, curvature))
        self.assumed = assumed.astype(np.float32)
        lanes = self.layout.size // len(self.prior.precision)
        self.prior.precision[self.places // lanes] = self.assumed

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
        smooth = np.hypot(w, SMOOTHING / (self.l1 * w.size or 1))
        size = np.where(self.is_small, abs(w), smooth)
        if gradient is not None:
            slope = gradient[self.places] + self.precision * w
            slope = self.basis.T @ (slope + self.l1 * w / smooth * ~self.is_small)
            sign = np.where(v == 0, -np.sign(slope), np.sign(v))
            owed = np.where(v == 0, np.minimum(abs(slope), self.surcharge), self.surcharge)
            correction = np.where(self.is_small, owed, -self.l1) * sign
            gradient[self.places] = slope - self.assumed * v + correction
        difference = (self.precision * w * w - self.assumed * v * v) / 2 + self.l1 * (size - abs(v))
        return found._replace(loss=found.loss + float(difference.sum()))

    def feature_counts(self) -> Floats:
        counts = self.inner.feature_counts()
        counts[self.places] = self.tokens / self.places.shape[1] * self.squares[:, None] ** 2
        return counts

    def numbers(self) -> Numbers:
        return NO_NUMBERS
