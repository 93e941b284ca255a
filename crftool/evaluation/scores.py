"""Predicted labels scored against the true ones, by token and by chunk."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from crftool.corpus.chunks import Chunker, chunkers
from crftool.corpus.fit_scheme import fit_schemes
from crftool.corpus.label_scheme import LabelScheme
from crftool.corpus.options import LabelOptions
from crftool.errors import DataError, UsageError
from crftool.kernels.arrays import Array, Doubles, Ints, Longs, offsets

Schemes = Sequence[LabelScheme]  # one for each column of a label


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


def evaluate(
    truth: Iterable[Sequence[str]],
    predicted: Iterable[Sequence[str]],
    options: LabelOptions = LabelOptions(),  # noqa: B008
    is_strict: bool = False,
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
    written, truth_ids, starts = list(map(str, names)), ids[:half], starts[: len(truth) + 1]
    cells = min((label.count("\t") + 1 for label in written), default=1)
    schemes = true_schemes(written, truth_ids, starts, cells, options)
    return score_ids(written, truth_ids, ids[half:], starts, schemes, is_strict)


def numbered(sentences: Iterable[Sequence[str]]) -> tuple[list[str], Ints, Longs]:
    """The distinct labels, each token's number among them, and where each sentence starts."""
    sentences = list(sentences)
    numbers: dict[str, int] = {}
    ids = [numbers.setdefault(label, len(numbers)) for labels in sentences for label in labels]
    lengths = np.array([len(labels) for labels in sentences], np.int64)
    return list(numbers), np.array(ids, np.int32), offsets(lengths)


def true_schemes(
    labels: Sequence[str], truth: Array, starts: Longs, cells: int, options: LabelOptions
) -> Schemes:
    """For each of so many cells of a label. Predictions have no say."""
    rows = [label.split("\t", cells - 1) for label in labels]
    columns = (numbered([[row[at] for row in rows]]) for at in range(cells))
    found = fit_schemes([(names, ids[truth]) for names, ids, _ in columns], starts, options)
    # One that is given holds for the predictions too, though the truth may never close a chunk.
    given = (options.scheme or "").upper()
    closes = given in ("BIOES", "BILOU", "BMES")
    return [one._replace(name=given) if closes and one.has_letters else one for one in found]


def score_ids(
    labels: Sequence[str],
    truth: Array,
    predicted: Array,
    starts: Longs,
    schemes: Schemes,
    is_strict: bool = False,
) -> Scores:
    """Of (tokens,) indices into the distinct `labels`; `starts` is (sentences + 1,)."""
    if not len(truth):
        raise DataError("there are no labels to score; give at least one sentence")
    pairs, counts = np.unique(truth.astype(np.int64) * len(labels) + predicted, return_counts=True)
    confusion = {
        (labels[pair // len(labels)], labels[pair % len(labels)]): count
        for pair, count in zip(pairs.tolist(), counts.tolist(), strict=True)
    }
    right = truth[truth == predicted]
    if own := scored_chunkers(labels, schemes, is_strict):
        types = _tally(
            own[0].types, *(kinds for _, kinds in _chunks(own, truth, predicted, starts))
        )
    else:
        types = _tally(labels, truth, predicted, right)
    total = total_of(types.values())
    accuracy = len(right) / len(truth)
    errors = np.diff(offsets(truth != predicted)[starts])[np.diff(starts) > 0]
    figures = accuracy, total.precision, total.recall, total.f1
    sentences = len(errors), int(np.count_nonzero(errors == 0))
    return Scores(bool(own), len(truth), *figures, types, confusion, *sentences)


def total_of(counts: Iterable[Counts]) -> Counts:
    return Counts(*map(sum, zip((0, 0, 0), *counts, strict=True)))


def f1_of(counts: Array) -> Doubles:
    """From true, predicted and correct, on the last axis. Of tokens, that is the accuracy."""
    return 2 * counts[..., 2] / np.maximum(counts[..., 0] + counts[..., 1], 1)


def counts_by_sentence(
    labels: Sequence[str],
    truth: Array,
    predicted: Array,
    starts: Longs,
    schemes: Schemes,
    is_strict: bool = False,
) -> tuple[bool, Array]:
    """Whether chunks are counted, and (sentences, 3) `Counts`."""
    every = np.arange(len(truth))
    places: Iterable[Array] = every, every, every[truth == predicted]
    if own := scored_chunkers(labels, schemes, is_strict):
        places = (np.sort(begins) for begins, _ in _chunks(own, truth, predicted, starts))
    return bool(own), np.diff([np.searchsorted(one, starts) for one in places]).T


def scored_chunkers(labels: Sequence[str], schemes: Schemes, is_strict: bool) -> list[Chunker]:
    """None for a label that joins one column of chunks to other tags, whose accuracy counts."""
    found = [one._replace(is_strict=is_strict) for one in chunkers(labels, schemes)]
    if len(found) >= min(len(schemes), 2):
        return found
    if is_strict:
        raise UsageError(
            "these labels are scored by token, and --strict is for chunks; leave it out"
        )
    return []


def _chunks(
    columns: Sequence[Chunker], truth: Array, predicted: Array, starts: Longs
) -> list[list[Array]]:
    """The first tokens and the types of those that are true, predicted and correct.

    Those of several columns are pooled. A chunk is correct only in its own column.
    """
    parts = []
    for chunker in columns:
        true_begins, true_ends, true_types = chunker.find(truth, starts)
        begins, ends, types = chunker.find(predicted, starts)
        _, i, j = np.intersect1d(true_begins, begins, assume_unique=True, return_indices=True)
        right = j[(true_ends[i] == ends[j]) & (true_types[i] == types[j])]
        parts.append([(true_begins, true_types), (begins, types), (begins[right], types[right])])
    return [list(map(np.concatenate, zip(*kind, strict=True))) for kind in zip(*parts, strict=True)]


def _tally(names: Sequence[str], true: Array, predicted: Array, right: Array) -> dict[str, Counts]:
    columns = (np.bincount(ids, minlength=len(names)).tolist() for ids in (true, predicted, right))
    rows = sorted(zip(names, *columns, strict=True))
    return {name: Counts(*counts) for name, *counts in rows if any(counts)}
