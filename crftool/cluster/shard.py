"""What a worker does with its share of the training data: read it, compile it, keep it."""

from __future__ import annotations

import copy
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from crftool.cluster.sharding import Part
from crftool.corpus.corpus import Corpus
from crftool.corpus.reader import Collector, pieces
from crftool.corpus.strings import Strings
from crftool.errors import DataError, collecting_warnings
from crftool.features.attributes import Attributes, collect_attributes
from crftool.features.expansion import Expansion
from crftool.features.rows import Rows
from crftool.features.template import Template
from crftool.kernels.arrays import Ints, Longs
from crftool.model.states import StateSpace
from crftool.tagging.constraints import training_scheme
from crftool.training.dataset import Dataset
from crftool.training.memory import check_room_to_compile
from crftool.training.options import Options
from crftool.training.problem import check_values, prepare
from crftool.training.targets import label_column, read_targets


@dataclass(eq=False)
class Text:
    """A shard with attributes of its own numbering. Dask may use it twice, so it never changes."""

    template: Template
    corpus: Corpus
    sides: list[tuple[Attributes, Rows]]  # nodes, then edges
    warnings: list[str]

    def __sizeof__(self) -> int:
        """Dask keeps tasks near their large inputs."""
        return self.corpus.ids.nbytes + sum(rows.ids.nbytes for _, rows in self.sides)


class Survey(NamedTuple):
    template: Template
    sample: Corpus  # a row for each distinct cell of the label column, each a sentence
    sentences: int
    tokens: int
    keys: list[Longs]  # of nodes, then edges
    counts: list[Longs]
    warnings: list[str]


@dataclass(eq=False)
class Shard:
    dataset: Dataset
    kept: dict[object, Any] = field(default_factory=dict)  # what passes build once and reuse

    def __sizeof__(self) -> int:
        return (
            self.dataset.node_rows.ids.nbytes + 4 * self.dataset.tokens * self.dataset.space.width
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Shard, (self.dataset,)


def read_shard(parts: list[Part], template: Template, options: Options) -> Text | None:
    """None if it is only blank lines."""
    with collecting_warnings() as warnings:
        collector, tokens = Collector(), 0
        for part in parts:
            part.check_visible()
            added = collector.add_file(pieces(part.path, part.reading))
            if not added and not part.reading.section:
                raise DataError(f"{part.path}: the file is empty: it has no tokens; leave it out")
            tokens += added
        if not tokens:
            return None
        template, corpus = prepare(template, collector.corpus(), options)
        expansions = [Expansion(template, corpus, edges) for edges in (False, True)]
        check_room_to_compile(corpus, expansions)
        sides = [collect_attributes(expansion) for expansion in expansions]
        check_values(corpus, options, *sides)
    return Text(template, corpus, sides, warnings)


def survey_shard(text: Text | None, options: Options) -> Survey | None:
    if text is None:
        return None
    corpus = text.corpus
    tokens = np.sort(np.unique(corpus.ids[:, label_column(corpus, options)], return_index=True)[1])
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
    )
    keys = [attributes.index.keys for attributes, _ in text.sides]
    counts = [rows.counts(len(attributes)) for attributes, rows in text.sides]
    return Survey(
        text.template, sample, corpus.sentences, corpus.tokens, keys, counts, text.warnings
    )


def name_attributes(text: Text, wanted: list[Longs]) -> list[Strings]:
    return [side[0].names.take(which) for side, which in zip(text.sides, wanted, strict=True)]


def chunk_scheme(text: Text, labels: list[bytes], options: Options) -> str | None:
    return training_scheme(text.corpus, label_column(text.corpus, options), labels)


def build_shard(
    text: Text, new_ids: list[Ints], labels: list[bytes], space: StateSpace, options: Options
) -> Shard:
    """`new_ids` drops the attributes that are too rare, and puts the rest in the client's order."""
    corpus = text.corpus
    node, edge = (
        (copy.deepcopy(rows).renumber(new), int(new.max(initial=-1)) + 1)
        for (_, rows), new in zip(text.sides, new_ids, strict=True)
    )
    targets = read_targets(corpus, options, labels)
    return Shard(
        Dataset.build(
            space, corpus.starts, targets, node, edge, corpus.parents, False, corpus.where
        )
    )
