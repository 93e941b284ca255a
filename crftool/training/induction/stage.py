"""The model between two searches: a problem in which only the chosen weights may move."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from crftool.kernels.arrays import Array, Floats
from crftool.machine import Pool
from crftool.model.model import Model
from crftool.training.dataset import Dataset
from crftool.training.induction.features import FeatureSet
from crftool.training.layout import Layout
from crftool.training.objective import Evaluation, LocalObjective
from crftool.training.objectives.joint import joint_loss


@dataclass(eq=False)
class ChosenLayout(Layout):
    chosen: int

    @property
    def features(self) -> int:
        return self.chosen


class Stage:
    """An `Objective`, whose gradient is zero at every weight that has not been chosen."""

    def __init__(self, blank: Model, dataset: Dataset, sides: list[FeatureSet], pool: Pool) -> None:
        """`blank` and `dataset` are those of the template's tests."""
        node, edge = sides
        self.blank = replace(
            blank, node_attributes=node.attributes(), edge_attributes=edge.attributes()
        )
        graphs = [block.graph for block in dataset.blocks]
        parents = None if graphs[0].is_chain else np.concatenate([g.parents for g in graphs])
        self.dataset = Dataset.build(
            dataset.space, dataset.starts, dataset.targets,
            (node.rows, len(node)), (edge.rows, len(edge)), parents, merge=False,
        )  # fmt: skip
        self.tokens, self.sentences = dataset.tokens, dataset.sentences
        tables = self.dataset.layout.node, self.dataset.layout.edge
        self.layout: Layout = ChosenLayout(*tables, int(node.chosen.sum() + edge.chosen.sum()))
        self._free = self.spread(node.chosen, edge.chosen)
        self._likelihood = LocalObjective(self.dataset, joint_loss, pool)

    def spread(self, *tables: Array) -> Floats:
        """A vector in this layout from the node and edge tables of an earlier, smaller one."""
        vector = self.layout.zeros()
        for ours, theirs in zip(self.layout.split(vector), tables, strict=True):
            ours[: len(theirs), : theirs.shape[1]] = theirs
        return vector

    def evaluate(self, weights: Floats, gradient: Floats | None = None) -> Evaluation:
        found = self._likelihood.evaluate(weights, gradient)
        if gradient is not None:
            gradient *= self._free
        return found

    def feature_counts(self) -> Floats:
        return self._likelihood.feature_counts()
