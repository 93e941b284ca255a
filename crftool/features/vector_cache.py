"""Gets the vectors of sentences from a slow source once, and keeps them on disk.

Sentences are kept one by one, so a run that was stopped goes on, and more data cost only the new.
"""

from __future__ import annotations

import contextlib
import glob
import hashlib
import os
import zipfile
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from tqdm import tqdm

from crftool.errors import Error, warn
from crftool.files import replacing
from crftool.kernels.arrays import Array, Ints, Longs, cut, offsets, ranges
from crftool.kernels.runtime.cache import cache_folder

FILE_TOKENS = 16_384
LARGEST = float(np.finfo(np.float16).max)

Sentences = Sequence[Sequence[str]]
Encode = Callable[[Sentences], Iterator[tuple[int, Array]]]  # tokens done, and all the vectors


class VectorCache:
    def __init__(self, name: str) -> None:
        self._folder, self._is_broken = os.path.join(cache_folder(), "vectors", name), False

    def find(self, keys: Longs) -> Iterator[tuple[Longs, Array]]:
        """Some of these sentences, by number, with their rows. A damaged file is passed over."""
        for name in sorted(glob.glob("*.npz", root_dir=self._folder)):
            faults = OSError, ValueError, KeyError, IndexError, EOFError, zipfile.BadZipFile
            with contextlib.suppress(*faults), np.load(os.path.join(self._folder, name)) as held:
                _, wanted, found = np.intersect1d(keys, held["keys"], return_indices=True)
                if len(wanted):
                    yield wanted, held["rows"][ranges(held["starts"], found)[1]]

    def add(self, keys: Longs, starts: Longs, rows: Array) -> None:
        name = hashlib.sha256(keys.tobytes()).hexdigest()[:24]
        try:
            os.makedirs(self._folder, 0o700, exist_ok=True)  # they tell of the user's text
            with replacing(os.path.join(self._folder, f"{name}.npz")) as file:
                np.savez(file, keys=keys, starts=starts, rows=rows)
        except (OSError, Error):
            if not self._is_broken:
                warn(
                    f"{self._folder}: cannot keep the vectors there, so the next run will encode"
                    " again; free some space, or set XDG_CACHE_HOME to another folder"
                )
            self._is_broken = True


def vectors_by_sentence(
    sentences: Sentences, encode: Encode, cache: VectorCache | None, quiet: bool
) -> tuple[Array, Ints]:
    """Rows in float16, whether they were cached or not, and the row of each token."""
    numbers: dict[tuple[str, ...], int] = {}
    which = np.array([numbers.setdefault(tuple(words), len(numbers)) for words in sentences])
    distinct, lengths = list(numbers), np.array(list(map(len, numbers)))
    digests = (hashlib.sha256(ascii(words).encode()).digest()[:8] for words in distinct)
    keys, starts = np.frombuffer(b"".join(digests), np.int64), offsets(lengths)
    rows, is_wanted = np.empty((0, 0), np.float16), np.ones(len(keys), np.bool_)

    def keep(some: Longs, vectors: Array) -> None:
        nonlocal rows
        rows = rows if rows.size else np.empty((starts[-1], vectors.shape[1]), np.float16)
        rows[ranges(starts, some)[1]], is_wanted[some] = vectors, False

    for found in cache.find(keys) if cache else ():
        keep(*found)
    wanted = np.flatnonzero(is_wanted)
    before = offsets(lengths[wanted])
    shown: dict[str, Any] = {"desc": "encoding", "unit": " tokens", "disable": quiet or None}
    with tqdm(total=int(before[-1]), leave=False, delay=0 if cache else 2, **shown) as bar:
        for first, last in cut(before, FILE_TOKENS) if len(wanted) else ():
            some = wanted[first:last]
            for done, vectors in encode([distinct[number] for number in some.tolist()]):  # noqa: B007
                bar.update(int(before[first]) + done - bar.n)
            keep(some, vectors := vectors.clip(-LARGEST, LARGEST).astype(np.float16))
            if cache:
                cache.add(keys[some], offsets(lengths[some]), vectors)
    return rows, ranges(starts, which)[1].astype(np.int32)
