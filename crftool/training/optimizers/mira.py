"""MIRA as CRF++ has it. It needs the data themselves, not an objective."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from crftool.kernels.arrays import Floats, aligned
from crftool.kernels.inference.lattice import ScoreTables
from crftool.kernels.inference.paths import Viterbi
from crftool.kernels.learning import mira as kernels
from crftool.kernels.simd import FORBIDDEN
from crftool.machine import Pool
from crftool.training.data.dataset import Dataset
from crftool.training.optimizers.step import Step, penalty


def mira(dataset: Dataset, weights: Floats, cost: float, shrinking_size: int) -> Iterator[Step]:
    """Ends after two passes running with nothing to mend, the second over every sentence.

    A step's objective is |w|^2, as CRF++ prints it.
    """
    assert dataset.path is not None
    layout, matrices = dataset.layout, (dataset.node_matrix, dataset.edge_matrix)
    node, edge = map(kernels.Side, matrices, layout.split(weights), layout.begins, layout.copies)
    streaks, spent = np.zeros(dataset.sentences, np.int32), np.zeros(dataset.sentences)
    learner = kernels.Learner(node, edge, weights, cost, shrinking_size, streaks, spent)
    scratch = _scratch(dataset)
    square, pool, clean_passes = layout.prior(0.5), Pool(1), 0
    while clean_passes < 2:
        totals = np.zeros(5)
        kernels.mira_pass(dataset.graph, dataset.path, learner, scratch, totals)
        errors, wrong_sentences, visited, capped, violation = totals.tolist()
        counts = int(errors), int(wrong_sentences), int(visited)
        extra = ("uact", int(capped)), ("kkt", violation)
        yield Step(
            weights, penalty(pool, square, weights), *counts, is_stochastic=True, extra=extra
        )
        clean_passes = 0 if violation > 0 else clean_passes + 1
        if clean_passes:
            streaks.fill(0)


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
