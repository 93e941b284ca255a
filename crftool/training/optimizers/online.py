"""The online learners: MIRA as CRF++ has it, and CRFsuite's three.

They need the data themselves, and not an objective. `kernels.learning.online` has their rules.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from crftool.kernels.arrays import Floats, Longs, aligned, scattered
from crftool.kernels.inference.lattice import ScoreTables
from crftool.kernels.inference.paths import Viterbi
from crftool.kernels.learning import online as kernels
from crftool.kernels.simd import FORBIDDEN
from crftool.machine import Pool
from crftool.training.data.dataset import Dataset
from crftool.training.optimizers.step import Step, penalty
from crftool.training.optimizers.variant import Variant

RULES = {
    "mira": kernels.MIRA,
    "ap": kernels.PERCEPTRON,
    "pa": kernels.PASSIVE_AGGRESSIVE,
    "arow": kernels.AROW,
}


class Online(NamedTuple):
    algorithm: str
    cost: float  # the cap on steps; for AROW, the first variance
    shrinking_size: int
    seed: int
    variant: Variant


class _Learning:
    def __init__(self, dataset: Dataset, weights: Floats, settings: Online) -> None:
        (name, cost, shrinking_size, _, variant), layout = settings, dataset.layout
        self.dataset, self.visits, self.scratch = dataset, 0, _scratch(dataset)
        shape = variant.pa_type, variant.error_sensitive, variant.gamma
        self.rule = kernels.Rule(RULES[name], cost, shrinking_size, *shape)
        matrices = dataset.node_matrix, dataset.edge_matrix
        node, edge = map(
            kernels.Side, matrices, layout.split(weights), layout.begins, layout.copies
        )
        averages = name == "ap" or (name == "pa" and variant.averaging)
        self.learner = kernels.Learner(
            node,
            edge,
            weights,
            streaks=np.zeros(dataset.sentences, np.int32),
            spent=np.zeros(dataset.sentences),
            lags=np.zeros(len(weights) * averages),
            variances=np.full(len(weights) * (name == "arow"), cost, np.float32),
        )

    def visit(self, order: Longs) -> list[float]:
        """One pass. Returns its totals."""
        assert self.dataset.path is not None
        data, totals = (self.dataset.graph, self.dataset.path, order), np.zeros(6)
        kernels.online_pass(*data, self.visits, self.rule, self.learner, self.scratch, totals)
        self.visits += len(order)
        return totals.tolist()

    def result(self) -> Floats:
        """The weights, or their average over all visits (Daume, 2006)."""
        weights, lags = self.learner.weights, self.learner.lags
        if not len(lags):
            return weights
        average = np.multiply(lags, -1 / (self.visits + 1), out=aligned(len(weights)))
        return np.add(average, weights, out=average)


def online(dataset: Dataset, weights: Floats, settings: Online) -> Iterator[Step]:
    learning = _Learning(dataset, weights, settings)
    return _mira(learning) if settings.algorithm == "mira" else _shuffled(learning, settings)


def _mira(learning: _Learning) -> Iterator[Step]:
    """Ends after two passes running with nothing to mend, the second over every sentence.

    A step's objective is |w|^2, as CRF++ prints it.
    """
    dataset, weights = learning.dataset, learning.learner.weights
    square, pool, clean_passes = dataset.layout.prior(0.5), Pool(1), 0
    while clean_passes < 2:
        errors, wrong, visited, capped, violation, _ = learning.visit(np.arange(dataset.sentences))
        counts = int(errors), int(wrong), int(visited)
        extra = ("uact", int(capped)), ("kkt", violation)
        yield Step(
            weights, penalty(pool, square, weights), *counts, is_stochastic=True, extra=extra
        )
        clean_passes = 0 if violation > 0 else clean_passes + 1
        if clean_passes:
            learning.learner.streaks.fill(0)


def _shuffled(learning: _Learning, settings: Online) -> Iterator[Step]:
    """A step's objective is the loss of its pass. At the start, every label counts as wrong."""
    tokens, sentences = learning.dataset.tokens, learning.dataset.sentences
    yield Step(learning.result(), sentences, tokens, sentences, is_stochastic=True)
    for number in itertools.count():
        order = scattered(sentences, (settings.seed * 10_007 + number) % (1 << 23)).argsort()
        errors, wrong, *_, loss = learning.visit(order)
        yield Step(learning.result(), loss, int(errors), int(wrong), is_stochastic=True)
        # With no loss AROW would never change again, whereas an average still moves.
        if loss < settings.variant.epsilon * sentences or (settings.algorithm, loss) == ("arow", 0):
            return


def _scratch(dataset: Dataset) -> kernels.Scratch:
    graph, space, longest = dataset.graph, dataset.space, dataset.graph.longest
    per_token = dataset.node_matrix.lengths() + graph.edge_matrix.lengths()[graph.edge_class]
    entries = 2 * int(np.add.reduceat(per_token, graph.starts[:-1]).max())
    classes = longest if graph.edge_matrix.height > len(dataset.blocks) else 1
    edges = aligned(2, classes, space.states, space.width)
    node, best = aligned(2, longest, space.width)
    edges.fill(FORBIDDEN)
    parents, order, edge_class, path = np.empty((4, longest), np.int32)
    one = graph._replace(parents=parents, order=order, edge_class=edge_class)
    search = Viterbi(one, ScoreTables(node, edges[0]), edges[1], best)
    raw = aligned(1, dataset.layout.tables[1].stride)
    places, (copies, amounts) = np.empty(entries, np.int64), aligned(2, entries)
    return kernels.Scratch(search, raw, path, places, copies, amounts, dataset.layout.zeros())
