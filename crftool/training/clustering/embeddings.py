"""Makes an encoder's input table small, and clusters the words that it gives."""

from __future__ import annotations

import numpy as np

from crftool.corpus.strings import Strings
from crftool.features.embeddings import Embeddings
from crftool.features.piece_files import PieceTable
from crftool.kernels.arrays import Array, Longs
from crftool.machine import Pool
from crftool.training.clustering.vectors import (
    in_bytes,
    k_means,
    principal,
    projected,
    unit_length,
)

SIZE = 64
CLUSTERS = 30, 100, 300, 1000
MOST_FITTED = 20_000  # of the pieces, and as many of the data's words
FEWEST_FITTED = 1000


def embeddings_of(
    table: PieceTable, words: Strings, encoding: str | None, pool: Pool
) -> Embeddings:
    """Every piece is kept, but the directions and the clusters are those that suit these words."""
    pieces, rows = Strings.of(table.pieces), unit_length(table.rows)
    fitted = _in_script(table.pieces, words)
    rows -= rows[fitted].mean(axis=0, dtype=np.float64).astype(np.float32)
    reduced = in_bytes(unit_length(projected(rows, principal(rows[fitted], SIZE)[0])))
    keys, order = np.unique(pieces.keys(), return_index=True)
    embeddings = Embeddings(table.origin, keys, reduced[order], [])
    vectors, is_known = embeddings.composed(words, encoding)
    openers = fitted[pieces.text[pieces.starts[fitted]] == ord(" ")]
    sample = np.vstack([reduced[openers if len(openers) else fitted], _some(vectors[is_known])])
    embeddings.centres = [k_means(sample, count, pool) for count in CLUSTERS]
    return embeddings


def _in_script(pieces: list[bytes], words: Strings) -> Longs:
    """Some pieces with no byte that the words lack, since a table may have a hundred languages."""
    seen = bytes(range(0x80)) + np.unique(words.text).tobytes()
    found = np.flatnonzero([not piece.translate(None, seen) for piece in pieces])
    return _some(found if len(found) >= FEWEST_FITTED else np.arange(len(pieces)))


def _some(rows: Array) -> Array:
    return rows[:: -(-len(rows) // MOST_FITTED) or 1]
