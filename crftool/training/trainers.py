"""A trainer for each algorithm: its own options, what it supports, and how it runs.

An optimiser is imported only when it runs, so that options can be checked without loading any.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Protocol, TypeVar, cast

from crftool.training.structure import Structure
from crftool.training.support import EVERYTHING, Ability

if TYPE_CHECKING:
    from crftool.kernels.arrays import Floats
    from crftool.kernels.learning.vectors import Prior
    from crftool.machine import Pool
    from crftool.training.data.dataset import Dataset
    from crftool.training.memory import Footprint
    from crftool.training.objectives.objective import Evaluation, LocalObjective, Objective
    from crftool.training.optimizers.sdca.driver import Rounds
    from crftool.training.optimizers.step import Step

Part = TypeVar("Part")


class Settings(Protocol):
    """What a trainer sees of the options."""

    @property
    def variance(self) -> float: ...

    @property
    def l1_strength(self) -> float: ...

    @property
    def structure(self) -> Structure: ...

    def part(self, kind: type[Part]) -> Part: ...


class Remote(Protocol):
    """What an objective whose data are elsewhere needs besides."""

    def has_path(self) -> bool: ...

    def uses_sdca(self, options: Settings) -> bool: ...

    def at_zero(self) -> Evaluation: ...

    def rounds(self, prior: Prior) -> Rounds: ...


class Trainer:
    abilities: frozenset[Ability]
    why = ""  # it has no others
    options: tuple[str, ...] = ("--cost", "--eta", "--maxiter")
    why_no_option = ""  # if it lacks one of those three
    iterations = 10_000  # the usual limit
    is_online = False  # so it has no optimum, and its result depends on its start
    needs_counts = False  # of the features that fire, so no value is negative and none is merged
    learns_bioes = False  # if a template asks for those states
    prunes_unasked = False  # where there are many labels

    def __init__(self, name: str) -> None:
        self.name, self.flag = name, f"-a {name}"

    def steps(
        self, options: Settings, pool: Pool, objective: Objective, prior: Prior, weights: Floats
    ) -> Iterator[Step]:
        """From these weights, which it takes over."""
        raise NotImplementedError

    def footprint(self, options: Settings, dataset: Dataset) -> Footprint:
        from crftool.training.memory import Footprint
        from crftool.training.optimizers import lbfgs

        return Footprint(lbfgs.VECTORS + lbfgs.MEMORY, with_counts=self.needs_counts)

    def may_use_sdca(self, options: Settings) -> bool:
        """If the data suit it too."""
        return False

    def uses_sdca(self, options: Settings, dataset: Dataset) -> bool:
        return False


class Lbfgs(Trainer):
    """L-BFGS cannot follow a lattice that is pruned anew at each step, so AdaGrad trains that."""

    abilities = EVERYTHING
    learns_bioes = True

    def steps(
        self, options: Settings, pool: Pool, objective: Objective, prior: Prior, weights: Floats
    ) -> Iterator[Step]:
        from crftool.training.memory import check_room_to_optimise
        from crftool.training.objectives.pruned import PrunedObjective
        from crftool.training.optimizers import adagrad, lbfgs
        from crftool.training.optimizers.whitening import whitening

        if isinstance(objective, PrunedObjective) and not objective.dataset.space.keeps_all:
            return adagrad.adagrad(objective, prior, weights)
        # Room was found only for SDCA, if that was expected to do.
        check_room_to_optimise(objective.layout, lbfgs.VECTORS + lbfgs.MEMORY - 1)
        return whitening(lbfgs.lbfgs, objective, prior, weights, pool)

    def footprint(self, options: Settings, dataset: Dataset) -> Footprint:
        from crftool.training.memory import Footprint
        from crftool.training.optimizers import adagrad

        if dataset.space.keeps_all:
            return super().footprint(options, dataset)
        return Footprint(adagrad.VECTORS, with_objective=False)


class Auto(Lbfgs):
    """SDCA where it suits the problem and the data, and L-BFGS elsewhere or if it stalls."""

    prunes_unasked = True

    def steps(
        self, options: Settings, pool: Pool, objective: Objective, prior: Prior, weights: Floats
    ) -> Iterator[Step]:
        from crftool.training.objectives.objective import LocalObjective
        from crftool.training.optimizers.sdca import driver
        from crftool.training.optimizers.sdca.solver import Solver

        by_lbfgs = partial(super().steps, options, pool, objective, prior)
        local = objective if isinstance(objective, LocalObjective) else None
        remote = cast(Remote, objective)
        if not (self.uses_sdca(options, local.dataset) if local else remote.uses_sdca(options)):
            return by_lbfgs(weights)
        rounds = partial(Solver, local, prior) if local else partial(remote.rounds, prior)
        at_zero = partial(driver.evaluate_zero, local) if local else remote.at_zero
        first = driver.first_step(objective, prior, weights, at_zero, pool)
        return driver.ascend(objective, prior, first, rounds, by_lbfgs)

    def footprint(self, options: Settings, dataset: Dataset) -> Footprint:
        from crftool.training.memory import Footprint
        from crftool.training.optimizers.sdca import driver

        if self.uses_sdca(options, dataset):
            return Footprint(driver.VECTORS + (options.l1_strength > 0), with_sdca=True)
        return super().footprint(options, dataset)

    def may_use_sdca(self, options: Settings) -> bool:
        from crftool.training.objectives.objective import Criterion

        has_penalty = options.l1_strength > 0 or options.variance < math.inf
        return options.part(Criterion) == ("crf", "joint") and has_penalty

    def uses_sdca(self, options: Settings, dataset: Dataset) -> bool:
        from crftool.training.optimizers import lbfgs
        from crftool.training.optimizers.sdca import driver

        return (
            self.may_use_sdca(options)
            and not dataset.space.beam
            and (options.structure is not Structure.STATES or dataset.path is not None)
            and driver.suits(dataset, options.l1_strength, lbfgs.VECTORS + lbfgs.MEMORY)
        )


class ConjugateGradient(Trainer):
    abilities = EVERYTHING - {Ability.L1, Ability.PRUNING, Ability.INDUCTION}
    why = "it needs many steps on one smooth objective; use -a auto"
    learns_bioes = True

    def steps(
        self, options: Settings, pool: Pool, objective: Objective, prior: Prior, weights: Floats
    ) -> Iterator[Step]:
        from crftool.training.optimizers.cg import conjugate_gradient
        from crftool.training.optimizers.whitening import whitening

        return whitening(conjugate_gradient, objective, prior, weights, pool)


class IterativeScaling(Trainer):
    abilities = ConjugateGradient.abilities - {
        Ability.MARGINAL_LOSS,
        Ability.LABEL_PARTS,
        Ability.VECTORS,
    }
    why = (
        "iterative scaling takes many short steps, from counts of each state's own features, and"
        " has no bound for this case; use -a auto"
    )
    needs_counts = True

    def steps(
        self, options: Settings, pool: Pool, objective: Objective, prior: Prior, weights: Floats
    ) -> Iterator[Step]:
        from crftool.training.objectives.objective import Criterion
        from crftool.training.optimizers.iterative_scaling import iterative_scaling

        criterion, slack = options.part(Criterion), self.name == "iis-s"
        return iterative_scaling(objective, prior, weights, criterion, slack, pool)


class OnlineLearner(Trainer):
    abilities = frozenset(
        {
            Ability.TREE,
            Ability.START_STOP,
            Ability.SPARSE,
            Ability.DENSE,
            Ability.CLASSES,
            Ability.WARM_START,
            Ability.EARLY_STOPPING,
        }
    )
    why = (
        "it updates the attributes of one sentence at a time, from one true path through a plain"
        " CRF, and has no likelihood or prior; use -a auto"
    )
    is_online = True

    def __init__(
        self, name: str, options: str, vectors: int, passes: int = 100, why_no_option: str = ""
    ) -> None:
        super().__init__(name)
        self.options, self.vectors, self.iterations = tuple(options.split()), vectors, passes
        self.why_no_option = why_no_option + (
            "it has no optimum to come near; limit its passes with -m or --dev"
        )

    def steps(
        self, options: Settings, pool: Pool, objective: Objective, prior: Prior, weights: Floats
    ) -> Iterator[Step]:
        from crftool.training.optimizers.online import Online, online

        return online(cast("LocalObjective", objective).dataset, weights, options.part(Online))

    def footprint(self, options: Settings, dataset: Dataset) -> Footprint:
        from crftool.training.memory import Footprint

        return Footprint(self.vectors, with_objective=False)


class Counting(Trainer):
    """An HMM's weights are counted by `hmm.py`, so there are no steps."""

    abilities = frozenset({Ability.START_STOP, Ability.DENSE})
    why = why_no_option = (
        "it is not optimised, but counted on one machine from fully labelled first-order chains,"
        " with a smoothed weight for every pair of a plain attribute and a label"
    )
    options = ()

    def __init__(self) -> None:
        self.name, self.flag = "hmm", "--family hmm"


TRAINERS: dict[str, Trainer] = {
    trainer.name: trainer
    for trainer in (
        Auto("auto"),
        Lbfgs("lbfgs"),
        ConjugateGradient("cg"),
        IterativeScaling("iis-s"),
        IterativeScaling("iis-t"),
        OnlineLearner("mira", "--cost --eta --maxiter --shrinking-size", 2, Trainer.iterations),
        OnlineLearner("ap", "--maxiter --seed", 6, why_no_option="its steps have one size, and "),
        OnlineLearner("pa", "--cost --maxiter --seed", 6),
        OnlineLearner("arow", "--cost --maxiter --seed", 3),
    )
}
# What -a accepts, with CRFsuite's and CRF++'s names for their usual optimisers.
ALGORITHMS = TRAINERS | dict.fromkeys(("l2sgd", "crf", "crf-l2", "crf-l1"), TRAINERS["auto"])
COUNTING = Counting()
