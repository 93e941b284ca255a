"""Runs an optimiser until it is time to stop."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

from crftool.kernels.arrays import Floats, aligned
from crftool.machine import Pool
from crftool.model.model import Model
from crftool.training.held_out import HeldOut
from crftool.training.layout import Prior
from crftool.training.methods import optimize
from crftool.training.monitor import Iteration, Monitor
from crftool.training.objective import LocalObjective, Objective
from crftool.training.optimizers.dual import WarmStart, dual_then_lbfgs
from crftool.training.options import Options

CALM_ITERATIONS = 3
PATIENCE = 10


class Fitted(NamedTuple):
    model: Model
    weights: Floats  # in the objective's layout, to start another fit from
    objective: float
    iteration: Iteration  # the one that these weights are from


def fit(
    blank: Model,
    objective: Objective,
    options: Options,
    monitor: Monitor,
    pool: Pool,
    start: Floats | WarmStart | None = None,
    held_out: HeldOut | None = None,
) -> Fitted:
    """Iterations count from 0, the starting point, up to `maxiter`, as in CRF++.

    With `held_out`, returns the iteration that scores best on it, and stops once `patience`
    iterations have scored no better.
    """
    layout = objective.layout
    prior = Prior.of(layout, options.variance, options.l1_strength)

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
    if isinstance(start, WarmStart):
        assert isinstance(objective, LocalObjective)
        steps = dual_then_lbfgs(objective, prior, start)
    else:
        steps = optimize(objective, prior, start, options, pool)
    previous, calm, improved_at = None, 0, 0
    best: Iteration | None = None
    best_weights = aligned(layout.size if held_out else 0)
    for number, step in enumerate(steps):
        change = 1.0 if previous is None else abs(previous - step.objective) / (abs(previous) or 1)
        previous = step.objective
        iteration = Iteration(
            number,
            float(step.objective),
            float(change),
            step.token_errors / objective.tokens,
            step.sentence_errors / objective.sentences,
            layout.features if step.active is None else step.active,
            dict(step.extra),
        )
        if held_out:
            iteration.extra["dev"] = score = held_out.score(model_at(step.weights, iteration))
            if best is None or score > best.extra["dev"]:
                improved_at = number
            if best is None or score >= best.extra["dev"]:  # a tie goes to the better fit
                best, best_weights[:] = iteration, step.weights
        monitor.iteration(iteration, partial(model_at, step.weights, iteration))
        calm = calm + 1 if step.may_stop and change < options.eta else 0
        if calm == CALM_ITERATIONS or number >= options.maxiter or monitor.should_stop():
            break
        if best and best.extra["dev"] and number - improved_at >= (options.patience or PATIENCE):
            break
    del steps  # frees the optimiser's vectors before the model is built
    weights = step.weights
    if best and best is not iteration:
        iteration, weights = best, best_weights
        monitor.kept(best)
    return Fitted(model_at(weights, iteration), weights, iteration.objective, iteration)
