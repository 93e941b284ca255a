"""Labelled data that training does not see, to score its models on."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.display import shown
from crftool.corpus.label_scheme import LabelScheme
from crftool.corpus.labels import Marks
from crftool.errors import DataError, quoted, warn
from crftool.kernels.arrays import Array, Bools, Ints, Longs, distinct, offsets, ranges
from crftool.model.model import Model
from crftool.tagging.decoder import DecodeOptions
from crftool.tagging.tagger import Tagger
from crftool.training.data.content import run_bounds
from crftool.training.data.targets import cell_meanings


class Answers(NamedTuple):
    labels: list[bytes]
    ids: Ints  # (tokens,)


@dataclass(eq=False)
class HeldOut:
    corpus: Corpus
    written: list[bytes]  # the distinct labels
    truth: Ints  # (tokens,): among those
    scored: Bools  # (tokens,): false where the label is missing, or one of several

    @classmethod
    def of(cls, corpus: Corpus, train: Corpus, marks: Marks) -> HeldOut:
        """The corpus is in the schema of the training data."""
        written, truth = corpus.labels()
        meanings = cell_meanings(written, train, marks)
        known = [all(len(cell) == 1 for cell in cells) for cells in meanings]
        scored = np.array(known)[truth]
        if not scored.any():
            raise DataError(f"{corpus.where(0)}: no held-out label is known; give labelled data")
        if {*written}.isdisjoint(train.labels()[0]):
            warn(
                f"{corpus.where(0)}: no held-out label, such as {quoted(written[0])}, is among"
                " those of the training data; give held-out data the same columns, in order"
            )
        return cls(corpus, written, truth, scored)

    def score(self, model: Model) -> float:
        """F1 if the labels are chunks, else accuracy; a fraction."""
        from crftool.evaluation.scores import f1_of

        every = np.arange(self.corpus.sentences)
        return float(f1_of(self.counts(self.tag(model, every), every)[1].sum(axis=0)))

    def tag(self, model: Model, sentences: Longs, options: DecodeOptions | None = None) -> Answers:
        tagger = Tagger(model, options)
        if len(sentences) == self.corpus.sentences:
            return Answers(tagger.decoder.model.labels, tagger.labels(self.corpus))
        read, is_own = with_context(self.corpus, sentences)
        return Answers(tagger.decoder.model.labels, tagger.labels(read)[is_own])

    def counts(self, answers: Answers, sentences: Longs) -> tuple[bool, Array]:
        """As `counts_by_sentence`. The same is counted for any sentences."""
        from crftool.evaluation.scores import counts_by_sentence

        number = {label: i for i, label in enumerate(dict.fromkeys(answers.labels + self.written))}
        starts, tokens = ranges(self.corpus.starts, sentences)
        truth, found = np.array([number[x] for x in self.written])[self.truth[tokens]], answers.ids
        names, schemes = list(map(shown, number)), self.corpus.schema.schemes
        if not self.scored.all():  # chunks with holes in them cannot be counted
            kept, schemes = self.scored[tokens], (LabelScheme(),)
            truth, found, starts = truth[kept], found[kept], offsets(kept)[starts]
        return counts_by_sentence(names, truth, found, starts, schemes)


def with_context(corpus: Corpus, sentences: Longs) -> tuple[Corpus, Bools]:
    """These sentences with the rest of their documents, and which of its tokens are theirs."""
    bounds = run_bounds(corpus, corpus.documents)
    read = ranges(bounds, distinct(np.searchsorted(bounds, sentences, "right") - 1))[1]
    whole = corpus.select(read)
    return whole, np.isin(read, sentences).repeat(np.diff(whole.starts))
