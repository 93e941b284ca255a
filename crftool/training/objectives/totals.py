"""T, the total of the feature values, which sets the size of iterative scaling's steps.

T is taken over whatever is normalised together: a sentence, or in a MEMM one token. The exponential
loss multiplies a MEMM's tokens together, so there it is the sentence again.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from crftool.corpus.strings import Strings
from crftool.errors import DataError, quoted
from crftool.kernels.arrays import Doubles, Floats, ranges
from crftool.kernels.matrix import SparseMatrix
from crftool.training.data.dataset import Dataset
from crftool.training.objectives.objective import Criterion

# Totals are rounded up to this many bits, so that real values do not all get a total of their own.
SENTENCE_BITS, TOKEN_BITS = 12, 7
SMALLEST_TOTAL = 1e-6


def refuse_negative(matrix: SparseMatrix, names: Strings, where: Callable[[int], str]) -> None:
    """`matrix` holds each token's attributes."""
    if (matrix.values < 0).any():
        entry = int(np.argmax(matrix.values < 0))
        token = int(np.searchsorted(matrix.starts, entry, "right")) - 1
        name = names[matrix.ids[entry]]
        raise DataError(
            f"{where(token)}: the feature {quoted(name)} has the value {matrix.values[entry]:g},"
            " but iterative scaling bounds its steps by the total of the values, so none may be"
            " negative; use -a auto, or shift the column"
        )


def token_totals(dataset: Dataset, criterion: Criterion) -> Floats:
    """(tokens,): the T that each token is counted under."""
    graph, layers = dataset.graph, (dataset.space.edge_column >= 0).sum(axis=0).max()
    edges = _row_sums(graph.edge_matrix)[graph.edge_class] * (graph.parents >= 0)
    totals = _row_sums(dataset.node_matrix) + layers * edges
    if criterion.family == "memm" and criterion.loss != "exponential":
        return _round_up(totals, TOKEN_BITS)
    sums = np.add.reduceat(totals, graph.starts[:-1])
    return np.repeat(_round_up(sums, SENTENCE_BITS), np.diff(graph.starts))


def largest_total(dataset: Dataset, criterion: Criterion) -> float:
    """Algorithm S's constant."""
    return float(token_totals(dataset, criterion).max())


def split_by_total(dataset: Dataset, totals: Floats) -> tuple[Dataset, Floats, Floats]:
    """The same data, with edge classes that each have one total. Also the totals of its tokens
    and of its classes. Sentences are sorted by total, so that a block needs few classes.
    """
    starts = dataset.labelled.starts
    order = np.argsort(totals[starts[:-1]], kind="stable")
    ordered, totals = dataset.take(order), totals[ranges(starts, order)[1]]
    levels, level = np.unique(totals, return_inverse=True)
    blocks, class_totals, done = [], [], 0
    for block in ordered.blocks:
        graph = block.graph
        keys = graph.edge_class.astype(np.int64) * len(levels) + level[block.tokens]
        distinct, edge_class = np.unique(keys, return_inverse=True)
        matrix = graph.edge_matrix.take(distinct // len(levels))
        graph = graph._replace(edge_class=edge_class.astype(np.int32), edge_matrix=matrix)
        blocks.append(block._replace(graph=graph, classes=slice(done, done + matrix.height)))
        class_totals.append(levels[distinct % len(levels)])
        done += matrix.height
    return replace(ordered, blocks=blocks), totals, np.concatenate(class_totals)


def _row_sums(matrix: SparseMatrix) -> Doubles:
    if not len(matrix.values):
        return matrix.lengths().astype(np.float64)
    if matrix.values.min() < 0:
        raise DataError("iterative scaling cannot use negative feature values; use -a auto")
    return np.bincount(matrix.entry_rows(), matrix.values, matrix.height).astype(np.float64)


def _round_up(totals: Doubles, bits: int) -> Floats:
    fractions, exponents = np.frexp(np.maximum(totals, SMALLEST_TOTAL))
    return np.ldexp(np.ceil(np.ldexp(fractions, bits)), exponents - bits).astype(np.float32)
