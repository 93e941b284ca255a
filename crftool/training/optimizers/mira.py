"""MIRA as CRF++ has it. It needs the data themselves, not an objective."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from crftool.kernels import mira as kernels
from crftool.kernels.arrays import Floats, aligned
from crftool.kernels.simd import FORBIDDEN
from crftool.machine import Pool
from crftool.training.dataset import Dataset
from crftool.training.layout import Prior
from crftool.training.optimizers.step import Step, penalty


def mira(dataset: Dataset, weights: Floats, cost: float, shrinking_size: int) -> Iterator[Step]:
    """Ends after two passes running with nothing to mend, the second over every sentence.

    A step's objective is |w|^2, as CRF++ prints it.
    """
    assert dataset.path is not None
    layout, space, blocks = dataset.layout, dataset.space, dataset.blocks
    edge_class = np.concatenate([b.graph.edge_class + np.int32(b.classes.start) for b in blocks])
    per_token = dataset.node_rows.lengths() + dataset.edge_rows.lengths()[edge_class]
    entries = 2 * int(np.add.reduceat(per_token, dataset.starts[:-1]).max())
    longest = max(block.graph.longest for block in blocks)
    classes = min(longest, longest if dataset.edge_rows.height > len(blocks) else 1)
    edges = aligned(2, classes, space.states, space.width)
    edges.fill(FORBIDDEN)
    streaks, spent = np.zeros(dataset.sentences, np.int32), np.zeros(dataset.sentences)
    arguments = (
        dataset.starts, *dataset.node_rows, *dataset.edge_rows, edge_class,
        np.concatenate([block.graph.parents for block in blocks]),
        np.concatenate([block.graph.order for block in blocks]),
        dataset.path, weights, *layout.split(weights), layout.copies(), cost, shrinking_size,
        streaks, spent, aligned(2, longest, space.width), edges[0], edges[1],
        aligned(layout.edge.shape[1]), np.empty(longest, np.int32), np.empty(longest, np.int32),
        np.empty(entries, np.int64), np.empty(entries, np.float32), layout.zeros(),
    )  # fmt: skip
    square, pool, clean_passes = Prior.of(layout, 0.5), Pool(1), 0
    while clean_passes < 2:
        totals = np.zeros(5)
        kernels.mira_pass(*arguments, totals)
        errors, wrong_sentences, visited, capped, violation = totals.tolist()
        yield Step(
            weights, penalty(pool, square, weights), int(errors), int(wrong_sentences),
            int(visited), False, (("uact", int(capped)), ("kkt", violation)),
        )  # fmt: skip
        clean_passes = 0 if violation > 0 else clean_passes + 1
        if clean_passes:
            streaks.fill(0)
