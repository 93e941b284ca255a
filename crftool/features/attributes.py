"""Attributes, such as expanded template lines, each of which owns a row of weights."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from crftool.corpus.index import KeyIndex
from crftool.corpus.strings import Strings
from crftool.features.source import AttributeSource, Observations, Rereadings
from crftool.kernels.arrays import (
    Array,
    Bools,
    Floats,
    Ints,
    Longs,
    cut,
    distinct,
    narrowed,
    starts_of,
    typed,
)
from crftool.kernels.matrix import SparseMatrix
from crftool.machine import Pool

CHUNK_KEYS = 1 << 16


@dataclass(eq=False)
class Attributes:
    """Induced attributes are conjunctions: `index` then numbers the tests that they are made of."""

    index: KeyIndex
    names: Strings
    members: SparseMatrix | None = None  # the tests of each conjunction
    gains: Floats | None = None  # of each conjunction, when it was first chosen

    @classmethod
    def named(cls, names: Strings) -> Attributes:
        """Raises ValueError if a name is repeated."""
        return cls(KeyIndex(names.keys()), names)

    @classmethod
    def conjoined(
        cls, keys: Longs, names: Strings, members: SparseMatrix, gains: Floats
    ) -> Attributes:
        """Conjunctions of the tests with these keys, of which only those in use are kept."""
        used, ids = np.unique(members.ids, return_inverse=True)
        return cls(KeyIndex(keys[used]), names, members._replace(ids=ids.astype(np.int32)), gains)

    def __len__(self) -> int:
        return len(self.names)

    @property
    def induced(self) -> bool:
        return self.members is not None

    def take(self, which: Array) -> Attributes:
        names = self.names.take(which)
        if self.members is None or self.gains is None:
            return Attributes(KeyIndex(self.index.keys[which]), names)
        return self.conjoined(self.index.keys, names, self.members.take(which), self.gains[which])

    def matrix(self, source: AttributeSource, first: int, last: int) -> SparseMatrix:
        """Which of these attributes each token of the sentences first..last has."""
        return self.among(source.observe(first, last))

    def among(self, observed: Observations) -> SparseMatrix:
        """Likewise. Uses up what was observed."""
        starts, keys, values = observed
        found = SparseMatrix(starts, self.index.find(keys), values).renumber()
        if self.members is None:
            return found
        from crftool.features.conjunctions import matches

        return matches(self.members, found, len(self.index))

    def to_arrays(self, with_names: bool = True) -> dict[str, Array]:
        arrays: dict[str, Array] = {"keys": self.index.keys, "slots": self.index.slots}
        if with_names:
            arrays |= {"names": self.names.text, "name_lengths": narrowed(self.names.lengths())}
        if self.members is not None and self.gains is not None:
            members = self.members
            arrays |= {"members": members.ids, "member_starts": members.starts, "gains": self.gains}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], names: Strings | None = None) -> Attributes:
        """Raises ValueError for arrays that would lead a kernel astray."""
        keys, slots = typed(arrays["keys"], np.int64), arrays.get("slots")
        if slots is not None and (
            len(typed(slots, np.int32)).bit_count() != 1
            or slots.min() != -1
            or slots.max() >= len(keys)
        ):
            raise ValueError("an attribute table is malformed")
        members, gains = _conjunctions(arrays, len(keys)) if "members" in arrays else (None, None)
        if names is None:
            names = Strings(typed(arrays["names"], np.uint8), starts_of(arrays["name_lengths"]))
            count = len(keys) if members is None else members.height
            if len(names) != count or names.starts[-1] != len(names.text):
                raise ValueError("the attribute names do not match the keys")
        return cls(KeyIndex(keys, slots), names, members, gains)


def _conjunctions(arrays: Mapping[str, Array], tests: int) -> tuple[SparseMatrix, Floats]:
    starts, ids = typed(arrays["member_starts"], np.int64), typed(arrays["members"], np.int32)
    gains = typed(arrays["gains"], np.float32)
    if (
        len(starts) != len(gains) + 1
        or starts[0] != 0
        or starts[-1] != len(ids)
        or (starts[1:] <= starts[:-1]).any()
        or ((ids < 0) | (ids >= tests)).any()
        or not np.isfinite(gains).all()
    ):
        raise ValueError("the conjunctions are malformed")
    return SparseMatrix(starts, ids), gains


def numbering(kept: Bools) -> Ints:
    """New ids for what is kept, and -1 for the rest."""
    return np.where(kept, np.cumsum(kept, dtype=np.int32) - 1, -1).astype(np.int32)


def frequencies(
    rereadings: Rereadings, index: KeyIndex, matrix: SparseMatrix, by_token: bool
) -> Longs:
    """What -f compares. CRF++ counts each line that gives an attribute, even at one token.

    A cell that several tokens read counts once, or else -f would keep a word that occurs once.
    """
    counts = matrix.row_counts(len(index)) if by_token else matrix.counts(len(index))
    for keys, cells in rereadings:
        ids = index.find(keys).astype(np.int64)
        pairs = distinct(((ids << 32) + cells.view(np.uint32))[ids >= 0])
        reread, times = np.unique(pairs >> 32, return_counts=True)
        counts[reread] = times
    return counts


def frequent(counts: Longs, index: KeyIndex, least: int, exempt: KeyIndex | None) -> Bools:
    """Those that occur `least` times, or are `exempt` and occur at all."""
    kept = counts >= max(least, 1)
    return kept | ((counts > 0) & (exempt.find(index.keys) >= 0)) if exempt else kept


def find_attributes(source: AttributeSource, pool: Pool) -> tuple[KeyIndex, SparseMatrix, Longs]:
    """Their keys, which of them each token has, and the place where each is first met."""
    index, ids = KeyIndex(), np.empty(source.places[-1], np.int32)
    values = np.empty(len(ids) if source.numeric else 0, np.float32)
    starts, firsts = [np.zeros(1, np.int64)], [np.empty(0, np.int64)]

    def observe(span: tuple[int, int]) -> tuple[int, Longs]:
        begin, end = source.places[span[0]], source.places[span[1]]
        own_starts, keys, values[begin:end] = source.observe(*span)
        starts.append(own_starts[1:] + begin)
        return begin, keys

    def number(observed: tuple[int, Longs]) -> None:
        begin, keys = observed
        ids[begin : begin + len(keys)], new = index.add(keys)
        firsts.append(new + begin)

    # Ids go by order of appearance, so the chunks are numbered one after another.
    pool.pipe(observe, number, cut(source.places, CHUNK_KEYS))
    matrix = SparseMatrix(np.concatenate(starts), ids, values).renumber()
    return index, matrix, np.concatenate(firsts)


def collect_attributes(
    source: AttributeSource,
    least: int = 1,
    exempt: KeyIndex | None = None,
    pool: Pool | None = None,
    by_token: bool = False,
) -> tuple[Attributes, SparseMatrix]:
    """The attributes that are `frequent`, and which each token has."""
    index, matrix, places = find_attributes(source, pool or Pool(1))
    if least > 1:
        counts = frequencies(source.rereadings(), index, matrix, by_token)
        kept = frequent(counts, index, least, exempt)
        matrix = matrix.renumber(numbering(kept))
        index, places = KeyIndex(index.keys[kept]), places[kept]
    elif len(index.slots) > 8 * len(index):  # it grew for a whole chunk of keys, and would be saved
        index = KeyIndex(index.keys.copy())
    return Attributes(index, source.names(places)), matrix


def merge_duplicates(matrix: SparseMatrix, width: int, apart: Array) -> tuple[SparseMatrix, Ints]:
    """Give one id to attributes that occur at exactly the same tokens, using up `matrix`.

    Their weights are equal at the optimum, so one row can hold their sum. Those listed as `apart`
    keep an id of their own. Also returns each attribute's new id.
    """
    keys = matrix.keys(width)
    keys[apart] = np.arange(len(apart)) + 1
    merged, firsts = KeyIndex().add(keys)
    new_ids = np.full(width, -1, np.int32)
    new_ids[firsts] = merged[firsts]
    return matrix.renumber(new_ids), merged


def edge_classes(matrix: SparseMatrix, has_parent: Bools) -> tuple[SparseMatrix, Ints]:
    """The distinct rows among the tokens that have a parent, and which one each token has."""
    keys = matrix.keys()
    keys[~has_parent] = -1
    classes, firsts = KeyIndex().add(keys)
    if not len(firsts):
        return SparseMatrix.empty(1), np.zeros_like(classes)
    return matrix.take(firsts), np.maximum(classes, 0)
