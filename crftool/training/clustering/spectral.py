"""Word classes from the words' neighbours, by canonical correlation (Stratos and others, 2015).

A word's vector is its row in the leading singular vectors of a matrix of scaled counts, at unit
length. Under Brown's model of text, all the words of a class then have the same vector.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from crftool.corpus.strings import Strings
from crftool.features.embeddings import nearest
from crftool.features.tables import ClassTable
from crftool.kernels.arrays import Floats2, Ints, Longs, cut, offsets
from crftool.kernels.matrix import SparseMatrix
from crftool.machine import Pool
from crftool.model.weights import WeightTable
from crftool.training.clustering.neighbours import BITS, EDGE, REACH, UNCOUNTED, Neighbours
from crftool.training.clustering.vectors import (
    in_bytes,
    k_means,
    principal,
    projected,
    unit_length,
)

MOST_WORDS, MOST_CONTEXTS, MOST_FITTED = 150_000, 5_000, 10_000  # each are the commonest
SIZE, SPARE = 64, 16  # numbers of a vector, and more while they are sought
SWEEPS = 4
CLUSTERS = 8, 16, 32, 64, 128, 256, 512
SMOOTHING = 0.75  # the power of a context's total
ENTRIES_AT_A_TIME = 1 << 18


def word_classes(found: Neighbours, pool: Pool, stage: Callable[[str], None]) -> list[ClassTable]:
    """Several clusterings, since they gain most together (Agerri and Rigau, 2016)."""
    order = np.argsort(-found.counts, kind="stable")
    words = order[order != EDGE][:MOST_WORDS]
    # Unless the text is tiny, a word that came once gets no class, and so stands for new ones.
    repeated = words[found.counts[words] > 1]
    words = repeated if len(repeated) >= CLUSTERS[-1] else words
    contexts = np.union1d(repeated[:MOST_CONTEXTS], [EDGE])
    matrix = _scaled_counts(found, words, contexts)
    has_row = matrix.lengths() > 0
    stage("comparing words")
    rows = _leading(matrix, 2 * REACH * len(contexts), pool)[has_row]
    stage("clustering words")
    keys, by_key = np.unique(found.keys[words[has_row]], return_index=True)
    tables = {}
    for count in CLUSTERS:
        own = unit_length(rows[:, : count // 2].copy())  # few classes differ in few directions
        vectors = in_bytes(unit_length(own - own.mean(axis=0, dtype=np.float64).astype(np.float32)))
        centres = k_means(vectors[:MOST_FITTED], count, pool)
        names = Strings.of(b"c%d" % at for at in range(len(centres)))
        ids = nearest(vectors, centres)[by_key].astype(np.uint16)
        tables[len(centres)] = ClassTable(keys, names, ids)
    return list(tables.values())


def _scaled_counts(found: Neighbours, words: Longs, contexts: Longs) -> SparseMatrix:
    """A row for each word, and a column for each context at each offset."""
    row_of, column_of = np.full((2, UNCOUNTED + 1), -1, np.int32)
    row_of[words], column_of[contexts] = np.arange(len(words)), np.arange(len(contexts))
    first, second, far = ((found.pairs >> n * BITS & UNCOUNTED).astype(np.int32) for n in (2, 1, 0))
    parts = []
    for side, (word, context) in enumerate([(first, second), (second, first)]):
        kept = (row_of[word] >= 0) & (column_of[context] >= 0)
        columns = (column_of[context[kept]] * 2 + side) * REACH + far[kept]
        parts.append((row_of[word[kept]], columns, found.pair_counts[kept].astype(np.float32)))
    del first, second, far, word, context
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    parts.clear()
    np.sqrt(values, out=values)
    totals = np.bincount(rows, values), np.bincount(columns, values) ** SMOOTHING
    for own, ids in zip(totals, (rows, columns), strict=True):
        values /= np.sqrt(own).astype(np.float32)[ids]
    return _by_row(rows, columns, values, len(words))


def _by_row(rows: Ints, columns: Ints, values: Floats2, height: int) -> SparseMatrix:
    order = np.argsort(rows, kind="stable")
    return SparseMatrix(offsets(np.bincount(rows, minlength=height)), columns[order], values[order])


def _leading(matrix: SparseMatrix, width: int, pool: Pool) -> Floats2:
    """Its first left singular vectors, by subspace iteration (Halko and others, 2011).

    Each is weighted by the root of its value, since the last ones may be only noise.
    """
    transposed = matrix.transpose(width)
    basis = np.random.RandomState(0).standard_normal((width, SIZE + SPARE)).astype(np.float32)
    for side in itertools.islice(itertools.cycle([matrix, transposed]), 2 * SWEEPS + 1):
        basis = _times(side, basis, pool)
        directions, lengths = principal(basis, SIZE + SPARE)
        basis = projected(basis, directions / lengths)
    return basis[:, :SIZE] * np.sqrt(lengths[:SIZE] / lengths[0]).astype(np.float32)


def _times(matrix: SparseMatrix, dense: Floats2, pool: Pool) -> Floats2:
    table, out = WeightTable.dense(dense), np.empty((matrix.height, dense.shape[1]), np.float32)

    def multiply(rows: tuple[int, int]) -> None:
        out[rows[0] : rows[1]] = table.score(matrix.between(*rows))[:, : table.width]

    pool.map(multiply, cut(matrix.starts, ENTRIES_AT_A_TIME))
    return out
