"""A trained segmenter, and the probability that it gives to a break before each sentence."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.kernels.arrays import Doubles, Floats
from crftool.model.model import Model
from crftool.segmentation.adaptive import AdaptiveModel, Likelihoods
from crftool.segmentation.lexicon import StoryLexicon
from crftool.segmentation.sentence_features import as_corpus, columns_of, measure
from crftool.segmentation.text import Text
from crftool.tagging.scorer import Scorer

# A sentence's place in its story. Decisions that are made alone use only FIRST and MIDDLE.
FIRST, SECOND, MIDDLE, LAST = b"first", b"second", b"middle", b"last"


class Judgement(NamedTuple):
    probabilities: Floats  # (sentences,): that each opens a story
    likelihoods: Likelihoods | None  # if the segmenter uses relevance


@dataclass(eq=False)
class Segmenter:
    model: Model  # labels the sentences
    lexicon: StoryLexicon
    language: AdaptiveModel | None
    evidence: Collection[str]
    cuts: Mapping[str, Sequence[float]]  # where each measure is cut into tests
    threshold: float = 0.5  # a break needs a higher probability

    def judge(self, text: Text) -> Judgement:
        """The text is taken as running on: where its stories open is not looked at."""
        likelihoods: Likelihoods | None = None
        relevance: Doubles | None = None
        if self.language:
            likelihoods = self.language.likelihoods(self.lexicon.ids(text), text.starts)
            relevance = likelihoods.relevance
        measures = measure(text, self.lexicon, relevance, self.evidence)
        columns = columns_of(text, self.lexicon, measures, self.cuts, self.evidence)
        corpus = as_corpus(columns, np.array([0, text.sentences]))
        return Judgement(break_probabilities(self.model, corpus), likelihoods)


def break_probabilities(model: Model, corpus: Corpus) -> Floats:
    first = model.labels.index(FIRST)
    parts = [lattice.marginals()[0][:, first] for _, lattice in Scorer(model).lattices(corpus)]
    return np.minimum(np.concatenate(parts), np.float32(1))
