"""Trains a segmenter: the language models, then a CRF whose features are induced by gain."""

from __future__ import annotations

import warnings
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.strings import Strings
from crftool.errors import DataError, DataWarning, warn
from crftool.kernels.arrays import Bools, Doubles
from crftool.machine import Pool
from crftool.model.model import Model
from crftool.segmentation.adaptive import AdaptiveModel
from crftool.segmentation.lexicon import StoryLexicon
from crftool.segmentation.segmenter import (
    FIRST,
    LAST,
    MIDDLE,
    SECOND,
    Segmenter,
    break_probabilities,
)
from crftool.segmentation.sentence_features import (
    Column,
    as_corpus,
    choose_cuts,
    columns_of,
    measure,
    template_for,
)
from crftool.segmentation.text import Text
from crftool.segmentation.triggers import learn_adaptive_model
from crftool.training.induction.rounds import induce
from crftool.training.monitor import Monitor
from crftool.training.options import Options

# Chosen on held-out stories. More candidates give deep conjunctions, which fit noise.
INDUCTION = Options(
    induce=True, cost=0.3, eta=1e-3, rounds=8, per_round=400, candidates=30, min_gain=0.2
)
CHAIN_SENTENCES = 500  # the text is cut into chains of this length, for the threads to share
FEW_STORIES = 50
FOLDS = 2


class Trainer:
    """Fits all that comes before the CRF, so that any state of the CRF makes a segmenter."""

    def __init__(
        self,
        stories: Corpus,
        evidence: Collection[str],
        chain: bool,
        threads: int,
        monitor: Monitor,
    ) -> None:
        self.stories, self.evidence, self.monitor = stories, evidence, monitor
        self.options = replace(INDUCTION, thread=threads)
        self.text = text = Text.of(stories)
        self._check()
        self.lexicon = StoryLexicon.count(text)
        self.language: AdaptiveModel | None = None
        relevance = None
        if "relevance" in evidence:
            pool = Pool(threads)
            monitor.stage("training the language models")
            self.language = learn_adaptive_model(text, self.lexicon, pool)
            monitor.stage("measuring relevance on held-out text")
            relevance = held_out_relevance(text, self.lexicon, pool)
        measures = measure(text, self.lexicon, relevance, evidence)
        self.cuts = {name: choose_cuts(values, text.opens) for name, values in measures.items()}
        columns = columns_of(text, self.lexicon, measures, self.cuts, evidence)
        starts = np.append(np.arange(0, text.sentences, CHAIN_SENTENCES), text.sentences)
        self.template = template_for(columns, chain)
        self.corpus = as_corpus([*columns, _places(text.opens, chain)], starts)

    def _check(self) -> None:
        name, stories = self.stories.files[0][1], int(self.text.opens.sum())
        form = "put a sentence on each line, and a blank line between stories"
        if stories < 2:
            raise DataError(f"{name}: only one story, so no break to learn from; {form}")
        if stories == self.text.sentences:
            raise DataError(f"{name}: every story is a single line; {form}")
        if stories < FEW_STORIES:
            warn(f"{name}: only {stories} stories; a good segmenter needs hundreds")
        if self.text.lengths.max() <= 4 and np.ptp(self.text.lengths) == 0:
            warn(f"{name}: these lines look like columns, not like sentences; {form}")

    def train(self) -> Model:
        try:
            with warnings.catch_warnings():  # they would be about our columns, not the user's text
                warnings.simplefilter("ignore", DataWarning)
                return induce(self.template, self.corpus, self.options, self.monitor)
        except DataError:
            raise DataError(
                f"{self.stories.files[0][1]}: nothing in these {int(self.text.opens.sum())} stories"
                " tells where they begin; train on more of them"
            ) from None

    def segmenter(self, model: Model) -> Segmenter:
        """Its threshold gives the training text as many stories as it has."""
        stories = int(self.text.opens.sum())
        ranked = np.sort(break_probabilities(model, self.corpus))[::-1]
        threshold = min(round(float(ranked[stories - 1 : stories + 1].mean()), 4), 0.5)
        facts = {
            "stories": stories,
            "sentences": self.text.sentences,
            "tokens": self.stories.tokens,
            "encoding": self.stories.schema.source_encoding,
        }
        schema = model.schema._replace(source_encoding=self.stories.schema.source_encoding)
        model = replace(model, schema=schema, training=model.training | facts)
        return Segmenter(model, self.lexicon, self.language, self.evidence, self.cuts, threshold)


def held_out_relevance(text: Text, lexicon: StoryLexicon, pool: Pool) -> Doubles:
    """Each sentence's relevance under language models that have not seen it, as in use."""
    parts = []
    for kept in text.folds(FOLDS):
        language, part = learn_adaptive_model(text.select(~kept), lexicon, pool), text.select(kept)
        parts.append(language.likelihoods(lexicon.ids(part), part.starts).relevance)
    return np.concatenate(parts)


def _places(opens: Bools, chain: bool) -> Column:
    """The labels. With a story's ends named, the chain learns that stories are seldom short."""
    places = [opens, np.roll(opens, -1) & chain, np.roll(opens, 1) & chain]
    labels = Strings.of([FIRST, LAST, SECOND, MIDDLE])
    return Column("place", (0,), labels, np.select(places, range(3), 3))
