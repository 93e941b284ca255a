"""Search, add, train a little, and again; then train what was chosen to convergence."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.errors import DataError, UsageError
from crftool.features.template import Template
from crftool.kernels.arrays import Floats
from crftool.machine import Pool
from crftool.model.model import Model
from crftool.training.data.dataset import Dataset
from crftool.training.data.held_out import HeldOut
from crftool.training.data.layout import Layout
from crftool.training.fit import Fitted, Method, Stopping, fit, relative_change
from crftool.training.induction.evidence import Beliefs
from crftool.training.induction.features import Feature, FeatureSet
from crftool.training.induction.search import Search, merit
from crftool.training.methods import method_of
from crftool.training.monitor import Monitor
from crftool.training.objectives.joint import joint_loss
from crftool.training.objectives.objective import LocalObjective
from crftool.training.options import Options
from crftool.training.problem import Problem, compile_problem

PATIENCE = 3  # rounds, unless the user says


class Settings(NamedTuple):
    candidates: int
    per_round: int
    min_gain: float
    round_iterations: int
    rounds: int
    freq: int


def induce(
    template: Template,
    corpus: Corpus,
    options: Options,
    monitor: Monitor,
    held_out: HeldOut | None = None,
) -> Model:
    """The monitor hears two runs: one with an iteration for each round, and the final fit."""
    pool = Pool(options.thread)
    monitor.stage("compiling tests")
    blank, dataset = compile_problem(template, corpus, options)
    if len(dataset.node_matrix.values) or len(dataset.edge_matrix.values):
        raise UsageError(
            f"--induce cannot be used with the %num in {template.name}: a conjunction joins tests"
            " that hold or do not; put the numbers into bins, and read those with %x"
        )
    monitor.stage("inducing features")
    method = method_of(options, pool)
    induction = Induction(blank, dataset, options.part(Settings), method, pool)
    (blank, dataset), last = induction.grow(monitor, held_out, options.patience or PATIENCE)
    del induction
    if monitor.should_stop():
        return last.model
    monitor.stage("training")
    objective = LocalObjective(dataset, joint_loss, pool)
    return fit(blank, objective, method, monitor, last.weights, held_out).model


class Induction:
    def __init__(
        self, blank: Model, dataset: Dataset, settings: Settings, method: Method, pool: Pool
    ) -> None:
        """`blank` and `dataset` are those of the template's tests."""
        self.blank, self.dataset, self.settings, self.pool = blank, dataset, settings, pool
        self.method = method._replace(stopping=Stopping(settings.round_iterations, 0.0, 0))
        atoms, layout = (blank.node_attributes, blank.edge_attributes), dataset.layout
        tests = dataset.node_matrix, dataset.graph.edge_attributes(np.arange(dataset.tokens))
        widths = (table.width for table in layout.tables)
        self.sides = list(map(FeatureSet, atoms, layout.rows_of, tests, widths))
        self.observes_edges = self._add_transitions()

    def _add_transitions(self) -> bool:
        """A plain `B` is the shape of the model, not a finding. Returns whether tests remain."""
        edge = self.sides[1]
        if len(bare := self.blank.plain_transitions()):
            test = int(self.dataset.layout.rows_of[1][bare[0]])
            edge.atom_of[test] = bare[0]
            edge.add([Feature(0.0, (test,), column) for column in range(edge.columns)])
        return edge.tests > len(edge)

    def grow(
        self, monitor: Monitor, held_out: HeldOut | None, patience: int
    ) -> tuple[Problem, Fitted]:
        """The last round, or the one that scored best on held-out data."""
        problem, previous, best, best_score, improved_at = self._problem(0), None, None, -1.0, 0
        weights = problem.dataset.layout.zeros()
        monitor.started(problem.blank, problem.dataset.layout.features)
        for number in range(1, self.settings.rounds + 1):
            if not self._add_features(problem.dataset, weights):
                break
            earlier, problem = problem.dataset.layout.split(weights), self._problem(number)
            start = problem.dataset.layout.zeros()
            for table, known in zip(problem.dataset.layout.split(start), earlier, strict=True):
                table.add(known, np.arange(known.height))
            objective = LocalObjective(problem.dataset, joint_loss, self.pool)
            model, weights, last = fit(problem.blank, objective, self.method, Monitor(), start)
            change, previous = relative_change(previous, last.objective), last.objective
            iteration = last._replace(number=number, change=change)
            score = held_out.score(model) if held_out else number
            if held_out:
                iteration.extra["dev"] = model.training["dev"] = score
            if score > best_score:
                best = problem, Fitted(model, weights, iteration)
                best_score, improved_at = score, number
            monitor.iteration(iteration, partial(replace, model))
            if monitor.should_stop() or number - improved_at >= patience:
                break
        if best is None:
            raise DataError(
                f"no test of {self.blank.template.name} gains {self.settings.min_gain:g} on these"
                " data; lower --min-gain, add data, or train without --induce"
            )
        return best

    def _problem(self, rounds: int) -> Problem:
        """That of the features chosen so far, in the sparse layout."""
        node, edge = (side.attributes() for side in self.sides)
        training = self.blank.training | {"rounds": rounds}
        blank = replace(self.blank, node_attributes=node, edge_attributes=edge, training=training)
        layout = Layout.of(*(side.table() for side in self.sides))
        matrices = [side.matrix for side in self.sides]
        return Problem(blank, Dataset.build(self.dataset.labelled, layout, matrices))

    def _add_features(self, dataset: Dataset, weights: Floats) -> bool:
        settings, beliefs = self.settings, Beliefs(dataset, weights, self.pool)
        evidence = [beliefs.about_labels()]
        if self.observes_edges:
            evidence.append(beliefs.about_transitions())
        found = [
            (feature, side)
            for side, seen in zip(self.sides, evidence, strict=False)
            for feature in Search(side, seen, self.method.variance, self.pool).best(
                settings.candidates, settings.per_round, settings.min_gain, settings.freq
            )
        ]
        found.sort(key=lambda pair: -merit(pair[0]))
        for side in self.sides:
            side.add([feature for feature, owner in found[: settings.per_round] if owner is side])
        return bool(found)
