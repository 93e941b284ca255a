"""State spaces: the states of a lattice, the label each shows, and the weights that score it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crftool.kernels.arrays import Array, Bools, Bools2, Floats2, Ints, Ints2, Ints3, typed
from crftool.kernels.simd import FORBIDDEN, padded
from crftool.model.weights import WeightTable

MOST_STATES = 4096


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
    def width(self) -> int:
        return padded(self.states)

    @cached_property
    def node_columns(self) -> int:
        return int(self.node_column.max()) + 1

    @cached_property
    def edge_columns(self) -> int:
        return max(int(self.edge_column.max()) + 1, 1)

    @cached_property
    def column_per_state(self) -> bool:
        return np.array_equal(self.node_column, np.arange(self.states))

    @cached_property
    def state_per_label(self) -> bool:
        return np.array_equal(self.label, np.arange(self.states))

    @cached_property
    def free_ends(self) -> bool:
        return bool(self.may_start.all() and self.may_stop.all())

    @cached_property
    def is_plain(self) -> bool:
        ours, plain = self.to_arrays(), self.plain(self.states).to_arrays()
        return all(np.array_equal(ours[name], plain[name]) for name in ours)

    @cached_property
    def node_cells(self) -> Ints2:
        """(1, width): the column of each cell in a padded row of node scores."""
        return self._pad(self.node_column)[None]

    @cached_property
    def edge_cells(self) -> Ints2:
        """(layers, states * width): likewise for a padded matrix of edge scores."""
        return self._pad(self.edge_column).reshape(len(self.edge_column), -1)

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
