"""Files that are read by position, and never mapped.

A mapped file that is overwritten in place, as by `cp`, kills the process, and Windows lets nobody
replace one. That rules out `mmap` and `numpy.load(mmap_mode=...)`.
"""

from __future__ import annotations

import itertools
import os
import sys
import threading
import weakref
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crftool.errors import Error
from crftool.kernels.arrays import Array, Bytes, aligned
from crftool.machine import Pool

PART_BYTES = 1 << 22  # for one thread at a time
MOST_BYTES = 1 << 30  # in one call: macOS refuses 2 GiB


class HeldFile:
    """A regular file as it was when opened. Threads and forks may share it."""

    def __init__(self, descriptor: int, name: str, kind: type[Error]) -> None:
        """It keeps a copy of the descriptor, and raises errors of that kind."""
        self._file = open(os.dup(descriptor), "rb", 0)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._name, self._kind, self._lock = name, kind, threading.Lock()
        self.size, self._time = self._stamp()

    def read(self, count: int) -> Bytes:
        """Its first bytes."""
        data = aligned(count, dtype=np.uint8)
        parts = range(0, count, PART_BYTES)
        pool = Pool(0 if len(parts) > 1 else 1)
        pool.map(lambda at: self.fill([(at, data[at : at + PART_BYTES].data)]), parts)
        return data

    def fill(self, parts: list[tuple[int, memoryview]]) -> None:
        """Each from its position."""
        try:
            is_whole = all(itertools.starmap(self._fill, parts))
            is_same = is_whole and self._stamp() == (self.size, self._time)
        except OSError as error:
            raise self._kind(f"{self._name}: cannot read: {error.strerror}; try again") from None
        if not is_same:
            raise self._kind(
                f"{self._name}: the file changed while it was in use; open it again, and replace"
                " such a file by renaming, as `mv` does"
            )

    def _fill(self, position: int, out: memoryview) -> bool:
        while len(out):
            if sys.platform == "win32":
                with self._lock:
                    self._file.seek(position)
                    count = self._file.readinto(out)
            elif hasattr(os, "preadv"):
                count = os.preadv(self._file.fileno(), [out[:MOST_BYTES]], position)
            else:  # before macOS 11
                data = os.pread(self._file.fileno(), min(len(out), PART_BYTES), position)
                out[: (count := len(data))] = data
            if not count:
                return False
            position, out = position + count, out[count:]
        return True

    def _stamp(self) -> tuple[int, int]:
        status = os.fstat(self._file.fileno())
        return status.st_size, status.st_mtime_ns


@dataclass(frozen=True)
class StoredArray:
    """Stands for an array whose rows stay in a file until they are asked for."""

    file: HeldFile
    offset: int
    dtype: np.dtype[Any]
    shape: tuple[int, ...]

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, which: Array) -> Array:
        wanted, places = np.unique(which, return_inverse=True)
        rows = np.empty((len(wanted), *self.shape[1:]), self.dtype)
        data, size = rows.reshape(-1).view(np.uint8).data, rows[:1].nbytes
        runs = np.flatnonzero(np.diff(wanted, prepend=-2, append=-1) != 1).tolist()
        self.file.fill(
            [
                (self.offset + int(wanted[first]) * size, data[first * size : last * size])
                for first, last in itertools.pairwise(runs if len(wanted) else ())
            ]
        )
        return rows if np.array_equal(wanted, which) else rows[places]

    def view(self, dtype: Any) -> StoredArray:
        """Of one with a single dimension."""
        count = len(self) * self.dtype.itemsize // np.dtype(dtype).itemsize
        return replace(self, dtype=np.dtype(dtype), shape=(count,))

    def __array__(self, *_: Any, **__: Any) -> Array:
        whole = np.empty(self.shape, self.dtype)
        self.file.fill([(self.offset, whole.reshape(-1).view(np.uint8).data)])
        return whole

    def __reduce__(self) -> Any:
        return np.asarray, (np.asarray(self),)
