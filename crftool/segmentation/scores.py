"""Pk, precision and recall of a segmentation, and the baselines to hold them against."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crftool.kernels.arrays import Bools, Longs

RANDOM_TRIALS = 10


class BreakScores(NamedTuple):
    stories: int
    pk: float
    precision: float  # of the breaks; the text's start is not one
    recall: float
    f1: float


def probe_distance(truth: Bools, lengths: Longs) -> int:
    """k: half the mean length of a true story, in words."""
    return max(2, round(int(lengths.sum()) / int(truth.sum()) / 2))


def score(truth: Bools, guess: Bools, lengths: Longs) -> BreakScores:
    """From whether each sentence opens a story, and how many words it has."""
    k = probe_distance(truth, lengths)
    stories = [np.repeat(np.cumsum(opens), lengths) for opens in (truth, guess)]
    together = [story[k:] == story[:-k] for story in stories]
    pk = np.count_nonzero(together[0] != together[1]) / max(len(together[0]), 1)
    right, true, guessed = (int(opens[1:].sum()) for opens in (truth & guess, truth, guess))
    precision, recall = right / max(guessed, 1), right / max(true, 1)
    return BreakScores(
        guessed + 1, float(pk), precision, recall, 2 * right / max(true + guessed, 1)
    )


def baselines(truth: Bools, lengths: Longs) -> dict[str, BreakScores]:
    """`random` and `even` are told the true number of stories."""
    sentences, stories = len(truth), int(truth.sum())

    def breaking_at(places: Longs) -> BreakScores:
        guess = np.zeros(sentences, np.bool_)
        guess[0] = guess[places] = True
        return score(truth, guess, lengths)

    random, gaps = np.random.default_rng(0), np.arange(1, sentences)
    trials = [breaking_at(random.permutation(gaps)[: stories - 1]) for _ in range(RANDOM_TRIALS)]
    return {
        "random": BreakScores(stories, *np.mean(trials, axis=0)[1:].tolist()),
        "all": breaking_at(gaps),
        "none": breaking_at(gaps[:0]),
        "even": breaking_at(np.arange(stories) * sentences // stories),
    }
