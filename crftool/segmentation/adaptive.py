"""The adaptive language model: the trigram, reweighted by triggers in the recent history."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crftool.kernels.arrays import Array, Doubles, Floats, Ints, Ints2, Longs, offsets, typed
from crftool.kernels.learning import triggers as kernels
from crftool.kernels.matrix import SparseMatrix
from crftool.lazy import cached_property
from crftool.segmentation.trigram import Trigram, ascending_below

HISTORY = 500  # words
NO_GRADIENT = np.empty(0)


class Likelihoods(NamedTuple):
    """Each sentence's natural log probability under the two models."""

    static: Doubles
    adaptive: Doubles
    words: Longs

    @property
    def relevance(self) -> Doubles:
        return (self.adaptive - self.static) / self.words


@dataclass(eq=False)
class AdaptiveModel:
    trigram: Trigram
    pairs: Longs  # ascending: s * V + t, where s triggers t
    weights: Floats  # (pairs,)

    @cached_property
    def _targets(self) -> tuple[Longs, Ints]:
        sources, targets = np.divmod(self.pairs, self.trigram.size)
        return offsets(np.bincount(sources, minlength=self.trigram.size)), targets.astype(np.int32)

    def log_ratios(self, words: Ints, contexts: Ints2, gradient: Doubles = NO_GRADIENT) -> Doubles:
        """(tokens,): log(adaptive / static). The gradient of minus their sum is added."""
        trigram, ratios = self.trigram, np.empty(len(words))
        triggers = SparseMatrix(*self._targets, self.weights)
        state = np.zeros((kernels.STATE_ROWS, trigram.size))
        model = kernels.Language(
            trigram.successors, trigram.backoff, trigram.unigram, triggers, HISTORY
        )
        kernels.adapt(model, words, contexts, state, ratios, gradient)
        return ratios

    def likelihoods(self, words: Ints, starts: Longs) -> Likelihoods:
        """Of running text: the history takes no notice of where stories end."""
        contexts = self.trigram.contexts(words, starts)
        static = np.add.reduceat(np.log(self.trigram.probabilities(words, contexts)), starts[:-1])
        gained = np.add.reduceat(self.log_ratios(words, contexts), starts[:-1])
        return Likelihoods(static, static + gained, np.diff(starts))

    def to_arrays(self) -> dict[str, Array]:
        return self.trigram.to_arrays() | {"pairs": self.pairs, "weights": self.weights}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], size: int) -> AdaptiveModel:
        """Raises ValueError for arrays that would lead a kernel astray."""
        pairs, weights = typed(arrays["pairs"], np.int64), typed(arrays["weights"], np.float32)
        if not (
            len(pairs) == len(weights)
            and ascending_below(pairs, size * size)
            and (np.abs(weights) < 1e6).all()
        ):
            raise ValueError("its triggers are malformed")
        return cls(Trigram.from_arrays(arrays, size), pairs, weights)
