"""The sparse layout that CRFsuite's parameters `feature.*` give.

A pair has a weight if it is seen, or all are asked for, and its total is not below the least.
The total is the sum of the attribute's values, so one that is negative on balance has no weight.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from crftool.corpus.strings import Strings
from crftool.errors import NoFeatures
from crftool.kernels.arrays import Array, Longs, aligned, distinct
from crftool.model.model import Model
from crftool.training.data.dataset import Dataset
from crftool.training.data.observed_features import seen_cells, sparse_layout
from crftool.training.options import PairRule


def with_pairs_counted(dataset: Dataset, blank: Model, rule: PairRule) -> Dataset:
    """For a plain chain with one edge attribute. Uses up the dataset.

    An attribute with the value 0 counts as seen, and then has no more to do.
    """
    whole = blank.node_attributes.index.find(Strings.of(rule.whole).keys())
    cells = _state_cells(dataset, rule), _transition_cells(dataset, rule)
    layout = sparse_layout(dataset.layout, cells, (whole[whole >= 0], whole[:0]))
    if not layout.size:
        raise NoFeatures("no feature reaches feature.minfreq, so there are no weights; lower it")
    dataset = replace(dataset, node_matrix=dataset.node_matrix.without_zeros())
    is_full = all(table.size == table.height * table.width for table in layout.tables)
    return dataset if is_full else dataset.with_layout(layout)


def _state_cells(dataset: Dataset, rule: PairRule) -> Longs:
    table, targets = dataset.layout.tables[0], dataset.labelled.targets
    seen = distinct(seen_cells(dataset, edges=False)[0])
    is_kept = np.ones(len(seen), np.bool_)
    if rule.least_total > 0 or dataset.node_matrix.values.min(initial=0) < 0:
        totals, shown = table.only(seen, aligned(len(seen), zeros=True)), targets.shown()
        for block in dataset.blocks:
            labels = shown.take(targets.ids[block.tokens]).to_dense(table.stride)
            totals.scatter(dataset.attributes(block), labels.astype(np.float32))
        is_kept = totals.values >= np.float32(rule.least_total)
    if rule.all_states and rule.least_total <= 0:
        return np.delete(np.arange(table.height * table.width), seen[~is_kept])
    return seen[is_kept]


def _transition_cells(dataset: Dataset, rule: PairRule) -> Longs:
    counts = _transition_counts(dataset)
    is_kept = ((counts > 0) | rule.all_transitions) & (counts >= rule.least_total)
    return np.flatnonzero(is_kept & (dataset.layout.tables[1].height > 0))


def _transition_counts(dataset: Dataset) -> Array:
    """A label that is not known counts as each that it may be."""
    targets, (children, parents) = dataset.labelled.targets, dataset.graph.edges()
    kinds, labels = targets.sets.height, len(targets.labels)
    steps = targets.ids[parents] * np.int64(kinds) + targets.ids[children]
    steps, counts = np.unique(steps, return_counts=True)
    which, above, below = targets.sets.product(*np.divmod(steps, kinds))
    return np.bincount(above * labels + below, counts[which], labels**2)
