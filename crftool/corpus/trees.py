"""Reads a column of parents, and checks that each sentence is a tree or a forest."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.errors import DataError, quoted
from crftool.kernels.arrays import Ints
from crftool.kernels.inference.tree import order_top_down

MOST_DIGITS = 9
SHOWN_STEPS = 8


def with_parents(corpus: Corpus, column: int) -> Corpus:
    """The column holds each token's parent, counted from 1 in its sentence, or 0 for a root."""
    if not corpus.tokens:
        return replace(corpus, parents=np.empty(0, np.int32))
    if column >= corpus.columns:
        raise DataError(
            f"{corpus.where(0)}: this row has {corpus.columns} columns, but the parents should be"
            f" in column {column}, counted from 0; add that column"
        )
    distinct, which = corpus.distinct(column)
    written = distinct.tolist()
    numbers = [int(text) if text.isdigit() and len(text) <= MOST_DIGITS else -1 for text in written]
    heads = np.array(numbers, np.int32)[which]
    lengths = np.repeat(np.diff(corpus.starts), np.diff(corpus.starts))
    if (outside := (heads < 0) | (heads > lengths)).any():
        token = int(outside.argmax())
        raise DataError(
            f"{corpus.where(token)}: the parent {quoted(written[which[token]])} in column {column}"
            f" is not a token of this sentence; give a number from 1 to {lengths[token]},"
            " or 0 for a root"
        )
    parents = heads - np.int32(1)
    marks, order = np.zeros(corpus.tokens, np.uint8), np.empty_like(parents)
    if (token := order_top_down(corpus.starts, parents, marks, order)) >= 0:
        begin = corpus.starts[np.searchsorted(corpus.starts, token, "right") - 1]
        raise DataError(
            f"{corpus.where(token)}: the parents form a cycle"
            f" ({_cycle(parents[begin:], int(token - begin))});"
            " give one of these tokens another parent, or 0 to make it a root"
        )
    return replace(corpus, parents=parents)


def _cycle(parents: Ints, first: int) -> str:
    steps = [first, parents[first]]
    while steps[-1] != first and len(steps) < SHOWN_STEPS:
        steps.append(parents[steps[-1]])
    return " -> ".join(str(step + 1) for step in steps) + ("" if steps[-1] == first else " ...")
