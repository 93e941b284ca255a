"""Finds the true labels in a model's input."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.display import shown
from crftool.corpus.labels import JOINT, Marks
from crftool.corpus.options import ReadOptions
from crftool.corpus.roles import with_labels
from crftool.corpus.tag_names import with_tag_names
from crftool.errors import DataError, UsageError, quoted
from crftool.evaluation.truth import Predictions, truth_column, with_true_layer
from crftool.kernels.arrays import Ints
from crftool.model.model import Model
from crftool.reading.conforming import respelled

SURELY_WRONG = 10  # tokens with labels that the model lacks, where it has none of the others but O


class TrueLabels:
    """Of one file, whose first batch settles their columns unless those are given."""

    def __init__(self, model: Model, given: int | str | None, reading: ReadOptions) -> None:
        self._model, self._columns = model, None if given is None else str(given)
        self._tag_names = tuple(reading.label_names or model.schema.tag_names)
        flags = model.training.get("options")
        marks = (flags.get(name) if isinstance(flags, dict) else None for name in Marks._fields)
        self._marks = Marks(*(mark if isinstance(mark, str) else None for mark in marks))

    def find(
        self, corpus: Corpus, labels: list[bytes], predicted: Ints
    ) -> tuple[list[bytes], Ints]:
        """The `labels` with any new ones after them, and each token's number among those.

        A token whose true label is not known gets its predicted one.
        """
        is_settled, numbers = self._columns is not None, {x: at for at, x in enumerate(labels)}
        corpus = self._with_labels(corpus, Predictions(labels, predicted))

        def numbered(own: Corpus) -> Ints:
            names, ids = own.labels()
            found = [
                numbers.setdefault(name, len(numbers)) if self._is_known(name, own) else -1
                for name in names
            ]
            truth = np.array(found, np.int32)[ids]
            return np.where(truth < 0, predicted, truth)

        written = numbered(corpus)
        # The file may spell its spans in another scheme than the model does.
        for column, scheme in zip(corpus.label_columns, self._model.schema.schemes, strict=True):
            if scheme.has_letters and scheme.name != "BIO" and not corpus.items:
                corpus = respelled(corpus, column, scheme._replace(name="BIO"), scheme, self._marks)
        truth, names = np.where(written == predicted, written, numbered(corpus)), list(numbers)
        is_new = truth >= len(labels)
        known = {shown(names[label]) for label in truth[~is_new].tolist()}
        outside = {"O", self._model.schema.scheme.outside}
        if not is_settled and is_new.sum() >= SURELY_WRONG and known <= outside:
            raise DataError(
                f"{corpus.where(token := int(is_new.argmax()))}: the model has none of the true"
                f" labels here, such as {quoted(names[written[token]])}; name their column with"
                " --label-column"
            )
        return names, truth

    def _is_known(self, label: bytes, corpus: Corpus) -> bool:
        if corpus.schema.is_conllu and label == b"_":
            return label in self._model.labels
        return all(self._marks.meaning(cell) == {cell} for cell in label.split(JOINT))

    def _with_labels(self, corpus: Corpus, predictions: Predictions) -> Corpus:
        cells = self._model.label_cells
        if corpus.is_from_dicts:
            raise UsageError("feature dicts hold no true labels; leave out `errors`")
        if corpus.items and self._columns is None:
            return corpus
        corpus = corpus.narrowed(corpus.narrowest, cells)
        corpus = with_true_layer(corpus, self._columns, predictions.labels)
        self._columns = self._columns or ",".join(
            map(str, self._usual_columns(corpus, predictions))
        )
        corpus = with_tag_names(with_labels(corpus, self._columns), self._tag_names)
        if len(corpus.label_columns) != cells:
            raise UsageError(
                f"--label-column is {self._columns}, but the model's labels fill {cells}; name as"
                " many columns"
            )
        return corpus

    def _usual_columns(self, corpus: Corpus, predictions: Predictions) -> Sequence[int | str]:
        """Those that were learnt, if the file has them; else those that `eval` would take."""
        learnt, own, cells = self._model.schema, corpus.schema, self._model.label_cells
        if own.is_conllu:
            return learnt.label_names or corpus.label_columns
        # Labels may stand before the word, but are never among the columns that are read.
        if not own.word_column and corpus.columns <= self._model.columns_for(0):
            raise DataError(
                f"{corpus.where(0)}: there are no true labels here, which --errors needs; give"
                " labelled data, or leave out --errors"
            )
        columns, names = learnt.label_columns, list(map(learnt.name_of, learnt.label_columns))
        if names and None not in map(own.named, names):
            return names
        if columns and not own.has_records and own.word_column == learnt.word_column:
            may_be_tagged = corpus.columns == learnt.columns + cells
            if corpus.columns == learnt.columns or (
                may_be_tagged
                and (cells > 1 or predictions.may_be_of(predictions.fit(corpus, columns[0])))
            ):
                return columns
        if cells > 1 or own.has_records:
            return range(corpus.columns)[-cells:]
        return [
            truth_column(
                with_tag_names(corpus, self._tag_names), range(corpus.columns), predictions
            )
        ]
