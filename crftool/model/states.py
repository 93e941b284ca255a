"""State spaces: the states of a lattice, the label each shows, and the weights that score it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from crftool.corpus.label_scheme import LabelScheme
from crftool.kernels.arrays import Array, Bools, Bools2, Floats2, Ints, Ints2, Ints3, Longs, typed
from crftool.kernels.matrix import SparseMatrix
from crftool.kernels.simd import FORBIDDEN, padded
from crftool.lazy import cached_property
from crftool.model.parts import Parts
from crftool.model.weights import WeightTable

MOST_STATES = 4096  # of an exact lattice
WIDEST_BEAM = 256
START = -2  # in place of the label before the first


@dataclass(eq=False)
class StateSpace:
    """A node attribute has `node_columns` weights, and an edge attribute `edge_columns`."""

    label: Ints  # (states,): the label that each shows
    node_column: Ints  # (states,): the weight that scores each
    # (layers, states, states): a transition's score is the sum of these weights. -1 forbids it
    # in the first layer, and adds nothing in the others.
    edge_column: Ints3
    may_start: Bools  # (states,)
    may_stop: Bools  # (states,)
    order: int = 1  # at 2, a state is a label with the one before it
    # Their columns come after the others, and add to the scores of every state that has them.
    parts: Parts | None = None
    beam: int = 0  # the states that each token keeps; 0 for all, unless this is a `PrunedSpace`
    # That of the labels, if the states are those of `model.bioes`.
    scheme: LabelScheme | None = field(default=None, kw_only=True)

    @classmethod
    def plain(cls, labels: int) -> StateSpace:
        """A state for each label, laid out as CRF++ does."""
        states, anywhere = np.arange(labels, dtype=np.int32), np.ones(labels, np.bool_)
        pairs = np.arange(labels * labels, dtype=np.int32).reshape(1, labels, labels)
        return cls(states, states, pairs, anywhere, anywhere)

    @property
    def states(self) -> int:
        return len(self.label)

    @property
    def keeps_all(self) -> bool:
        return not self.beam or self.beam >= self.states**self.order

    @property
    def width(self) -> int:
        return padded(self.states)

    @cached_property
    def node_columns(self) -> int:
        return int(self.node_column.max()) + 1 + (len(self.parts.names) if self.parts else 0)

    @cached_property
    def edge_columns(self) -> int:
        shared = len(self.parts.links.ids) if self.parts else 0
        return max(int(self.edge_column.max()) + 1 + shared, 1)

    @cached_property
    def column_per_state(self) -> bool:
        return not self.parts and np.array_equal(self.node_column, np.arange(self.states))

    @cached_property
    def state_per_label(self) -> bool:
        return np.array_equal(self.label, np.arange(self.states))

    @cached_property
    def free_ends(self) -> bool:
        return bool(self.may_start.all() and self.may_stop.all())

    @cached_property
    def is_plain(self) -> bool:
        return not (self.parts or self.beam) and self.is_first_order

    @cached_property
    def is_first_order(self) -> bool:
        """Whether its states are the labels, with nothing forbidden."""
        if self.beam:
            return self.order == 1
        ours, plain = self.to_arrays(), self.plain(self.states).to_arrays()
        return all(np.array_equal(ours[name], plain[name]) for name in ours)

    @cached_property
    def node_cells(self) -> Ints2:
        """(layers, width): the columns of each cell in a padded row of node scores."""
        return self._pad(self._node_layers)

    @cached_property
    def node_units(self) -> SparseMatrix:
        """The columns of each state."""
        states, layers = np.nonzero(self._node_layers.T >= 0)
        return SparseMatrix.of_cells(states, self._node_layers[layers, states], self.states)

    @cached_property
    def _node_layers(self) -> Ints2:
        if not self.parts:
            return self.node_column[None]
        shared, first = self.parts.layers()[:, self.label], self.node_column.max() + 1
        return np.vstack([self.node_column, np.where(shared >= 0, shared + first, shared)])

    @cached_property
    def edge_cells(self) -> Ints2:
        """(layers, states * width): likewise for a padded matrix of edge scores."""
        layers = list(self.edge_column)
        if self.parts:
            layers += self.parts.link_layers(self.label, layers[0] >= 0, self.edge_column.max() + 1)
        return self._pad(np.array(layers)).reshape(len(layers), -1)

    @property
    def has_units(self) -> bool:
        """Whether its states are labels or pairs of labels, so that labels name its weights."""
        return self.order == 2 or self.is_first_order

    def unit_names(self, labels: list[bytes]) -> list[bytes]:
        """Of the node columns, if it `has_units`."""
        return [*labels, *(self.parts.names if self.parts else ())]

    def edge_units(self) -> Ints2:
        """(edge columns, 3): the node columns of the labels or parts that each joins, oldest first.

        The first is -1 but for a triple. For a space that `has_units`.
        """
        units = np.full((self.edge_columns, 3), -1)
        sources, destinations = np.nonzero(self.edge_column[0] >= 0)
        for layer, columns in enumerate(self.edge_column[:, sources, destinations]):
            units[columns, 1:] = np.stack([self.label[sources], self.label[destinations]], axis=1)
            if layer:  # a state's number is that of the pair that leads to it
                units[columns, 0] = np.where(self.may_start[sources], START, units[sources, 1])
        if self.parts and len((links := self.parts.links).ids):
            pairs = np.stack([links.entry_rows(), links.ids], axis=1)
            units[-len(pairs) :, 1:] = pairs + self.node_column.max() + 1
        return units

    def links_of(self, earlier: Array, before: Array, after: Array) -> tuple[Longs, Longs]:
        """For some steps between states: which step, and an edge column that scores it.

        `earlier` is the state before those two, or -1. Only a pruned space needs it.
        """
        columns = self.edge_cells[:, before * self.width + after]
        return np.nonzero(columns >= 0)[1], columns[columns >= 0].astype(np.int64)

    def by_label(self, table: WeightTable, is_edge: bool) -> Iterator[Floats2]:
        """Its rows as the plain space would hold them, a few at a time. If it `is_first_order`."""
        if self.is_plain:
            yield from table.blocks()
            return
        has, units = (
            self.node_units.to_dense(self.node_columns).astype(np.float32),
            self.edge_units(),
        )
        by_unit = np.zeros((self.node_columns,) * 2, np.float32)
        for rows in table.blocks():
            if not is_edge:
                yield rows @ has.T
            for row in rows if is_edge else ():
                by_unit[units[:, 1], units[:, 2]] = row[: len(units)]
                yield (has @ by_unit @ has.T).reshape(1, -1)

    def _pad(self, columns: Array) -> Array:
        cells = np.full((*columns.shape[:-1], self.width), -1, np.int32)
        cells[..., : self.states] = columns
        return cells

    def blank_tables(self, nodes: int, edges: int) -> tuple[WeightTable, WeightTable]:
        """The dense layouts for so many node attributes and edge attributes."""
        node = WeightTable.blank(nodes, self.node_columns)
        return node, WeightTable.blank(edges, self.edge_columns)

    def masks(self, allowed: Bools2) -> Floats2:
        """(n, width) scores to add, from (n, states) permissions."""
        masks = np.full((len(allowed), self.width), FORBIDDEN, np.float32)
        masks[:, : self.states][allowed] = 0.0
        return masks

    def to_arrays(self) -> dict[str, Array]:
        return {
            "label": self.label,
            "node_column": self.node_column,
            "edge_column": self.edge_column.ravel(),
            "may_start": self.may_start.astype(np.uint8),
            "may_stop": self.may_stop.astype(np.uint8),
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], labels: int, order: int) -> StateSpace:
        """Raises ValueError for arrays that would lead a kernel astray."""
        label, node_column, edge_column = (
            typed(arrays[name], np.int32) for name in ("label", "node_column", "edge_column")
        )
        start, stop = [arrays[name] != 0 for name in ("may_start", "may_stop")]
        states = len(label)
        if (
            not 0 < states <= MOST_STATES
            or any(len(array) != states for array in (node_column, start, stop))
            or not 0 <= label.min() <= label.max() < labels
            or not 0 <= node_column.min() <= node_column.max() < MOST_STATES
            or not -1 <= edge_column.min() <= edge_column.max() < len(edge_column) + labels**2
        ):
            raise ValueError("the state space is malformed")
        return cls(label, node_column, edge_column.reshape(-1, states, states), start, stop, order)
