"""The words that a segmenter knows, and in how many stories each occurred."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from crftool.corpus.strings import Strings, Vocabulary
from crftool.features.attributes import Attributes
from crftool.kernels.arrays import Array, Doubles, Ints, typed
from crftool.lazy import cached_property
from crftool.segmentation.text import Text

UNKNOWN = 0  # the id of every other word
LEAST_STORIES = 3
MOST_WORDS = 50_000


@dataclass(eq=False)
class StoryLexicon:
    words: Attributes  # after UNKNOWN, the most widespread first
    spread: Ints  # (words,): the stories that have each; for UNKNOWN, the number of stories

    @classmethod
    def count(cls, text: Text) -> StoryLexicon:
        vocabulary = Vocabulary()
        words = vocabulary.add(text.words.spans())[text.forms]
        names = vocabulary.strings()
        in_story = np.unique(text.story_of[text.sentence_of] * len(names) + words)
        spread = np.bincount(in_story % len(names), minlength=len(names))
        kept = np.argsort(-spread, kind="stable")[:MOST_WORDS]
        kept = kept[spread[kept] >= LEAST_STORIES]
        return cls(
            Attributes.named(Strings.join([Strings.of([b"<unknown>"]), names.take(kept)])),
            np.append(text.opens.sum(), spread[kept]).astype(np.int32),
        )

    def __len__(self) -> int:
        return len(self.spread)

    def ids(self, text: Text) -> Ints:
        """(tokens,)"""
        return np.maximum(self.words.index.find(text.words.keys()), UNKNOWN)[text.forms]

    def term_ids(self, text: Text) -> Ints:
        """(tokens,): likewise, but a number is as unknown as any rare word."""
        return np.maximum(self.words.index.find(text.terms.keys()), UNKNOWN)[text.forms]

    @cached_property
    def rarity(self) -> Doubles:
        """(words,): the inverse document frequency, scaled to be 1 for an unknown word."""
        stories = self.spread[UNKNOWN] + LEAST_STORIES
        rarity = np.log(stories / self.spread) / np.log(stories / (LEAST_STORIES - 1))
        rarity[UNKNOWN] = 1
        return rarity

    def to_arrays(self) -> dict[str, Array]:
        return self.words.to_arrays() | {"spread": self.spread}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> StoryLexicon:
        words, spread = Attributes.from_arrays(arrays), typed(arrays["spread"], np.int32)
        if not 0 < len(spread) == len(words) or not 0 < spread.min() <= spread.max() < 2**30:
            raise ValueError("its vocabulary is malformed")
        return cls(words, spread)
