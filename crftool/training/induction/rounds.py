"""Search, add, train a little, and again; then train what was chosen to convergence."""

from __future__ import annotations

from copy import deepcopy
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
from crftool.training.data.observed_features import seen_cells
from crftool.training.fit import Fitted, fit, relative_change
from crftool.training.induction.features import Feature, FeatureSet
from crftool.training.induction.resuming import check_data, check_template
from crftool.training.induction.search import Search, merit
from crftool.training.induction.uncertainty import Beliefs
from crftool.training.methods import method_of
from crftool.training.monitor import Monitor
from crftool.training.objectives.joint import joint_loss
from crftool.training.objectives.objective import LocalObjective
from crftool.training.options import Options
from crftool.training.problem import Problem, compile_problem
from crftool.training.stopping import Stopping
from crftool.training.trainers import TRAINERS
from crftool.training.warm_start import carry_over, column_sources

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
    old: Model | None = None,
) -> Model:
    """From nothing, or from an `old` induced model.

    The monitor hears two runs: one with an iteration for each round, and the final fit.
    """
    pool = Pool(options.thread)
    monitor.stage("compiling tests")
    induction = Induction(template, corpus, options, pool, old)
    monitor.stage("inducing features")
    (blank, dataset), last = induction.grow(monitor, held_out, options.patience or PATIENCE)
    del induction
    if monitor.should_stop():
        return last.model
    monitor.stage("training")
    objective = LocalObjective(dataset, joint_loss, pool)
    return fit(
        blank, objective, method_of(options, pool), monitor, last.weights, held_out
    ).delivered()


def induced_problem(template: Template, corpus: Corpus, options: Options, old: Model) -> Problem:
    """That of an induced model's features, with no search for more."""
    induction = Induction(template, corpus, options, Pool(options.thread), old)
    node = induction.sides[0]
    # With no search, a new label would have only its transitions to be known by.
    if (new := column_sources(old, induction.blank, induction.name)[0] < 0).any():
        dataset = induction.problem(0).dataset
        rows, columns = np.divmod(seen_cells(dataset, edges=False)[0], node.columns)
        conjunction_of = np.argsort(dataset.layout.rows_of[0])
        node.chosen[conjunction_of[rows], columns] |= new[columns]
    return induction.problem(0)


class Induction:
    def __init__(
        self, template: Template, corpus: Corpus, options: Options, pool: Pool, old: Model | None
    ) -> None:
        if old:
            check_template(old, template, options)
        blank, dataset = compile_problem(template, corpus, options, old)  # of the tests
        if len(dataset.node_matrix.values) or len(dataset.edge_matrix.values):
            numbers, bins = f"the %num in {template.name}", "read those with %x"
            if template.takes_attributes:
                numbers, bins = "attributes that have values", "make each bin an attribute"
            raise UsageError(
                f"--induce cannot be used with {numbers}: a conjunction joins tests that hold or"
                f" do not; put the numbers into bins, and {bins}"
            )
        self.blank, self.dataset, self.pool = blank, dataset, pool
        self.settings, self.old, self.name = options.part(Settings), old, str(options.init)
        stopping = Stopping(self.settings.round_iterations, 0.0, 0)
        self.method = method_of(options, pool, TRAINERS["lbfgs"])._replace(stopping=stopping)
        atoms, layout = (blank.node_attributes, blank.edge_attributes), dataset.layout
        tests = dataset.node_matrix, dataset.graph.edge_attributes(np.arange(dataset.tokens))
        widths = (table.width for table in layout.tables)
        self.sides = list(map(FeatureSet, atoms, layout.rows_of, tests, widths))
        if old:
            self._inherit(old)
        self.observes_edges = self._add_transitions()

    def _inherit(self, old: Model) -> None:
        known, sources = (
            (old.node_attributes, old.edge_attributes),
            column_sources(old, self.blank, self.name),
        )
        for side, own, table, source in zip(self.sides, known, old.tables, sources, strict=True):
            side.inherit(own, table, source)
        targets = self.dataset.labelled.targets
        shown = targets.shown().take(np.flatnonzero(np.bincount(targets.ids))).ids
        check_data(old, self.sides, {targets.labels[i] for i in shown}, self.name)

    def _add_transitions(self) -> bool:
        """A plain `B` is the shape of the model, not a finding. Returns whether tests remain."""
        edge, bare = self.sides[1], self.blank.plain_transitions()[:1]
        for test in edge.pin(edge.atoms.index.keys[bare]):
            edge.add([Feature(0.0, (test,), column) for column in range(edge.columns)])
        return edge.tests > len(bare)

    def grow(
        self, monitor: Monitor, held_out: HeldOut | None, patience: int
    ) -> tuple[Problem, Fitted]:
        """The last round, or the one that scored best on held-out data.

        An old model's features are round 0: trained first, so that the search is not spent on what
        they can learn themselves.
        """
        problem, previous, best, best_score, improved_at = self.problem(0), None, None, -1.0, 0
        old, layout = self.old, problem.dataset.layout
        weights = carry_over(old, problem.blank, layout, self.name) if old else layout.zeros()
        monitor.started(problem.blank, layout.features)
        for number in range(0 if old else 1, self.settings.rounds + 1):
            if number and not self._add_features(problem.dataset, weights):
                break
            earlier, problem = problem.dataset.layout, self.problem(number)
            start = problem.dataset.layout.extended(earlier, weights)
            objective = LocalObjective(problem.dataset, joint_loss, self.pool)
            model, weights, last, _ = fit(problem.blank, objective, self.method, Monitor(), start)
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

    def problem(self, rounds: int) -> Problem:
        """That of the features chosen so far, in the sparse layout."""
        node, edge = (side.attributes() for side in self.sides)
        earlier = self.old.training.get("rounds") if self.old else 0
        rounds += earlier if isinstance(earlier, int) else 0  # the record may hold anything
        training = self.blank.training | {"rounds": rounds}
        blank = replace(self.blank, node_attributes=node, edge_attributes=edge, training=training)
        layout = Layout.of(*(side.table() for side in self.sides))
        matrices = deepcopy(self.sides[0].matrix), self.sides[1].matrix  # the first is rearranged
        dataset = Dataset.build(self.dataset.labelled, layout, matrices)
        return Problem(blank, dataset.with_layout(layout))

    def _add_features(self, dataset: Dataset, weights: Floats) -> bool:
        settings, beliefs = self.settings, Beliefs(dataset, weights, self.pool)
        uncertain = [beliefs.about_labels()]
        if self.observes_edges:
            uncertain.append(beliefs.about_transitions())
        found = [
            (feature, side)
            for side, seen in zip(self.sides, uncertain, strict=False)
            for feature in Search(side, seen, self.method.variance, self.pool).best(
                settings.candidates, settings.per_round, settings.min_gain, settings.freq
            )
        ]
        found.sort(key=lambda pair: -merit(pair[0]))
        for side in self.sides:
            side.add([feature for feature, owner in found[: settings.per_round] if owner is side])
        return bool(found)
