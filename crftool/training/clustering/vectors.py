"""Principal directions and k-means, which give the same result on any number of threads.

BLAS adds in an order that depends on its threads. So it is given only whole numbers, whose sums are
exact in any order.
"""

from __future__ import annotations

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


def k_means(vectors: Bytes2, count: int, pool: Pool) -> Bytes2:
    """So many centres, or as many as the vectors allow, by Lloyd's rounds from some of those."""
    shuffled = np.random.RandomState(count).permutation(vectors)
    firsts = np.sort(np.unique(shuffled.view(f"V{vectors.shape[1]}"), return_index=True)[1])
    centres = shuffled[firsts[: min(count, max(len(vectors) // FEWEST_MEMBERS, 1))]]
    parts = np.array_split(vectors, pool.threads)
    for _ in range(ROUNDS):
        found = np.concatenate(pool.map(lambda part: nearest(part, centres), parts))
        sizes = np.bincount(found, minlength=len(centres))
        sums = np.stack([np.bincount(found, column, len(centres)) for column in vectors.T], axis=1)
        centres[sizes > 0] = np.rint(sums[sizes > 0] / sizes[sizes > 0, None])
    return centres
