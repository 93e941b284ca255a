"""Which objective, starting point and method a set of options stands for.

All but the usual ones are imported when chosen, to keep start-up short.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import cast

from crftool.kernels.arrays import Floats
from crftool.kernels.learning.vectors import Prior
from crftool.machine import Pool
from crftool.training.data.dataset import Dataset
from crftool.training.data.layout import Layout
from crftool.training.fit import Method
from crftool.training.objectives.joint import joint_loss
from crftool.training.objectives.objective import (
    Criterion,
    LocalObjective,
    Loss,
    Objective,
)
from crftool.training.objectives.pruned import PrunedObjective
from crftool.training.optimizers.step import Step
from crftool.training.options import Options
from crftool.training.spaces.choice import Hidden
from crftool.training.stopping import Stopping
from crftool.training.structure import Structure
from crftool.training.trainers import Remote, Trainer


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
    if not options.structure.is_hidden and options.structure is not Structure.STATES:
        return layout.zeros()
    from crftool.training.spaces.hidden import hidden_start, random_start

    if options.structure.is_hidden:
        return hidden_start(layout, options.part(Hidden).hidden, options.seed, restart)
    return random_start(layout, options.seed, restart)


def is_convex(options: Options, objective: Objective) -> bool:
    """Missing labels make it not quite so, but near a minimum the same bounds serve."""
    if options.structure.is_hidden or options.loss == "marginal" or options.trainer.is_online:
        return False
    if options.structure is not Structure.STATES:
        return not isinstance(objective, LocalObjective) or objective.dataset.space.keeps_all
    if isinstance(objective, LocalObjective):
        return objective.dataset.path is not None
    return cast(Remote, objective).has_path()


def method_of(options: Options, pool: Pool, trainer: Trainer | None = None) -> Method:
    """By the options' own trainer, unless another is given."""

    def optimize(objective: Objective, prior: Prior, start: Floats | None) -> Iterator[Step]:
        weights = starting_weights(objective.layout, options) if start is None else start
        return (trainer or options.trainer).steps(options, pool, objective, prior, weights)

    stopping, convex = options.part(Stopping), partial(is_convex, options)
    return Method(optimize, options.variance, options.l1_strength, stopping, convex)
