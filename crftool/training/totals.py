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
from crftool.features.rows import Rows
from crftool.kernels.arrays import Doubles, Floats, Ints, offsets
from crftool.training.dataset import Dataset
from crftool.training.options import Options

# Totals are rounded up to this many bits, so that real values do not all get a total of their own.
SENTENCE_BITS, TOKEN_BITS = 12, 7
SMALLEST_TOTAL = 1e-6


def refuse_negative(rows: Rows, names: Strings, where: Callable[[int], str]) -> None:
    """`rows` holds each token's attributes."""
    for entry in np.flatnonzero(rows.values < 0)[:1]:
        token = int(np.searchsorted(rows.starts, entry, "right")) - 1
        name = names.take(rows.ids[entry : entry + 1]).tolist()[0]
        raise DataError(
            f"{where(token)}: the feature {quoted(name)} has the value {rows.values[entry]:g}, but"
            " iterative scaling bounds its steps by the total of the values, so none may be"
            " negative; use -a lbfgs, or shift the column"
        )


def token_totals(dataset: Dataset, options: Options) -> Floats:
    """(tokens,): the T that each token is counted under."""
    totals = _row_sums(dataset.node_rows)
    layers = (dataset.space.edge_column >= 0).sum(axis=0).max()
    for block in dataset.blocks:
        graph = block.graph
        edges = _row_sums(graph.edge_rows)[graph.edge_class] * (graph.parents >= 0)
        totals[block.tokens] += layers * edges
    if options.family == "memm" and options.loss != "exponential":
        return _round_up(totals, TOKEN_BITS)
    sums = np.add.reduceat(totals, dataset.starts[:-1])
    return np.repeat(_round_up(sums, SENTENCE_BITS), np.diff(dataset.starts))


def largest_total(dataset: Dataset, options: Options) -> float:
    """Algorithm S's constant."""
    return float(token_totals(dataset, options).max())


def split_by_total(dataset: Dataset, totals: Floats) -> tuple[Dataset, Floats, Floats]:
    """The same data, with edge classes that each have one total. Also the totals of its tokens
    and of its classes. Sentences are sorted by total, so that a block needs few classes.
    """
    order = np.argsort(totals[dataset.starts[:-1]], kind="stable")
    lengths = np.diff(dataset.starts)[order]
    starts = offsets(lengths)
    tokens = np.arange(starts[-1]) + np.repeat(dataset.starts[order] - starts[:-1], lengths)
    graphs = [block.graph for block in dataset.blocks]
    classes = np.concatenate([b.graph.edge_class + b.classes.start for b in dataset.blocks])
    parents: Ints | None = None
    if not graphs[0].is_chain:
        parents = np.concatenate([graph.parents for graph in graphs])[tokens]
    layout, totals = dataset.layout, totals[tokens]
    ordered = Dataset.build(
        dataset.space, starts, dataset.targets._replace(ids=dataset.targets.ids[tokens]),
        (dataset.node_rows.take(tokens), layout.node.shape[0]),
        (dataset.edge_rows.take(classes[tokens]), layout.edge.shape[0]),
        parents, merge=False,
    )  # fmt: skip
    levels, level = np.unique(totals, return_inverse=True)
    blocks, class_totals, done = [], [], 0
    for block in ordered.blocks:
        graph = block.graph
        keys = graph.edge_class.astype(np.int64) * len(levels) + level[block.tokens]
        distinct, edge_class = np.unique(keys, return_inverse=True)
        rows = graph.edge_rows.take(distinct // len(levels))
        graph = replace(graph, edge_class=edge_class.astype(np.int32), edge_rows=rows)
        blocks.append(block._replace(graph=graph, classes=slice(done, done + rows.height)))
        class_totals.append(levels[distinct % len(levels)])
        done += rows.height
    return replace(ordered, layout=layout, blocks=blocks), totals, np.concatenate(class_totals)


def _row_sums(rows: Rows) -> Doubles:
    if not len(rows.values):
        return rows.lengths().astype(np.float64)
    if rows.values.min() < 0:
        raise DataError("iterative scaling cannot use negative feature values; use -a lbfgs")
    row_of = np.repeat(np.arange(rows.height), rows.lengths())
    return np.bincount(row_of, rows.values, rows.height).astype(np.float64)


def _round_up(totals: Doubles, bits: int) -> Floats:
    fractions, exponents = np.frexp(np.maximum(totals, SMALLEST_TOTAL))
    return np.ldexp(np.ceil(np.ldexp(fractions, bits)), exponents - bits).astype(np.float32)
