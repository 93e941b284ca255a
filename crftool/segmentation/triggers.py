"""Chooses trigger pairs by mutual information, and fits their weights by maximum likelihood."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from crftool.kernels.arrays import Bools, Doubles, Floats, Ints, Ints2, Longs, offsets
from crftool.kernels.learning.triggers import Candidates, Histories, score_pairs
from crftool.kernels.matrix import SparseMatrix
from crftool.lazy import cached_property
from crftool.machine import Pool
from crftool.model.weights import WeightTable
from crftool.segmentation.adaptive import HISTORY, AdaptiveModel
from crftool.segmentation.lexicon import UNKNOWN, StoryLexicon
from crftool.segmentation.text import Text
from crftool.segmentation.trigram import Trigram
from crftool.training.data.layout import Layout
from crftool.training.data.numbers import NO_NUMBERS, Numbers
from crftool.training.objectives.objective import Evaluation
from crftool.training.optimizers.lbfgs import lbfgs

LEAST_COUNT = 4
LEAST_INFORMATION = 8.0  # in nats, over the whole text
WIDEST_SPREAD = 0.3  # a word in a larger share of the stories says nothing about the topic
MOST_PAIRS = 50_000  # of two different words
VARIANCE = 1.0
ITERATIONS = 4  # from `first_guess`; more barely change the perplexity
PARTS = 4
SMOOTHING = 1.0


def learn_adaptive_model(text: Text, lexicon: StoryLexicon, pool: Pool) -> AdaptiveModel:
    words = lexicon.ids(text)
    pairs = choose_pairs(text, lexicon)
    trigram = Trigram.count(words, text.starts, len(lexicon))
    model = AdaptiveModel(trigram, pairs, np.zeros(len(pairs), np.float32))
    if not len(pairs) or text.opens.sum() < 2:
        return model
    objective = TriggerObjective(text, lexicon, pairs, pool)
    prior = objective.layout.prior(VARIANCE)
    for step in itertools.islice(
        lbfgs(objective, prior, objective.first_guess(), pool), ITERATIONS + 1
    ):
        model.weights = step.weights[: len(pairs)].copy()
    return model


def choose_pairs(text: Text, lexicon: StoryLexicon) -> Longs:
    """Ascending keys s * V + t, chosen by how often t follows s within a story.

    A word that is ever repeated triggers itself. That explains its later mentions, so other
    triggers are judged by its first mention alone.
    """
    words, size = lexicon.ids(text), len(lexicon)
    places = np.arange(len(words))
    story_starts = np.append(text.starts[:-1][text.opens], len(words))
    story = text.story_of[text.sentence_of]
    history_begins = np.maximum(places - HISTORY, story_starts[story])
    by_word = np.argsort(words, kind="stable")
    same = words[by_word[1:]] == words[by_word[:-1]]
    previous, following = np.full(len(words), -1), np.full(len(words), len(words))
    later, earlier = by_word[1:][same], by_word[:-1][same]
    previous[later], following[earlier] = earlier, later
    last_reached = np.minimum(np.minimum(places + HISTORY, following), story_starts[story + 1] - 1)
    exposure = np.bincount(words, last_reached - places, size).astype(np.float64)
    topical = lexicon.spread <= WIDEST_SPREAD * lexicon.spread[UNKNOWN]
    repeated = previous >= history_begins
    mentions = by_word[(~repeated & topical[words])[by_word]]
    mention_starts = offsets(np.bincount(words[mentions], minlength=size))
    by_first_mention = SparseMatrix(mention_starts, mentions.astype(np.int32))
    histories = Histories(words, history_begins, previous, by_first_mention, exposure, topical)

    counts, touched = np.zeros((2, size), np.int32)
    found, room = 4 * MOST_PAIRS, -1
    while found > room:
        room = found
        table, information = np.empty((room, 2), np.int32), np.empty(room)
        out = Candidates(LEAST_COUNT, LEAST_INFORMATION, table, information)
        found = score_pairs(histories, counts, touched, out)
    best = table[np.argsort(-information[:found], kind="stable")[:MOST_PAIRS]].astype(np.int64)
    selves = np.unique(words[repeated & (words != UNKNOWN)]).astype(np.int64)
    return np.sort(np.concatenate([best[:, 0] * size + best[:, 1], selves * (size + 1)]))


class TriggerObjective:
    """The adaptive model's negative log-likelihood.

    A trigram is too sure of its own training text to leave the triggers their due, so each part
    of the text is scored with a trigram of the other parts.
    """

    def __init__(self, text: Text, lexicon: StoryLexicon, pairs: Longs, pool: Pool) -> None:
        self.layout = Layout.of(WeightTable.blank(1, len(pairs)), WeightTable.blank(0, 1))
        self.tokens, self.sentences = len(text.forms), text.sentences
        self._pairs, self._pool = pairs, pool
        self._words, self._size = lexicon.ids(text), len(lexicon)

        def prepare(kept: Bools) -> tuple[AdaptiveModel, Ints, Ints2]:
            part, rest = text.select(kept), text.select(~kept)
            trigram = Trigram.count(lexicon.ids(rest), rest.starts, len(lexicon))
            words = lexicon.ids(part)
            model = AdaptiveModel(trigram, pairs, np.empty(0, np.float32))
            return model, words, trigram.contexts(words, part.starts)

        self._parts = pool.map(prepare, text.folds(PARTS))
        self._static_loss = -sum(
            float(np.log(model.trigram.probabilities(*part)).sum()) for model, *part in self._parts
        )

    def evaluate(self, weights: Floats, gradient: Floats | None = None) -> Evaluation:
        slopes = np.zeros((len(self._parts), 0 if gradient is None else len(weights)))

        def gain(part: int) -> float:
            model, words, contexts = self._parts[part]
            return float(
                replace(model, weights=weights).log_ratios(words, contexts, slopes[part]).sum()
            )

        total = sum(self._pool.map(gain, range(len(self._parts))))
        if gradient is not None:
            gradient[:] = slopes.sum(axis=0)
        return Evaluation(self._static_loss - total, 0, 0)

    @cached_property
    def _observed(self) -> Doubles:
        """(pairs,): how often each fires. It is minus the gradient where nothing is expected."""
        observed = np.zeros(len(self._pairs))
        for model, words, contexts in self._parts:
            silent = replace(model.trigram, unigram=np.zeros_like(model.trigram.unigram))
            unseen = np.full_like(contexts, self._size + 1)
            weights = np.zeros(len(observed), np.float32)
            AdaptiveModel(silent, self._pairs, weights).log_ratios(words, unseen, observed)
        return -observed

    def first_guess(self) -> Floats:
        """Each word's trigger of itself as if there were no other: most of the final gain."""
        weights, gradient = self.layout.zeros(), self.layout.zeros()
        self.evaluate(weights, gradient)
        selves = np.flatnonzero(self._pairs % (self._size + 1) == 0)
        observed = self._observed[selves]
        expected = np.maximum(observed + gradient[selves], 0)
        weights[selves] = np.log((observed + SMOOTHING) / (expected + SMOOTHING))
        return weights

    def numbers(self) -> Numbers:
        return NO_NUMBERS

    def feature_counts(self) -> Floats:
        """L-BFGS takes their square root as the curvature, which here is a pair's count times
        the number of pairs that usually fire with it.
        """
        targets = self._pairs % self._size
        mentions = np.bincount(self._words, minlength=self._size)[targets]
        together = np.bincount(targets, self._observed)[targets] / np.maximum(mentions, 1)
        counts = self.layout.zeros()
        counts[: len(targets)] = (self._observed * np.maximum(together, 1)) ** 2
        return counts
