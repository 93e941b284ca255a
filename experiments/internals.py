"""What some experiments need that the public API does not offer.

Weights tied across labels, which no template can express; a hidden field's belief about its
hidden value; and the time of one bare pass.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

import crftool
from crftool.corpus.corpus import Corpus
from crftool.corpus.lists import corpus_of
from crftool.corpus.options import Purpose, ReadOptions
from crftool.features.template import parse_template
from crftool.machine import Pool
from crftool.model.storage import load_model
from crftool.model.weights import WeightTable
from crftool.reading.loader import load_lists
from crftool.tagging.scorer import Scorer
from crftool.training.data.layout import Layout
from crftool.training.methods import local_objective
from crftool.training.objectives.objective import Criterion, Evaluation
from crftool.training.optimizers.cg import conjugate_gradient
from crftool.training.options import Options
from crftool.training.problem import compile_problem
from crftool.training.warm_start import carry_over
from experiments.labelled import Sentences

MOST_ITERATIONS = 300


class Firing(NamedTuple):
    """One place where a feature fires: an expanded template line with a label, or a pair."""

    attribute: str
    labels: tuple[str, ...]
    value: float = 1.0


def _loaded(train: Sentences) -> Corpus:
    return load_lists(corpus_of(train).corpus, ReadOptions(), Purpose())


class _Tied:
    """An objective over a few weights, each of which stands for several of the template's."""

    def __init__(self, template: str, train: Sentences, features: list[list[Firing]], loss: str):
        options = Options(loss=loss)
        parsed = parse_template(template.encode())
        self.blank, dataset = compile_problem(parsed, _loaded(train), options)
        self.full = local_objective(dataset, options.part(Criterion), Pool(1))
        self.tokens, self.sentences = dataset.tokens, dataset.sentences
        self.layout = Layout.of(WeightTable.blank(1, len(features)), WeightTable.blank(0, 1))
        self.ties = np.zeros((self.layout.size, dataset.layout.size), np.float32)
        for row, firings in zip(self.ties, features, strict=False):
            for firing in firings:
                self._place(firing, row)

    def _place(self, firing: Firing, weights: np.ndarray) -> None:
        blank, layout, kind = self.blank, self.full.layout, len(firing.labels) - 1
        names = (blank.node_attributes, blank.edge_attributes)[kind].names.tolist()
        row = layout.rows_of[kind][names.index(firing.attribute.encode())]
        labels = [blank.labels.index(label.encode()) for label in firing.labels]
        column = np.ravel_multi_index(labels, (len(blank.labels),) * len(labels))
        layout.split(weights)[kind].to_dense()[row, column] += firing.value

    def evaluate(self, weights: np.ndarray, gradient: np.ndarray) -> Evaluation:
        untied = self.full.layout.zeros()
        found = self.full.evaluate(weights @ self.ties, untied)
        gradient[:] = self.ties @ untied
        return found

    def feature_counts(self) -> np.ndarray:
        return self.ties @ self.full.feature_counts()


def learn_tied(
    template: str,
    train: Sentences,
    features: list[list[Firing]],
    loss: str,
    cost: float,
    start: Sequence[float] = (),
) -> tuple[crftool.Model, np.ndarray]:
    """A CRF with these features and no others, by conjugate gradient; and their weights."""
    tied = _Tied(template, train, features, loss)
    prior = tied.layout.prior(cost)
    weights = tied.layout.zeros()
    weights[: len(start)] = start
    steps = conjugate_gradient(tied, prior, weights, Pool(1))
    previous = np.inf
    for _, step in zip(range(MOST_ITERATIONS), steps, strict=False):
        weights, gain, previous = step.weights.copy(), previous - step.objective, step.objective
        if gain < 1e-5 * step.objective:
            break
    model = tied.full.layout.fill(tied.blank, weights @ tied.ties, prior)
    return crftool.Model(model), weights[: len(features)]


def hidden_beliefs(model_file: Path, rows: Sequence[Sequence[str]]) -> np.ndarray:
    """(tokens, hidden values): their marginals in one sentence."""
    model = load_model(str(model_file))
    [(_, lattice)] = Scorer(model).lattices(corpus_of([rows])[0])
    by_state = lattice.marginals()[0][:, : model.space.states]
    return by_state.reshape(len(rows), len(model.labels), -1).sum(axis=1)


def pass_seconds(model_file: Path, train: Sentences, lengths: Sequence[int]) -> list[np.ndarray]:
    """For each length, the CPU time of a loss and its gradient, joint and then marginal.

    The tokens are cut into sentences of that length, and scored with the model's weights.
    """
    model, whole, results = load_model(str(model_file)), _loaded(train), []
    for length in lengths:
        starts = np.append(np.arange(0, whole.tokens, length), whole.tokens)
        blank, dataset = compile_problem(model.template, replace(whole, starts=starts), Options())
        weights = carry_over(model, blank, dataset.layout, str(model_file))
        gradient, pool = dataset.layout.zeros(), Pool(1)
        objectives = [
            local_objective(dataset, Criterion(model.family, loss), pool)
            for loss in ("joint", "marginal")
        ]
        seconds = np.empty((5, 2))
        for repeat, which in np.ndindex(seconds.shape):
            began = time.process_time()
            objectives[which].evaluate(weights, gradient)
            seconds[repeat, which] = time.process_time() - began
        results.append(seconds.min(axis=0))
    return results
