"""Compiles a template and a labelled corpus into what training needs."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.errors import DataError, UsageError
from crftool.features.attributes import Attributes, collect_attributes
from crftool.features.expansion import Expansion
from crftool.features.rows import Rows
from crftool.features.template import Template
from crftool.machine import Pool
from crftool.model.model import Model
from crftool.model.states import StateSpace
from crftool.training.checks import check_training_data
from crftool.training.dataset import Dataset
from crftool.training.layout import Layout
from crftool.training.memory import check_room_to_compile, check_room_to_train
from crftool.training.methods import local_objective, merges_twins, state_space
from crftool.training.objective import Objective
from crftool.training.options import Options
from crftool.training.targets import column_number, label_column, read_targets


class Trainable(Protocol):
    """Compiled data, on this machine or on a cluster."""

    @property
    def blank(self) -> Model:
        """All of the model but its weights."""

    @property
    def layout(self) -> Layout: ...

    def objective(self, options: Options, pool: Pool) -> Objective: ...


class Problem(NamedTuple):
    blank: Model
    dataset: Dataset

    @property
    def layout(self) -> Layout:
        return self.dataset.layout

    def objective(self, options: Options, pool: Pool) -> Objective:
        return local_objective(self.dataset, options, pool)


def prepare(template: Template, corpus: Corpus, options: Options) -> tuple[Template, Corpus]:
    """Check the two against each other, and add what the options ask for: ends and parents."""
    labels, parents = label_column(corpus, options), parent_column(corpus, options)
    template.check_columns(corpus.columns, labels)
    check_training_data(template, corpus, labels)
    if template.reads_parent and parents is None:
        raise UsageError(f"{template.name} reads the row `parent`; give --parent-column")
    if parents == labels:
        raise UsageError(f"column {labels} cannot hold both the parents and the labels")
    if parents is not None:
        from crftool.corpus.trees import with_parents

        corpus = with_parents(corpus, parents)
    return template.with_start_stop() if options.start_stop else template, corpus


def parent_column(corpus: Corpus, options: Options) -> int | None:
    if options.parent_column is None:
        return None
    return column_number(corpus, options.parent_column, "--parent-column")


def compile_problem(template: Template, corpus: Corpus, options: Options) -> Problem:
    template, corpus = prepare(template, corpus, options)
    targets = read_targets(corpus, options)
    space = state_space(targets, corpus.starts, options)
    expansions = Expansion(template, corpus), Expansion(template, corpus, edges=True)
    check_room_to_compile(corpus, expansions)
    (node, node_rows), (edge, edge_rows) = (collect_attributes(e, options.freq) for e in expansions)
    del expansions
    require_features(template, corpus, options, len(node) + len(edge))
    check_values(corpus, options, (node, node_rows), (edge, edge_rows))
    dataset = Dataset.build(
        space, corpus.starts, targets, (node_rows, len(node)), (edge_rows, len(edge)),
        corpus.parents, merges_twins(options), corpus.where,
    )  # fmt: skip
    blank = blank_model(template, corpus, options, targets.labels, space, node, edge)
    peak = check_room_to_train(template, corpus, (node, edge), dataset, options)
    blank.training["memory_estimate"] = peak
    return Problem(blank, dataset)


def require_features(template: Template, corpus: Corpus, options: Options, count: int) -> None:
    if not count:
        raise DataError(
            f"{template.name}: no feature occurs {max(options.freq, 1)} or more times in"
            f" {corpus.files[0][1]}; lower -f, or add template lines"
        )


def check_values(corpus: Corpus, options: Options, *sides: tuple[Attributes, Rows]) -> None:
    if options.optimizer.startswith("iis"):
        from crftool.training.totals import refuse_negative

        for attributes, rows in sides:
            refuse_negative(rows, attributes.names, corpus.where)


def blank_model(
    template: Template,
    corpus: Corpus,
    options: Options,
    labels: list[bytes],
    space: StateSpace,
    node: Attributes,
    edge: Attributes,
) -> Model:
    sizes = {"sentences": corpus.sentences, "tokens": corpus.tokens}
    no_weights = np.empty((0, 0), np.float32)
    return Model(
        template, labels, space, node, edge, no_weights, no_weights,
        family=options.family,
        loss=options.loss,
        encoding=corpus.encoding,
        label_column=label_column(corpus, options),
        parent_column=parent_column(corpus, options),
        training={"options": options.to_json(), **sizes, **corpus.provenance},
    )  # fmt: skip
