"""Predicted labels scored against the true ones, by token and by chunk."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from crftool.corpus.schemes import SCHEMES, spelling_of
from crftool.errors import DataError, UsageError, quoted
from crftool.evaluation.chunks import Chunker, numbered
from crftool.kernels.arrays import Array, Longs, distinct, offsets
from crftool.options import check_ranges, option


@dataclass(frozen=True)
class ScoreOptions:
    scheme: str | None = option(None, "How labels mark chunks.", choices=SCHEMES, usual="guessed")
    outside: str | None = option(None, "The label that stands for O.", metavar="LABEL")

    def __post_init__(self) -> None:
        check_ranges(self)
        if self.scheme == "tokens" and self.outside is not None:
            raise UsageError(
                "--scheme tokens scores no chunks, so none has an --outside; leave it out"
            )

    @property
    def outside_labels(self) -> list[str]:
        return [] if self.outside is None else [self.outside]


class Counts(NamedTuple):
    """Chunks of one type, or tokens of one label."""

    true: int
    predicted: int
    correct: int

    @property
    def precision(self) -> float:
        """0 when nothing is predicted, as in conlleval.pl."""
        return self.correct / self.predicted if self.predicted else 0.0

    @property
    def recall(self) -> float:
        return self.correct / self.true if self.true else 0.0

    @property
    def f1(self) -> float:
        total = self.precision + self.recall
        return 2 * self.precision * self.recall / total if total else 0.0

    def to_json(self) -> dict[str, float]:
        return {"precision": self.precision, "recall": self.recall, "f1": self.f1} | self._asdict()


@dataclass(frozen=True)
class Scores:
    """Fractions from 0 to 1. Precision, recall and F1 count chunks if `chunked`, else tokens."""

    chunked: bool
    tokens: int
    accuracy: float
    precision: float
    recall: float
    f1: float
    types: dict[str, Counts] = field(repr=False)  # by chunk type if `chunked`, else by label
    confusion: dict[tuple[str, str], int] = field(repr=False)  # tokens by (true, predicted) label
    sentences: int = field(default=0, repr=False)
    correct_sentences: int = field(default=0, repr=False)  # in which every label is right

    @property
    def sentence_accuracy(self) -> float:
        return self.correct_sentences / max(self.sentences, 1)

    @property
    def headline(self) -> float:
        """F1 for chunks, otherwise accuracy."""
        return self.f1 if self.chunked else self.accuracy


def evaluate(
    truth: Iterable[Sequence[str]],
    predicted: Iterable[Sequence[str]],
    options: ScoreOptions | None = None,
) -> Scores:
    """Score sentences of predicted labels against sentences of true ones."""
    truth, predicted = list(truth), list(predicted)
    if any(isinstance(labels, str | bytes) for labels in (*truth, *predicted)):
        raise DataError("a sentence is a string; give a list of sentences, each a list of labels")
    if len(truth) != len(predicted):
        raise DataError(
            f"there are {len(truth)} true sentences and {len(predicted)} predicted ones;"
            " give the same sentences in both"
        )
    for number, (true, guess) in enumerate(zip(truth, predicted, strict=True), 1):
        if len(true) != len(guess):
            raise DataError(
                f"sentence {number} has {len(true)} true labels and {len(guess)} predicted ones;"
                " give one of each for every token"
            )
    try:
        labels, ids, starts = numbered([*truth, *predicted])
    except TypeError:
        raise DataError("a label is not a string; give only the labels, not whole rows") from None
    names = [n.decode(errors="backslashreplace") if isinstance(n, bytes) else n for n in labels]
    half = len(ids) // 2
    return score_ids(
        list(map(str, names)), ids[:half], ids[half:], starts[: len(truth) + 1], options
    )


def score_ids(
    labels: Sequence[str],
    truth: Array,
    predicted: Array,
    starts: Longs,
    options: ScoreOptions | None = None,
) -> Scores:
    """The same for (tokens,) indices into the distinct `labels`; `starts` is (sentences + 1,)."""
    if not len(truth):
        raise DataError("there are no labels to score; give at least one sentence")
    pairs, counts = np.unique(truth.astype(np.int64) * len(labels) + predicted, return_counts=True)
    confusion = {
        (labels[pair // len(labels)], labels[pair % len(labels)]): count
        for pair, count in zip(pairs.tolist(), counts.tolist(), strict=True)
    }
    right = truth[truth == predicted]
    options, used = options or ScoreOptions(), {label for pair in confusion for label in pair}
    if spelling := spelling_of(used, options.scheme, options.outside_labels):
        found = _chunks(chunker := Chunker(labels, spelling), truth, predicted, starts)
        types = _tally(chunker.types, *(kinds for _, kinds in found))
    elif options.scheme not in (None, "tokens"):
        raise UsageError(
            f"--scheme is {options.scheme}, but no label has a prefix or suffix such as B-; for"
            f" labels such as {quoted(max(used, key=len))}, give --scheme io or --scheme tokens"
        )
    else:
        types = _tally(labels, truth, predicted, right)
    total = total_of(types.values())
    accuracy = len(right) / len(truth)
    errors = np.diff(offsets(truth != predicted)[starts])[np.diff(starts) > 0]
    figures = accuracy, total.precision, total.recall, total.f1
    sentences = len(errors), int(np.count_nonzero(errors == 0))
    return Scores(spelling is not None, len(truth), *figures, types, confusion, *sentences)


def total_of(counts: Iterable[Counts]) -> Counts:
    return Counts(*map(sum, zip((0, 0, 0), *counts, strict=True)))


def counts_by_sentence(
    labels: Sequence[str], truth: Array, predicted: Array, starts: Longs, options: ScoreOptions
) -> tuple[bool, Array]:
    """Whether chunks are counted, and (sentences, 3) `Counts`."""
    used = [labels[i] for i in distinct(np.append(truth, predicted)).tolist()]
    every = np.arange(len(truth))
    places: Iterable[Array] = every, every, every[truth == predicted]
    if spelling := spelling_of(used, options.scheme, options.outside_labels):
        places = (
            begins for begins, _ in _chunks(Chunker(labels, spelling), truth, predicted, starts)
        )
    return spelling is not None, np.diff([np.searchsorted(one, starts) for one in places]).T


def _chunks(
    chunker: Chunker, truth: Array, predicted: Array, starts: Longs
) -> list[tuple[Longs, Array]]:
    """The first tokens and the types of those that are true, predicted and correct."""
    true_begins, true_ends, true_types = chunker.find(truth, starts)
    begins, ends, types = chunker.find(predicted, starts)
    _, i, j = np.intersect1d(true_begins, begins, assume_unique=True, return_indices=True)
    right = j[(true_ends[i] == ends[j]) & (true_types[i] == types[j])]
    return [(true_begins, true_types), (begins, types), (begins[right], types[right])]


def _tally(names: Sequence[str], true: Array, predicted: Array, right: Array) -> dict[str, Counts]:
    columns = (np.bincount(ids, minlength=len(names)).tolist() for ids in (true, predicted, right))
    rows = sorted(zip(names, *columns, strict=True))
    return {name: Counts(*counts) for name, *counts in rows if any(counts)}
