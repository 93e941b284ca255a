"""The features chosen so far on one side of a template: its U lines, or its B lines."""

from __future__ import annotations

import itertools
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
from crftool.kernels.arrays import Bools2, Ints, Longs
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
        self.atoms, self.test_of, self.columns = atoms, test_of, columns
        self.atom_of = np.unique(test_of, return_index=True)[1]
        self.keys = atoms.index.keys[self.atom_of]  # of each test
        self.pinned: dict[int, int] = {}  # the tests of keys that a model must keep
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

    @property
    def tests(self) -> int:
        return len(self.keys)

    def pin(self, keys: Longs) -> list[int]:
        """For each key, a test that is named for it.

        Two may be duplicates in these data and differ elsewhere, so they never share a test.
        One that these data lack holds nowhere.
        """
        taken, duplicates, absent = set(self.pinned.values()), [], []
        for key, atom in zip(keys.tolist(), self.atoms.index.find(keys).tolist(), strict=True):
            if key in self.pinned:
                continue
            if atom < 0:
                absent.append((key, atom))
            elif (test := int(self.test_of[atom])) in taken:
                duplicates.append((key, atom))
            else:
                self.pinned[key], self.keys[test], self.atom_of[test] = test, key, atom
                taken.add(test)
        if more := duplicates + absent:
            copies = self.matches([(self.test_of[atom],) for _, atom in duplicates])
            self.token_tests = side_by_side(self.token_tests, self.tests, copies)
            self.pinned |= {key: self.tests + i for i, (key, _) in enumerate(more)}
            self.keys = np.append(self.keys, [key for key, _ in more])
            self.atom_of = np.append(self.atom_of, [atom for _, atom in more])
            self.test_counts = self.token_tests.counts(self.tests)
        return [self.pinned[key] for key in keys.tolist()]

    def inherit(self, old: Attributes, table: WeightTable, sources: Ints) -> None:
        """Begin with a model's features. `sources` has its column for each of ours, or -1."""
        assert old.members is not None and old.gains is not None and not self
        tests = np.array(self.pin(old.index.keys))[old.members.ids].tolist()
        spans = itertools.pairwise(old.members.starts.tolist())
        self.conjunctions = [tuple(sorted(tests[begin:end])) for begin, end in spans]
        self.number = {conjunction: i for i, conjunction in enumerate(self.conjunctions)}
        self.gains, self.names = old.gains.tolist(), old.names.tolist()
        # A dense table, as in format 1 or after pruning, has zeros for what was not chosen.
        listed = table._replace(values=np.ones_like(table.values)) if table.is_sparse else table
        self.chosen = (listed.to_dense() != 0)[:, sources] & (sources >= 0)
        self.matrix = self.matches(self.conjunctions)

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
            self.keys,
            Strings.of(self.names),
            as_matrix(self.conjunctions),
            np.array(self.gains, np.float32),
        )
