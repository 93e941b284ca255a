"""Numbers 61-bit keys in order of appearance."""

from __future__ import annotations

import numpy as np

from crftool.kernels.arrays import Ints, Longs
from crftool.kernels.text.hashing import ABSENT, add_keys, find_keys

BATCH = 1 << 16


class KeyIndex:
    def __init__(self, keys: Longs | None = None, slots: Ints | None = None) -> None:
        """An index of distinct `keys`, whose table `slots` is built unless it is given."""
        self._keys = np.empty(0, np.int64) if keys is None else keys
        self._count = len(self._keys)
        self.slots = self._table(self._count) if slots is None else slots

    def __len__(self) -> int:
        return self._count

    @property
    def keys(self) -> Longs:
        return self._keys[: self._count]

    def find(self, keys: Longs) -> Ints:
        """Each key's id, or ABSENT."""
        ids = np.empty(len(keys), np.int32)
        find_keys(self.slots, self._keys, keys, ids)
        return ids

    def add(self, keys: Longs) -> tuple[Ints, Longs]:
        """Each key's id, and where in `keys` the new ones first stand. ABSENT stays so."""
        ids = np.empty(len(keys), np.int32)
        firsts = [np.empty(0, np.int64)]
        for at in range(0, len(keys), BATCH):
            batch = keys[at : at + BATCH]
            self._reserve(self._count + len(batch))
            new = np.empty(len(batch), np.int64)
            added = add_keys(self.slots, self._keys, self._count, batch, ids[at:], new)
            self._count += added
            firsts.append(new[:added] + at)
        return ids, np.concatenate(firsts)

    def _reserve(self, count: int) -> None:
        if count > len(self._keys):
            spare = np.empty(2 * count - self._count, np.int64)
            self._keys = np.concatenate([self.keys, spare])
        if 3 * count > 2 * len(self.slots):
            self.slots = self._table(count)

    def _table(self, room: int) -> Ints:
        slots = np.full(1 << (2 * room).bit_length(), ABSENT, np.int32)
        count = self._count
        ids, firsts = np.empty(count, np.int32), np.empty(count, np.int64)
        if add_keys(slots, np.empty(count, np.int64), 0, self.keys, ids, firsts) != count:
            raise ValueError("the keys of an index must be distinct")
        return slots
