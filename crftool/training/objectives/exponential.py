"""The exponential loss, as N * log(mean over sentences of 1 / p(labels | sentence)).

Its gradient is the likelihood's with each sentence weighted in proportion to 1 / p, the weights
summing to N. So one pass finds the weights, and a second the gradient.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import cast

import numpy as np

from crftool.kernels.arrays import Doubles, Floats, Floats2, Floats3, Ints
from crftool.training.dataset import Block
from crftool.training.objective import Evaluation, LocalObjective

NEGLIGIBLE = 1e-18  # smaller weights would only fill the residuals with slow denormal numbers


class ExponentialObjective(LocalObjective):
    """Its loss is the joint one of a CRF or a MEMM, which takes the sentences' weights.

    Parts of the data combine as follows. A part with n sentences and loss L has the mass
    m = n * exp(L / n). The whole loss is N * log(sum(m) / N), and each part's gradient, or its
    counts, are multiplied by (N / n) * m / sum(m).
    """

    def evaluate(self, weights: Floats, gradient: Floats | None = None) -> Evaluation:
        found, emphasis = self.emphasis(weights)
        weighted_loss = cast(Callable[..., object], self.loss)

        def add_residuals(block: Block, node: Floats2, edge: Floats3) -> None:
            if (shares := emphasis[block.sentences]).any():
                weighted_loss(self.dataset.lattice(block, weights), block, node, edge, shares)

        if gradient is not None:
            self.sweep(add_residuals, gradient)
        return found

    def emphasis(self, weights: Floats) -> tuple[Evaluation, Doubles]:
        """The loss, and each sentence's weight."""

        def surprise(block: Block, node: Floats2, edge: Floats3) -> tuple[Doubles, Ints]:
            return self.loss(self.dataset.lattice(block, weights), block, node, edge)

        losses, errors = map(np.concatenate, zip(*self.sweep(surprise, None), strict=True))
        top = losses.max()
        log_mean = top + np.log(np.exp(losses - top).mean())
        emphasis = np.exp(losses - log_mean)
        emphasis[emphasis < NEGLIGIBLE] = 0
        wrong = int(errors.sum()), int(np.count_nonzero(errors))
        return Evaluation(float(self.sentences * log_mean), *wrong), emphasis
