"""What an optimiser sees: a loss and its gradient as functions of one vector of weights."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from crftool.kernels.arrays import Doubles, Floats, Ints, Longs
from crftool.kernels.inference.lattice import Scores
from crftool.machine import Pool
from crftool.model.lattice import Lattice
from crftool.training.data.dataset import Block, Dataset
from crftool.training.data.layout import Layout
from crftool.training.objectives.residuals import Residuals

Outcome = tuple[Doubles, Ints]  # each sentence's loss, and its wrong tokens
# Adds the derivative by each score to zeros, whose edges are empty if no gradient is wanted.
Loss = Callable[[Lattice, Block, Scores], Outcome]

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


class LocalObjective:
    def __init__(self, dataset: Dataset, loss: Loss, pool: Pool) -> None:
        self.dataset, self.loss, self.pool = dataset, loss, pool
        self.layout, self.tokens, self.sentences = dataset.layout, dataset.tokens, dataset.sentences

    def take(self, sentences: Longs) -> LocalObjective:
        """The same loss on any of the sentences, as a function of the same weights."""
        return type(self)(self.dataset.take(sentences), self.loss, self.pool)

    def evaluate(self, weights: Floats, gradient: Floats | None = None) -> Evaluation:
        found = self.run_pass(weights, gradient is not None)
        if gradient is not None:
            self.residuals.fold(gradient, self.pool)
        return found

    def add_gradient(self, weights: Floats, gradient: Floats) -> Evaluation:
        """The form for a batch: only the weights of its own attributes are read or written."""
        found = self.run_pass(weights, with_residuals=True)
        self.residuals.add_to(gradient)
        return found

    def run_pass(self, weights: Floats, with_residuals: bool) -> Evaluation:
        return Evaluation.of(*self.outcome(weights, with_residuals))

    def outcome(self, weights: Floats, with_residuals: bool) -> Outcome:
        residuals = self.residuals if with_residuals else None

        def visit(block: Block) -> Outcome:
            lattice = self.dataset.lattice(block, weights)
            if residuals is None:
                return self.loss(lattice, block, lattice.zeros(edges=False))
            with residuals.on(block) as out:
                return self.loss(lattice, block, out)

        return joined(self.pool.map(visit, self.dataset.blocks))

    def feature_counts(self) -> Floats:
        residuals, counts = self.residuals, self.layout.zeros()

        def observe(block: Block) -> None:
            fits = (block.truth.masks == 0).astype(np.float32)
            shares = fits / np.maximum(fits.sum(axis=1, keepdims=True), 1)
            children, parents = block.graph.edges()
            classes = block.graph.edge_class[children]
            with residuals.on(block) as (node, edge):
                np.take(shares + np.float32(ATTRIBUTE_SHARE), block.truth.targets, 0, out=node)
                node[:, self.dataset.space.states :] = 0
                edge += ATTRIBUTE_SHARE * np.bincount(classes, minlength=len(edge))[:, None, None]
                if (path := block.path) is not None:
                    np.add.at(edge, (classes, path[parents], path[children]), np.float32(1))

        self.pool.map(observe, self.dataset.blocks)
        residuals.fold(counts, self.pool, _fourth_powers)
        return counts

    @cached_property
    def residuals(self) -> Residuals:
        return Residuals(self.dataset)


def joined(outcomes: Sequence[Outcome]) -> Outcome:
    losses, errors = map(np.concatenate, zip(*outcomes, strict=True))
    return losses, errors


def _fourth_powers(values: Floats) -> Floats:
    """Curvature goes as a value's square, and the preconditioner takes the root of these counts."""
    return np.minimum(np.abs(values), np.float32(LARGEST_VALUE)) ** 4
