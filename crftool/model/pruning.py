"""A state space too large to search whole, and the lattices of the states that a beam keeps."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from crftool.corpus.limits import MOST_LABELS
from crftool.kernels.arrays import Array, Ints2, Longs, aligned, distinct
from crftool.kernels.inference import beam, candidates
from crftool.kernels.inference.candidates import Candidates, Evidence, Linking, Workspace
from crftool.kernels.inference.lattice import ScoreTables
from crftool.kernels.inference.shortlist import Demands, Ranking, Trie
from crftool.kernels.matrix import SparseMatrix
from crftool.kernels.simd import FORBIDDEN, padded
from crftool.lazy import cached_property
from crftool.model.lattice import Lattice
from crftool.model.parts import Parts
from crftool.model.states import WIDEST_BEAM, StateSpace

NO_LINKS = SparseMatrix.empty(0)


@dataclass(eq=False)
class PrunedSpace(StateSpace):
    """Any label may follow any other, but only the listed transitions have weights.

    Its `states` are the labels. A lattice has a cell for each of a token's `beam` candidates, which
    at second order are pairs of labels. The edge columns are the entries of `follows`, of the
    parts' links, and of `triples`.
    """

    follows: SparseMatrix = NO_LINKS  # the labels after each label
    triples: SparseMatrix = NO_LINKS  # at second order, those after each entry of `follows`

    @classmethod
    def of(
        cls,
        follows: SparseMatrix,
        triples: SparseMatrix,
        parts: Parts | None,
        order: int,
        beam: int,
    ) -> PrunedSpace:
        labels, anywhere = np.arange(follows.height, dtype=np.int32), np.ones(follows.height, bool)
        no_layers = np.empty((0, len(labels), len(labels)), np.int32)
        ends = anywhere, anywhere
        return cls(labels, labels, no_layers, *ends, order, parts, beam, follows, triples)

    @property
    def width(self) -> int:
        return padded(self.beam)

    @cached_property
    def edge_columns(self) -> int:
        return max(len(self.linking.links.ids), 1)

    @cached_property
    def linking(self) -> Linking:
        shared = self.parts.links if self.parts else NO_LINKS
        shared = shared._replace(ids=shared.ids + np.int32(self.states))
        return Linking(self.node_units, SparseMatrix.stack([self.follows, shared, self.triples]))

    def edge_units(self) -> Ints2:
        links = self.linking.links
        units = np.stack([np.full(len(links.ids), -1), links.entry_rows(), links.ids], axis=1)
        triples = units[len(units) - len(self.triples.ids) :]
        triples[:, :2] = units[triples[:, 1] - self.node_columns, 1:]
        return units

    def links_of(self, earlier: Array, before: Array, after: Array) -> tuple[Longs, Longs]:
        links = self.linking.links
        steps, contexts, units = self.node_units.product(before, after)
        if self.order == 2:
            pairs = np.where(earlier >= 0, links.find(np.maximum(earlier, 0), before), -1)
            known = np.flatnonzero(pairs >= 0)
            steps, units = np.append(steps, known), np.append(units, after[known])
            contexts = np.append(contexts, self.node_columns + pairs[known])
        columns = links.find(contexts, units)
        return steps[columns >= 0], columns[columns >= 0]

    def lattice(self, evidence: Evidence, demands: Demands) -> tuple[Lattice, Candidates]:
        """Each token is an edge class of its own."""
        graph, tokens = evidence.graph, evidence.graph.tokens
        kept = Candidates.room(tokens, self.width, self.order)
        search = beam.Search.room(
            Ranking.room(self.beam, self._trie, self.node_columns), graph.longest
        )
        scores = ScoreTables(aligned(tokens, self.width), aligned(tokens, self.beam, self.width))
        for table in scores:
            table.fill(FORBIDDEN)
        beam.select(self.linking, evidence, demands, self._workspace(), search, kept, scores)
        graph = graph._replace(edge_class=np.arange(tokens, dtype=np.int32))
        return Lattice(graph, *scores, kept.labels), kept

    @cached_property
    def _trie(self) -> Trie:
        """The commonest parts come first, so that most is merged."""
        parents, units, ends = [np.zeros(1, int)], [np.zeros(1, int)], np.zeros(self.states, int)
        if self.parts:
            layers, count = self.parts.layers(), len(self.parts.names)
            uses = np.append(self.parts.of_label.counts(count), 0)
            for layer in np.take_along_axis(layers, (-uses[layers]).argsort(0, "stable"), 0):
                going_on = layer >= 0
                steps = distinct(keys := (ends * count + layer)[going_on])
                ends[going_on] = sum(map(len, parents)) + np.searchsorted(steps, keys)
                parents.append(steps // count)
                units.append(self.states + steps % count)
        return Trie(*(np.hstack(part).astype(np.int32) for part in (parents, units, [ends])))

    def scatter(self, out: Evidence, kept: Candidates, residuals: ScoreTables) -> None:
        """The transpose of `lattice`, added to the weights."""
        candidates.scatter(self.linking, out, kept, residuals, self._workspace())

    def _workspace(self) -> Workspace:
        return Workspace.room(self.linking, self.width)

    def to_arrays(self) -> dict[str, Array]:
        return self.follows.to_arrays("pair") | self.triples.to_arrays("triple")

    @classmethod
    def read(
        cls, arrays: Mapping[str, Array], labels: int, parts: Parts | None, order: int, beam: int
    ) -> PrunedSpace:
        """Raises ValueError for arrays that would lead a kernel astray."""
        if not (0 < labels <= MOST_LABELS and 0 < beam <= WIDEST_BEAM):
            raise ValueError("the state space is malformed")
        follows = SparseMatrix.from_arrays(arrays, "pair", labels, labels)
        pairs = len(follows.ids) if order == 2 else 0
        triples = SparseMatrix.from_arrays(arrays, "triple", pairs, labels)
        return cls.of(follows, triples, parts, order, beam)
