"""Attributes: expanded template lines, each of which owns a row of weights."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from crftool.corpus.index import KeyIndex
from crftool.corpus.strings import Strings
from crftool.features.expansion import Expansion
from crftool.features.rows import ALL_ONES, Rows
from crftool.kernels.arrays import Array, Bools, Floats, Ints, Longs

CHUNK_KEYS = 1 << 16


@dataclass(eq=False)
class Attributes:
    """Induced attributes are conjunctions: `index` then numbers the tests that they are made of."""

    index: KeyIndex
    names: Strings
    members: Rows | None = None  # the tests of each conjunction
    gains: Floats | None = None  # of each conjunction, when it was first chosen

    @classmethod
    def named(cls, names: Strings) -> Attributes:
        """Raises ValueError if a name is repeated."""
        return cls(KeyIndex(names.keys()), names)

    @classmethod
    def conjoined(cls, keys: Longs, names: Strings, members: Rows, gains: Floats) -> Attributes:
        """Conjunctions of the tests with these keys, of which only those in use are kept."""
        used, ids = np.unique(members.ids, return_inverse=True)
        return cls(KeyIndex(keys[used]), names, Rows(members.starts, ids.astype(np.int32)), gains)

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

    def rows(self, expansion: Expansion, first: int, last: int) -> Rows:
        """Which of these attributes each token of the sentences first..last has."""
        keys = expansion.keys(first, last)
        ids = self.index.find(keys.ravel()).reshape(keys.shape)
        if self.members is None:
            return Rows.from_table(ids, expansion.values(first, last))
        from crftool.features.conjunctions import matches

        return matches(self.members, Rows.from_table(ids), len(self.index))

    def to_arrays(self) -> dict[str, Array]:
        arrays: dict[str, Array] = {
            "keys": self.index.keys,
            "slots": self.index.slots,
            "names": self.names.text,
            "name_starts": self.names.starts,
        }
        if self.members is not None and self.gains is not None:
            members = self.members
            arrays |= {"members": members.ids, "member_starts": members.starts, "gains": self.gains}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Attributes:
        """Raises ValueError for arrays that would lead a kernel astray."""
        keys, slots = typed(arrays["keys"], np.int64), typed(arrays["slots"], np.int32)
        text, starts = typed(arrays["names"], np.uint8), typed(arrays["name_starts"], np.int64)
        if len(slots).bit_count() != 1 or slots.min() != -1 or slots.max() >= len(keys):
            raise ValueError("an attribute table is malformed")
        members, gains = _conjunctions(arrays, len(keys)) if "members" in arrays else (None, None)
        count = len(keys) if members is None else members.height
        if len(starts) != count + 1 or starts[0] != 0 or starts[-1] != len(text):
            raise ValueError("the attribute names do not match the keys")
        if (starts[1:] < starts[:-1]).any():
            raise ValueError("the attribute names are out of order")
        return cls(KeyIndex(keys, slots), Strings(text, starts), members, gains)


def _conjunctions(arrays: Mapping[str, Array], tests: int) -> tuple[Rows, Floats]:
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
    return Rows(starts, ids), gains


def typed(array: Array, dtype: type) -> Array:
    if array.dtype != dtype:
        raise ValueError("a section has the wrong type")
    return array


def cut(starts: Longs, size: int) -> list[tuple[int, int]]:
    """Ranges of consecutive items, such as sentences, that hold about `size` entries each."""
    marks = np.searchsorted(starts, np.arange(starts[0], starts[-1], max(size, 1))).tolist()
    return list(itertools.pairwise(sorted({0, *marks, len(starts) - 1})))


def numbering(kept: Bools) -> Ints:
    """New ids for what is kept, and -1 for the rest."""
    return np.where(kept, np.cumsum(kept, dtype=np.int32) - 1, -1).astype(np.int32)


def collect_attributes(expansion: Expansion, least: int = 1) -> tuple[Attributes, Rows]:
    """The attributes that occur at least `least` times, and which of them each token has."""
    corpus, width = expansion.corpus, expansion.width
    index = KeyIndex()
    ids = np.empty((corpus.tokens, width), np.int32)
    values = np.empty(ids.shape, np.float32) if expansion.numeric else None
    firsts = [np.empty(0, np.int64)]
    for first, last in cut(corpus.starts, CHUNK_KEYS // max(width, 1)):
        begin, end = corpus.starts[first], corpus.starts[last]
        found, new = index.add(expansion.keys(first, last).ravel())
        ids[begin:end] = found.reshape(end - begin, width)
        firsts.append(new + begin * width)
        if values is not None:
            values[begin:end] = expansion.values(first, last)
    places = np.concatenate(firsts)
    rows = Rows.from_table(ids, values)
    if least > 1:
        kept = rows.counts(len(index)) >= least
        rows = rows.renumber(numbering(kept))
        index, places = KeyIndex(index.keys[kept]), places[kept]
    return Attributes(index, expansion.names(places)), rows


def merge_twins(rows: Rows, width: int) -> tuple[Rows, Ints]:
    """Give one id to attributes that occur at exactly the same tokens, using up `rows`.

    Their weights are equal at the optimum, so one row can hold their sum. Also returns each
    attribute's new id.
    """
    merged, firsts = KeyIndex().add(rows.column_keys(width))
    new_ids = np.full(width, -1, np.int32)
    new_ids[firsts] = merged[firsts]
    return rows.renumber(new_ids), merged


def edge_classes(rows: Rows, has_parent: Bools) -> tuple[Rows, Ints]:
    """The distinct rows among the tokens that have a parent, and which one each token has."""
    keys = rows.row_keys(np.zeros(rows.height, np.int64))
    keys[~has_parent] = -1
    classes, firsts = KeyIndex().add(keys)
    if not len(firsts):
        return Rows(np.zeros(2, np.int64), rows.ids[:0], ALL_ONES), np.zeros_like(classes)
    return rows.take(firsts), np.maximum(classes, 0)
