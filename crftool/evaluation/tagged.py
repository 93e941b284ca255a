"""True and predicted labels side by side, with their words."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.display import shown
from crftool.corpus.roles import find_word
from crftool.errors import UsageError
from crftool.evaluation.scores import Schemes, Scores, counts_by_sentence, score_ids
from crftool.kernels.arrays import Array, Bools, Ints, Longs

SURELY_WRONG = 50  # tokens with no label in common: then the columns are not what they should be


class TextColumn(NamedTuple):
    """The distinct values of a column, and which one each token has."""

    values: list[str]
    ids: Ints

    @classmethod
    def of(cls, corpus: Corpus, *columns: int) -> TextColumn:
        values, ids = corpus.labels(columns)
        return cls(list(map(shown, values)), ids)

    def among(self, known: set[str]) -> Bools:
        return np.array([value in known for value in self.values])[self.ids]

    def numbered_by(self, numbers: dict[str, int]) -> Array:
        """Each token's value in `numbers`, to which new values are added."""
        return np.array([numbers.setdefault(v, len(numbers)) for v in self.values])[self.ids]


class Tagged(NamedTuple):
    labels: list[str]
    truth: Array  # (tokens,): indices into `labels`
    predicted: Array
    starts: Longs  # (sentences + 1,)
    words: TextColumn
    column_names: tuple[str, ...]  # of those that the labels join
    schemes: Schemes  # of those, by the truth alone
    where: Callable[[int], str]  # a token is in the truth
    documents: Longs  # the sentences that begin one, if they are marked
    are_lemmas: bool = False  # or other labels that are as many as the words
    is_strict: bool = False

    def scores(self) -> Scores:
        return score_ids(*self._pairs, self.schemes, self.is_strict)

    def counts(self) -> tuple[bool, Array]:
        """As `counts_by_sentence`."""
        return counts_by_sentence(*self._pairs, self.schemes, self.is_strict)

    @property
    def _pairs(self) -> tuple[list[str], Array, Array, Longs]:
        return self.labels, self.truth, self.predicted, self.starts

    def unseen(self, train: Iterable[Corpus]) -> tuple[int, int]:
        """How many tokens have a word that `train` lacks, and how many of those are wrong."""
        known: set[str] = set()
        for file in train:
            if file.items:
                raise UsageError(
                    f"{file.files[0][1]} has attributes, and no words; leave out --train"
                )
            known.update(words_in(file).values)
        new = ~self.words.among(known)
        return int(new.sum()), int((self.truth != self.predicted)[new].sum())


def words_in(corpus: Corpus, labels: Sequence[int] = ()) -> TextColumn:
    return TextColumn.of(corpus, find_word(corpus, labels))


def differs(tagged: Corpus, truth: Corpus, column: int) -> bool:
    numbers: dict[str, int] = {}
    ours, theirs = (TextColumn.of(c, column).numbered_by(numbers) for c in (tagged, truth))
    return not np.array_equal(ours, theirs)
