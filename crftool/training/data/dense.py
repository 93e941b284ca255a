"""A dataset's dense blocks, scaled and in bfloat16."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crftool.corpus.blocks import Block
from crftool.corpus.corpus import Corpus
from crftool.corpus.strings import Strings
from crftool.errors import DataError, quoted
from crftool.features.attributes import Attributes
from crftool.kernels.arrays import Array, Floats, Floats2, aligned, offsets
from crftool.kernels.blocks import (
    NO_DENSE,
    Dense,
    scatter_blocks,
    score_blocks,
    scratch_for_changes,
)
from crftool.kernels.matrix import SparseMatrix
from crftool.model.weights import WeightTable
from crftool.training.data.standardising import Standardiser


class Scaled(NamedTuple):
    """A block's place in the node table, whose rows there are whole, and its coordinates."""

    rows: slice  # if it is centred, the last of them is never trained
    scaling: Standardiser

    def to_given(self, table: WeightTable) -> None:
        """In place, as is `from_given`."""
        cells = self._cells(table)
        cells[:] = self.scaling.to_given(cells[: len(self.scaling.centre)])[: len(cells)]

    def from_given(self, table: WeightTable) -> None:
        cells, size = self._cells(table), len(self.scaling.centre)
        cells[:size], cells[size:] = self.scaling.from_given(cells[:size]), 0

    def _cells(self, table: WeightTable) -> Floats2:
        own = table.between(self.rows.start, self.rows.stop)
        return own.values.reshape(own.height, -1)


class DenseBlocks(NamedTuple):
    dense: Dense = NO_DENSE
    squares: Floats2 = np.empty((0, 0), np.float32)  # (tokens, blocks): of each vector's length

    @classmethod
    def build(cls, blocks: Sequence[Block]) -> tuple[DenseBlocks, tuple[Scaled, ...]]:
        """Blocks that share their rows share their scaling, and are held once."""
        firsts = offsets(np.array([block.attributes for block in blocks])).tolist()
        sources = {id(block.rows): block for block in blocks}
        at = max(block.size for block in blocks)
        numbers = np.zeros(at + numbers_in(blocks), np.uint16)
        held = {}
        for key, block in sources.items():
            scaling, squares, begin = Standardiser.of(block), [], at
            for rows in map(scaling.apply, block.read(np.arange(block.rows.shape[0]))):
                numbers[at : at + rows.size] = (rows.view(np.uint32).ravel() + 0x8000) >> 16
                squares.append(np.einsum("ij,ij->i", rows, rows))
                at += rows.size
            held[key] = scaling, begin, np.concatenate([*squares, np.zeros(1, np.float32)])
        scaled, places, lengths, spans = [], [], [], []
        for block, first, last in zip(blocks, firsts, firsts[1:], strict=False):
            scaling, begin, own = held[id(block.rows)]
            scaled.append(Scaled(slice(first, last), scaling))
            places.append((begin + block.which * np.int64(block.size)) * (block.which >= 0))
            lengths.append(own[block.which])
            spans.append((first, first + block.size))
        dense = Dense(numbers, np.stack(places, axis=1), np.array(spans), np.arange(firsts[-1]))
        return cls(dense, np.stack(lengths, axis=1)), tuple(scaled)

    def __bool__(self) -> bool:
        return len(self.dense.spans) > 0

    @property
    def rows(self) -> int:
        """Of the node table."""
        return len(self.dense.counting)

    def take(self, tokens: Array | slice) -> DenseBlocks:
        if not self:
            return self
        return DenseBlocks(
            self.dense._replace(places=self.dense.places[tokens]), self.squares[tokens]
        )

    def scores(self, table: WeightTable) -> Floats2 | None:
        """(tokens, stride), or None if there are no blocks."""
        if not self:
            return None
        scores = aligned(len(self.squares), table.stride, zeros=True)
        score_blocks(self.dense, table.values, scores)
        return scores

    def scatter(self, residuals: Floats2, values: Floats) -> None:
        """The transpose of `scores`, added to a table's values."""
        if self:
            tokens = np.arange(len(residuals), dtype=np.int32)
            scatter_blocks(self.dense, tokens, residuals, scratch_for_changes(), values)

    def mean_squares(self) -> Floats:
        """For each of its rows: about the mean square of that number, over all the tokens."""
        means = np.zeros(self.rows, np.float32)
        for (begin, end), squares in zip(self.dense.spans.tolist(), self.squares.T, strict=True):
            means[begin:end] = squares.mean(dtype=np.float64) / (end - begin)
        return means

    def norms(self, steps: Floats) -> Floats:
        """For each token, about the sum of step * number^2."""
        means = [steps[begin:end].mean() for begin, end in self.dense.spans.tolist()]
        return (self.squares * np.array(means, np.float32)).sum(axis=1)


def numbers_in(blocks: Sequence[Block]) -> int:
    """Of their vectors, which blocks may share."""
    return sum({id(block.rows): block.rows.shape[0] * block.size for block in blocks}.values())


def with_blocks_first(
    blocks: Sequence[Block], attributes: Attributes, matrix: SparseMatrix, template: str
) -> Attributes:
    """The node attributes after those of the blocks. The matrix is renumbered to match."""
    names = Strings.join([*(block.names() for block in blocks), attributes.names])
    np.add(matrix.ids, len(names) - len(attributes), out=matrix.ids)
    try:
        return Attributes.named(names)
    except ValueError:
        _, firsts, counts = np.unique(names.keys(), return_index=True, return_counts=True)
        raise DataError(
            f"{template}: {quoted(names[firsts[counts.argmax()]])} names a number of a vector, and"
            " something else too; give the vector a name of its own"
        ) from None


def spelled_out(corpus: Corpus) -> Corpus:
    """With the arrays of feature dicts as ordinary attributes, for methods that take no others."""
    assert corpus.items
    vocabulary, parts = [corpus.vocabulary], [corpus.items]
    for block in corpus.blocks:
        present, first = block.which[block.which >= 0], sum(map(len, vocabulary))
        ids = np.tile(np.arange(first, first + block.size, dtype=np.int32), len(present))
        starts = offsets((block.which >= 0) * block.size)
        parts.append(SparseMatrix(starts, ids, block.rows[present].ravel()))
        vocabulary.append(block.names())
    by_token = np.arange(len(parts) * corpus.tokens).reshape(len(parts), -1).T.ravel()
    items = SparseMatrix.stack(parts).take(by_token)
    items = items._replace(starts=items.starts[:: len(parts)].copy())
    return replace(corpus, vocabulary=Strings.join(vocabulary), items=items, blocks=())
