"""The scores of a pruned lattice, whose cells are each token's candidates, and their transpose.

A label is scored by its *units*: itself and its parts, which are the columns of the node weights.
A transition is scored by *links*, the columns of the edge weights. Each leads from a *context* to a
unit of the label. A context is a unit of the label before, or at second order the last two labels.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crftool.kernels.arrays import Floats, Floats2, Ints, Ints2, aligned
from crftool.kernels.inference.lattice import Graph, ScoreTables
from crftool.kernels.matrix import SparseMatrix
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.simd import LANES, add_scaled, dot, fma, load, splat, store
from crftool.kernels.weights import Weights, scatter_columns, unsigned

FIRST_ORDER = np.empty((0, 0), np.int32)
NO_MORE = np.empty((0, 0), np.float32)


class Linking(NamedTuple):
    units: SparseMatrix  # of each label, itself first
    links: SparseMatrix  # the units that each context leads to, ascending; an entry is a link


class Candidates(NamedTuple):
    """The states that each token keeps, in its first cells. The other cells hold -1."""

    labels: Ints2  # (tokens, width)
    pairs: Ints2 = FIRST_ORDER  # likewise at second order: the context of the two labels, if any

    @classmethod
    def room(cls, tokens: int, width: int, order: int) -> Candidates:
        return cls(*np.full((order, tokens, width), -1, np.int32))


class Evidence(NamedTuple):
    """Some sentences, and the weights of their attributes."""

    graph: Graph
    attributes: SparseMatrix  # of each token
    node: Weights
    edge: Weights
    # If there are dense blocks: (tokens, padded units) of their scores, or zeros for the residuals.
    more: Floats2 = NO_MORE


class Members(NamedTuple):
    """The distinct units or contexts of one token's candidates."""

    listed: Ints
    places: Ints  # of each context: 0, or 1 more than its place in the list
    rows: Floats2  # by that number: a figure for each candidate of the lower token

    @classmethod
    def room(cls, linking: Linking, width: int) -> Members:
        most = min(width * (int(linking.units.lengths().max()) + 1), linking.links.height)
        places = np.zeros(linking.links.height, np.int32)
        return cls(np.empty(most, np.int32), places, aligned(most + 1, width))


class Workspace(NamedTuple):
    above: Members
    below: Members  # whose rows say which candidates have the unit
    hits: Ints  # the links between the two, context by context
    hit_ends: Ints
    by_unit: Floats
    by_link: Floats

    @classmethod
    def room(cls, linking: Linking, width: int) -> Workspace:
        above, below = Members.room(linking, width), Members.room(linking, width)
        links = len(linking.links.ids) + 1
        lists = np.empty(links, np.int32), np.zeros(len(above.rows), np.int32)
        sums = aligned(linking.links.height, zeros=True), aligned(links, zeros=True)
        return cls(above, below, *lists, *sums)


@helper
def _enlist(member: int, count: int, out: Members) -> int:
    if not out.places[unsigned(member)]:
        out.listed[unsigned(count)] = member
        count += 1
        out.places[unsigned(member)] = count
        for j in range(0, out.rows.shape[1], LANES):
            store(out.rows, count * out.rows.shape[1] + j, splat(0.0))
    return count


@helper
def list_units(units: SparseMatrix, labels: Ints, out: Members) -> int:
    """Returns how many there are, as `list_contexts` does."""
    count = 0
    for j in range(len(labels)):
        if labels[j] < 0:
            break
        for k in range(units.starts[labels[j]], units.starts[labels[j] + 1]):
            unit = units.ids[unsigned(k)]
            count = _enlist(unit, count, out)
            out.rows[unsigned(out.places[unsigned(unit)]), j] = 1.0
    return count


@helper
def list_contexts(units: SparseMatrix, candidates: Candidates, t: int, out: Members) -> int:
    count, labels = 0, candidates.labels[t]
    for i in range(len(labels)):
        if labels[i] < 0:
            break
        for k in range(units.starts[labels[i]], units.starts[labels[i] + 1]):
            count = _enlist(units.ids[unsigned(k)], count, out)
        if len(candidates.pairs) and candidates.pairs[t, i] >= 0:
            count = _enlist(candidates.pairs[t, i], count, out)
    return count


@helper
def forget(members: Members, count: int) -> None:
    for m in range(count):
        members.places[unsigned(members.listed[m])] = 0


@helper
def _find_hits(links: SparseMatrix, contexts: int, own: Workspace) -> int:
    count = 0
    for m in range(contexts):
        context = own.above.listed[m]
        for link in range(links.starts[context], links.starts[context + 1]):
            own.hits[unsigned(count)] = link
            count += own.below.places[unsigned(links.ids[unsigned(link)])] > 0
        own.hit_ends[m + 1] = count
    return count


@helper
def _contexts_to_cells(
    units: SparseMatrix, candidates: Candidates, t: int, above: Members, cells: Floats2, back: bool
) -> None:
    """Add to each candidate's row of cells the rows of its contexts, or `back` the other way."""
    labels, width = candidates.labels[t], cells.shape[1]
    for i in range(len(cells)):
        if labels[i] < 0:
            break
        end, pair = (
            units.starts[labels[i] + 1],
            candidates.pairs[t, i] if len(candidates.pairs) else -1,
        )
        for k in range(units.starts[labels[i]], end + (pair >= 0)):
            row = above.places[unsigned(units.ids[unsigned(k)] if k < end else pair)] * width
            if back:
                add_scaled(above.rows, row, 1.0, cells, i * width, width)
            else:
                add_scaled(cells, i * width, 1.0, above.rows, row, width)


@helper
def score_transitions(
    linking: Linking,
    candidates: Candidates,
    parent: int,
    contexts: int,
    by_link: Floats,
    own: Workspace,
    out: Floats2,
) -> None:
    """From the parent's candidates, whose contexts are listed, to the labels listed below."""
    (units, links), hits, width = linking, own.hits, out.shape[1]
    _find_hits(links, contexts, own)
    for m in range(contexts):
        for j in range(0, width, LANES):
            total = splat(0.0)
            for h in range(own.hit_ends[m], own.hit_ends[m + 1]):
                link = unsigned(hits[unsigned(h)])
                has = load(own.below.rows, own.below.places[unsigned(links.ids[link])] * width + j)
                total = fma(splat(by_link[link]), has, total)
            store(own.above.rows, (m + 1) * width + j, total)
    for j in range(0, out.size, LANES):
        store(out, j, splat(0.0))
    _contexts_to_cells(units, candidates, parent, own.above, out, False)


@kernel
def scatter(
    linking: Linking, out: Evidence, candidates: Candidates, residuals: ScoreTables, own: Workspace
) -> None:
    """Add the residual of each score to the weights that it is the sum of."""
    (graph, attributes, node, edge, more), (units, links), (above, below, _, _, _, _) = (
        out,
        linking,
        own,
    )
    width = residuals.node.shape[1]
    for s in range(len(graph.starts) - 1):
        for t in range(graph.starts[s], graph.starts[s + 1]):
            parent = graph.starts[s] + graph.parents[t] if graph.parents[t] >= 0 else t
            if max(candidates.labels[t, 1], candidates.labels[parent, 1]) < 0:
                continue  # with no rival at either end, there is no residual
            count = list_units(units, candidates.labels[t], below)
            for m in range(count):
                own.by_unit[below.listed[m]] = dot(residuals.node[t], below.rows[m + 1], 0, width)
                if len(more):
                    more[t, below.listed[m]] = own.by_unit[below.listed[m]]
            scatter_columns(attributes, t, below.listed[:count], own.by_unit, node)
            if graph.parents[t] >= 0:
                contexts = list_contexts(units, candidates, parent, above)
                _contexts_to_cells(units, candidates, parent, above, residuals.edge[t], True)
                hits = own.hits[: _find_hits(links, contexts, own)]
                for m in range(contexts):
                    for h in range(own.hit_ends[m], own.hit_ends[m + 1]):
                        link = unsigned(hits[unsigned(h)])
                        has = below.rows[unsigned(below.places[unsigned(links.ids[link])])]
                        own.by_link[link] = dot(above.rows[m + 1], has, 0, width)
                scatter_columns(graph.edge_matrix, graph.edge_class[t], hits, own.by_link, edge)
                forget(above, contexts)
            forget(below, count)
