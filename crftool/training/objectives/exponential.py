"""The exponential loss (Lafferty, McCallum and Pereira, 2001, section 6).

It is taken as N * log(mean over sentences of 1 / p(labels | sentence)).
Its gradient is the likelihood's with each sentence weighted in proportion to 1 / p, the weights
summing to N. So one pass finds the weights, and a second the gradient.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import cast

import numpy as np

from crftool.kernels.arrays import Doubles, Floats
from crftool.kernels.inference.lattice import ScoreTables
from crftool.training.data.dataset import SentenceBlock
from crftool.training.objectives.objective import Evaluation, LocalObjective

NEGLIGIBLE = 1e-18  # smaller weights would only fill the residuals with slow denormal numbers


class ExponentialObjective(LocalObjective):
    """Its loss is the joint one of a CRF or a MEMM, which takes the sentences' weights.

    Parts of the data combine as follows. A part with n sentences and loss L has the mass
    m = n * exp(L / n). The whole loss is N * log(sum(m) / N), and each part's gradient, or its
    counts, are multiplied by (N / n) * m / sum(m).
    """

    def evaluate(
        self, weights: Floats, gradient: Floats | None = None, add: bool = False
    ) -> Evaluation:
        found, emphasis = self.emphasis(weights)
        weighted_loss = cast(Callable[..., object], self.loss)

        def add_residuals(block: SentenceBlock, out: ScoreTables) -> None:
            if (shares := emphasis[block.sentences]).any():
                weighted_loss(self.dataset.lattice(block, weights), block, out, shares)

        if gradient is not None:
            self.sweep(add_residuals, gradient, add)
        return found

    def emphasis(self, weights: Floats) -> tuple[Evaluation, Doubles]:
        """The loss, and each sentence's weight."""
        losses, errors = self.outcome(weights)
        top = losses.max()
        log_mean = top + np.log(np.exp(losses - top).mean())
        emphasis = np.exp(losses - log_mean)
        emphasis[emphasis < NEGLIGIBLE] = 0
        return Evaluation.of(self.sentences * log_mean, errors), emphasis
