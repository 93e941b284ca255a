"""The features chosen so far on one side of a template: its U lines, or its B lines."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crftool.corpus.strings import Strings
from crftool.features.attributes import Attributes
from crftool.features.conjunctions import (
    Conjunction,
    as_matrix,
    matches,
    side_by_side,
    without_repeats,
)
from crftool.kernels.arrays import Bools2, Ints
from crftool.kernels.matrix import SparseMatrix
from crftool.model.weights import WeightTable


class Feature(NamedTuple):
    gain: float
    conjunction: Conjunction
    column: int  # of the weights: a label, or a transition


class FeatureSet:
    """Only grows, so that an earlier model is a prefix of its conjunctions."""

    def __init__(
        self, atoms: Attributes, test_of: Ints, token_tests: SparseMatrix, columns: int
    ) -> None:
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
        self.matrix = SparseMatrix.empty(token_tests.height)

    def __len__(self) -> int:
        return len(self.conjunctions)

    def has(self, conjunction: Conjunction, column: int) -> bool:
        return conjunction in self.number and bool(self.chosen[self.number[conjunction], column])

    def matches(self, conjunctions: Sequence[Conjunction]) -> SparseMatrix:
        return matches(as_matrix(conjunctions), self.token_tests, self.tests)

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
            self.matrix = side_by_side(self.matrix, known, self.matches(self.conjunctions[known:]))

    def table(self) -> WeightTable:
        """The layout of the chosen weights."""
        return WeightTable.blank(len(self), self.columns).only(np.flatnonzero(self.chosen))

    def attributes(self) -> Attributes:
        return Attributes.conjoined(
            self.atoms.index.keys[self.atom_of],
            Strings.of(self.names),
            as_matrix(self.conjunctions),
            np.array(self.gains, np.float32),
        )
