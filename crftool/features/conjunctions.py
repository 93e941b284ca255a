"""Conjunctions of tests, as a sparse matrix with a row of tests for each."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from crftool.features.rows import Rows
from crftool.kernels import conjunctions as kernels
from crftool.kernels.arrays import offsets

Conjunction = tuple[int, ...]  # its tests, ascending

USUAL_MATCHES = 128  # a token; only a first guess at the room needed


def as_rows(conjunctions: Sequence[Conjunction]) -> Rows:
    lengths = np.fromiter(map(len, conjunctions), np.int64, len(conjunctions))
    return Rows(offsets(lengths), np.fromiter(itertools.chain(*conjunctions), np.int32))


def matches(conjunctions: Rows, token_tests: Rows, tests: int) -> Rows:
    """Which conjunctions hold at each token, given which of `tests` tests it passes."""
    count = conjunctions.height
    scratch = (
        np.zeros(tests, np.int64),
        np.empty((count + 1, 2), np.int64),
        np.empty(kernels.WORD, np.int64),
    )
    parts, starts = [], token_tests.starts
    while True:
        room = kernels.WORD * count + min(count, USUAL_MATCHES) * len(starts)
        found, ids = np.empty(len(starts), np.int64), np.empty(room, np.int32)
        done = kernels.match(
            starts, token_tests.ids, conjunctions.starts, conjunctions.ids, *scratch, found, ids
        )
        parts.append(Rows(found[: done + 1], ids[: found[done]]))
        starts = starts[done:]
        if len(starts) == 1:
            return parts[0] if len(parts) == 1 else Rows.stack(parts)


def side_by_side(left: Rows, width: int, right: Rows) -> Rows:
    """One matrix of both, in which the ids of `right` follow the `width` ids of `left`."""
    ids = np.empty(len(left.ids) + len(right.ids), np.int32)
    kernels.append_columns(left.starts, left.ids, right.starts, right.ids, width, ids)
    return Rows(left.starts + right.starts, ids)


def without_repeats(rows: Rows, width: int) -> Rows:
    """Two template lines may give a token the same test. Uses up `rows`."""
    kernels.mark_repeats(rows.starts, rows.ids, np.full(width, -1, np.int64))
    return rows.renumber()
