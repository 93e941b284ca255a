"""The static language model: a back-off trigram with interpolated Kneser-Ney smoothing."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from crftool.kernels.arrays import Array, Doubles, Floats, Ints, Ints2, Longs, offsets, typed
from crftool.kernels.matrix import SparseMatrix
from crftool.lazy import cached_property


@dataclass(eq=False)
class Trigram:
    """With V words, context v < V is that word, V a sentence's start and V + 1 one never seen.

    The contexts of two words follow.
    """

    unigram: Floats  # (V,)
    word_pairs: Longs  # ascending: u * (V + 1) + v for each context of two words
    backoff: Floats  # (contexts,): the probability that each leaves to the next shorter one
    entries: Longs  # ascending: context * V + word
    shares: Floats  # (entries,): the word's discounted probability there

    @classmethod
    def count(cls, words: Ints, starts: Longs, size: int) -> Trigram:
        """From sentences of word ids below `size`."""
        word_pairs, long = np.unique(_pair_keys(words, starts, size), return_inverse=True)
        trigrams, trigram_counts = np.unique((long + size + 2) * size + words, return_counts=True)
        # A shorter context counts the longer ones in which a word follows it, not the tokens.
        short = word_pairs[trigrams // size - size - 2] % (size + 1)
        bigrams, bigram_counts = np.unique(short * size + trigrams % size, return_counts=True)
        unigram = np.bincount(bigrams % size, minlength=size) + 0.5
        entries = np.concatenate([bigrams, trigrams])
        counts = np.concatenate([bigram_counts, trigram_counts])
        discounts = np.repeat(
            [_discount(bigram_counts), _discount(trigram_counts)], [len(bigrams), len(trigrams)]
        )
        context, contexts = entries // size, size + 2 + len(word_pairs)
        totals = np.bincount(context, counts, contexts)
        backoff = np.bincount(context, discounts, contexts) / np.maximum(totals, 1)
        return cls(
            (unigram / unigram.sum()).astype(np.float32),
            word_pairs,
            np.where(totals > 0, backoff, 1).astype(np.float32),
            entries,
            ((counts - discounts) / totals[context]).astype(np.float32),
        )

    @property
    def size(self) -> int:
        return len(self.unigram)

    @property
    def trigrams(self) -> int:
        return len(self.entries) - int(self.successors.starts[self.size + 2])

    @cached_property
    def successors(self) -> SparseMatrix:
        """The words seen in each context, and their shares."""
        context, words = np.divmod(self.entries, self.size)
        starts = offsets(np.bincount(context, minlength=len(self.backoff)))
        return SparseMatrix(starts, words.astype(np.int32), self.shares)

    def contexts(self, words: Ints, starts: Longs) -> Ints2:
        """(tokens, 2): each token's context of one word, and of two."""
        keys = _pair_keys(words, starts, self.size)
        at, seen = _find(self.word_pairs, keys)
        long = np.where(seen, at + self.size + 2, self.size + 1)
        return np.stack([keys % (self.size + 1), long], axis=1).astype(np.int32)

    def probabilities(self, words: Ints, contexts: Ints2) -> Doubles:
        probabilities = self.unigram[words].astype(np.float64)
        for context in contexts.T.astype(np.int64):
            at, seen = _find(self.entries, context * self.size + words)
            probabilities = self.shares[at] * seen + self.backoff[context] * probabilities
        return probabilities

    def to_arrays(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], size: int) -> Trigram:
        """Raises ValueError for arrays that would lead a kernel astray."""
        unigram, backoff, shares = (
            typed(arrays[name], np.float32) for name in ("unigram", "backoff", "shares")
        )
        word_pairs, entries = (typed(arrays[name], np.int64) for name in ("word_pairs", "entries"))
        if not (
            len(unigram) == size
            and len(backoff) == size + 2 + len(word_pairs)
            and len(shares) == len(entries)
            and ascending_below(word_pairs, (size + 1) ** 2)
            and ascending_below(entries, len(backoff) * size)
            and all(len(p) and 0 < p.min() <= p.max() <= 1 for p in (unigram, backoff, shares))
            and len(word_pairs)
        ):
            raise ValueError("its trigram is malformed")
        return cls(unigram, word_pairs, backoff, entries, shares)


def ascending_below(keys: Longs, limit: int) -> bool:
    return not len(keys) or bool(keys[0] >= 0 and keys[-1] < limit and (keys[1:] > keys[:-1]).all())


def _pair_keys(words: Ints, starts: Longs, size: int) -> Longs:
    """The two words before each token; `size` stands for those before its sentence."""
    last = np.roll(words, 1).astype(np.int64)
    last[starts[:-1]] = size
    second_last = np.roll(last, 1)
    second_last[starts[:-1]] = size
    return second_last * (size + 1) + last


def _discount(counts: Longs) -> float:
    once, twice = int((counts == 1).sum()), int((counts == 2).sum())
    return float(np.clip(once / max(once + 2 * twice, 1), 0.1, 0.9))


def _find(ascending: Longs, keys: Longs) -> tuple[Array, Array]:
    """Where each key stands, if it is there; and whether it is."""
    at = np.minimum(np.searchsorted(ascending, keys), len(ascending) - 1)
    return at, ascending[at] == keys
