"""Data that are expanded once, so that models can be trained on any part of them."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.index import KeyIndex
from crftool.errors import DataError
from crftool.features.attributes import (
    Attributes,
    find_attributes,
    frequencies,
    frequent,
    numbering,
)
from crftool.features.expansion import Expansion
from crftool.features.source import AttributeSource
from crftool.features.template import Template
from crftool.kernels.arrays import Bools, Ints, Longs, distinct, ranges
from crftool.kernels.matrix import SparseMatrix
from crftool.kernels.text.hashing import ABSENT
from crftool.machine import Pool
from crftool.training.data.content import in_content_order
from crftool.training.options import Options
from crftool.training.problem import (
    Problem,
    check_values,
    compile_prepared,
    prepare,
    read_labels,
    sources_of,
)

FULL = 0.75


class _Side(NamedTuple):
    """All the node attributes of a corpus, or all its edge attributes."""

    attributes: Attributes
    matrix: SparseMatrix
    lines: Ints  # the template's line that gives each, or 0
    rereadings: list[tuple[Longs, Longs, Ints]]  # those of its source, after their tokens

    @classmethod
    def of(cls, source: AttributeSource, pool: Pool, freq: int) -> _Side:
        index, matrix, places = find_attributes(source, pool)
        numbers = (source.line_numbers if isinstance(source, Expansion) else []) or [0]
        lines, rereadings = np.array(numbers, np.int32)[places % len(numbers)], []
        for keys, cells in source.rereadings() if freq > 1 else ():
            found = np.flatnonzero(keys != ABSENT)
            rereadings.append((found * matrix.height // len(keys), keys[found], cells[found]))
        if len(matrix.ids) < FULL * source.places[-1]:  # it has room for those that are absent too
            matrix = matrix._replace(ids=matrix.ids.copy())
        return cls(Attributes(index, source.names(places)), matrix, lines, rereadings)

    def part(
        self, tokens: Bools, template: Template, freq: int, exempt: KeyIndex | None
    ) -> tuple[Attributes, SparseMatrix]:
        """What `collect_attributes` would give for these tokens and the template's lines."""
        matrix, index = self.matrix.select(tokens), self.attributes.index
        own = ((keys[tokens[at]], cells[tokens[at]]) for at, keys, cells in self.rereadings)
        counts = frequencies(own, index, matrix, template.is_bundled and freq > 1)
        kept = frequent(counts, index, freq, exempt)
        lines = [0, *(line.number for line in template.node_lines + template.edge_lines)]
        kept &= np.isin(self.lines, lines)
        return self.attributes.take(np.flatnonzero(kept)), matrix.renumber(numbering(kept))


class CrossValidation:
    """Its `corpus` is sorted by content, since an optimiser's path depends on the order."""

    def __init__(self, template: Template, corpus: Corpus, options: Options) -> None:
        """The corpus has its roles."""
        # The checks look at the first lines of the files.
        self.template, corpus = prepare(template, corpus, options)
        self.corpus, self.order = in_content_order(corpus, self.template)
        self.targets = read_labels(self.template, self.corpus, options).targets
        self.pool = Pool(options.thread)
        self._options, self._sides = options, list[_Side]()
        self._expanded: Longs = np.empty(0, np.int64)

    def expand(self, sentences: Longs | None = None) -> None:
        """All the sentences, or these. Problems can then be made of any of them."""
        self._sides.clear()
        self._expanded = np.arange(self.corpus.sentences) if sentences is None else sentences
        corpus = self.corpus.select(self._expanded)
        for source in sources_of(self.template, corpus):
            self._sides.append(side := _Side.of(source, self.pool, self._options.freq))
            check_values(side.attributes, side.matrix, corpus, self._options)

    def find(self, sentences: Longs) -> Longs:
        """Where these sentences of the given corpus are in the sorted one."""
        return np.flatnonzero(np.isin(self.order, sentences))

    def problem(
        self, sentences: Longs, options: Options, template: Template | None = None
    ) -> Problem:
        """As `learn` would compile these sorted sentences: it knows nothing of the others.

        A `template` has only some of the lines of its own.
        """
        corpus, template = self.corpus.select(sentences), template or self.template
        lengths = np.diff(self.corpus.starts)[self._expanded]
        tokens = np.isin(self._expanded, sentences).repeat(lengths)
        targets = distinct(self.targets.ids[ranges(self.corpus.starts, sentences)[1]])
        shown = distinct(self.targets.shown().take(targets).ids)
        if not len(shown):
            raise DataError(
                f"{corpus.where(0)}: no label is given in the sentences that one of the models is"
                " to learn from; label more of the data"
            )
        labels = options.labels or tuple(self.targets.labels[i] for i in shown.tolist())
        old = options.centre
        exempt = (old.node_attributes.index, old.edge_attributes.index) if old else (None, None)
        sides = zip(self._sides, exempt, strict=True)
        parts = [side.part(tokens, template, options.freq, known) for side, known in sides]
        extracted = [attributes for attributes, _ in parts], [matrix for _, matrix in parts]
        return compile_prepared(template, corpus, replace(options, labels=labels), None, extracted)
