"""The features chosen so far on one side of a template: its U lines, or its B lines."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crftool.corpus.strings import Strings
from crftool.features.attributes import Attributes
from crftool.features.conjunctions import (
    Conjunction,
    as_rows,
    matches,
    side_by_side,
    without_repeats,
)
from crftool.features.rows import Rows
from crftool.kernels.arrays import Bools2, Ints


class Feature(NamedTuple):
    gain: float
    conjunction: Conjunction
    column: int  # of the weights: a label, or a transition


class FeatureSet:
    """Only grows, so that an earlier model is a prefix of its conjunctions."""

    def __init__(self, atoms: Attributes, test_of: Ints, token_tests: Rows, columns: int) -> None:
        """Atoms that hold at the same tokens are one test, `test_of` them, named for the first."""
        self.atoms, self.columns = atoms, columns
        self.atom_of = np.unique(test_of, return_index=True)[1]
        self.tests = len(self.atom_of)
        self.token_tests = without_repeats(token_tests, self.tests)
        self.test_counts = self.token_tests.counts(self.tests)
        self.conjunctions: list[Conjunction] = []
        self.number: dict[Conjunction, int] = {}
        self.gains: list[float] = []
        self.names: list[bytes] = []
        self.chosen: Bools2 = np.zeros((0, columns), np.bool_)
        self.rows = Rows(np.zeros(token_tests.height + 1, np.int64), np.empty(0, np.int32))

    def __len__(self) -> int:
        return len(self.conjunctions)

    def has(self, conjunction: Conjunction, column: int) -> bool:
        return conjunction in self.number and bool(self.chosen[self.number[conjunction], column])

    def matches(self, conjunctions: Sequence[Conjunction]) -> Rows:
        return matches(as_rows(conjunctions), self.token_tests, self.tests)

    def add(self, features: Sequence[Feature]) -> None:
        known = len(self)
        for gain, conjunction, _ in features:
            if self.number.setdefault(conjunction, len(self)) == len(self):
                self.conjunctions.append(conjunction)
                self.gains.append(gain)
                names = sorted(self.atoms.names[self.atom_of[test]] for test in conjunction)
                self.names.append(b" & ".join(names))
        self.chosen = np.pad(self.chosen, ((0, len(self) - known), (0, 0)))
        for _, conjunction, column in features:
            self.chosen[self.number[conjunction], column] = True
        if len(self) > known:
            self.rows = side_by_side(self.rows, known, self.matches(self.conjunctions[known:]))

    def attributes(self) -> Attributes:
        return Attributes.conjoined(
            self.atoms.index.keys[self.atom_of],
            Strings.of(self.names),
            as_rows(self.conjunctions),
            np.array(self.gains, np.float32),
        )
