"""Scores values of the cost and of the L1 penalty on data held out from training."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.errors import DataError, warn
from crftool.features.template import Template
from crftool.machine import Pool
from crftool.training.data.held_out import HeldOut
from crftool.training.data.seen import with_pairs_seen
from crftool.training.data.targets import Marks
from crftool.training.fit import fit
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
    held_out: Corpus | int,
) -> Iterator[Trial]:
    """Each fit starts from the one before. They are scored on `held_out`, or on so many folds.

    The corpus has its roles. Features are compiled once, from all the data. Those that only a
    fold's held-out part has keep the weight zero, as if they were not there.
    """
    if isinstance(held_out, int) and corpus.sentences < held_out:
        raise DataError(
            f"{corpus.files[0][1]}: {corpus.sentences} sentences are too few for {held_out} folds;"
            " give more data, or a smaller --folds"
        )
    marks, pool = options.part(Marks), Pool(options.thread)
    dev = None if isinstance(held_out, int) else HeldOut.of(held_out, corpus, marks)
    blank, dataset = compile_problem(template, corpus, replace(options, l1=grid[0].l1))
    whole = local_objective(dataset, options.part(Criterion), pool)
    splits = [(whole, dev)] if dev else _folds(whole, corpus, marks, cast(int, held_out))
    with_l1 = len({one.l1 for one in grid}) > 1
    doubted: set[Penalties] = set()  # each is warned of once, whatever the folds
    for objective, unseen in splits:
        if blank.sparse and not dev:  # a pair that only the held-out part has would turn negative
            own = with_pairs_seen(objective.dataset, blank)
            objective = local_objective(own, options.part(Criterion), pool)
        weights = None
        for penalties in grid:
            method = method_of(replace(options, cost=penalties.cost, l1=penalties.l1), pool)
            fitted = fit(blank, objective, method, Monitor(), weights)
            if fitted.doubt and penalties not in doubted:
                doubted.add(penalties)
                warn(f"at {penalties.flags(with_l1)}, {fitted.doubt}")
            yield Trial(penalties, *unseen.measure(fitted.model), fitted.iteration.number)
            # An online learner's result depends on where it starts.
            weights = None if options.is_online else fitted.weights


def _folds(
    whole: LocalObjective, corpus: Corpus, marks: Marks, count: int
) -> Iterator[tuple[LocalObjective, HeldOut]]:
    """Each fold is consecutive sentences, since neighbours share names and topics."""
    sentences = np.arange(corpus.sentences)
    for first, last in itertools.pairwise(np.arange(count + 1) * corpus.sentences // count):
        held_out = HeldOut.of(corpus.select(sentences[first:last]), corpus, marks)
        yield whole.take(np.delete(sentences, slice(first, last))), held_out
