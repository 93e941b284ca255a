"""Seeded random training problems, each as the product sees it and as `enumeration` does."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import enumeration
import numpy as np
from scipy.sparse import csr_array

from crftool.kernels.arrays import offsets
from crftool.kernels.matrix import SparseMatrix
from crftool.machine import Pool
from crftool.model.memm import Normalised
from crftool.model.parts import Parts
from crftool.model.states import StateSpace
from crftool.model.weights import WeightTable
from crftool.training.data.dataset import Dataset, Labelled
from crftool.training.data.observed_features import sparse_layout
from crftool.training.data.targets import Targets
from crftool.training.methods import local_objective
from crftool.training.objectives.objective import Criterion
from crftool.training.problem import tie_duplicates
from crftool.training.spaces.hidden import hidden_space
from crftool.training.spaces.second_order import second_order_space
from crftool.training.spaces.topology import read_states

NOTHING = [np.empty(0, int)] * 2
MOST_PATHS = 5000  # but always three tokens, so that one has both neighbours
TOPOLOGIES = {
    "open": "state a1 A\nstate a2 A\nstate b B\n",
    "ends": "state a1 A start\nstate a2 A\nstate b B start stop\na1 -> a2 b\na2 -> b a1\nb -> a1 b",
    "dead": "state a A\nstate b B\nstate last B\na -> a b last\nb -> a last\n",
}


def state_space(name):
    kind, _, size = name.partition("-")
    if kind == "parts":
        space = state_space(size)
        return replace(space, parts=random_parts(int(space.label.max()) + 1))
    if kind == "plain":
        return StateSpace.plain(int(size))
    if kind == "states":
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "states")
            path.write_text(TOPOLOGIES[size])
            return read_states(str(path), [b"A", b"B"])
    if kind == "second":
        labels = int(size)
        seen = np.random.default_rng(labels).integers(labels, size=2 * labels**2).astype(np.int32)
        targets = Targets([b""] * labels, sparse(np.eye(labels)), seen)
        return second_order_space(targets, np.array([0, len(seen)]))
    return hidden_space(3, int(size), label_links=kind == "linked")


def random_parts(labels):
    """A label has from none to all of five, and most pairs of them are linked."""
    random = np.random.default_rng(labels)
    has, links = random.random((labels, 5)) < 0.5, random.random((5, 5)) < 0.7
    return Parts((b"a", b"b", b"c", b"d", b"e"), sparse(has), sparse(links))


def sparse(table):
    """A matrix from a dense table; without values if all are 0 or 1."""
    rows, ids = np.nonzero(table)
    found = SparseMatrix(offsets(np.bincount(rows, minlength=len(table))), ids.astype(np.int32))
    values = table[rows, ids].astype(np.float32)
    return found if (values == 1).all() else found._replace(values=values)


def cells_of(layout, weights, kind):
    """One table of a vector in float64, read without the product's help."""
    table = layout.split(weights)[kind]
    if not table.is_sparse:
        return table.values.reshape(table.height, -1)[:, : table.width].astype(float)
    real = table.columns >= 0
    assert not table.values[~real].any()
    parts = table.values.astype(float), table.columns * real, table.starts
    return csr_array(parts, shape=(table.height, table.width)).toarray()


@dataclass
class Problem:
    """Attribute tables end in a duplicate of their first column. Edge attributes vary by token."""

    space: StateSpace
    graph: str = "chain"
    family: str = "crf"
    mask: str = "known"
    lengths: tuple = ()
    real_values: bool = True
    seed: int = 0
    sparse: bool = False  # if so, about half of the weights are left out

    def __post_init__(self):
        self.random = np.random.default_rng([self.seed, self.space.states])
        longest = max(n for n in range(3, 7) if n == 3 or self.space.states**n <= MOST_PATHS)
        lengths = self.lengths or (longest, 1, 2, longest - 1)
        self.starts = offsets(np.array(lengths))
        self.spans = [slice(*self.starts[i : i + 2]) for i in range(len(lengths))]
        self.parents = np.concatenate([self._parents(n) for n in lengths]).astype(np.int32)
        self.tables = [self._attributes(5), self._attributes(3)]
        self.tables[1][:, [0, -1]] = 1
        self.targets = self._targets()
        matrices, widths = [*map(sparse, self.tables)], [table.shape[1] for table in self.tables]
        self.layout = tie_duplicates(self.space, matrices, widths, NOTHING)
        parents = self.parents if self.graph == "tree" else None
        labelled = Labelled(self.space, self.starts, self.targets, parents)
        self.dataset = Dataset.build(labelled, self.layout, matrices)
        if self.sparse:
            tables = self.layout.tables
            cells = [
                np.flatnonzero(self.random.random((t.height, t.width)) < self._shares(t))
                for t in tables
            ]
            self.dataset = self.dataset.with_layout(sparse_layout(self.layout, cells, NOTHING))
            self.layout = self.dataset.layout
        self.fits = self.targets.allowed[self.targets.ids][:, self.space.label]

    def _shares(self, table):
        """So that some rows are padded, some short and some empty."""
        return self.random.choice([0, 0.1, 0.5, 0.9], (table.height, 1))

    def _parents(self, tokens):
        if self.graph == "chain":
            return np.arange(tokens) - 1
        if tokens > 100:  # deep, and in the order that the reference recursion needs
            return np.maximum(np.arange(tokens) - self.random.integers(1, 4, tokens), -1)
        order, parents = self.random.permutation(tokens), np.full(tokens, -1)
        for i in range(1, tokens):
            if i < 3 or self.random.random() < 0.7:  # else another root
                parents[order[i]] = order[self.random.integers(i)]
        return parents

    def _attributes(self, count):
        shape = (self.starts[-1], count)
        table = (self.random.random(shape) < 0.6).astype(float)
        if self.real_values:
            table *= self.random.choice([-1.25, 0.5, 1, 1.75], shape)
        return np.column_stack([table, table[:, 0]])

    def _allowed_path(self, tokens):
        """Random states that the space allows along a chain; any will do in an open space."""
        space = self.space
        if (space.edge_column[:1] >= 0).all() and space.free_ends:
            return self.random.integers(space.states, size=tokens)
        allowed, can_finish = space.edge_column[0] >= 0, [space.may_stop]
        for _ in range(tokens - 1):
            can_finish.append(allowed[:, can_finish[-1]].any(axis=1))
        path, choices = [], space.may_start
        for finishing in reversed(can_finish):
            path.append(self.random.choice(np.flatnonzero(choices & finishing)))
            choices = allowed[path[-1]]
        return np.array(path)

    def _targets(self):
        labels = int(self.space.label.max()) + 1
        paths = [self._allowed_path(n) for n in np.diff(self.starts)]
        truth = self.space.label[np.concatenate(paths)]
        exact = np.eye(labels, dtype=bool)
        vague = exact | (self.random.random(exact.shape) < (1 if self.mask == "missing" else 0.4))
        is_vague = (self.random.random(len(truth)) < 0.5) & (self.mask != "known")
        names = [b"%d" % label for label in range(labels)]
        return Targets(
            names, sparse(np.vstack([exact, vague])), (truth + labels * is_vague).astype("i4")
        )

    def random_weights(self, scale, only=None):
        """Multiples of scale / 1024, so that float32 scores are exact. `only` picks a table."""
        weights = self.layout.zeros()
        for kind, table in enumerate(self.layout.split(weights)):
            if only in (None, kind):
                draws = self.random.normal(size=(table.height, table.width))
                cells = (np.round(1024 * draws) * scale / 1024).astype(np.float32)
                table.add(WeightTable.dense(cells), np.arange(table.height))
        return weights

    def objective(self, loss):
        return local_objective(self.dataset, Criterion(self.family, loss), Pool(1))

    def lattices(self, weights):
        """The product's lattice for each block, with the block."""
        for block in self.dataset.blocks:
            lattice = self.dataset.lattice(block, weights)
            yield Normalised(lattice).lattice if self.family == "memm" else lattice, block

    def column_sums(self, *versions):
        """Duplicate features each get an equal share of their row, as in a saved model."""
        sums = []
        for kind, row_of in enumerate(self.layout.rows_of):
            rows = np.array([cells_of(self.layout, weights, kind) for weights in versions])
            shares = rows[:, row_of] / self.layout.copies[kind][row_of, None]
            sums.append(self.tables[kind] @ shares)
        return sums

    def sentences(self, *versions):
        """The reference scores."""
        sums = self.column_sums(*versions)
        found = [
            enumeration.score_sentence(self.space, *(s[:, span] for s in sums), self.parents[span])
            for span in self.spans
        ]
        return [*map(enumeration.locally_normalised, found)] if self.family == "memm" else found
