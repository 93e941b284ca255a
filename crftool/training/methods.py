"""Which state space, objective and optimiser a set of options stands for.

All but the usual ones are imported when chosen, to keep start-up short.
"""

from __future__ import annotations

from collections.abc import Iterator

from crftool.kernels.arrays import Floats, Longs
from crftool.machine import Pool
from crftool.model.states import StateSpace
from crftool.training.dataset import Dataset
from crftool.training.layout import Layout, Prior
from crftool.training.objective import LocalObjective, Loss, Objective
from crftool.training.objectives.joint import joint_loss
from crftool.training.optimizers import dual
from crftool.training.optimizers.lbfgs import lbfgs
from crftool.training.optimizers.step import Step
from crftool.training.options import Options
from crftool.training.targets import Targets


def state_space(targets: Targets, starts: Longs, options: Options) -> StateSpace:
    if options.states is not None:
        from crftool.training.topology import read_states

        return read_states(options.states, targets.labels)
    if options.family == "hrf":
        from crftool.training.hidden import hidden_space

        return hidden_space(len(targets.labels), options.hidden or 2, options.label_links)
    if options.order == 2:
        from crftool.training.second_order import second_order_space

        return second_order_space(targets, starts)
    return StateSpace.plain(len(targets.labels))


def merges_twins(options: Options) -> bool:
    """Iterative scaling's steps depend on how many features fire, so it keeps them all."""
    return not options.optimizer.startswith("iis")


def local_objective(dataset: Dataset, options: Options, pool: Pool) -> LocalObjective:
    loss: Loss = joint_loss
    if options.loss == "marginal":
        from crftool.training.objectives.marginal import marginal_loss, memm_marginal_loss

        loss = memm_marginal_loss if options.family == "memm" else marginal_loss
    elif options.family == "memm":
        from crftool.training.objectives.memm import locally_normalised

        loss = locally_normalised(loss)
    if options.loss == "exponential":
        from crftool.training.objectives.exponential import ExponentialObjective

        return ExponentialObjective(dataset, loss, pool)
    return LocalObjective(dataset, loss, pool)


def starting_weights(layout: Layout, options: Options, restart: int = 0) -> Floats:
    """Zero, unless that is a saddle because several states show the same label alike."""
    if options.family != "hrf" and options.states is None:
        return layout.zeros()
    from crftool.training.hidden import hidden_start, random_start

    if options.family == "hrf":
        return hidden_start(layout, options.hidden or 2, options.seed, restart)
    return random_start(layout, options.seed, restart)


def optimize(
    objective: Objective, prior: Prior, start: Floats | None, options: Options, pool: Pool
) -> Iterator[Step]:
    """From `start`, which is taken over, or else from where the method likes best."""
    local = objective if isinstance(objective, LocalObjective) else None
    if local and start is None and dual.suits(local.dataset, options):
        return dual.dual_then_lbfgs(local, prior)
    weights = starting_weights(objective.layout, options) if start is None else start
    if options.optimizer == "mira":
        from crftool.training.optimizers.mira import mira

        assert local
        return mira(local.dataset, weights, options.cost, options.shrinking_size)
    if options.optimizer == "cg":
        from crftool.training.optimizers.cg import conjugate_gradient

        return conjugate_gradient(objective, prior, weights, pool)
    if options.optimizer.startswith("iis"):
        from crftool.training.optimizers.scaling import iterative_scaling

        return iterative_scaling(objective, prior, weights, options, pool)
    return lbfgs(objective, prior, weights, pool)
