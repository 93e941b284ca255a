"""What a worker does with its share of the training data: read it, compile it, keep it."""

from __future__ import annotations

import copy
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from crftool.cluster.sharding import Part
from crftool.corpus.corpus import Corpus
from crftool.corpus.labels import Marks
from crftool.corpus.options import Purpose, ReadOptions
from crftool.corpus.schema import Schema
from crftool.corpus.strings import Strings
from crftool.errors import collecting_warnings
from crftool.features.attributes import Attributes, frequencies
from crftool.features.expansion import expand
from crftool.features.template import Template
from crftool.kernels.arrays import Ints, Longs, distinct
from crftool.kernels.matrix import SparseMatrix
from crftool.model.states import StateSpace
from crftool.model.weights import WeightTable
from crftool.reading.loader import Decided, join_parts, load, load_part
from crftool.training.data.checks import check_training_data
from crftool.training.data.dataset import Dataset, Labelled
from crftool.training.data.layout import Layout
from crftool.training.data.observed_features import seen_cells
from crftool.training.data.targets import read_targets
from crftool.training.options import Options
from crftool.training.pretrained import Coverage, coverage
from crftool.training.problem import extract, prepare
from crftool.training.tables import Added, with_tables

DECIDING_BYTES = 1 << 26  # of rows, shared among the files; annotations are read whole


class Job(NamedTuple):
    """What every worker is sent."""

    schema: Schema
    purpose: Purpose
    template: Template
    tables: list[Added]
    options: Options


@dataclass(eq=False)
class Extracted:
    """A shard with attributes of its own numbering. Dask may use it twice, so it never changes."""

    template: Template
    corpus: Corpus
    attributes: list[Attributes]  # of nodes, then edges
    matrices: list[SparseMatrix]
    coverage: dict[bytes, Coverage]

    def __sizeof__(self) -> int:
        """Dask keeps tasks near their large inputs."""
        return self.corpus.ids.nbytes + sum(matrix.ids.nbytes for matrix in self.matrices)


class Census(NamedTuple):
    template: Template
    sample: Corpus  # a row for each distinct cell of the label column, each a sentence
    sentences: int
    tokens: int
    keys: list[Longs]  # of nodes, then edges
    counts: list[Longs]
    coverage: dict[bytes, Coverage]


@dataclass(eq=False)
class Shard:
    dataset: Dataset
    kept: dict[object, Any] = field(default_factory=dict)  # what passes build once and reuse

    def __sizeof__(self) -> int:
        return 4 * (
            len(self.dataset.node_matrix.ids) + self.dataset.tokens * self.dataset.space.width
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Shard, (self.dataset,)


def decide_schemas(
    paths: list[str], reading: ReadOptions, purpose: Purpose, template: Template
) -> tuple[Schema, list[Decided | None], list[str]]:
    """For all the workers, as one machine would: that of the whole, each file's, and warnings."""
    with collecting_warnings() as warnings:
        corpus, files = load(paths, reading, purpose, most_bytes=DECIDING_BYTES // len(paths))
        check_training_data(template, corpus, purpose.label_column is not None, purpose.marks)
    return corpus.schema, files, warnings


def read_shard(parts: list[tuple[Part, Decided]], job: Job) -> Extracted | None:
    """Each part comes with what was decided of its file. None if they are only blank lines."""
    schema, purpose, template, tables, options = job
    corpora: list[Corpus] = []
    # What looks odd in one shard, such as a rare label on its first line, is seldom so.
    with collecting_warnings():
        for part, own in parts:
            part.check_visible()
            corpora += filter(None, [load_part(part.path, part.reading, purpose, own, schema)])
        if not corpora:
            return None
        corpus = join_parts(corpora, schema, purpose)
        template, corpus = prepare(with_tables(template, tables, corpus), corpus, options)
        covered = coverage(template, corpus, tables)
        return Extracted(template, corpus, *extract(template, corpus, options), covered)


def take_census(text: Extracted | None, least: int) -> Census | None:
    if text is None:
        return None
    corpus = text.corpus
    tokens = np.sort(np.unique(corpus.labels()[1], return_index=True)[1])
    used, ids = np.unique(corpus.ids[tokens], return_inverse=True)
    sample = replace(
        corpus,
        vocabulary=corpus.vocabulary.take(used),
        ids=ids.reshape(len(tokens), -1).astype(np.int32),
        starts=np.arange(len(tokens) + 1),
        lines=corpus.lines[tokens],
        files=[(int(np.searchsorted(tokens, first)), name) for first, name in corpus.files],
        documents=corpus.documents[:0],
        parents=None,
        items=corpus.items and SparseMatrix.empty(len(tokens)),
    )
    keys = [attributes.index.keys for attributes in text.attributes]
    counts = [np.ones(len(own), np.int64) for own in keys]
    if least > 1:
        sources = expand(text.template, replace(corpus, is_for_training=True))
        sides = zip(sources, text.attributes, text.matrices, strict=True)
        counts = [
            frequencies(s.rereadings(), own.index, m, text.template.is_bundled)
            for s, own, m in sides
        ]
    return Census(
        text.template,
        sample,
        corpus.sentences,
        corpus.tokens,
        keys,
        counts,
        text.coverage,
    )


def name_attributes(text: Extracted, wanted: list[Longs]) -> list[Strings]:
    return [side.names.take(which) for side, which in zip(text.attributes, wanted, strict=True)]


def build_shard(
    text: Extracted, new_ids: list[Ints], labels: list[bytes], space: StateSpace, marks: Marks
) -> Shard:
    """`new_ids` drops the attributes that are too rare, and puts the rest in the client's order."""
    corpus = text.corpus
    matrices = list(map(SparseMatrix.renumber, copy.deepcopy(text.matrices), new_ids))
    own = Labelled(space, corpus.starts, read_targets(corpus, marks, labels), corpus.parents)
    layout = Layout.of(*space.blank_tables(*(int(new.max(initial=-1)) + 1 for new in new_ids)))
    return Shard(Dataset.build(own, layout, matrices, corpus.where))


def cells_seen(shard: Shard, rows: list[Longs]) -> list[Longs]:
    """In the client's numbering of the rows."""
    sides = zip(seen_cells(shard.dataset), rows, shard.dataset.layout.tables, strict=True)
    return [distinct(own[c // t.width] * t.width + c % t.width) for c, own, t in sides]


def with_layout(shard: Shard, tables: list[WeightTable]) -> Shard:
    return Shard(replace(shard.dataset, layout=Layout.of(*tables)))
