"""Which state space, objective and optimiser a set of options stands for.

All but the usual ones are imported when chosen, to keep start-up short.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import Protocol, cast

from crftool.kernels.arrays import Floats
from crftool.kernels.learning.vectors import Prior
from crftool.machine import Pool
from crftool.training.data.dataset import Dataset
from crftool.training.data.layout import Layout
from crftool.training.fit import Method
from crftool.training.memory import Footprint, check_room_to_optimise
from crftool.training.objectives.joint import joint_loss
from crftool.training.objectives.objective import (
    Criterion,
    Evaluation,
    LocalObjective,
    Loss,
    Objective,
)
from crftool.training.objectives.pruned import PrunedObjective
from crftool.training.optimizers import adagrad, lbfgs
from crftool.training.optimizers.sdca import driver
from crftool.training.optimizers.sdca.solver import Solver
from crftool.training.optimizers.step import Step
from crftool.training.optimizers.whitening import whitening
from crftool.training.options import Options
from crftool.training.spaces.choice import Hidden
from crftool.training.stopping import Stopping


def local_objective(dataset: Dataset, criterion: Criterion, pool: Pool) -> LocalObjective:
    loss: Loss = joint_loss
    if criterion.loss == "marginal":
        from crftool.training.objectives.marginal import marginal_loss, memm_marginal_loss

        loss = memm_marginal_loss if criterion.family == "memm" else marginal_loss
    elif criterion.family == "memm":
        from crftool.training.objectives.memm import memm_joint_loss

        loss = memm_joint_loss
    if criterion.loss == "exponential":
        from crftool.training.objectives.exponential import ExponentialObjective

        return ExponentialObjective(dataset, loss, pool)
    if dataset.space.beam:
        return PrunedObjective(dataset, loss, pool)
    return LocalObjective(dataset, loss, pool)


def starting_weights(layout: Layout, options: Options, restart: int = 0) -> Floats:
    """Zero, unless that is a saddle because several states show the same label alike."""
    if options.family != "hrf" and options.states is None:
        return layout.zeros()
    from crftool.training.spaces.hidden import hidden_start, random_start

    if options.family == "hrf":
        return hidden_start(layout, options.part(Hidden).hidden, options.seed, restart)
    return random_start(layout, options.seed, restart)


def is_pruned(objective: Objective) -> bool:
    return isinstance(objective, LocalObjective) and not objective.dataset.space.keeps_all


def is_convex(options: Options, objective: Objective) -> bool:
    """Missing labels make it not quite so, but near a minimum the same bounds serve."""
    if options.family == "hrf" or options.loss == "marginal" or options.is_online:
        return False
    if options.states is None:
        return not is_pruned(objective)
    if isinstance(objective, LocalObjective):
        return objective.dataset.path is not None
    return cast(Remote, objective).has_path()


def may_ascend(options: Options) -> bool:
    is_usual = (options.optimizer, options.family, options.loss) == ("lbfgs", "crf", "joint")
    return is_usual and (options.l1_strength > 0 or options.variance < math.inf)


def ascends(dataset: Dataset, options: Options) -> bool:
    """Whether a fit is by the dual ascent."""
    is_determined = options.states is None or dataset.path is not None
    return (
        may_ascend(options)
        and not dataset.space.beam
        and is_determined
        and driver.suits(dataset, options.l1_strength, lbfgs.VECTORS + lbfgs.MEMORY)
    )


def vectors_needed(dataset: Dataset, options: Options) -> Footprint:
    if options.is_online:  # averages and variances take more
        more = {"mira": 0, "arow": 1}.get(options.optimizer, 4)
        return Footprint(2 + more, with_objective=False)
    if not dataset.space.keeps_all:
        return Footprint(adagrad.VECTORS, with_objective=False)
    if not ascends(dataset, options):
        return Footprint(lbfgs.VECTORS + lbfgs.MEMORY, with_counts="iis" in options.optimizer)
    return Footprint(driver.VECTORS + (options.l1_strength > 0), with_sdca=True)


class Remote(Protocol):
    """What an objective whose data are elsewhere needs besides."""

    def has_path(self) -> bool: ...

    def ascends(self, options: Options) -> bool: ...

    def at_zero(self) -> Evaluation: ...

    def rounds(self, prior: Prior) -> driver.Rounds: ...


def method_of(options: Options, pool: Pool, stochastic: bool = True) -> Method:
    """Unless `stochastic`, L-BFGS stands in for the dual ascent."""

    def descend(objective: Objective, prior: Prior, weights: Floats) -> Iterator[Step]:
        if options.optimizer == "cg":
            from crftool.training.optimizers.cg import conjugate_gradient

            return whitening(conjugate_gradient, objective, prior, weights, pool)
        # Room was found only for the dual ascent, if that was expected to do.
        check_room_to_optimise(objective.layout, lbfgs.VECTORS + lbfgs.MEMORY - 1)
        return whitening(lbfgs.lbfgs, objective, prior, weights, pool)

    def optimize(objective: Objective, prior: Prior, start: Floats | None) -> Iterator[Step]:
        """From `start`, which is taken over, or else from where the optimiser likes best."""
        local = objective if isinstance(objective, LocalObjective) else None
        weights = starting_weights(objective.layout, options) if start is None else start
        remote = cast(Remote, objective)
        if stochastic and (ascends(local.dataset, options) if local else remote.ascends(options)):
            rounds = partial(Solver, local, prior) if local else partial(remote.rounds, prior)
            at_zero = partial(driver.evaluate_zero, local) if local else remote.at_zero
            first = driver.first_step(objective, prior, weights, at_zero, pool)
            return driver.ascend(
                objective, prior, first, rounds, partial(descend, objective, prior)
            )
        if options.is_online:
            from crftool.training.optimizers.online import Online, online

            assert local
            return online(local.dataset, weights, options.part(Online))
        if options.optimizer.startswith("iis"):
            from crftool.training.optimizers.iterative_scaling import iterative_scaling

            slack, criterion = options.optimizer == "iis-s", options.part(Criterion)
            return iterative_scaling(objective, prior, weights, criterion, slack, pool)
        if is_pruned(objective):
            return adagrad.adagrad(cast(PrunedObjective, objective), prior, weights)
        return descend(objective, prior, weights)

    stopping, convex = options.part(Stopping), partial(is_convex, options)
    return Method(optimize, options.variance, options.l1_strength, stopping, convex)
