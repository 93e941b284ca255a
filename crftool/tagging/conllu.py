"""CoNLL-U with one column replaced by the model's labels."""

from __future__ import annotations

import numpy as np

from crftool.corpus.formats.conllu import CONLLU
from crftool.corpus.piece import Piece
from crftool.corpus.strings import Spans, Strings
from crftool.kernels.arrays import Ints


def format_conllu(piece: Piece, labels: Ints, names: Strings, column: int) -> bytes:
    """Comments, ranges and empty nodes stay as they are; one blank line ends each sentence."""
    cells = piece.cells
    text, begins, ends = cells.spans
    lines = np.flatnonzero(cells.filled)
    if not len(lines):
        return b""
    source = np.concatenate([text, names.text, np.frombuffer(b"\n\n", np.uint8)])
    # Each line is four spans of the source: its head, the label, its tail, and its end.
    first, last = np.zeros((2, len(lines), 4), np.int64)
    first[:, 0], last[:, 0] = begins[cells.firsts[lines]], ends[cells.firsts[lines + 1] - 1]
    words = np.searchsorted(lines, piece.rows)
    replaced = cells.firsts[piece.rows] + CONLLU.first_cell + column
    first[words, 2], last[words, 2] = ends[replaced], last[words, 0]
    last[words, 0] = begins[replaced]
    first[words, 1] = len(text) + names.starts[labels]
    last[words, 1] = len(text) + names.starts[labels + 1]
    first[:, 3] = len(source) - 2
    last[:, 3] = len(source) - (np.diff(lines, append=-1) == 1)
    return Spans(source, first.ravel(), last.ravel()).take(np.arange(first.size)).text.tobytes()
