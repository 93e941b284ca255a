"""Runs an optimiser until it is time to stop."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from crftool.kernels.arrays import Floats, aligned
from crftool.kernels.learning.vectors import Prior
from crftool.model.model import Model
from crftool.training.data.held_out import HeldOut
from crftool.training.monitor import Iteration, Monitor
from crftool.training.objectives.objective import Objective
from crftool.training.optimizers.step import Step

CALM_ITERATIONS = 3


class Stopping(NamedTuple):
    maxiter: int
    eta: float
    patience: int


class Method(NamedTuple):
    optimize: Callable[[Objective, Prior, Floats | None], Iterator[Step]]  # from a start, if any
    variance: float
    l1: float
    stopping: Stopping


class Fitted(NamedTuple):
    model: Model
    weights: Floats  # in the objective's layout, to start another fit from
    iteration: Iteration  # the one that these weights are from


def fit(
    blank: Model,
    objective: Objective,
    method: Method,
    monitor: Monitor,
    start: Floats | None = None,
    held_out: HeldOut | None = None,
) -> Fitted:
    """Iterations count from 0, the starting point, up to `maxiter`, as in CRF++.

    With `held_out`, returns the iteration that scores best on it, and stops once `patience`
    iterations have scored no better.
    """
    layout, (maxiter, eta, patience) = objective.layout, method.stopping
    prior = layout.prior(method.variance, method.l1)

    def model_at(weights: Floats, iteration: Iteration) -> Model:
        figures = {
            "features": layout.features,
            "iterations": iteration.number,
            "objective": iteration.objective,
        }
        if "dev" in iteration.extra:
            figures["dev"] = iteration.extra["dev"]
        return replace(layout.fill(blank, weights, prior), training=blank.training | figures)

    monitor.started(blank, layout.features)
    steps = method.optimize(objective, prior, start)
    previous, calm, improved_at = None, 0, 0
    best: Iteration | None = None
    best_weights = aligned(layout.size if held_out else 0)
    for number, step in enumerate(steps):
        change, previous = relative_change(previous, step.objective), step.objective
        errors = step.token_errors / objective.tokens, step.sentence_errors / objective.sentences
        active = layout.features if step.active is None else step.active
        iteration = Iteration(number, float(previous), change, *errors, active, dict(step.extra))
        if held_out:
            iteration.extra["dev"] = score = held_out.score(model_at(step.weights, iteration))
            if best is None or score > best.extra["dev"]:
                improved_at = number
            if best is None or score >= best.extra["dev"]:  # a tie goes to the better fit
                best, best_weights[:] = iteration, step.weights
        monitor.iteration(iteration, partial(model_at, step.weights, iteration))
        calm = calm + 1 if step.may_stop and change < eta else 0
        if calm == CALM_ITERATIONS or number >= maxiter or monitor.should_stop():
            break
        if best and best.extra["dev"] and number - improved_at >= patience:
            break
    del steps  # frees the optimiser's vectors before the model is built
    weights = step.weights
    if best and best is not iteration:
        iteration, weights = best, best_weights
        monitor.kept(best)
    return Fitted(model_at(weights, iteration), weights, iteration)


def relative_change(previous: float | None, objective: float) -> float:
    return 1.0 if previous is None else float(abs(previous - objective) / (abs(previous) or 1))
