"""Conjunctions of tests, as a sparse matrix with a row of tests for each."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from crftool.kernels.arrays import offsets
from crftool.kernels.matrix import SparseMatrix
from crftool.kernels.text import conjunctions as kernels

Conjunction = tuple[int, ...]  # its tests, ascending

USUAL_MATCHES = 128  # a token; only a first guess at the room needed


def as_matrix(conjunctions: Sequence[Conjunction]) -> SparseMatrix:
    lengths = np.fromiter(map(len, conjunctions), np.int64, len(conjunctions))
    return SparseMatrix(offsets(lengths), np.fromiter(itertools.chain(*conjunctions), np.int32))


def matches(conjunctions: SparseMatrix, token_tests: SparseMatrix, tests: int) -> SparseMatrix:
    """Which conjunctions hold at each token, given which of `tests` tests it passes."""
    count = conjunctions.height
    hits, cursors = np.empty((count + 1, 2), np.int64), np.empty(kernels.WORD, np.int64)
    scratch = kernels.Scratch(np.zeros(tests, np.int64), hits, cursors)
    parts, starts = [], token_tests.starts
    while True:
        room = kernels.WORD * count + min(count, USUAL_MATCHES) * len(starts)
        found, ids = np.empty(len(starts), np.int64), np.empty(room, np.int32)
        rest = token_tests._replace(starts=starts)
        done = kernels.match(rest, conjunctions, scratch, out=SparseMatrix(found, ids))
        parts.append(SparseMatrix(found[: done + 1], ids[: found[done]]))
        starts = starts[done:]
        if len(starts) == 1:
            return parts[0] if len(parts) == 1 else SparseMatrix.stack(parts)


def side_by_side(left: SparseMatrix, width: int, right: SparseMatrix) -> SparseMatrix:
    """One matrix of both, in which the ids of `right` follow the `width` ids of `left`."""
    ids = np.empty(len(left.ids) + len(right.ids), np.int32)
    kernels.append_columns(left, right, width, ids)
    return SparseMatrix(left.starts + right.starts, ids)


def without_repeats(matrix: SparseMatrix, width: int) -> SparseMatrix:
    """Two template lines may give a token the same test. Uses up `matrix`."""
    kernels.mark_repeats(matrix.starts, matrix.ids, np.full(width, -1, np.int64))
    return matrix.renumber()
