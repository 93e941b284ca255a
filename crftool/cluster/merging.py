"""Joins what the shards found into one set of labels and attributes, on the client."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.index import KeyIndex
from crftool.corpus.schema import ASCII
from crftool.corpus.strings import Vocabulary
from crftool.features.attributes import numbering
from crftool.kernels.arrays import Ints, Longs, offsets
from crftool.kernels.matrix import SparseMatrix


class Placement(NamedTuple):
    """Of one shard's node attributes, or its edge attributes."""

    rows: Longs  # the client's numbers for those that are kept, ascending
    new_ids: Ints  # each one's place in `rows`, or -1
    first_seen: Longs  # those that are kept and that no earlier shard has


class Tally:
    """Counts attributes over shards, numbering them as one machine would."""

    def __init__(self) -> None:
        self._index = KeyIndex()
        self._counts = np.zeros(0, np.int64)
        self._shards: list[tuple[Ints, int]] = []

    def add(self, keys: Longs, counts: Longs) -> None:
        known = len(self._index)
        ids, _ = self._index.add(keys)
        if len(self._index) > len(self._counts):
            self._counts = np.pad(self._counts, (0, len(self._index)))
        self._counts[ids] += counts
        self._shards.append((ids, known))

    def prune(self, least: int) -> tuple[KeyIndex, list[Placement]]:
        kept = self._counts[: len(self._index)] >= least
        numbers, placements = numbering(kept), []
        for ids, known in self._shards:
            own = numbers[ids]
            rows = np.sort(own[own >= 0]).astype(np.int64)
            new_ids = np.where(own >= 0, np.searchsorted(rows, own), -1).astype(np.int32)
            placements.append(Placement(rows, new_ids, np.flatnonzero((own >= 0) & (ids >= known))))
        return KeyIndex(self._index.keys[kept]), placements


def join_samples(samples: Sequence[Corpus]) -> Corpus:
    """One small corpus that has every label, and the schema of the whole."""
    first = samples[0]
    telling = [one.schema for one in samples if one.schema.source_encoding != ASCII] or [
        first.schema
    ]
    accents = {schema.accents for schema in telling}
    vocabulary = Vocabulary()
    ids = np.concatenate([vocabulary.add(s.vocabulary.spans())[s.ids] for s in samples])
    begins = offsets(np.array([sample.tokens for sample in samples])).tolist()
    return replace(
        first,
        schema=telling[0]._replace(accents="mixed" if len(accents) > 1 else telling[0].accents),
        skipped=sum(sample.skipped for sample in samples),
        vocabulary=vocabulary.strings(),
        ids=ids,
        starts=np.arange(len(ids) + 1),
        items=first.items and SparseMatrix.empty(len(ids)),
        lines=np.concatenate([sample.lines for sample in samples]),
        files=[
            (b + at, name) for b, s in zip(begins, samples, strict=False) for at, name in s.files
        ],
    )
