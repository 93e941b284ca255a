"""Estimates a run's peak memory before allocating it, and refuses a run that will not fit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.errors import Error, quoted
from crftool.features.attributes import CHUNK_KEYS
from crftool.features.expansion import Expansion
from crftool.features.source import AttributeSource
from crftool.kernels.arrays import Array, cut
from crftool.kernels.simd import LANES
from crftool.machine import free_memory, resident_memory
from crftool.model.model import Model
from crftool.training.data.dataset import Dataset
from crftool.training.data.layout import Layout
from crftool.training.objectives.objective import PARTIAL_SUMS

INTERPRETER = 50 << 20  # Python, NumPy, and what the allocator keeps
PROXIMAL_FIGURES = 5  # the dual ascent's, for each weight or vector of them
LINES_SHOWN = 3


class Footprint(NamedTuple):
    """What an optimiser holds at once."""

    weights: int  # vectors as long as the weights
    with_objective: bool = True
    with_sdca: bool = False
    with_counts: bool = False


def check_room_to_compile(tokens: int, sources: Sequence[AttributeSource]) -> None:
    """The matrix of each token's attributes, and later its transpose."""
    cells = sum(int(source.places[-1]) * (2 if source.numeric else 1) for source in sources)
    _require(
        2 * 4 * cells,
        lambda: (
            f"each template line costs {size_text(8 * tokens)} on {tokens:,} tokens."
            " Try fewer lines, less data, or a cluster (--scheduler)"
        ),
    )


def check_room_for_vectors(numbers: int) -> None:
    _require(
        2 * numbers,
        lambda: f"the vectors have {numbers:,} numbers. Try shorter vectors, or less data",
    )


def check_room_to_train(
    blank: Model, corpus: Corpus, dataset: Dataset, needs: Footprint, freq: int
) -> int:
    """Returns the estimated peak, in bytes, which depends on the problem alone."""
    wanted, sparse = _still_to_allocate(dataset, needs), "" if blank.sparse else "--sparse, "
    remedy = f"Try -f {max(freq, 1) + 1} or more, {sparse}"
    _require(
        wanted,
        lambda: (
            f"there are {dataset.layout.features:,} weights. {remedy}or fewer attributes"
            if corpus.items
            else f"there are {dataset.layout.features:,} weights, most of them from"
            f"{_costliest_lines(blank, corpus, dataset.layout)}\n{remedy}or drop those lines"
        ),
    )
    held: list[Array] = [corpus.ids, corpus.lines, corpus.vocabulary.text, corpus.vocabulary.starts]
    held += [array for table in dataset.layout.tables for array in (table.starts, table.columns)]
    held += [*(corpus.items or ()), *dataset.vectors.dense, dataset.vectors.squares]
    held += [block.rows for block in corpus.blocks if isinstance(block.rows, np.ndarray)]
    held += [*dataset.node_matrix, dataset.labelled.targets.ids, dataset.layout.rows_of[0]]
    for part in (blank.node_attributes, blank.edge_attributes):
        held += [part.index.keys, part.index.slots, part.names.text, part.names.starts]
    graphs = 3 * 4 * dataset.tokens
    return INTERPRETER + sum(map(_allocated, held)) + graphs + wanted


def check_room_to_optimise(layout: Layout, vectors: int) -> None:
    """For so many more vectors of weights, apart from any data."""
    _require(
        vectors * 4 * layout.size,
        lambda: f"the optimiser holds all {layout.features:,} weights here. Try a larger -f",
    )


def _still_to_allocate(dataset: Dataset, needs: Footprint) -> int:
    layout, space, (node, edge) = dataset.layout, dataset.space, dataset.layout.tables
    vector, model = 4 * layout.size, 4 * layout.features
    per_token = 4 * dataset.tokens * node.stride
    per_class = 4 * dataset.blocks[-1].classes.stop * edge.stride
    transposed = sum(
        a.nbytes for rows in (dataset.node_matrix, dataset.edge_matrix) for a in rows[1:]
    )
    lattice = max(
        20
        * space.width
        * (g.tokens + (space.beam * g.tokens or space.states * g.edge_matrix.height))
        for g in (block.graph for block in dataset.blocks)
    )
    objective = per_token + per_class + transposed + 8 * node.height + lattice
    if layout.is_sparse and not needs.with_counts:  # no residuals are kept
        objective, model = PARTIAL_SUMS * vector + 2 * lattice, 3 * model
    if not needs.with_objective:
        return needs.weights * vector + model + lattice
    if not needs.with_sdca:
        return objective + max(needs.weights * vector, vector + model)
    figures = PROXIMAL_FIGURES * (4 * edge.size + (vector if layout.is_sparse else vector // LANES))
    duals = per_token + 4 * len(dataset.groups.classes) * edge.stride + 24 * dataset.tokens
    return max(needs.weights * vector + figures + duals + lattice, vector + model)


def _require(size: int, explain: Callable[[], str]) -> None:
    free = free_memory()
    if free is not None and size > free:
        used = resident_memory()
        raise Error(
            f"not enough memory: training needs about {size_text(used + size)}, and this process"
            f" may use {size_text(used + free)}; {explain()}"
        )


def _costliest_lines(blank: Model, corpus: Corpus, layout: Layout) -> str:
    weights: dict[int, int] = {}
    template, attributes = blank.template, (blank.node_attributes, blank.edge_attributes)
    for side in range(2):
        expansion = Expansion(template, corpus, edges=side == 1)
        known, lengths = (
            attributes[side],
            layout.tables[side].unpadded().lengths()[layout.rows_of[side]],
        )
        line_of = np.zeros(len(known) + 1, np.int64)  # the last takes what is absent
        for span in cut(expansion.places, CHUNK_KEYS):
            keys = expansion.keys(*span)
            line_of[known.index.find(keys.ravel()).reshape(keys.shape)] = expansion.line_numbers
        for number, count in enumerate(np.bincount(line_of[:-1], lengths).tolist()):
            weights[number] = weights.get(number, 0) + int(count)
    texts = {line.number: line.text for line in template.node_lines + template.edge_lines}
    costliest = sorted(weights.keys() & texts, key=lambda number: (-weights[number], number))
    return "".join(
        f"\n  {template.name}:{number}: {quoted(texts[number])}, {weights[number]:,} weights"
        for number in costliest[:LINES_SHOWN]
    )


def _allocated(array: Array) -> int:
    """A pruned array still holds all that it was cut from."""
    return array.base.nbytes if isinstance(array.base, np.ndarray) else array.nbytes


def size_text(size: float) -> str:
    return f"{size / 2**30:,.1f} GiB" if size >= 2**30 else f"{size / 2**20:,.0f} MiB"
