"""`python -m experiments.generated_text TIMES FILE`: TIMES as many tokens as CoNLL-2000.

Labels follow a Markov chain, and each emits a tag, which emits a word. The words of open tags
follow a Zipf-Mandelbrot law with no last rank, so the vocabulary grows as a power of the length.
"""

from __future__ import annotations

import sys

import numpy as np

TOKENS = 211_727
LABELS, TAGS, OPEN_TAGS = 22, 44, 14
MEAN_LENGTH, LONGEST = 24, 80
ZIPF_EXPONENT, ZIPF_SHIFT, CLOSED_WORDS = 1.75, 130.0, 12
AMBIGUOUS = 0.1  # the share of words taken from another tag's list


def draw(random: np.random.Generator, table: np.ndarray, given: np.ndarray) -> np.ndarray:
    """For each of `given`, a column drawn from that row of the table."""
    bounds = (table.cumsum(axis=1) + np.arange(len(table))[:, None]).ravel()
    drawn = np.searchsorted(bounds, given + random.random(given.shape)) - given * table.shape[1]
    return drawn.clip(0, table.shape[1] - 1)


def copy(seed: int) -> str:
    language = np.random.default_rng(0)
    transitions = language.dirichlet(np.full(LABELS, 0.08), LABELS)
    emissions = language.dirichlet(np.full(TAGS, 0.04), LABELS)
    random = np.random.default_rng(seed + 1)
    lengths = (random.gamma(4, MEAN_LENGTH / 4, TOKENS // 10) + 1).astype(int).clip(1, LONGEST)
    lengths = lengths[: np.searchsorted(lengths.cumsum(), TOKENS) + 1]
    labels = np.zeros((len(lengths), LONGEST), int)
    for t in range(LONGEST):
        labels[:, t] = draw(random, transitions, labels[:, t - 1])
    labels = labels[np.arange(LONGEST) < lengths[:, None]]
    tags = draw(random, emissions, labels)
    lists = np.where(random.random(len(tags)) < AMBIGUOUS, random.permutation(tags), tags)
    tail = random.pareto(ZIPF_EXPONENT - 1, len(tags))
    ranks = np.where(lists < OPEN_TAGS, ZIPF_SHIFT * tail, tail % CLOSED_WORDS).astype(np.int64)
    ends = np.full(len(tags), "")
    ends[lengths.cumsum() - 1] = "\n"
    columns = (column.tolist() for column in (lists, ranks, tags, labels, ends))
    return "".join(map("w{}-{:x} T{} L{}\n{}".format, *columns))


if __name__ == "__main__":
    with open(sys.argv[2], "w") as file:
        file.writelines(map(copy, range(int(sys.argv[1]))))
