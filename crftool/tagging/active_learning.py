"""Chooses the sentences that are most worth labelling next.

This is uncertainty sampling (Settles and Craven, 2008), by the uncertainty that a sentence would
remove for each token that must be read. Words that a chosen sentence has count for less.
"""

from __future__ import annotations

import heapq
import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from crftool.corpus.batch import Batch
from crftool.corpus.corpus import Corpus
from crftool.corpus.schema import NAMED_BY_FILE
from crftool.corpus.text.fit_tokeniser import words_of
from crftool.kernels.arrays import Longs
from crftool.tagging.tagger import Tagger

OVERHEAD = 3  # what it costs to turn to a sentence, in tokens
NEAR_COPY = 0.7  # the share of its words and pairs of words that chosen ones have
FAMILIAR = 0.2  # what uncertainty counts for at a word that has been seen, against 4.2 at a new one
KEPT = 3  # times as many as are wanted, while more are to come
BATCH = 2000


class Candidate(NamedTuple):
    output: bytes
    words: Sequence[str]
    uncertainties: Sequence[float]  # the probability that each token's label is wrong


class Chooser:
    """Holds a bounded number of candidates, however many it is offered."""

    def __init__(self, count: int, decoder: Tagger) -> None:
        """The decoder must give marginals."""
        self._count, self._decoder = count, decoder
        self._held: list[Candidate] = []
        self._least = -1.0  # a sentence that is worth no more than this would be dropped

    def candidates(
        self, corpus: Corpus, starts: Longs, outputs: Callable[[], list[bytes]]
    ) -> list[Candidate]:
        """Of the parts that begin at these tokens, those that have a chance.

        `outputs` gives the text to print for each part.
        """
        parts = self._decoder.decode(corpus)
        uncertainties = np.concatenate([1 - part.marginals.max(axis=1) for part in parts]).clip(0)
        worths = np.add.reduceat(uncertainties, starts[:-1]) / (np.diff(starts) + OVERHEAD)
        if not len(hopeful := np.flatnonzero(worths > self._least)):
            return []
        words, texts = _tokens(corpus), outputs()
        assert len(texts) == len(starts) - 1
        bounds = zip(hopeful.tolist(), starts[hopeful], starts[hopeful + 1], strict=True)
        return [Candidate(texts[n], words[a:b], uncertainties[a:b].tolist()) for n, a, b in bounds]

    def offer(self, candidates: Iterable[Candidate]) -> None:
        self._held += candidates
        if len(self._held) > 2 * KEPT * self._count + BATCH:
            self._held, self._least = _best(self._held, KEPT * self._count)

    def chosen(self) -> list[bytes]:
        """The best first."""
        return [one.output for one in _best(self._held, self._count)[0]]


def choices(batch: Batch) -> Longs:
    """Where each begins. It is a sentence, or all of a record that has keys of its own."""
    if not (batch.token_offsets and batch.others) or batch.schema.format in NAMED_BY_FILE:
        return batch.starts
    records = batch.token_offsets.records_of(batch.starts[:-1])
    goes_on = (np.diff(records, prepend=-1) == 0) & np.array([*map(bool, batch.others)])[records]
    return batch.starts[np.append(~goes_on, True)]


def _tokens(corpus: Corpus) -> list[str]:
    """Where there are no words, all of a token's attributes stand for one."""
    if not corpus.items:
        return words_of(corpus)
    names = [name.decode(errors="replace") for name in corpus.vocabulary.tolist()]
    ids, bounds = corpus.items.ids.tolist(), itertools.pairwise(corpus.items.starts.tolist())
    return [" ".join(names[i] for i in ids[begin:end]) for begin, end in bounds]


def _best(candidates: list[Candidate], count: int) -> tuple[list[Candidate], float]:
    """Greedily, with what the last was worth. A worth can only fall, so it is renewed lazily."""
    seen: set[object] = set()
    contexts = [_contexts(one.words) for one in candidates]

    def worth(number: int) -> float:
        (words, pairs), uncertainties = contexts[number], candidates[number].uncertainties
        new_words, new_pairs = ([key not in seen for key in keys] for keys in (words, pairs))
        news = zip(uncertainties, new_words, new_pairs, new_pairs[1:], strict=False)
        value = sum(
            uncertainty * (FAMILIAR + 2 * a + b + c) / (FAMILIAR + 4)
            for uncertainty, a, b, c in news
        )
        value /= len(words) + OVERHEAD
        is_copy = sum(new_pairs) <= (1 - NEAR_COPY) * len(pairs)
        return value - is_copy

    heap = [(-worth(number), number) for number in range(len(candidates))]
    heapq.heapify(heap)
    chosen, last = list[Candidate](), -1.0
    while heap and len(chosen) < count:
        _, number = heapq.heappop(heap)
        renewed = -worth(number), number
        if heap and renewed > heap[0]:
            heapq.heappush(heap, renewed)
            continue
        chosen.append(candidates[number])
        seen.update(*contexts[number])
        last = -renewed[0]
    return chosen, last


def _contexts(written: Sequence[str]) -> tuple[list[str], list[tuple[str, str]]]:
    """Its words, with all numbers alike, and their pairs, with those at its two ends."""
    words = re.sub(r"\d+", "0", "\n".join(written).lower()).split("\n")
    return words, list(itertools.pairwise(["", *words, ""]))
