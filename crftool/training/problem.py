"""Compiles a template and a labelled corpus into what training needs.

A cluster takes the same steps, some on its workers and some on its client.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.labels import Marks
from crftool.errors import NoFeatures, UsageError
from crftool.features.attributes import Attributes, collect_attributes, merge_duplicates
from crftool.features.blocks import blocks_of
from crftool.features.expansion import expand
from crftool.features.source import AttributeSource
from crftool.features.template import Template
from crftool.kernels.arrays import Array
from crftool.kernels.matrix import SparseMatrix
from crftool.machine import Pool
from crftool.model.compaction import large_attributes
from crftool.model.model import Model
from crftool.model.states import StateSpace
from crftool.tagging.threshold import why_no_threshold
from crftool.training import adaptation
from crftool.training.data.checks import check_training_data
from crftool.training.data.dataset import Dataset, Labelled, Offsets
from crftool.training.data.dense import DenseBlocks, numbers_in, spelled_out, with_blocks_first
from crftool.training.data.layout import Layout
from crftool.training.data.observed_features import whole_rows, with_pairs_seen
from crftool.training.data.targets import read_targets
from crftool.training.memory import (
    check_room_for_vectors,
    check_room_to_compile,
    check_room_to_train,
)
from crftool.training.methods import local_objective
from crftool.training.objectives.objective import Criterion, Objective
from crftool.training.options import Options
from crftool.training.spaces.choice import in_bioes, is_sparse, state_space
from crftool.training.support import Ability


class Trainable(Protocol):
    """Compiled data, on this machine or on a cluster."""

    @property
    def blank(self) -> Model:
        """All of the model but its weights."""

    def objective(self, criterion: Criterion, pool: Pool) -> Objective: ...


class Problem(NamedTuple):
    blank: Model
    dataset: Dataset

    def objective(self, criterion: Criterion, pool: Pool) -> Objective:
        return local_objective(self.dataset, criterion, pool)


def compile_problem(
    template: Template, corpus: Corpus, options: Options, induced: Model | None = None
) -> Problem:
    """With an `induced` model, also its labels and states, and its tests however rare."""
    return compile_prepared(*prepare(template, corpus, options), options, induced)


def compile_prepared(
    template: Template,
    corpus: Corpus,
    options: Options,
    induced: Model | None = None,
    extracted: tuple[list[Attributes], list[SparseMatrix]] | None = None,
) -> Problem:
    """It uses up what was `extracted` beforehand."""
    old = induced or options.centre
    labelled = read_labels(template, corpus, options, old)
    if not induced:
        labelled = in_bioes(labelled, template, corpus.schema.scheme, options)
    pool = Pool(options.thread)
    attributes, matrices = extracted or extract(template, corpus, options, options.freq, old, pool)
    blocks = blocks_of(template, corpus)
    if blocks and induced:
        raise UsageError(
            f"{options.init}: this model was induced, and induction takes no dense block; leave out"
            " the vectors, or --init"
        )
    if blocks:
        attributes[0] = with_blocks_first(blocks, attributes[0], matrices[0], template.name)
    blank = blank_model(template, corpus, options, labelled, attributes)
    if corpus.items is not None:
        blank.training |= large_attributes(corpus.items, corpus.vocabulary)
    blank.block_rows = sum(block.attributes for block in blocks)
    if options.centre:
        centre = adaptation.centre_of(options.centre, blank, str(options.adapt))
        node_offsets = adaptation.node_offsets(centre, matrices[0], blocks)
    if options.trainer.needs_counts:
        layout = Layout.of(*labelled.space.blank_tables(*map(len, attributes)))
    else:  # a duplicate of a transition must not share all its weights in a sparse layout
        apart = whole_rows(blank) if blank.sparse else [np.arange(n) for n in (blank.block_rows, 0)]
        layout = tie_duplicates(labelled.space, matrices, list(map(len, attributes)), apart)
    check_room_for_vectors(numbers_in(blocks))
    vectors, layout.scaled = DenseBlocks.build(blocks) if blocks else (DenseBlocks(), ())
    dataset = Dataset.build(labelled, layout, matrices, corpus.where, vectors)
    if options.centre:
        layout.centre = centre
        dataset.offsets = Offsets(node_offsets, adaptation.edge_offsets(centre, layout))
    if options.pair_rule:
        from crftool.training.data.counted import with_pairs_counted

        dataset = with_pairs_counted(dataset, blank, options.pair_rule)
    elif blank.sparse:
        dataset = with_pairs_seen(dataset, blank, options)
    del matrices
    needs = options.trainer.footprint(options, dataset)
    peak = check_room_to_train(blank, corpus, dataset, needs, options.freq)
    blank.training["memory_estimate"] = peak
    return Problem(blank, dataset)


def prepare(template: Template, corpus: Corpus, options: Options) -> tuple[Template, Corpus]:
    """Check the two against each other, and add what the options ask for: ends and parents."""
    labels, parents = corpus.label_columns, _parent_column(corpus, options)
    check_training_data(template, corpus, options.label_column is not None, options.part(Marks))
    if template.reads_parent and parents is None:
        raise UsageError(f"{template.name} reads the row `parent`; give --parent-column")
    if parents in labels:
        raise UsageError(f"column {parents} cannot hold both the parents and the labels")
    if options.threshold and (
        reason := why_no_threshold(corpus.schema.schemes, parents is not None)
    ):
        raise UsageError(reason)
    if (template.vector_lines or corpus.blocks) and (other := options.lacking(Ability.VECTORS)):
        if template.vector_lines:
            raise UsageError(
                f"{template.name}:{template.vector_lines[0].number}: %vector cannot be used with"
                f" {other}, which takes no dense block; leave out one of them"
            )
        corpus = spelled_out(corpus)
    if parents is not None:
        from crftool.corpus.trees import with_parents

        corpus = with_parents(corpus, parents)
    return template.with_start_stop() if options.start_stop else template, corpus


def read_labels(
    template: Template, corpus: Corpus, options: Options, old: Model | None = None
) -> Labelled:
    """Those of the data, and of the `old` model."""
    targets = read_targets(corpus, options.part(Marks), list(options.labels) or None)
    is_partial = targets.sets.height > len(targets.labels)
    if is_partial and (other := options.lacking(Ability.PARTIAL_LABELS)):
        raise UsageError(
            f"{corpus.where(int(np.argmax(targets.ids >= len(targets.labels))))}: no label is given"
            f" here, and {other} needs them all; label these tokens, remove their sentences, or"
            f" leave out {other}"
        )
    if old:
        targets = read_targets(corpus, options.part(Marks), sorted({*targets.labels, *old.labels}))
    space = state_space(targets, corpus, options, template.is_bundled, old)
    return Labelled(space, corpus.starts, targets, corpus.parents)


def extract(
    template: Template,
    corpus: Corpus,
    options: Options,
    least: int = 1,
    old: Model | None = None,
    pool: Pool | None = None,
) -> tuple[list[Attributes], list[SparseMatrix]]:
    """The node and the edge attributes that occur `least` times, and which each token has.

    Those of an `old` model need occur only once.
    """
    sources = sources_of(template, corpus)
    exempt = (old.node_attributes.index, old.edge_attributes.index) if old else (None, None)
    sides = [
        collect_attributes(one, least, kept, pool, by_token=template.is_bundled)
        for one, kept in zip(sources, exempt, strict=True)
    ]
    for attributes, matrix in sides:
        check_values(attributes, matrix, corpus, options)
    return [attributes for attributes, _ in sides], [matrix for _, matrix in sides]


def sources_of(template: Template, corpus: Corpus) -> Sequence[AttributeSource]:
    """Of the node attributes and of the edge attributes."""
    sources = expand(template, replace(corpus, is_for_training=True))
    check_room_to_compile(corpus.tokens, sources)
    return sources


def check_values(
    attributes: Attributes, matrix: SparseMatrix, corpus: Corpus, options: Options
) -> None:
    if options.trainer.needs_counts:
        from crftool.training.objectives.totals import refuse_negative

        refuse_negative(matrix, attributes.names, corpus.where)


def tie_duplicates(
    space: StateSpace, matrices: list[SparseMatrix], widths: list[int], apart: list[Array]
) -> Layout:
    """The dense layout in which duplicates share a row. The matrices are renumbered to match."""
    matrices[:], rows_of = zip(*map(merge_duplicates, matrices, widths, apart), strict=True)
    heights = (int(row_of.max(initial=-1)) + 1 for row_of in rows_of)
    return Layout(space.blank_tables(*heights), rows_of)


def blank_model(
    template: Template,
    corpus: Corpus,
    options: Options,
    labelled: Labelled,
    attributes: Sequence[Attributes],
) -> Model:
    if not any(attributes):
        raise NoFeatures(
            f"{template.name}: no feature occurs {max(options.freq, 1)} or more times in"
            f" {corpus.files[0][1]}; lower -f, or add template lines"
        )
    space, labels, (node, edge) = labelled.space, labelled.targets.labels, attributes
    blank = Model(template, labels, space, node, edge, *space.blank_tables(0, 0))
    blank.family, blank.loss = options.family, options.loss
    blank.sparse = is_sparse(space, template, options)
    blank.schema, blank.parent_column = corpus.schema, _parent_column(corpus, options)
    blank.threshold = options.threshold if isinstance(options.threshold, float) else None
    sizes = {"sentences": corpus.sentences, "tokens": corpus.tokens}
    reading = {"encoding": corpus.schema.source_encoding, "format": corpus.schema.format}
    blank.training = {"options": options.to_json(), **sizes, **reading}
    return blank


def _parent_column(corpus: Corpus, options: Options) -> int | None:
    given = options.parent_column
    return None if given is None else corpus.column(given, "--parent-column")
