"""What an optimiser sees: a loss and its gradient as functions of one vector of weights."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from crftool.kernels.arrays import Doubles, Floats, Ints, Longs, aligned
from crftool.kernels.inference.lattice import ScoreTables
from crftool.kernels.matrix import SparseMatrix
from crftool.lazy import cached_property
from crftool.machine import Pool
from crftool.model.lattice import Lattice
from crftool.training.data.dataset import Dataset, SentenceBlock
from crftool.training.data.layout import Layout
from crftool.training.data.numbers import Numbers, sample_numbers
from crftool.training.objectives.residuals import Residuals, Result, Revalue, Visit, scatter

Outcome = tuple[Doubles, Ints]  # each sentence's loss, and its wrong tokens
# Adds the derivative by each score to zeros, whose edges are empty if no gradient is wanted.
Loss = Callable[[Lattice, SentenceBlock, ScoreTables], Outcome]

PARTIAL_SUMS = 4  # of a sparse gradient: so many threads can add to it at once
ATTRIBUTE_SHARE = 0.02
LARGEST_VALUE = 1e7  # whose fourth power can still be summed in float32


class Criterion(NamedTuple):
    family: str = "crf"
    loss: str = "joint"


class Evaluation(NamedTuple):
    loss: float  # without the prior
    token_errors: int
    sentence_errors: int

    @classmethod
    def of(cls, losses: Doubles, errors: Ints) -> Evaluation:
        return cls(float(losses.sum()), int(errors.sum()), int(np.count_nonzero(errors)))


class Objective(Protocol):
    layout: Layout
    tokens: int
    sentences: int

    def evaluate(self, weights: Floats, gradient: Floats | None = None) -> Evaluation:
        """The loss; its gradient too, written over `gradient`, if that is given."""

    def feature_counts(self) -> Floats:
        """How often each feature occurs, plus a small share of how often its attribute does."""

    def numbers(self) -> Numbers:
        """A sample of the numeric node attributes."""


class LocalObjective:
    def __init__(self, dataset: Dataset, loss: Loss, pool: Pool) -> None:
        self.dataset, self.loss, self.pool = dataset, loss, pool
        self.layout, self.tokens, self.sentences = dataset.layout, dataset.tokens, dataset.sentences

    def take(self, sentences: Longs) -> LocalObjective:
        """The same loss on any of the sentences, as a function of the same weights."""
        return type(self)(self.dataset.take(sentences), self.loss, self.pool)

    def evaluate(
        self, weights: Floats, gradient: Floats | None = None, add: bool = False
    ) -> Evaluation:
        """With `add`, the form for a batch: the gradient is added to what is there, and only the
        weights of these sentences' attributes are read or written.
        """
        return Evaluation.of(*self.outcome(weights, gradient, add))

    def outcome(
        self, weights: Floats, gradient: Floats | None = None, add: bool = False
    ) -> Outcome:
        def visit(block: SentenceBlock, out: ScoreTables | None = None) -> Outcome:
            lattice = self.dataset.lattice(block, weights)
            return self.loss(lattice, block, out or lattice.zeros(edges=False))

        if gradient is None:
            return joined(self.pool.map(visit, self.dataset.blocks))
        return joined(self.sweep(visit, gradient, add))

    def sweep(
        self, visit: Visit[Result], out: Floats, add: bool, revalue: Revalue | None = None
    ) -> list[Result]:
        """Sum by weight the residuals that `visit` gives each block."""
        if add:
            return scatter(self.dataset, self.pool, visit, [out], revalue)
        if not self.layout.is_sparse:
            return self._residuals.fold(self.pool, visit, out, revalue)
        out.fill(0)
        others = aligned(min(PARTIAL_SUMS, len(self.dataset.blocks)) - 1, len(out), zeros=True)
        results = scatter(self.dataset, self.pool, visit, [out, *others], revalue)
        for other in others:
            out += other
        return results

    def feature_counts(self) -> Floats:
        def observe(block: SentenceBlock, out: ScoreTables) -> None:
            fits = (block.truth.masks == 0).astype(np.float32)
            shares = fits / np.maximum(fits.sum(axis=1, keepdims=True), 1)
            children, parents = block.graph.edges()
            classes = block.graph.edge_class[children]
            node, edge = out
            np.take(shares + np.float32(ATTRIBUTE_SHARE), block.truth.targets, 0, out=node)
            node[:, self.dataset.space.states :] = 0
            edge += ATTRIBUTE_SHARE * np.bincount(classes, minlength=len(edge))[:, None, None]
            if (path := block.path) is not None:
                np.add.at(edge, (classes, path[parents], path[children]), np.float32(1))

        self.sweep(observe, counts := self.layout.zeros(), add=False, revalue=_fourth_powers)
        node, squares = self.layout.tables[0], self.dataset.vectors.mean_squares()
        if len(squares):
            own = counts[: len(squares) * node.stride].reshape(len(squares), -1)
            own[:, : node.width] = self.tokens / node.width * squares[:, None] ** 2
        return counts

    def numbers(self) -> Numbers:
        return sample_numbers(self.dataset.node_matrix, self.layout.tables[0].height)

    @cached_property
    def _residuals(self) -> Residuals:
        return Residuals(self.dataset)


def joined(outcomes: Sequence[Outcome]) -> Outcome:
    losses, errors = map(np.concatenate, zip(*outcomes, strict=True))
    return losses, errors


def _fourth_powers(matrix: SparseMatrix) -> SparseMatrix:
    """Curvature goes as a value's square, and the preconditioner takes the root of these counts."""
    return matrix._replace(values=np.minimum(abs(matrix.values), np.float32(LARGEST_VALUE)) ** 4)
