"""Search, add, train a little, and again; then train what was chosen to convergence."""

from __future__ import annotations

import itertools
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.strings import Strings
from crftool.errors import DataError, UsageError
from crftool.features.rows import Rows
from crftool.features.template import Template
from crftool.kernels.arrays import Floats
from crftool.machine import Pool
from crftool.model.model import Model
from crftool.training.dataset import Dataset
from crftool.training.fit import fit
from crftool.training.induction.evidence import Beliefs
from crftool.training.induction.features import Feature, FeatureSet
from crftool.training.induction.search import Search, merit
from crftool.training.induction.stage import Stage
from crftool.training.layout import Prior
from crftool.training.monitor import Iteration, Monitor
from crftool.training.optimizers.lbfgs import lbfgs
from crftool.training.options import Options
from crftool.training.problem import compile_problem

if TYPE_CHECKING:
    from crftool.training.held_out import HeldOut


class Settings(NamedTuple):
    candidates: int = 1000
    per_round: int = 2000
    min_gain: float = 0.03
    round_iterations: int = 10
    rounds: int = 12
    patience: int = 3

    @classmethod
    def of(cls, options: Options) -> Settings:
        given = {name: getattr(options, name) for name in cls._fields}
        return cls(**{name: value for name, value in given.items() if value is not None})


class Round(NamedTuple):
    stage: Stage
    weights: Floats
    iteration: Iteration


def induce(
    template: Template,
    corpus: Corpus,
    options: Options,
    monitor: Monitor | None = None,
    held_out: HeldOut | None = None,
) -> Model:
    """The monitor hears two runs: one with an iteration for each round, and the final fit."""
    monitor, pool = monitor or Monitor(), Pool(options.thread)
    monitor.stage("compiling tests")
    blank, dataset = compile_problem(template, corpus, options)
    if len(dataset.node_rows.values) or len(dataset.edge_rows.values):
        raise UsageError(
            f"--induce cannot be used with the %num in {template.name}: a conjunction joins tests"
            " that hold or do not; put the numbers into bins, and read those with %x"
        )
    monitor.stage("inducing features")
    induction = Induction(blank, dataset, options, pool)
    stage, weights, last = induction.grow(monitor, held_out)
    del induction, blank, dataset
    if monitor.should_stop():
        return _model(Round(stage, weights, last), options)
    monitor.stage("training")
    grown = replace(stage.blank, training=stage.blank.training | {"rounds": last.number})
    return fit(grown, stage, options, monitor, pool, weights, held_out).model


class Induction:
    def __init__(self, blank: Model, dataset: Dataset, options: Options, pool: Pool) -> None:
        self.blank, self.dataset, self.options, self.pool = blank, dataset, options, pool
        self.settings = Settings.of(options)
        layout = dataset.layout
        edge_rows = _edge_tests(dataset)
        self.sides = [
            FeatureSet(atoms, table.row_of, rows, table.columns)
            for atoms, table, rows in (
                (blank.node_attributes, layout.node, dataset.node_rows),
                (blank.edge_attributes, layout.edge, edge_rows),
            )
        ]
        self.observes_edges = self._add_transitions()

    def _add_transitions(self) -> bool:
        """A plain `B` is the shape of the model, not a finding. Returns whether tests remain."""
        edge = self.sides[1]
        bare = [line.literals[0] for line in self.blank.template.edge_lines if not line.macros]
        for atom in edge.atoms.index.find(Strings.of(bare[:1]).keys()):
            if atom < 0:  # no sentence has two tokens
                continue
            test = int(self.dataset.layout.edge.row_of[atom])
            edge.atom_of[test] = atom
            edge.add([Feature(0.0, (test,), column) for column in range(edge.columns)])
        return edge.tests > len(edge)

    def grow(self, monitor: Monitor, held_out: HeldOut | None) -> Round:
        """The last round, or the one that scored best on held-out data."""
        stage = Stage(self.blank, self.dataset, self.sides, self.pool)
        weights, previous = stage.layout.zeros(), None
        best, improved_at = None, 0
        monitor.started(stage.blank, stage.layout.features)
        for number in range(1, self.settings.rounds + 1):
            if not self._add_features(stage, weights):
                break
            tables = stage.layout.split(weights)
            stage = Stage(self.blank, self.dataset, self.sides, self.pool)
            done = self._train(stage, stage.spread(*tables), number, previous)
            _, weights, iteration = done
            previous = iteration.objective
            if held_out:
                iteration.extra["dev"] = held_out.score(_model(done, self.options))
            if not (held_out and best) or iteration.extra["dev"] > best.iteration.extra["dev"]:
                best, improved_at = done, number
            monitor.iteration(iteration, partial(_model, done, self.options))
            if monitor.should_stop() or number - improved_at >= self.settings.patience:
                break
        if best is None:
            raise DataError(
                f"no test of {self.blank.template.name} gains {self.settings.min_gain:g} on these"
                " data; lower --min-gain, add data, or train without --induce"
            )
        return best

    def _add_features(self, stage: Stage, weights: Floats) -> bool:
        settings, options = self.settings, self.options
        beliefs = Beliefs(stage.dataset, weights, self.pool)
        evidence = [beliefs.about_labels()]
        if self.observes_edges:
            evidence.append(beliefs.about_transitions())
        found = [
            (feature, side)
            for side, seen in zip(self.sides, evidence, strict=False)
            for feature in Search(side, seen, options.variance, self.pool).best(
                settings.candidates, settings.per_round, settings.min_gain, options.freq
            )
        ]
        found.sort(key=lambda pair: -merit(pair[0]))
        for side in self.sides:
            side.add([feature for feature, owner in found[: settings.per_round] if owner is side])
        return bool(found)

    def _train(self, stage: Stage, start: Floats, number: int, previous: float | None) -> Round:
        steps = lbfgs(stage, _prior(stage, self.options), start, self.pool)
        for step in itertools.islice(steps, self.settings.round_iterations + 1):
            weights = step.weights.copy()
        change = 1.0 if previous is None else abs(previous - step.objective) / (previous or 1)
        errors = step.token_errors / stage.tokens, step.sentence_errors / stage.sentences
        active = stage.layout.features if step.active is None else step.active
        return Round(stage, weights, Iteration(number, step.objective, change, *errors, active, {}))


def _prior(stage: Stage, options: Options) -> Prior:
    return Prior.of(stage.layout, options.variance, options.l1_strength)


def _model(done: Round, options: Options) -> Model:
    stage, weights, iteration = done
    figures = {
        "features": stage.layout.features,
        "rounds": iteration.number,
        "iterations": 0,
        "objective": iteration.objective,
    }
    model = stage.layout.fill(stage.blank, weights, _prior(stage, options))
    return replace(model, training=model.training | figures | iteration.extra)


def _edge_tests(dataset: Dataset) -> Rows:
    """Each token's edge tests, from the classes into which the dataset has folded them."""
    parts = []
    for block in dataset.blocks:
        graph = block.graph
        classes = graph.edge_rows
        with_none = classes._replace(starts=np.append(classes.starts, classes.starts[-1]))
        parts.append(with_none.take(np.where(graph.parents < 0, classes.height, graph.edge_class)))
    return Rows.stack(parts)
