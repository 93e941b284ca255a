"""A CRF's joint loss on one group of sentences, and its residuals, by column of the weights.

It is `Lattice.score` and `joint_loss` for a few sentences at a time, with no return to Python.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from crftool.kernels.arrays import Floats, Floats2, Floats3, Ints, Ints2, Longs, Longs2, aligned
from crftool.kernels.blocks import Dense, add_block_scores
from crftool.kernels.inference.chain import exponentiate
from crftool.kernels.inference.lattice import (
    FactorGraph,
    Graph,
    Labelling,
    Messages,
    Potentials,
    ScoreTables,
    collect_row,
    spread_row,
)
from crftool.kernels.inference.paths import add_sentence_path
from crftool.kernels.matrix import SparseMatrix
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.simd import FORBIDDEN, LANES, add_scaled, load, splat, store, vmax
from crftool.kernels.weights import Weights, score_row

SENTENCE, TOKEN, SLOT = range(3)  # the columns of `Groups.begins`

AddMarginals = Callable[[FactorGraph, int, float, Messages, ScoreTables], float]  # of one sentence


class Groups(NamedTuple):
    """Consecutive sentences. A group has an edge slot for each edge class that it meets."""

    begins: Longs2  # (groups + 1, 3)
    graph: Graph  # of all the sentences; slots are counted within each group
    classes: Ints  # of each slot
    truth: Labelling
    path: Ints  # (tokens,): the true state, or -1 where the targets leave a choice


class CellLayout(NamedTuple):
    """How a state space lays out its lattice."""

    node: Ints2  # as `StateSpace.node_cells`
    edge: Ints2
    allowed: Longs  # the edge cells that are not forbidden
    ends: Floats2  # (2, width): the masks of a sentence's first and last token
    bands: Longs2
    is_plain: bool


class Known(NamedTuple):
    """The edge classes whose scores a thread has worked out at the present weights."""

    used: Longs  # (1,): how many there are
    places: Ints  # of each class in the tables below; stale unless `classes` agrees
    classes: Ints
    columns: Floats2  # the scores by column of the weights
    norms: Floats2  # likewise, the sums of the weights' steps
    cells: Floats3
    potentials: Potentials


class Workspace(NamedTuple):
    """One thread's, for one group."""

    starts: Longs
    edge_class: Ints  # as places among the known
    columns: Floats2  # the node scores by column of the weights
    cells: Floats2
    residuals: ScoreTables
    messages: Messages
    known: Known

    @classmethod
    def room(cls, groups: Groups, states: int, strides: list[int], slots: int) -> Workspace:
        """For a batch with so many slots."""
        _, tokens, own = np.diff(groups.begins, axis=0).max(axis=0).tolist()
        width, classes = groups.truth.masks.shape[1], groups.graph.edge_matrix.height
        slots = min(slots, classes)
        cells, matrices, transposed = (aligned(slots, states, width) for _ in range(3))
        known = Known(
            np.zeros(1, np.int64),
            np.zeros(classes, np.int32),
            np.empty(slots, np.int32),
            aligned(slots, strides[1]),
            aligned(slots, strides[1]),
            cells,
            Potentials(matrices, transposed, aligned(slots)),
        )
        residuals = ScoreTables(aligned(tokens, width), aligned(own, states, width))
        indexes = np.empty(tokens + 1, np.int64), np.empty(tokens, np.int32)
        scores = aligned(tokens, strides[0]), aligned(tokens, width)
        return cls(*indexes, *scores, residuals, Messages.room(groups.graph.longest, width), known)


class Scoring(NamedTuple):
    attributes: SparseMatrix  # of each token
    node: Weights
    edge: Weights
    edge_steps: Weights
    dense: Dense
    # Added to the scores by column, unless they have no rows.
    node_offsets: Floats2  # of each token
    edge_offsets: Floats2  # of each edge class


@helper
def _add_offsets(offsets: Floats2, source: int, scores: Floats2, row: int) -> None:
    stride = scores.shape[1]
    if len(offsets):
        add_scaled(scores, row * stride, 1.0, offsets, source * stride, stride)


@helper
def _learn_class(
    k: int, edges: SparseMatrix, scoring: Scoring, cells: CellLayout, known: Known
) -> None:
    place = known.used[0]
    if known.places[k] < place and known.classes[known.places[k]] == k:
        return
    known.places[k], known.classes[place], known.used[0] = place, k, place + 1
    for table, out in ((scoring.edge, known.columns), (scoring.edge_steps, known.norms)):
        score_row(edges, k, table, out, place)
    _add_offsets(scoring.edge_offsets, k, known.columns, place)
    spread_row(known.columns, place, cells.edge, known.cells)
    exponentiate(known.cells, place, known.potentials)


@helper
def _add_mask(masks: Floats2, mask: int, scores: Floats2, row: int) -> None:
    width = scores.shape[1]
    for j in range(0, width, LANES):
        masked = load(scores, row * width + j) + load(masks, mask * width + j)
        store(scores, row * width + j, vmax(masked, splat(FORBIDDEN)))


@helper
def _lattice(
    groups: Groups, i: int, scoring: Scoring, cells: CellLayout, own: Workspace
) -> FactorGraph:
    first, last, whole, known = groups.begins[i], groups.begins[i + 1], groups.graph, own.known
    span, sentences = slice(first[TOKEN], last[TOKEN]), last[SENTENCE] - first[SENTENCE]
    for slot in range(first[SLOT], last[SLOT]):
        _learn_class(groups.classes[slot], whole.edge_matrix, scoring, cells, known)
    width = own.cells.shape[1]
    padding = load(cells.ends, width - LANES)
    for t in range(last[TOKEN] - first[TOKEN]):
        own.edge_class[t] = known.places[groups.classes[first[SLOT] + whole.edge_slot[span][t]]]
        score_row(scoring.attributes, first[TOKEN] + t, scoring.node, own.columns, t)
        _add_offsets(scoring.node_offsets, first[TOKEN] + t, own.columns, t)
    tokens = last[TOKEN] - first[TOKEN]
    add_block_scores(scoring.dense, first[TOKEN], tokens, scoring.node.values, own.columns)
    for t in range(tokens):
        if not cells.is_plain:
            spread_row(own.columns, t, cells.node, own.cells)
            continue
        for j in range(t * width, (t + 1) * width, LANES):
            store(own.cells, j, load(own.columns, j))
        store(
            own.cells, (t + 1) * width - LANES, load(own.columns, (t + 1) * width - LANES) + padding
        )
    for s in range(sentences + 1):
        own.starts[s] = whole.starts[first[SENTENCE] + s] - first[TOKEN]
    for s in range(0 if cells.is_plain else sentences):
        _add_mask(cells.ends, 0, own.cells, own.starts[s])
        _add_mask(cells.ends, 1, own.cells, own.starts[s + 1] - 1)
    graph = Graph(
        own.starts[: sentences + 1],
        whole.parents[span],
        whole.order[span],
        own.edge_class,
        whole.edge_matrix,
        whole.longest,
        whole.is_chain,
        whole.edge_slot[span],
    )
    return FactorGraph(graph, own.cells, known.potentials, cells.bands)


@helper
def joint_loss(
    add_marginals: AddMarginals,
    groups: Groups,
    i: int,
    scoring: Scoring,
    cells: CellLayout,
    own: Workspace,
) -> float:
    """Fills the workspace's residuals, by cell. Returns NaN if float32 will not do."""
    lattice, (first, last) = (
        _lattice(groups, i, scoring, cells, own),
        (groups.begins[i], groups.begins[i + 1]),
    )
    graph, out, path, loss = lattice.graph, own.residuals, groups.path[first[TOKEN] :], 0.0
    for j in range(0, (last[TOKEN] - first[TOKEN]) * out.node.shape[1], LANES):
        store(out.node, j, splat(0.0))
    for j in range(0, (last[SLOT] - first[SLOT]) * out.edge[0].size, LANES):
        store(out.edge, j, splat(0.0))
    for s in range(len(graph.starts) - 1):
        is_known = True
        for t in range(graph.starts[s], graph.starts[s + 1]):
            is_known &= path[t] >= 0
        for weight in (1.0, -1.0):
            if weight < 0 and is_known:
                scores = ScoreTables(own.cells, own.known.cells)
                loss -= add_sentence_path(graph, s, scores, path, weight, out)
                break
            for t in range(graph.starts[s], graph.starts[s + 1] if weight < 0 else 0):
                _add_mask(groups.truth.masks, groups.truth.targets[first[TOKEN] + t], own.cells, t)
            loss += weight * add_marginals(lattice, s, weight, own.messages, out)
    return loss


@helper
def node_residuals(residuals: Floats2, t: int, cells: CellLayout, out: Floats) -> None:
    """By column of the weights."""
    if not cells.is_plain:
        collect_row(residuals, t, cells.node, out)
    for j in range(0, len(out) if cells.is_plain else 0, LANES):
        store(out, j, load(residuals[t], j))


@helper
def edge_residuals(residuals: Floats3, slot: int, cells: CellLayout, out: Floats) -> None:
    """By column of the weights."""
    own, (states, width) = residuals[slot], residuals[slot].shape
    for j in range(len(out) - LANES if cells.is_plain else 0, len(out), LANES):
        store(out, j, splat(0.0))
    for layer in range(0 if cells.is_plain else len(cells.edge)):
        for cell in cells.allowed:
            if cells.edge[layer, cell] >= 0:
                out[cells.edge[layer, cell]] += own.flat[cell]
    for a in range(states if cells.is_plain else 0):
        if a * states + width <= len(out):  # what spills over is zero, or is written next
            for j in range(0, width, LANES):
                store(out, a * states + j, load(own[a], j))
        else:
            for b in range(states):
                out[a * states + b] = own[a, b]
