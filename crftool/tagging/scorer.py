"""Gives the tokens of a corpus their scores under a model's weights, and builds their lattices."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from crftool.corpus.blocks import Block
from crftool.corpus.corpus import Corpus
from crftool.corpus.encodings import codec
from crftool.errors import DataError, count_columns
from crftool.features.attributes import Attributes
from crftool.features.source import AttributeSource, Observations
from crftool.features.template import Template
from crftool.kernels.arrays import Floats2, Ints, cut
from crftool.kernels.matrix import ALL_ONES, SparseMatrix, put_first
from crftool.kernels.simd import POSSIBLE, padded
from crftool.kernels.tagging.scores import Features
from crftool.kernels.text.hashing import MIXER, key_of
from crftool.lazy import cached_property
from crftool.machine import usable_cores
from crftool.model.model import Model
from crftool.model.states import StateSpace
from crftool.model.weights import WeightTable
from crftool.tagging.chain import Searcher, has_fixed_edges, transitions_of
from crftool.tagging.lexicon import Lexicon, Reader, sentences_of
from crftool.tagging.plan import Plan

if TYPE_CHECKING:  # a chain does without these modules, and starts sooner
    from crftool.kernels.inference.lattice import Graph
    from crftool.kernels.inference.shortlist import Demands
    from crftool.model.lattice import Lattice
    from crftool.model.pruning import PrunedSpace

WINDOW = 2048  # tokens that are scored at a time, at most
WINDOW_CELLS = 1 << 21  # the scores that one window may need
FEWEST_MERGED = 1 << 14  # edge scores; with fewer, it does not pay to find those that are alike
MOST_BLOCKS = 64  # whose weights are kept


class Workspace:
    """The memory that one thread tags with."""

    def __init__(self) -> None:
        self.lexicons: dict[tuple[Plan, str], Lexicon] = {}
        self.searcher: Searcher | None = None
        self.desk: Any = None


class Scorer:
    """All that can be worked out from a model before any text comes. Threads may share it."""

    def __init__(self, model: Model) -> None:
        self.model, template, index = model, model.template, model.node_attributes.index
        # It lets every key through, until so many tokens have come that it is worth filling.
        sieve = np.full(1 << max(len(index).bit_length(), 3), 0xFF, np.uint8)
        self.features = Features(sieve, index.slots, index.keys, model.node_weights)
        self._until_sieve = len(index) // 16
        # Conjunctions and pruned lattices need the attributes themselves.
        folds = not (model.node_attributes.induced or model.space.beam)
        self.plan = Plan(template, () if template.takes_attributes else template.node_lines, folds)
        self.chain = transitions_of(model)
        cells = max(
            padded(model.space.node_columns) * (self.plan.folded + 1), 4 * model.space.width
        )
        self.window = min(max(WINDOW_CELLS // cells, 64), WINDOW) if self.plan.folds else WINDOW
        # With no lock, a fork cannot catch it held.
        self._idle: list[Workspace] = []
        self._most_idle = max(usable_cores(), 4)
        self._block_weights: dict[tuple[bytes, int, bool], Floats2] = {}

    def take(self) -> Workspace:
        """Give it back, unless an exception has cut its work short."""
        try:
            return self._idle.pop()
        except IndexError:
            return Workspace()

    def give_back(self, workspace: Workspace) -> None:
        if len(self._idle) < self._most_idle:
            self._idle.append(workspace)

    def lexicon(self, workspace: Workspace, plan: Plan, encoding: str | None) -> Lexicon:
        if (key := (plan, codec(encoding))) not in workspace.lexicons:
            features = self.features if plan.folds else None
            workspace.lexicons[key] = Lexicon(plan, self.window, encoding, features)
        return workspace.lexicons[key]

    def searcher(self, workspace: Workspace) -> Searcher:
        assert self.chain
        workspace.searcher = workspace.searcher or Searcher(self.chain, self.window)
        return workspace.searcher

    def checked(self, corpus: Corpus) -> Corpus:
        """With its parents, if the model labels trees."""
        model = self.model
        if corpus.columns < (needed := model.columns_for(corpus.word_column)):
            raise DataError(
                f"{corpus.where(0)}: this row has {count_columns(corpus.columns)}, but the model"
                f" reads {needed}; give it the columns it was trained on, less the labels"
            )
        if model.parent_column is not None and corpus.parents is None:
            from crftool.corpus.trees import with_parents

            corpus = with_parents(corpus, model.parent_column)
        model.template.check_source(corpus)
        return corpus

    def node_scores(self, corpus: Corpus) -> Callable[[Workspace, int, int], Floats2]:
        """From some sentences to their scores by column, which may be rows of the workspace."""
        if 0 <= self._until_sieve < corpus.tokens:
            self._fill_sieve()
        self._until_sieve -= corpus.tokens
        table, blocks, starts = self.model.node_weights, self._block_scores(corpus), corpus.starts
        folded = self._by_plan(self.plan, corpus) if self.plan.folds and not corpus.items else None
        attributes = self._other_attributes(corpus) if folded else self._node_attributes(corpus)

        def scores(workspace: Workspace, first: int, last: int) -> Floats2:
            own: Any = attributes and table.score(attributes(workspace, first, last))
            total = folded(workspace, first, last) if folded else own
            if folded and attributes:
                total[:, : table.width] += own[:, : table.width]
            if blocks:
                total[:, : table.width] += blocks(slice(int(starts[first]), int(starts[last])))
            return cast(Floats2, total)

        return scores

    def lattices(
        self,
        corpus: Corpus,
        space: StateSpace | None = None,
        cost_factor: float = 1.0,
        demands: Demands | None = None,
        only: Iterable[tuple[int, int]] | None = None,
    ) -> Iterator[tuple[int, Lattice]]:
        """Of all its sentences, or `only` these ranges, each with its first sentence's number.

        The space must have the columns of the model's own. Only a pruned one heeds the demands.
        """
        from crftool.model.lattice import Lattice, block_tokens, edge_scores, graph_of

        if not corpus.tokens:
            return
        model, corpus, space = self.model, self.checked(corpus), space or self.model.space
        edges = self._edge_attributes(corpus)
        nodes = self._node_attributes(corpus) if space.beam else self.node_scores(corpus)
        blocks = self._block_scores(corpus) if space.beam else None
        for first, last in only or cut(
            corpus.starts, block_tokens(space, len(model.edge_attributes))
        ):
            starts, workspace = corpus.starts[first : last + 1], self.take()
            tokens = slice(int(starts[0]), int(starts[-1]))
            parents = None if corpus.parents is None else corpus.parents[tokens]
            merges = (tokens.stop - tokens.start) * space.edge_columns > FEWEST_MERGED
            graph = graph_of(starts, edges(workspace, first, last), parents, merges)
            found: Any = nodes(workspace, first, last)
            if space.beam:
                own = demands and demands._replace(ids=demands.ids[tokens])
                lattice = self._pruned(space, graph, found, own, blocks and blocks(tokens))
            else:
                if self.chain and space is model.space:
                    edge = self.chain.edge[None]  # the same scores; no lattice writes to them
                else:
                    edge = edge_scores(space, graph.edge_matrix, model.edge_weights)
                lattice = Lattice.of_scores(space, graph, found.copy(), edge)
            self.give_back(workspace)
            if cost_factor != 1:
                lattice = _scaled(lattice, np.float32(cost_factor))
            if model.family == "memm":
                from crftool.model.memm import Normalised

                lattice = Normalised(lattice).lattice
            yield first, lattice

    def _fill_sieve(self) -> None:
        """Bits are only cleared, and only those of no key, so other threads may go on."""
        sieve, _, keys, _ = self.features
        bits = np.zeros(8 * len(sieve), np.bool_)
        bits[keys * MIXER >> 33 & (len(bits) - 1)] = True
        sieve[:] = np.packbits(bits, bitorder="little")

    def _by_plan(self, plan: Plan, corpus: Corpus) -> Callable[[Workspace, int, int], Any]:
        """From some sentences to their scores if the plan folds, and else their observations."""
        given, past = sentences_of(self.model.template.view_of(corpus), plan)
        readers: dict[Lexicon, Reader] = {}

        def apply(workspace: Workspace, first: int, last: int) -> Floats2 | Observations:
            lexicon = self.lexicon(workspace, plan, corpus.encoding)
            if lexicon not in readers:
                readers[lexicon] = lexicon.reader(given, is_fixed=True)
            method = lexicon.scores if plan.folds else lexicon.observe
            return method(readers[lexicon], past + first, past + last)

        return apply

    def _node_attributes(self, corpus: Corpus) -> Matrices:
        template, attributes = self.model.template, self.model.node_attributes
        if corpus.items:
            from crftool.features.given import GivenAttributes

            return _matrices(attributes, GivenAttributes(corpus, template.start_stop))
        if self.plan.others:
            return _expanded(attributes, template, corpus)
        observe = self._by_plan(self.plan, corpus)
        return lambda *some: attributes.among(observe(*some))

    def _other_attributes(self, corpus: Corpus) -> Matrices | None:
        if not self.plan.others:
            return None
        others = replace(self.model.template, node_lines=tuple(self.plan.others))
        return _expanded(self.model.node_attributes, others, corpus)

    def _edge_attributes(self, corpus: Corpus) -> Matrices:
        """The first token of a sentence may have some, which nothing reads."""
        template, attributes = self.model.template, self.model.edge_attributes
        if has_fixed_edges(self.model):
            return lambda *_: self._fixed_edges
        if self._edge_plan.others:
            return _expanded(attributes, template, corpus, edges=True)
        observe = self._by_plan(self._edge_plan, corpus)
        return lambda *some: attributes.among(observe(*some))

    @cached_property
    def _fixed_edges(self) -> SparseMatrix:
        keys = np.array(
            [key_of(line.literals[0]) for line in self.model.template.edge_lines], np.int64
        )
        observed = Observations(np.array([0, len(keys)]), keys, ALL_ONES)
        return self.model.edge_attributes.among(observed)

    @cached_property
    def _edge_plan(self) -> Plan:
        return Plan(self.model.template, self.model.template.edge_lines, folds=False)

    def each_block(self, corpus: Corpus) -> list[tuple[bytes, Callable[[slice], Floats2]]]:
        """The name of each dense block, and what it adds to the scores of some tokens."""
        return [(block.prefix, self._scores_of([block])) for block in self._blocks(corpus)]

    def _block_scores(self, corpus: Corpus) -> Callable[[slice], Floats2] | None:
        return self._scores_of(blocks) if (blocks := self._blocks(corpus)) else None

    def _blocks(self, corpus: Corpus) -> list[Block]:
        if not (corpus.blocks or self.model.template.has_vectors):
            return []
        from crftool.features.blocks import blocks_of

        return blocks_of(self.model.template, corpus)

    def _scores_of(self, blocks: list[Block]) -> Callable[[slice], Floats2]:
        from crftool.features.blocks import block_scorer

        return block_scorer(
            blocks, [self._weights_of(b.prefix, b.size, b.is_centred) for b in blocks]
        )

    def _weights_of(self, *name: Any) -> Floats2:
        if (cells := self._block_weights.get(name)) is None:
            cells = self.model.block_weights(*name)
            if len(self._block_weights) < MOST_BLOCKS:
                self._block_weights[name] = cells
        return cells

    def _pruned(
        self,
        space: StateSpace,
        graph: Graph,
        attributes: SparseMatrix,
        demands: Demands | None,
        more: Floats2 | None,
    ) -> Lattice:
        from crftool.kernels.inference.candidates import Evidence
        from crftool.kernels.inference.shortlist import Demands

        table = self.model.node_weights
        if table.is_sparse:  # or else most of the time would go to a few long rows
            table, rows = self._shortcuts
            put_first(attributes := attributes.renumber(rows), below=table.whole)
        evidence = Evidence(graph, attributes, table, self.model.edge_weights)
        evidence = evidence if more is None else evidence._replace(more=more)
        return cast("PrunedSpace", space).lattice(evidence, demands or Demands())[0]

    @cached_property
    def _shortcuts(self) -> tuple[WeightTable, Ints]:
        return self.model.node_weights.with_shortcuts()


Matrices = Callable[[Workspace, int, int], SparseMatrix]  # the attributes of some sentences


def _matrices(attributes: Attributes, source: AttributeSource) -> Matrices:
    return lambda _, first, last: attributes.matrix(source, first, last)


def _expanded(
    attributes: Attributes, template: Template, corpus: Corpus, edges: bool = False
) -> Matrices:
    from crftool.features.expansion import Expansion

    return _matrices(attributes, Expansion(template, corpus, edges))


def _scaled(lattice: Lattice, factor: np.float32) -> Lattice:
    node, edge = (s * np.where(s > POSSIBLE, factor, 1) for s in (lattice.node, lattice.edge))
    return replace(lattice, node=node, edge=edge)
