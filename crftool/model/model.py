"""A trained model, and the lattices that it gives a corpus."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.table import count_columns
from crftool.errors import DataError
from crftool.features.attributes import Attributes, cut
from crftool.features.expansion import Expansion
from crftool.features.template import Template
from crftool.kernels.arrays import Floats2
from crftool.kernels.simd import POSSIBLE
from crftool.model.lattice import Graph, Lattice, block_tokens
from crftool.model.states import StateSpace


@dataclass(eq=False)
class Model:
    template: Template
    labels: list[bytes]
    space: StateSpace
    node_attributes: Attributes
    edge_attributes: Attributes
    node_weights: Floats2  # (node attributes, space.node_columns)
    edge_weights: Floats2  # (edge attributes, space.edge_columns)
    family: str = "crf"
    loss: str = "joint"
    origin: str = "crftool"  # or the peer that trained it; such models read text byte for byte
    encoding: str | None = "utf-8"  # of its labels and attributes; None if not known
    label_column: int | None = None  # where the training data had their labels
    parent_column: int | None = None
    training: dict[str, Any] = field(default_factory=dict)  # how it was trained; any JSON

    @property
    def columns_needed(self) -> int:
        return max(self.template.columns | {self.parent_column or 0}) + 1

    def without_unused(self) -> Model:
        """The same model, less the attributes whose weights are all zero."""
        model = self
        if not (used := self.node_weights.any(axis=1)).all():
            attributes = self.node_attributes.take(np.flatnonzero(used))
            model = replace(model, node_attributes=attributes, node_weights=self.node_weights[used])
        if not (used := self.edge_weights.any(axis=1)).all():
            attributes = self.edge_attributes.take(np.flatnonzero(used))
            model = replace(model, edge_attributes=attributes, edge_weights=self.edge_weights[used])
        return model

    def lattices(self, corpus: Corpus, cost_factor: float = 1.0) -> Iterator[tuple[int, Lattice]]:
        """The corpus's scores a few sentences at a time, each with its first sentence's number."""
        if not corpus.tokens:
            return
        if corpus.columns < self.columns_needed:
            raise DataError(
                f"{corpus.where(0)}: this row has {count_columns(corpus.columns)}, but the model"
                f" reads {self.columns_needed}; give it the columns it was trained on, less the"
                " labels"
            )
        if self.parent_column is not None and corpus.parents is None:
            from crftool.corpus.trees import with_parents

            corpus = with_parents(corpus, self.parent_column)
        nodes, edges = Expansion(self.template, corpus), Expansion(self.template, corpus, True)
        factor = np.float32(cost_factor)
        for first, last in cut(corpus.starts, block_tokens(self.space, len(self.edge_attributes))):
            starts = corpus.starts[first : last + 1]
            parents = None if corpus.parents is None else corpus.parents[starts[0] : starts[-1]]
            graph = Graph.of(starts, self.edge_attributes.rows(edges, first, last), parents)
            rows = self.node_attributes.rows(nodes, first, last)
            lattice = Lattice.score(self.space, graph, rows, self.node_weights, self.edge_weights)
            if factor != 1:
                lattice = _scaled(lattice, factor)
            if self.family == "memm":
                from crftool.model.memm import normalise_locally

                lattice = normalise_locally(lattice)
            yield first, lattice


def _scaled(lattice: Lattice, factor: np.float32) -> Lattice:
    node, edge = (s * np.where(s > POSSIBLE, factor, 1) for s in (lattice.node, lattice.edge))
    return Lattice(lattice.graph, node, edge)
