"""A loss on pruned lattices. The weights choose the candidates, and true labels are among them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from crftool.kernels.arrays import Floats
from crftool.kernels.inference.candidates import NO_MORE, Evidence
from crftool.kernels.inference.lattice import Labelling
from crftool.kernels.inference.shortlist import Demands
from crftool.kernels.simd import FORBIDDEN
from crftool.lazy import cached_property
from crftool.model.lattice import Lattice
from crftool.model.pruning import PrunedSpace
from crftool.training.data.dataset import SentenceBlock
from crftool.training.objectives.objective import Evaluation, LocalObjective, Outcome, joined

MARGIN = 7.0  # a state so far behind the best would add a gradient of under 0.001


class PrunedObjective(LocalObjective):
    """It is smooth and convex only between changes of the candidates."""

    @property
    def space(self) -> PrunedSpace:
        return cast(PrunedSpace, self.dataset.space)

    def outcome(
        self, weights: Floats, gradient: Floats | None = None, add: bool = False
    ) -> Outcome:
        if gradient is not None and not add:
            gradient.fill(0)
        return self.on_blocks(self.dataset.blocks, weights, gradient)

    def on_blocks(
        self, blocks: Sequence[SentenceBlock], weights: Floats, gradient: Floats | None
    ) -> Outcome:
        """The gradient is added to what is there."""
        tables = self.layout.split(weights)
        sums = [] if gradient is None else self.layout.split(gradient)

        def visit(block: SentenceBlock) -> tuple[Outcome, Callable[[], None]]:
            observed = block.graph, self.dataset.attributes(block)
            demands = self._demands._replace(ids=block.truth.targets)
            vectors = self.dataset.vectors.take(block.tokens)
            more = NO_MORE if (scores := vectors.scores(tables[0])) is None else scores
            lattice, kept = self.space.lattice(
                Evidence(*observed, tables[0], tables[1], more), demands
            )
            out = lattice.zeros(edges=bool(sums))

            def add() -> None:
                if sums:
                    more.fill(0)
                    self.space.scatter(Evidence(*observed, sums[0], sums[1], more), kept, out)
                    vectors.scatter(more, sums[0].values)

            return self.loss(lattice, self._in_cells(block, lattice), out), add

        return joined(self.pool.map_in_order(visit, blocks))

    def at_zero(self) -> Evaluation:
        """With nothing pruned, which needs no pass."""
        labels, sets, ids = self.dataset.labelled.targets
        losses = np.log(len(labels) / sets.lengths())[ids]
        return Evaluation.of(
            losses, np.add.reduceat(losses > 0, self.dataset.labelled.starts[:-1], dtype=np.int32)
        )

    def feature_counts(self) -> Floats:
        """The size of the gradient at zero stands in for them."""
        self.evaluate(self.layout.zeros(), counts := self.layout.zeros())
        return abs(counts)

    @cached_property
    def _demands(self) -> Demands:
        margin = math.inf if self.space.keeps_all else MARGIN
        return Demands(self.dataset.labelled.targets.shown(), exclusive=False, margin=margin)

    def _in_cells(self, block: SentenceBlock, lattice: Lattice) -> SentenceBlock:
        """With its targets and true path in terms of the lattice's candidates."""
        labels, sets, _ = self.dataset.labelled.targets
        ids, kept = block.truth.targets, lattice.candidates
        assert kept is not None
        fits, path = kept == ids[:, None], np.zeros(len(ids), np.int32)
        if (is_vague := ids >= len(labels)).any():
            own, which = np.unique(ids[is_vague], return_inverse=True)
            allowed = sets.take(own).to_dense(len(labels) + 1)  # the last is for an unused cell
            fits[is_vague] = allowed[which[:, None], kept[is_vague]]
        masks = np.where(fits, np.float32(0), np.float32(FORBIDDEN))
        truth = Labelling(masks, np.arange(len(ids), dtype=np.int32))
        return block._replace(truth=truth, path=None if is_vague.any() else path)
