"""Scores values of the cost and of the L1 penalty on data held out from training."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.labels import Marks
from crftool.errors import warn
from crftool.features.template import Template
from crftool.kernels.arrays import Longs
from crftool.machine import Pool
from crftool.training.data.held_out import HeldOut
from crftool.training.fit import fit
from crftool.training.folds import check_enough, without
from crftool.training.methods import local_objective, method_of
from crftool.training.monitor import Monitor
from crftool.training.objectives.objective import Criterion, LocalObjective
from crftool.training.options import Options
from crftool.training.problem import compile_problem


class Penalties(NamedTuple):
    cost: float
    l1: float

    def flags(self, with_l1: bool) -> str:
        return f"-c {self.cost:g}" + f" --l1 {self.l1:g}" * with_l1


class Trial(NamedTuple):
    penalties: Penalties
    score: float
    measure: str  # "F1" or "accuracy"
    iterations: int


def path_through(costs: Sequence[float], l1s: Sequence[float]) -> list[Penalties]:
    """Every pair, from the strongest penalties, with only one changing at each step."""
    return [
        Penalties(cost, l1)
        for turn, l1 in enumerate(sorted(l1s, reverse=True))
        for cost in sorted(costs, reverse=turn % 2 == 1)
    ]


def trials(
    template: Template,
    corpus: Corpus,
    options: Options,
    grid: Sequence[Penalties],
    held_out: HeldOut | int,
) -> Iterator[Trial]:
    """Each fit starts from the one before. They are scored on `held_out`, or on so many folds.

    The corpus has its roles.
    """
    marks, pool, criterion = options.part(Marks), Pool(options.thread), options.part(Criterion)
    if isinstance(held_out, int):
        check_enough(corpus, held_out)
    dev = None if isinstance(held_out, int) else held_out
    blank, dataset = compile_problem(template, corpus, replace(options, l1=grid[0].l1))
    whole = local_objective(dataset, criterion, pool)

    def split(fold: Longs) -> tuple[LocalObjective, HeldOut]:
        unseen = HeldOut.of(corpus.select(fold), corpus, marks)
        return without(fold, whole, blank, criterion, pool), unseen

    splits = [(whole, dev)] if dev else map(split, _folds(corpus, cast(int, held_out)))
    with_l1 = len({one.l1 for one in grid}) > 1
    warned: set[Penalties] = set()  # each is warned of once, whatever the folds
    for objective, unseen in splits:
        weights = None
        for penalties in grid:
            method = method_of(replace(options, cost=penalties.cost, l1=penalties.l1), pool)
            fitted = fit(blank, objective, method, Monitor(), weights)
            if fitted.warning and penalties not in warned:
                warned.add(penalties)
                warn(f"at {penalties.flags(with_l1)}, {fitted.warning}")
            yield Trial(penalties, *unseen.measure(fitted.model), fitted.iteration.number)
            # An online learner's result depends on where it starts.
            weights = None if options.trainer.is_online else fitted.weights


def _folds(corpus: Corpus, count: int) -> Iterator[Longs]:
    """Each is consecutive sentences, since neighbours share names and topics."""
    bounds = itertools.pairwise(np.arange(count + 1) * corpus.sentences // count)
    return (np.arange(first, last) for first, last in bounds)
