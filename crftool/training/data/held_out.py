"""Labelled data that training does not see, to score its models on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.display import shown
from crftool.corpus.labels import Marks
from crftool.errors import DataError, quoted, warn
from crftool.kernels.arrays import Bools, Ints
from crftool.model.model import Model
from crftool.tagging.decoder import Decoder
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

    def measure(self, model: Model) -> tuple[float, str]:
        """The score, and its name."""
        from crftool.evaluation.scores import score_ids

        labels = list(dict.fromkeys(model.labels + self.written))
        number = {label: i for i, label in enumerate(labels)}
        truth = np.array([number[label] for label in self.written])[self.truth]
        found = Decoder(model).labels(self.corpus)
        if not self.scored.all():  # chunks with holes in them cannot be counted
            return float(np.mean((truth == found)[self.scored])), "accuracy"
        scores = score_ids(
            list(map(shown, labels)), truth, found, self.corpus.starts, self.corpus.schema.schemes
        )
        return scores.headline, "F1" if scores.chunked else "accuracy"
