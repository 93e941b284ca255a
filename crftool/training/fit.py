"""Runs an optimiser until it is time to stop."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from crftool.errors import warn
from crftool.kernels.arrays import Floats, aligned
from crftool.kernels.learning.vectors import Prior
from crftool.model.model import Model
from crftool.training.data.held_out import HeldOut
from crftool.training.monitor import Iteration, Monitor
from crftool.training.objectives.objective import Objective
from crftool.training.optimizers.step import Step
from crftool.training.stopping import Convergence, Ending, Stopping


class Method(NamedTuple):
    optimize: Callable[[Objective, Prior, Floats | None], Iterator[Step]]  # from a start, if any
    variance: float
    l1: float
    stopping: Stopping
    is_convex: Callable[[Objective], bool]  # so that a bound on its optimum is to be believed


class Fitted(NamedTuple):
    model: Model
    weights: Floats  # in the objective's layout, to start another fit from
    iteration: Iteration  # the one that these weights are from
    warning: str | None = None  # if they may be far from the optimum

    def delivered(self) -> Model:
        """The model, as a user's result."""
        if self.warning:
            warn(self.warning)
        return self.model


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
    convergence, ending = Convergence(eta, method.is_convex(objective)), Ending.STALLED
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
    previous, improved_at = None, 0
    best: Iteration | None = None
    best_weights = aligned(layout.size if held_out else 0)
    for number, step in enumerate(steps):
        change, previous = relative_change(previous, step.objective), step.objective
        errors = step.token_errors / objective.tokens, step.sentence_errors / objective.sentences
        active = layout.features if step.active is None else step.active
        extra = dict(step.extra)
        iteration = Iteration(number, float(previous), change, *errors, active, extra, step.bound)
        if held_out:
            iteration.extra["dev"] = score = held_out.score(model_at(step.weights, iteration))
            if best is None or score > best.extra["dev"]:
                improved_at = number
            if best is None or score >= best.extra["dev"]:  # a tie goes to the better fit
                best, best_weights[:] = iteration, step.weights
        monitor.iteration(iteration, partial(model_at, step.weights, iteration))
        is_stale = best and best.extra["dev"] and number - improved_at >= patience
        if convergence.is_reached(step, change):
            ending = Ending.CONVERGED
        elif is_stale or monitor.should_stop():
            ending = Ending.ASKED
        elif number >= maxiter:
            ending = Ending.MAXITER
        else:
            continue
        break
    del steps  # frees the optimiser's vectors before the model is built
    weights, warning = step.weights, convergence.warning(objective, prior, step, ending)
    if best and best is not iteration:
        iteration, weights = best, best_weights
        monitor.kept(best)
    return Fitted(model_at(weights, iteration), weights, iteration, warning)


def relative_change(previous: float | None, objective: float) -> float:
    return 1.0 if previous is None else float(abs(previous - objective) / (abs(previous) or 1))
