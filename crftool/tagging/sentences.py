"""Decodes one sentence from Python, without the set-up that a Corpus needs."""

from __future__ import annotations

import functools
from collections.abc import Callable
from functools import cached_property
from operator import itemgetter
from typing import Any, cast

import numpy as np

from crftool.corpus.cells import DOCUMENT_MARK
from crftool.corpus.encodings import composed
from crftool.corpus.items import Items, joined, with_blocks
from crftool.corpus.predictions import Decoded
from crftool.corpus.schema import LEGACY
from crftool.features.lexicon import Lexicon, vector_scorer
from crftool.features.source import Observations
from crftool.features.tables import VectorTable
from crftool.kernels.arrays import Floats2, Floats3, Ints
from crftool.kernels.inference.lattice import Graph, ScoreTables
from crftool.kernels.matrix import SparseMatrix
from crftool.kernels.runtime.jit import bound
from crftool.kernels.sentence import Found, Side, best_labels, edge_scores, name_keys
from crftool.kernels.simd import LANES, padded
from crftool.model.lattice import Lattice, NoPath, graph_of
from crftool.tagging.decoder import Decoder
from crftool.tagging.model_input import ModelInput
from crftool.tagging.word_column import may_lead

REMEMBERED_TOKENS = 256  # the longest chain whose graph is kept
MOST_EDGE_CELLS = 1 << 18  # with more, it pays to find the tokens whose edges are alike
_MARK = DOCUMENT_MARK.decode()


class _Unusual(Exception):
    """Only the way through a Corpus knows what to do with this sentence, or what to say of it."""


class OneSentence:
    """Its methods give None for a sentence that they leave alone. Threads may share it."""

    def __init__(self, given: ModelInput) -> None:
        self._input, self._model = given, given.model
        model, template = self._model, self._model.template
        self._needed = model.columns_for(0)
        self._has_fixed_edges = not any(line.macros for line in template.edge_lines)
        is_simple = model.space.is_plain or (model.space.scheme and self._has_fixed_edges)
        has_more = model.node_attributes.induced or template.vector_lines
        self._is_chain = is_simple and model.family != "memm" and not has_more

    def best_labels(self, tokens: Any) -> list[int] | None:
        """By the model's own decoder."""
        if not self._is_chain or self._model.loss == "marginal":
            return None
        try:
            observed = self._observe(tokens)
            path = self._search(observed, *self._edge_scores(tokens))[1]
            return (self._model.space.label[path] if self._model.space.scheme else path).tolist()
        except _Unusual:
            return None

    def decode(self, tokens: Any, decoder: Decoder) -> Decoded | None:
        lattice = None if decoder.needs_corpus else self.lattice(tokens, decoder)
        try:
            return decoder.decode_lattice(lattice) if lattice else None
        except NoPath:
            return None

    def lattice(self, tokens: Any, decoder: Decoder) -> Lattice | None:
        try:
            return self._lattice(tokens, decoder)
        except _Unusual:
            return None

    def _lattice(self, tokens: Any, decoder: Decoder) -> Lattice:
        model, observed, factor = decoder.model, self._observe(tokens), decoder.options.cost_factor
        if not self._has_fixed_edges:
            edges = model.edge_attributes.among(self._observe(tokens, edges=True))
            graph = graph_of(np.array([0, len(tokens)]), edges)
        elif len(tokens) <= REMEMBERED_TOKENS:
            graph = self._remembered_graph(len(tokens))
        else:
            graph = self._graph(len(tokens))
        if self._is_chain and self._has_fixed_edges and factor == 1:
            edge, transposed = self._fixed_edges
            return Lattice(graph, self._search(observed, edge, transposed)[0], edge)
        more = self._vector_scores(tokens) if model.template.vector_lines else None
        return model.lattice(graph, model.node_attributes.among(observed), factor, more=more)

    def _vector_scores(self, tokens: Any) -> Floats2:
        rows = self._rows(tokens)
        scores = np.zeros((len(rows), self._model.node_weights.width), np.float32)
        for add in self._vector_scorers:
            if add is None:
                raise _Unusual
            add(rows, scores)
        return scores

    @cached_property
    def _vector_scorers(self) -> list[Callable[[Any, Floats2], None] | None]:
        template, scorers = self._model.template, []
        for line in template.vector_lines:
            table = cast(VectorTable, template.lists[cast(bytes, line.macros[0].argument)])
            weights = self._model.block_weights(b"".join(line.literals), table.size, True)
            scorers.append(vector_scorer(line, template, weights, self._encode))
        return scorers

    def _search(
        self, observed: Observations, edge: Floats3, transposed: Floats3
    ) -> tuple[Floats2, Ints]:
        """The scores of the tokens, and their best states."""
        shape = len(observed.starts) - 1, edge.shape[2]
        node, best = np.empty(shape, np.float32), np.empty(shape, np.float32)
        work = np.empty((4, shape[0]), np.int32)
        self._best_labels(_found(observed), ScoreTables(node, edge), transposed, best, work)
        return node, work[3]

    def _edge_scores(self, rows: Any) -> tuple[Floats3, Floats3]:
        """And their transposes."""
        if self._has_fixed_edges:
            return self._fixed_edges
        space, tokens = self._model.space, len(rows)
        if tokens * space.edge_columns > MOST_EDGE_CELLS:
            raise _Unusual
        raw = np.empty((tokens, padded(space.edge_columns)), np.float32)
        edge, transposed = np.empty((2, tokens, space.states, space.width), np.float32)
        self._score_edges(_found(self._observe(rows, edges=True)), raw, edge, transposed)
        return edge, transposed

    def _observe(self, tokens: Any, edges: bool = False) -> Observations:
        if self._model.template.token_vectors or self._model.template.encoder:
            raise _Unusual
        if type(tokens) is not Items:
            try:
                return (self._edge_lexicon if edges else self._lexicon).observe(self._rows(tokens))
            except TypeError:  # a cell that cannot be hashed
                raise _Unusual from None
        if not tokens.names or self._model.template.start_stop:
            raise _Unusual
        name_keys(joined(tokens.names), keys := np.empty(len(tokens.names), np.int64))
        found = np.array(tokens.starts, np.int64), keys, tokens.values()
        if tokens.blocks:
            found = with_blocks(*found, tokens.blocks, self._input.array_keys)
        return Observations(*found)

    def _rows(self, rows: Any) -> Any:
        """Each a list of as many cells as the model needs, with the word first."""
        model = self._model
        if type(rows) not in (list, tuple) or not rows or model.parent_column is not None:
            raise _Unusual
        if (kinds := set(map(type, rows))) == {str}:
            rows = [(word,) for word in rows]
        elif not kinds <= {list, tuple}:
            raise _Unusual
        columns, *others = set(map(len, rows))
        if (
            others
            or columns < self._needed
            or (len(rows) == 1 and columns > self._input.most_columns)
        ):
            raise _Unusual
        if _MARK in map(itemgetter(0), rows):
            raise _Unusual
        if columns > self._needed:  # the word may have to be sought
            below = rows[1][0] if len(rows) > 1 else None
            if model.word_column or may_lead(rows[0][0], below, self._input.purpose.labels):
                raise _Unusual
        return rows

    def _encode(self, cell: Any) -> bytes:
        """As `ModelInput.adapt` would give it to the model."""
        if isinstance(cell, str) and cell.isascii():
            return cell.encode()
        if type(cell) in (int, float):
            return str(cell).encode()
        if not isinstance(cell, str) or self._input.encoding == LEGACY:
            raise _Unusual
        try:
            return (composed(cell) if self._model.origin == "crftool" else cell).encode()
        except UnicodeError:
            raise _Unusual from None

    def _graph(self, tokens: int) -> Graph:
        """Of a chain whose edges all have the same attributes."""
        edges = self._edge_lexicon.observe([()] * tokens)
        return graph_of(np.array([0, tokens]), self._model.edge_attributes.among(edges))

    @cached_property
    def _remembered_graph(self) -> Callable[[int], Graph]:
        return functools.cache(self._graph)

    @cached_property
    def _lexicon(self) -> Lexicon:
        return Lexicon(self._model.template, False, self._encode)

    @cached_property
    def _edge_lexicon(self) -> Lexicon:
        return Lexicon(self._model.template, True, self._encode)

    @cached_property
    def _fixed_edges(self) -> tuple[Floats3, Floats3]:
        pair = self._model.lattice(self._graph(2), SparseMatrix.empty(2))
        return pair.edge, pair.transposed()

    @cached_property
    def _best_labels(self) -> Callable[..., None]:
        index, space = self._model.node_attributes.index, self._model.space
        side = Side(index.slots, index.keys, self._model.node_weights)
        ends = space.masks(np.array([space.may_start, space.may_stop]))
        return bound(best_labels, side, space.node_cells[: bool(space.scheme)], ends)

    @cached_property
    def _score_edges(self) -> Callable[..., None]:
        index = self._model.edge_attributes.index
        return bound(edge_scores, Side(index.slots, index.keys, self._model.edge_weights))


def _found(observed: Observations) -> Found:
    starts, keys, values = observed
    return Found(keys, SparseMatrix(starts, np.empty(len(keys), np.int32), values), np.empty(LANES))
