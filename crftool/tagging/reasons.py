"""Splits the difference between the scores of two paths by the attributes that make it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.display import shown
from crftool.features.expansion import expand
from crftool.kernels.arrays import Array, Floats2
from crftool.kernels.matrix import SparseMatrix
from crftool.model.model import Model
from crftool.model.weights import WeightTable
from crftool.tagging.scorer import Scorer

Path = Callable[[int], int]  # from a token of the sentence to its state in the model's space


class Reason(NamedTuple):
    weight: float
    token: int  # of the sentence
    attribute: int | bytes  # a row of the weights, or the name of a dense block
    is_edge: bool = False  # then it scores the step from the token's parent

    def name(self, model: Model) -> str:
        if isinstance(self.attribute, bytes):
            return shown(self.attribute)
        side = model.edge_attributes if self.is_edge else model.node_attributes
        return shown(side.names[self.attribute])


class Observed(NamedTuple):
    """All that scores the tokens of one sentence."""

    model: Model
    nodes: SparseMatrix
    edges: SparseMatrix
    blocks: list[tuple[bytes, Floats2]]  # each block's scores, by column of the node weights

    def reasons(
        self, paths: tuple[Path, Path], tokens: list[int], steps: list[int], parents: list[int]
    ) -> list[Reason]:
        """The strongest first. The paths differ only at these tokens, and on the steps to those."""
        found = [*self._at_tokens(paths, tokens), *self._on_steps(paths, steps, parents)]
        return sorted((one for one in found if one.weight), key=lambda one: -abs(one.weight))

    def _at_tokens(self, paths: Sequence[Path], tokens: list[int]) -> Iterator[Reason]:
        units, table = self.model.space.node_units, self.model.node_weights
        for t in tokens:
            own = units.take(np.array([path(t) for path in paths]))
            signs = np.repeat([1.0, -1.0], own.lengths())
            for row, weight in _differences(self.nodes, t, table, own.ids, signs):
                yield Reason(weight, t, row)
            for name, scores in self.blocks:
                yield Reason(float(scores[t, own.ids] @ signs), t, name)

    def _on_steps(
        self, paths: Sequence[Path], steps: list[int], parents: list[int]
    ) -> Iterator[Reason]:
        lines = [(parents[parents[t]], parents[t], t) for t in steps]
        states = [[path(t) if t >= 0 else -1 for t in line] for line in lines for path in paths]
        owners, columns = self.model.space.links_of(*np.array(states, np.int64).reshape(-1, 3).T)
        for at, t in enumerate(steps):
            own = owners // 2 == at
            signs, table = 1.0 - 2 * (owners[own] % 2), self.model.edge_weights
            for row, weight in _differences(self.edges, t, table, columns[own], signs):
                yield Reason(weight, t, row, is_edge=True)


def observer(scorer: Scorer, corpus: Corpus) -> Callable[[int], Observed]:
    """From the number of a sentence. The corpus has been `checked`."""
    model, (nodes, edges) = scorer.model, expand(scorer.model.template, corpus)
    blocks = scorer.each_block(corpus)

    def observe(sentence: int) -> Observed:
        tokens = slice(*corpus.starts[sentence : sentence + 2].tolist())
        return Observed(
            model,
            model.node_attributes.matrix(nodes, sentence, sentence + 1),
            model.edge_attributes.matrix(edges, sentence, sentence + 1),
            [(name, scores(tokens)) for name, scores in blocks],
        )

    return observe


def _differences(
    attributes: SparseMatrix, token: int, table: WeightTable, columns: Array, signs: Array
) -> Iterator[tuple[int, float]]:
    """For each attribute of the token, once, the signed sum of its weights in these columns."""
    _, rows, values = attributes.between(token, token + 1)
    weights = table.at(rows, columns) @ signs * (values if len(values) else 1)
    totals: dict[int, float] = defaultdict(float)
    for row, weight in zip(rows.tolist(), weights.tolist(), strict=True):
        totals[row] += weight
    return iter(totals.items())
