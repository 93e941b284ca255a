"""Principal directions and k-means, which give the same result on any number of threads.

BLAS adds in an order that depends on its threads. So it is given only whole numbers, whose sums are
exact in any order.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from crftool.features.embeddings import ZERO, nearest
from crftool.kernels.arrays import Array, Bytes2, Doubles2, Floats2
from crftool.machine import Pool

ROUNDS = 10  # of k-means
LARGEST = 1 << 15  # of the whole numbers; float64 can add up eight million of their products
ROWS_AT_A_TIME = 4096
FEWEST_MEMBERS = 2  # of a cluster, on average


def _whole(numbers: Array, largest: float) -> Doubles2:
    return np.rint(numbers.astype(np.float64) * (LARGEST / (largest or 1)))


def _parts(rows: Floats2) -> list[Floats2]:
    return np.array_split(rows, len(rows) // ROWS_AT_A_TIME + 1)


def principal(rows: Floats2, count: int) -> tuple[Doubles2, Array]:
    """So many directions with the greatest sums of squares, and the roots of those, in any unit.

    One along which the rows hardly vary is left out.
    """
    largest = float(max(rows.max(), -rows.min()))
    products = sum(own.T @ own for own in (_whole(part, largest) for part in _parts(rows)))
    squares, directions = (found[..., ::-1][..., :count] for found in np.linalg.eigh(products))
    signs = np.sign(directions[abs(directions).argmax(axis=0), np.arange(len(squares))])
    is_real = squares >= 1e-6 * squares[0]
    return (directions * signs)[:, is_real], np.sqrt(squares[is_real].clip(1))


def projected(rows: Floats2, directions: Doubles2) -> Floats2:
    """Times some factor."""
    largest, basis = float(max(rows.max(), -rows.min())), _whole(directions, abs(directions).max())
    found = (_whole(part, largest) @ basis / LARGEST**2 for part in _parts(rows))
    return np.vstack([part.astype(np.float32) for part in found])


def unit_length(rows: Floats2) -> Floats2:
    """In place."""
    rows /= np.sqrt(np.einsum("ij,ij->i", rows, rows)).clip(1e-30)[:, None]
    return rows


def in_bytes(rows: Floats2) -> Bytes2:
    return (np.rint(rows * (127 / (abs(rows).max() or 1))) + ZERO).astype(np.uint8)


def clusterings(vectors: Bytes2, counts: Sequence[int], pool: Pool) -> list[Bytes2]:
    """The centres for each number of clusters, or for as many as the vectors allow."""
    distinct = np.unique(vectors.view(f"V{vectors.shape[1]}")).view(np.uint8)
    distinct = distinct.reshape(-1, vectors.shape[1])
    sizes = sorted({min(count, max(len(distinct) // FEWEST_MEMBERS, 1)) for count in counts})
    return [_k_means(distinct, size, pool) for size in sizes]


def _k_means(vectors: Bytes2, count: int, pool: Pool) -> Bytes2:
    """Lloyd's (1982), from some of the vectors. A centre that loses them all stays."""
    centres = vectors[np.random.RandomState(count).permutation(len(vectors))[:count]]
    parts = np.array_split(vectors, pool.threads)
    for _ in range(ROUNDS):
        found = np.concatenate(pool.map(lambda part: nearest(part, centres), parts))
        sizes = np.bincount(found, minlength=count)
        sums = np.stack([np.bincount(found, column, count) for column in vectors.T], axis=1)
        centres[sizes > 0] = np.rint(sums[sizes > 0] / sizes[sizes > 0, None])
    return centres
