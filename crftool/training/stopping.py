"""When training has converged, and what to tell the user if that cannot be shown."""

from __future__ import annotations

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from crftool.kernels.learning.vectors import Point, Prior
from crftool.machine import Pool
from crftool.training.objectives.objective import Objective
from crftool.training.optimizers.bound import NEAR, bound_at, distance, has_bound
from crftool.training.optimizers.step import Step
from crftool.training.options import Options

CALM_ITERATIONS = 3
RESUMING = ", or go on with --init"


class Stopping(NamedTuple):
    maxiter: int
    eta: float
    patience: int


class Ending(Enum):
    """Each with the remedy, should the optimum not be near."""

    CONVERGED = "lower -e"
    MAXITER = "raise -m" + RESUMING
    STALLED = "rounding hides any further gain, so lower -c, or centre and scale any numbers"
    ASKED = ""  # by held-out data, or by an interruption


class Convergence:
    """A convex problem must be shown near its optimum, at a distance in proportion to `eta`.

    A batch optimiser must also meet CRF++'s rule, of three changes running below `eta`. Where there
    is no bound, that is all.
    """

    def __init__(self, eta: float, is_convex: bool) -> None:
        self.eta, self.is_convex, self.calm = eta, is_convex, 0

    def is_reached(self, step: Step, change: float) -> bool:
        self.calm = self.calm + 1 if change < self.eta * step.tolerance else 0
        is_calm = self.calm >= CALM_ITERATIONS and not step.is_stochastic
        if not self.is_convex or step.bound == -math.inf:
            return is_calm
        is_near = distance(step.objective, step.bound) <= NEAR * self.eta / Options.eta
        return is_near and (is_calm or step.is_stochastic)

    def warning(self, objective: Objective, prior: Prior, last: Step, ending: Ending) -> str | None:
        """A warning, unless the last step is shown to be near the optimum."""
        if not self.is_convex or ending is Ending.ASKED:
            return None
        if not has_bound(prior):
            return (
                "with no prior there may be no optimum, so training cannot show how near it is;"
                " give a finite -c, or --l1"
            )
        bound, remedy = last.bound, ending.value
        if bound == -math.inf and not last.is_stochastic:  # iterative scaling has no gradient
            bound, remedy = _bound_of(objective, prior, last), f"use -a auto, or {remedy}"
        if (most := distance(last.objective, bound)) <= NEAR:
            return None
        return (
            f"training stopped before it was shown to be within {NEAR:.1%} of the optimum, and may"
            f" be {f'{most:.2%}' if most < 1 else 'far'} above it; {remedy}"
        )


def _bound_of(objective: Objective, prior: Prior, step: Step) -> float:
    objective.evaluate(*(point := Point(step.weights, objective.layout.zeros())))
    precision = np.repeat(prior.precision, len(step.weights) // len(prior.precision))
    point.gradient[:] += precision * step.weights
    return bound_at(point, step.objective, prior, Pool(1))
