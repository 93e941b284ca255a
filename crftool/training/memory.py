"""Estimates a run's peak memory before allocating it, and refuses a run that will not fit."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.errors import Error, quoted
from crftool.features.attributes import CHUNK_KEYS, Attributes, cut
from crftool.features.expansion import Expansion
from crftool.features.template import Template
from crftool.kernels.arrays import Array
from crftool.machine import free_memory, resident_memory
from crftool.training.dataset import Dataset
from crftool.training.layout import Layout
from crftool.training.optimizers import dual, lbfgs
from crftool.training.options import Options

INTERPRETER = 100 << 20  # Python, NumPy, LLVM, and what the allocator keeps
LINES_SHOWN = 3


def check_room_to_compile(corpus: Corpus, expansions: Sequence[Expansion]) -> None:
    """The table of each token's attributes, and later its transpose."""
    cells = sum(expansion.width * (2 if expansion.numeric else 1) for expansion in expansions)
    _require(
        2 * 4 * cells * corpus.tokens,
        lambda: (
            f"each template line costs {size_text(8 * corpus.tokens)} on {corpus.tokens:,} tokens."
            " Try fewer lines, less data, or a cluster (--scheduler)"
        ),
    )


def check_room_to_train(
    template: Template,
    corpus: Corpus,
    attributes: tuple[Attributes, Attributes],
    dataset: Dataset,
    options: Options,
) -> int:
    """Returns the estimated peak, in bytes, which depends on the problem alone."""
    wanted = _still_to_allocate(dataset, options)
    _require(
        wanted,
        lambda: (
            f"there are {dataset.layout.features:,} weights, most of them from"
            f"{_costliest_lines(template, corpus, attributes, dataset)}\n"
            f"Try -f {max(options.freq, 1) + 1} or more, or drop those lines"
        ),
    )
    held: list[Array] = [corpus.ids, corpus.lines, corpus.vocabulary.text, corpus.vocabulary.starts]
    held += [*dataset.node_rows, dataset.targets.ids, dataset.layout.node.row_of]
    held += [array for part in attributes for array in part.to_arrays().values()]
    graphs = 3 * 4 * dataset.tokens
    return INTERPRETER + sum(map(_allocated, held)) + graphs + wanted


def check_room_to_optimise(layout: Layout) -> None:
    """For a client whose data are elsewhere: the optimiser's vectors, and a pass's messages."""
    _require(
        (lbfgs.VECTORS + lbfgs.MEMORY + 3) * 4 * layout.size,
        lambda: f"the client holds all {layout.features:,} weights. Try a larger -f",
    )


def _still_to_allocate(dataset: Dataset, options: Options) -> int:
    layout, space = dataset.layout, dataset.space
    vector, model = 4 * layout.size, 4 * layout.features
    per_token = 4 * dataset.tokens * layout.node.shape[1]
    per_class = 4 * dataset.blocks[-1].classes.stop * layout.edge.shape[1]
    transposed = sum(a.nbytes for rows in (dataset.node_rows, dataset.edge_rows) for a in rows[1:])
    lattice = max(
        4 * space.width * (5 * b.graph.tokens + 5 * space.states * b.graph.edge_rows.height)
        for b in dataset.blocks
    )
    objective = per_token + per_class + transposed + 8 * layout.node.shape[0] + lattice
    if options.optimizer == "mira":
        return 2 * vector + model + lattice
    if options.init or not dual.suits(dataset, options):
        return objective + max((lbfgs.VECTORS + lbfgs.MEMORY) * vector, vector + model)
    groups = min(dataset.sentences, dataset.tokens // space.states + 1)
    ascent = 4 * vector + per_token + 4 * groups * space.states * space.width + 8 * dataset.tokens
    finish = max((lbfgs.VECTORS + dual.FINISHING_MEMORY) * vector, vector + model)
    return max(ascent + lattice, objective + finish)


def _require(size: int, explain: Callable[[], str]) -> None:
    free = free_memory()
    if free is not None and size > free:
        used = resident_memory()
        raise Error(
            f"not enough memory: training needs about {size_text(used + size)}, and this process"
            f" may use {size_text(used + free)}; {explain()}"
        )


def _costliest_lines(
    template: Template, corpus: Corpus, attributes: tuple[Attributes, Attributes], dataset: Dataset
) -> str:
    weights: dict[int, int] = {}
    tables = dataset.layout.node, dataset.layout.edge
    for edges, known, table in zip((False, True), attributes, tables, strict=True):
        expansion = Expansion(template, corpus, edges)
        line_of = np.zeros(len(known) + 1, np.int64)  # the last takes what is absent
        for span in cut(corpus.starts, CHUNK_KEYS // max(expansion.width, 1)):
            keys = expansion.keys(*span)
            line_of[known.index.find(keys.ravel()).reshape(keys.shape)] = expansion.line_numbers
        for number, count in enumerate(np.bincount(line_of[:-1]).tolist()):
            weights[number] = weights.get(number, 0) + count * table.columns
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
