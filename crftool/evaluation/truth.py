"""Which column of a plain file holds the true labels, when the user has not said."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crftool.corpus import layers
from crftool.corpus.corpus import Corpus
from crftool.corpus.label_scheme import chunk_types
from crftool.corpus.roles import Sample, are_spelled_out, moved_labels
from crftool.corpus.span_encodings import as_chunks
from crftool.errors import DataError, collecting_warnings, quoted, warn
from crftool.kernels.arrays import Ints
from crftool.lint.roles import title, types_in

VARIED_SHARE = 0.4  # of the tokens: so many different values are words, in a short text
MANY_WORDS = 10  # times the labels predicted, in a long one
MOST_TAGS = 500
FEWEST_WORDS = 10


class Fit(NamedTuple):
    """Of a column to the predictions."""

    agreement: float  # the share of tokens that have the predicted label
    familiar: float  # and of those that have any label that is predicted
    types: set[str]  # of its chunks


class Predictions:
    def __init__(self, labels: list[bytes], ids: Ints) -> None:
        self.labels, self.ids, self.types = labels, ids, chunk_types(labels)
        self._numbers = {label: number for number, label in enumerate(labels)}

    def fit(self, truth: Corpus, column: int) -> Fit:
        with collecting_warnings():
            truth = as_chunks(truth, column)
        values, which = truth.distinct(column)
        true = np.array([self._numbers.get(value, -1) for value in values.tolist()])[which]
        types = types_in(truth, column)
        return Fit(float(np.mean(true == self.ids)), float(np.mean(true >= 0)), types)

    def may_be_of(self, fit: Fit) -> bool:
        if fit.types and (self.types or self.labels == [b"O"]):
            return not self.types or bool(self.types & fit.types) or fit.agreement > 0.9
        return fit.familiar >= 0.5

    def words_warning(self, truth: Corpus, column: int) -> str | None:
        values, labels = truth.values(column).tolist(), self.labels
        enough = min(VARIED_SHARE * truth.tokens, MANY_WORDS * len(labels))
        is_varied = len(values) > max(enough, len(labels))
        if are_spelled_out(values):
            are_words = is_varied or not are_spelled_out(labels)
        else:  # text in capitals looks like tags, but has far more values
            are_words = len(values) > max(
                min(VARIED_SHARE * truth.tokens, MOST_TAGS), 2 * len(labels), FEWEST_WORDS
            )
        if not are_words or chunk_types(values):
            return None
        if (familiar := self.fit(truth, column).familiar) >= 0.5:
            return None
        return (
            f"{truth.where(0)}: {title(truth, column)}, taken for the truth, seems to hold words,"
            f" such as {quoted(truth.cell(0, column))}, and has"
            f" {'few labels' if familiar else 'no label'} in common with the predictions; give the"
            " true labels as --truth FILE, or name their column with --label-column N"
        )


def with_true_layer(truth: Corpus, given: str | None, guesses: list[bytes]) -> Corpus:
    """Of WebAnno's. A document that has no spans lacks their layer, and all its tokens are O."""
    if not layers.is_layered(truth):
        return truth
    are_spans = bool(chunk_types(guesses)) or guesses == [b"O"]
    label = layers.label_features(truth, skips_empty=not are_spans)[0]
    truth = truth.with_schema(label_columns=(label,))
    if given is None:
        return layers.with_spans(truth) if are_spans else truth
    is_lacking = not given.isdecimal() and truth.schema.named(given) is None
    return layers.with_spans(truth, given) if are_spans and is_lacking else truth


def truth_column(truth: Corpus, columns: Sequence[int], predicted: Predictions) -> int:
    """The format's own, or the last of these. The predictions can only object to it."""
    usual = next((own for own in truth.schema.label_columns if own in columns), None)
    if usual is None and len(columns) > 1:  # as `learn` would find them
        usual = moved_labels(replace(truth, ids=truth.ids[:, : columns[-1] + 1]))
    usual = columns[-1] if usual is None else usual
    sample, known = Sample(truth), set(predicted.labels)
    others = [
        column
        for column in columns
        if column != usual and (known & {*sample.values(column)} or types_in(truth, column))
    ]
    fits = {column: predicted.fit(truth, column) for column in (usual, *others)}
    likely = [column for column, fit in fits.items() if predicted.may_be_of(fit)]
    best = max(likely, key=lambda column: fits[column].agreement, default=usual)
    where = f"{truth.where(0)}: {title(truth, usual)}"
    if usual not in likely and best != usual:
        raise DataError(
            f"{where} does not hold the labels that were predicted, and {title(truth, best)} may;"
            f" give --label-column {_with_outer(truth, best, usual)} to score that, or another (N,M"
            " for labels of several columns)"
        )
    if usual not in likely and (message := predicted.words_warning(truth, usual)):
        raise DataError(message)
    alike = [column for column in likely if fits[column].types & fits[usual].types]
    if other := [column for column in (best, *alike) if column != usual]:
        claim = "is the likelier truth" if best != usual else "holds such labels too"
        warn(
            f"{where} is scored, but {title(truth, other[0])} {claim}; give --label-column"
            f" {_with_outer(truth, other[0], usual)} to score that, or --label-column {usual} to"
            " confirm this"
        )
    return usual


def _with_outer(truth: Corpus, column: int, usual: int) -> str:
    """For a message. If the columns up to `usual` are nested predictions, as many are the truth."""
    nested = range(2 * column - usual, column + 1)
    are_nested = 0 < nested.start < column and all(
        types_in(truth, n) for n in (nested[0], column + 1)
    )
    return ",".join(map(str, nested if are_nested else [column]))
