"""Fits models under several settings, and labels the data that each did not see."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.labels import Marks
from crftool.errors import DataError, UsageError, counted, warn
from crftool.features.line_groups import groups_of, without_group
from crftool.features.template import Template
from crftool.kernels.arrays import Array, Floats, Longs, ranges
from crftool.model.model import Model
from crftool.tagging.decoder import DecodeOptions
from crftool.training.cross_validation import CrossValidation
from crftool.training.data.content import run_bounds, sorted_runs
from crftool.training.data.held_out import Answers, HeldOut
from crftool.training.fit import Fitted
from crftool.training.methods import is_convex
from crftool.training.monitor import Monitor
from crftool.training.objectives.objective import Criterion, Objective
from crftool.training.options import Options
from crftool.training.problem import Problem
from crftool.training.stopping import RESUMING
from crftool.training.train import best_fit
from crftool.training.warm_start import carry_over


class Penalties(NamedTuple):
    """None stands for the template's own."""

    cost: float | None = None
    l1: float | None = None

    def applied(self, options: Options, template: Template) -> Options:
        return replace(options, cost=self.cost, l1=self.l1).for_template(template)


class Setting(NamedTuple):
    penalties: Penalties = Penalties()
    size: int | None = None  # sentences to learn from; None for all that there are
    without: str | None = None  # a group of lines


class Trial(NamedTuple):
    """Of one setting on one fold."""

    setting: Setting
    sentences: Longs  # that were held out, numbered as in the given corpus
    answers: Answers  # for those
    is_chunked: bool  # or else tokens are counted
    counts: Array  # (sentences, 3): true, predicted and correct
    iterations: int


@dataclass(frozen=True)
class Design:
    """What is tried on every fold."""

    grid: Sequence[Penalties] = (Penalties(),)
    sizes: Sequence[int | None] = (None,)
    ablates: bool = False
    decode: str | None = None

    def groups(self, template: Template) -> list[str | None]:
        """Those to leave out in turn, after none."""
        if not self.ablates:
            return [None]
        if len(groups := groups_of(template)) < 2:
            raise UsageError(
                f"{template.name}: --ablate needs lines of two names or more, as in Uword:%x[0,0]"
                " and Uend:%suffix[0,0,3]; name the lines, or leave out --ablate"
            )
        return [None, *groups]

    def fits(self, template: Template) -> int:
        """On each fold."""
        return len(self.grid) * len(self.sizes) * len(self.groups(template))


def path_through(costs: Sequence[float | None], l1s: Sequence[float | None]) -> list[Penalties]:
    """Every pair of these ascending values, from the strongest penalties, one step at a time."""
    return [
        Penalties(cost, l1)
        for turn, l1 in enumerate(reversed(l1s))
        for cost in (reversed(costs) if turn % 2 else costs)
    ]


def check_sizes(sizes: Sequence[int | None], corpus: Corpus, folds: Sequence[Longs]) -> None:
    most = corpus.sentences - max(map(len, folds), default=0)
    if (size := max(filter(None, sizes), default=0)) > most:
        left = f", and only {most:,} are left when the largest fold is held out" * bool(folds)
        raise DataError(
            f"{corpus.files[0][1]}: --sizes asks for {size:,} sentences, but the data have"
            f" {counted(corpus.sentences, 'sentence')}{left}; give sizes up to {most}, or `all`"
        )


def trials(
    template: Template,
    corpus: Corpus,
    options: Options,
    design: Design,
    held_out: HeldOut | list[Longs],
) -> Iterator[Trial]:
    """They are scored on `held_out`, or on each of its folds. The corpus has its roles."""
    data = CrossValidation(template, corpus, design.grid[0].applied(options, template))
    decoding, fitter = DecodeOptions(decode=design.decode), _Fitter(data, options, design)
    if isinstance(held_out, HeldOut):
        truth, folds = held_out, [np.empty(0, np.int64)]
    else:
        truth, folds = HeldOut.of(data.corpus, data.corpus, options.part(Marks)), held_out
    largest = design.sizes[-1] or corpus.sentences
    # Small samples together are less work than the whole, and need far less memory.
    are_small = largest * len(folds) < corpus.sentences
    for number, fold in enumerate(folds):
        own = data.find(fold) if len(fold) else np.arange(truth.corpus.sentences)
        given = data.order[own] if len(fold) else own
        rest = _in_random_order(corpus, fold, [options.seed, number])
        if options.family != "hmm" and (are_small or not number):
            data.expand(data.find(rest[:largest]) if are_small else None)
        for size in design.sizes:
            for penalties, group, model in fitter.models(data.find(rest[:size])):
                answers = truth.tag(model, own, decoding)
                steps = model.training.get("iterations", 0)
                del model
                setting, scored = Setting(penalties, size, group), truth.counts(answers, own)
                yield Trial(setting, given, answers, *scored, steps)


def _in_random_order(corpus: Corpus, fold: Longs, seed: list[int]) -> Longs:
    """The other sentences, a document at a time, whatever the order of the files."""
    bounds = run_bounds(corpus, corpus.units)
    runs = np.random.default_rng(seed).permutation(sorted_runs(corpus, bounds)[0])
    sentences = ranges(bounds, runs)[1]
    return sentences[~np.isin(sentences, fold)]


class _Fitter:
    """A fit starts from one on the same sentences: another fold's has seen what is held out."""

    def __init__(self, data: CrossValidation, options: Options, design: Design) -> None:
        self._data, self._options, self._design = data, options, design
        self._warned: set[Penalties] = set()  # each is warned of once, whatever the folds

    def models(self, sentences: Longs) -> Iterator[tuple[Penalties, str | None, Model]]:
        """For each group that is left out, along the grid."""
        data, grid = self._data, self._design.grid
        options, whole = grid[0].applied(self._options, data.template), None
        for group in self._design.groups(data.template):
            template = data.template if group is None else without_group(data.template, group)
            if options.family == "hmm":
                from crftool.training.hmm import learn_hmm

                corpus = data.corpus.select(sentences)
                yield grid[0], group, learn_hmm(template, corpus, options, Monitor())
                continue
            problem = data.problem(sentences, options, template)
            objective, start = problem.objective(options.part(Criterion), data.pool), None
            # Where the optimum is not unique, the result depends on the start.
            is_unique = is_convex(options, objective) and not options.centre
            if whole and is_unique and len(problem.blank.node_attributes):
                start = carry_over(whole, problem.blank, objective.layout, template.name)
            for penalties in grid:
                fitted = self._fit(problem, objective, penalties, start)
                whole = (whole or fitted.model) if self._design.ablates else None
                start = None if options.trainer.is_online else fitted.weights
                yield penalties, group, fitted.model
                del fitted  # so that only one model is held at a time
            del problem, objective, start

    def _fit(
        self, problem: Problem, objective: Objective, penalties: Penalties, start: Floats | None
    ) -> Fitted:
        options = penalties.applied(self._options, self._data.template)
        fitted = best_fit(problem, objective, options, self._data.pool, Monitor(), start)
        if fitted.warning and penalties not in self._warned:
            self._warned.add(penalties)
            l1 = f" --l1 {penalties.l1:g}" if len({x.l1 for x in self._design.grid}) > 1 else ""
            warn(f"at -c {options.value('cost'):g}{l1}, {fitted.warning.removesuffix(RESUMING)}")
        return fitted
