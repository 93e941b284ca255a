"""Chooses a model's threshold for spans by cross-validation."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from crftool.corpus.chunks import Chunker
from crftool.corpus.corpus import Corpus
from crftool.corpus.predictions import labellings
from crftool.errors import DataError, collecting_warnings, counted
from crftool.kernels.arrays import Bools, Doubles, Ints, Longs
from crftool.model.model import Model
from crftool.tagging.decoder import DecodeOptions
from crftool.tagging.tagger import Tagger
from crftool.training.folds import FOLDS, deal_folds
from crftool.training.monitor import Monitor

CHOICES = np.arange(2, 96) / 100
MANY_SPANS = 5000  # with so many, a threshold gains little, and needs no more folds to choose it
SMOOTHING, PULL = 0.3, 64.0  # both on the scale of log odds
SHARE = 0.375  # of the best F1; below a half, since new text is harder than a fold

Span = tuple[int, int, str]


def _chunker_and_labels(corpus: Corpus) -> tuple[Chunker, Ints]:
    names, ids = corpus.names_in(corpus.label_columns[0])
    return Chunker.of(names, corpus.schema.scheme), ids


def true_spans(corpus: Corpus) -> set[Span]:
    chunker, ids = _chunker_and_labels(corpus)
    begins, ends, types = (part.tolist() for part in chunker.find(ids, corpus.starts))
    return set(zip(begins, ends, map(chunker.types.__getitem__, types), strict=True))


def advice(corpus: Corpus) -> str | None:
    """For data whose labels mark spans. Where no token is outside, none can be missed."""
    chunker, ids = _chunker_and_labels(corpus)
    begins, ends, _ = chunker.find(ids, corpus.starts)
    if not 0 < len(begins) < MANY_SPANS or (ends - begins).sum() > corpus.tokens / 2:
        return None
    return (
        f"with only {counted(len(begins), 'span')} to learn from, a model misses many;"
        " --threshold auto usually finds more"
    )


def chosen_threshold(corpus: Corpus, learn: Callable[[Corpus], Model], monitor: Monitor) -> float:
    """A higher threshold only drops spans, so each fold is tagged once, at the lowest."""
    if corpus.sentences < FOLDS or not true_spans(corpus):
        raise DataError(
            f"{corpus.files[0][1]}: --threshold auto needs {FOLDS} sentences or more, and some"
            " spans in them; label more, or give a number such as 0.3"
        )
    rated, spans = list[tuple[float, bool]](), 0
    with collecting_warnings():  # those that hold of all the data are given in its own run
        for number, fold in enumerate(folds := deal_folds(corpus, FOLDS), 1):
            monitor.stage(f"choosing the threshold, fold {number} of {len(folds)}")
            model = learn(corpus.select(np.delete(np.arange(corpus.sentences), fold)))
            truth = true_spans(held_out := corpus.select(fold))
            rated += [(chance, span in truth) for span, chance in _likely(model, held_out)]
            if (spans := spans + len(truth)) >= MANY_SPANS:
                break
    chances, are_right = np.array(rated).reshape(-1, 2).T
    scores = f1_by_threshold(chances, are_right > 0, spans)
    best = best_choice(scores, spans)
    monitor.note(
        f"chose --threshold {CHOICES[best]:g}, at which held-out sentences have F1"
        f" {100 * scores[best]:.1f}"
    )
    return float(CHOICES[best])


def f1_by_threshold(chances: Doubles, are_right: Bools, spans: int) -> Doubles:
    """For each of the CHOICES."""

    def reaching(some: Doubles) -> Longs:
        return len(some) - np.searchsorted(np.sort(some), CHOICES)

    return 2 * reaching(chances[are_right]) / (reaching(chances) + spans)


def best_choice(scores: Doubles, spans: int) -> int:
    """A few spans give a ragged curve, so it is smoothed. It is also drawn towards a share of the
    best F1. For true probabilities the best threshold is half of that (Lipton and others, 2014).
    """
    odds = np.log(CHOICES / (1 - CHOICES))
    weights = np.exp(-0.5 * ((odds[:, None] - odds) / SMOOTHING) ** 2) * np.gradient(odds)
    smooth = (weights * scores).sum(axis=1) / weights.sum(axis=1)
    ideal = np.interp(SHARE * scores.max(), CHOICES, odds)
    return int(np.argmax(100 * smooth - PULL / np.sqrt(spans) * (odds - ideal) ** 2))


def _likely(model: Model, corpus: Corpus) -> list[tuple[Span, float]]:
    tagger = Tagger(model, DecodeOptions(threshold=float(CHOICES[0]), spans=True))
    found: list[tuple[Span, float]] = []
    for part in labellings(tagger.decode(corpus), corpus.starts, tagger.names, tagger.chunkers):
        begins, ends = part.tokens[part.span_begins], part.tokens[part.span_ends - 1] + 1
        types = map(part.types.__getitem__, part.span_types.tolist())
        spans = zip(begins.tolist(), ends.tolist(), types, strict=True)
        found += zip(spans, part.span_confidences.tolist(), strict=True)
    return found
