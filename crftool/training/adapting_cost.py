"""Chooses how far --adapt may move the old weights, by cross-validation.

A few new sentences can undo much of what a model knew, so it moves no further than they justify.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.display import shown
from crftool.errors import collecting_warnings
from crftool.evaluation.scores import f1_of
from crftool.features.template import Template
from crftool.kernels.arrays import Doubles2
from crftool.model.model import Model
from crftool.training.folds import FOLDS, deal_folds
from crftool.training.monitor import Monitor
from crftool.training.options import Options
from crftool.training.tune import Design, path_through, trials

COSTS = 0.003, 0.01, 0.03, 0.1, 0.3, 1.0
ITERATIONS = 10
MOST_TOKENS = 30_000  # with more, the usual cost does as well


def chosen_cost(
    template: Template, corpus: Corpus, options: Options, old: Model, monitor: Monitor
) -> float | None:
    """None where the usual cost stays. A new label needs that, since it starts from nothing."""
    is_fit = corpus.sentences >= FOLDS and corpus.tokens <= MOST_TOKENS
    is_fit &= options.algorithm != "crf-l1"  # to which the cost means something else
    if not is_fit or _kinds(corpus.labels()[0], old) - _kinds(old.labels, old):
        return None
    monitor.stage("choosing the cost")
    with collecting_warnings():  # those that hold of all the data are given in its own run
        if len(folds := deal_folds(corpus, FOLDS)) < 2:
            return None
        # Each fit starts near its optimum, and needs no proof that it is there.
        quick = replace(options, algorithm="lbfgs", maxiter=ITERATIONS)
        design = Design(path_through(COSTS, [options.value("l1")]))
        totals = [one.counts.sum(axis=0) for one in trials(template, corpus, quick, design, folds)]
    by_fold = np.reshape(totals, (len(folds), len(COSTS), -1))
    scores = f1_of(by_fold[by_fold.any(axis=(1, 2))])
    if len(scores) < 2 or not np.ptp(scores, axis=1).any():
        return None
    cost = COSTS[first_near_best(scores)]
    monitor.note(f"chose -c {cost:g} by cross-validation; a larger one moves the old weights more")
    return cost


def first_near_best(scores: Doubles2) -> int:
    """Of (folds, choices): the first within a standard error of the best (Breiman et al., 1984)."""
    gaps = scores[:, [scores.mean(axis=0).argmax()]] - scores
    return int(np.argmax(gaps.mean(axis=0) <= gaps.std(axis=0, ddof=1) / np.sqrt(len(gaps))))


def _kinds(labels: list[bytes], old: Model) -> set[str]:
    """The types of the spans, or else the labels themselves."""
    scheme = old.schema.scheme
    by_type = scheme.marks_spans and old.label_cells == 1
    return {scheme.parse(name)[1] if by_type else name for name in map(shown, labels)}
