"""Finds the true labels in a model's input."""

from __future__ import annotations

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.labels import UNKNOWN, Marks
from crftool.corpus.options import ReadOptions
from crftool.corpus.roles import with_labels
from crftool.corpus.tag_names import with_tag_names
from crftool.errors import DataError, UsageError, quoted
from crftool.evaluation.truth import Predictions, truth_column, with_true_layer
from crftool.kernels.arrays import Ints
from crftool.model.model import Model
from crftool.reading.conforming import respelled

SURELY_WRONG = 10  # tokens, of which none has a label that the model knows


class TrueLabels:
    """Of one file, whose first batch settles their columns unless those are given."""

    def __init__(self, model: Model, given: int | str | None, reading: ReadOptions) -> None:
        self._model, self._given = model, None if given is None else str(given)
        self._tag_names = tuple(reading.label_names or model.schema.tag_names)
        self._is_checked = False

    def find(
        self, corpus: Corpus, labels: list[bytes], predicted: Ints
    ) -> tuple[list[bytes], Ints]:
        """The `labels` with any new ones after them, and each token's number among those.

        A token whose true label is not known gets its predicted one.
        """
        corpus, numbers = self._with_labels(corpus, labels, predicted), dict[bytes, int]()
        numbers.update((label, number) for number, label in enumerate(labels))

        def numbered(own: Corpus) -> Ints:
            names, ids = own.labels()
            found = [numbers.setdefault(name, len(numbers)) for name in names]
            return np.array(found, np.int32)[ids]

        written = numbered(corpus)
        # The file may spell its spans in another scheme than the model does.
        for column, scheme in zip(corpus.label_columns, self._model.schema.schemes, strict=True):
            if scheme.has_letters and scheme.name != "BIO" and not corpus.items:
                corpus = respelled(corpus, column, scheme._replace(name="BIO"), scheme, Marks())
        truth = np.where(written == predicted, written, numbered(corpus))
        if not self._is_checked and corpus.tokens >= SURELY_WRONG and truth.min() >= len(labels):
            raise DataError(
                f"{corpus.where(0)}: the model has none of the true labels here, such as"
                f" {quoted(list(numbers)[written[0]])}; name their column with --label-column"
            )
        self._is_checked = True
        blanks = [UNKNOWN.encode(), *[b"_"] * (corpus.schema.is_conllu and b"_" not in labels)]
        is_unknown = np.isin(truth, [numbers.get(blank, -1) for blank in blanks])
        return list(numbers), np.where(is_unknown, predicted, truth)

    def _with_labels(self, corpus: Corpus, labels: list[bytes], predicted: Ints) -> Corpus:
        cells = self._model.label_cells
        if corpus.items and self._given is None and not corpus.is_from_dicts:
            return corpus
        corpus = with_true_layer(corpus.narrowed(corpus.narrowest, cells), self._given, labels)
        if self._given is None:
            columns = self._usual_columns(corpus)
            if cells == 1 and not (corpus.schema.is_conllu or corpus.schema.has_records):
                named = with_tag_names(with_labels(corpus, columns[0]), self._tag_names)
                truth_column(named, range(named.columns), Predictions(labels, predicted))
            self._given = ",".join(columns)
        corpus = with_tag_names(with_labels(corpus, self._given), self._tag_names)
        if len(corpus.label_columns) != cells:
            raise UsageError(
                f"--label-column is {self._given}, but the model's labels fill {cells}; name as"
                " many columns"
            )
        return corpus

    def _usual_columns(self, corpus: Corpus) -> list[str]:
        """Those that were learnt, if the file has their names or their layout; else the last."""
        model, own = self._model, corpus.schema
        learnt = model.schema
        if own.is_conllu:
            return learnt.label_names or [str(corpus.label_column)]
        if corpus.items or corpus.columns <= model.columns_for(corpus.word_column) * (
            not own.word_column
        ):
            raise DataError(
                f"{corpus.where(0)}: there are no true labels here, which --errors needs; give"
                " labelled data, or leave out --errors"
            )
        names = [learnt.name_of(column) for column in learnt.label_columns]
        is_alike = (own.columns, own.word_column) == (learnt.columns, learnt.word_column)
        if names and all(own.named(name) is not None for name in names):
            return names
        if names and is_alike and not own.has_records:
            return list(map(str, learnt.label_columns))
        if len(own.label_columns) == model.label_cells:
            return list(map(str, own.label_columns))
        return list(map(str, range(corpus.columns)[-model.label_cells :]))
