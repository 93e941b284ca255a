"""Labelled data that training does not see, to score its models on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.display import shown
from crftool.corpus.labels import Marks
from crftool.errors import DataError, quoted, warn
from crftool.kernels.arrays import Bools, Ints, Longs, distinct, ranges
from crftool.model.model import Model
from crftool.tagging.tagger import Tagger
from crftool.training.data.content import run_bounds
from crftool.training.data.targets import cell_meanings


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
        return self.measure(model)[0]

    def measure(self, model: Model, sentences: Longs | None = None) -> tuple[float, str]:
        """The score of all the sentences or of these, and its name, which is the same for any."""
        from crftool.evaluation.scores import score_ids

        tagger = Tagger(model)
        labels = list(dict.fromkeys(tagger.decoder.model.labels + self.written))
        number = {label: i for i, label in enumerate(labels)}
        truth = np.array([number[label] for label in self.written])[self.truth]
        starts, scored = self.corpus.starts, self.scored
        if sentences is None:
            found = tagger.labels(self.corpus)
        else:
            read, is_own = with_context(self.corpus, sentences)
            starts, tokens = ranges(starts, sentences)
            found, truth, scored = (
                tagger.labels(read)[is_own],
                truth[tokens],
                scored[tokens],
            )
        if not self.scored.all():  # chunks with holes in them cannot be counted
            return float(np.mean((truth == found)[scored])), "accuracy"
        scores = score_ids(
            list(map(shown, labels)), truth, found, starts, self.corpus.schema.schemes
        )
        return scores.headline, "F1" if scores.chunked else "accuracy"

    def can_score(self, sentences: Longs) -> bool:
        return bool(self.scored[ranges(self.corpus.starts, sentences)[1]].any())


def with_context(corpus: Corpus, sentences: Longs) -> tuple[Corpus, Bools]:
    """These sentences with the rest of their documents, and which of its tokens are theirs."""
    bounds = run_bounds(corpus, corpus.documents)
    read = ranges(bounds, distinct(np.searchsorted(bounds, sentences, "right") - 1))[1]
    whole = corpus.select(read)
    return whole, np.isin(read, sentences).repeat(np.diff(whole.starts))
