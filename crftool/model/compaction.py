"""Makes a model compact: it loses the weights that say least, and the rest are rounded.

The limit follows the model's own weights, so it suits any penalty and any amount of data. It needs
no data: to weigh each weight by how often it fires gave no smaller models of the same accuracy.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from crftool.corpus.display import shown
from crftool.corpus.strings import Strings
from crftool.errors import warn
from crftool.features.attributes import Attributes
from crftool.features.syntax import Line
from crftool.kernels.arrays import Bools, Floats, Longs
from crftool.kernels.matrix import SparseMatrix
from crftool.model.model import Model
from crftool.model.weights import BLOCK_CELLS, WeightTable

# The weights below the limit have this share of the sum of squares. It grows with the attributes,
# since a small model has little room to save, and fewer weights to make up for one that is lost.
SHARES, ATTRIBUTES = (0.002, 0.01), (100_000, 500_000)
LIMITS = 2.0**-60, 2.0**-6  # the greater changes a label's odds by 1.6%
_FINE_BITS = 20  # without its last 20 bits, a float32 tells its size to an eighth
LARGE_KEY, MOST_LARGE = "large_attributes", 1000


def compacted(model: Model, step: float = 0.0) -> Model:
    """One that is compact already stays as it is. So do the weights of one with this `step`."""
    if model.step:
        return model
    template = model.template
    nodes = _numeric(model.node_attributes, template.node_lines)
    edges = _numeric(model.edge_attributes, template.edge_lines)
    if template.takes_attributes:
        nodes = _large(model)
    nodes[: model.block_rows] = True
    # Transitions are few and large, so they would hide the size of the rest.
    side = (model.edge_weights, edges) if nodes.all() else (model.node_weights, nodes)
    limit = 2 * step or _limit(*side)
    step = 2.0 ** math.floor(math.log2(limit / 2))  # so that sums of weights are exact
    node = _rounded(model.node_weights, nodes, limit, step)
    edge = _rounded(model.edge_weights, edges, limit, step)
    return replace(model, node_weights=node, edge_weights=edge, step=step).pruned()


def large_attributes(items: SparseMatrix, names: Strings) -> dict[str, list[str]]:
    """For the record of training: those with a value over 1 in size, unless they are many."""
    ids = np.unique(items.ids[np.flatnonzero(abs(items.values) > 1)])
    if len(ids) > MOST_LARGE:
        return {}
    return {LARGE_KEY: sorted(map(shown, names.take(ids).tolist()))}


def _large(model: Model) -> Bools:
    """Those whose values may be so large that even a small weight decides a label."""
    attributes, listed = model.node_attributes, model.training.get(LARGE_KEY)
    if type(listed) is not list or (listed and attributes.induced):
        warn(
            "this model does not record which attributes have large values, so --compact keeps all"
            " their weights; to drop small ones, give --prune X and check the accuracy"
        )
        return np.ones(len(attributes), np.bool_)
    large = set(map(str, listed))
    return np.array([shown(name) in large for name in attributes.names.tolist()], np.bool_)


def _numeric(attributes: Attributes, lines: Sequence[Line]) -> Bools:
    """Those that may come from %num. The size of their weights depends on their units."""
    starts = tuple(x.literals[0] for x in lines if any(m.function == "num" for m in x.macros))
    if not starts:
        return np.zeros(len(attributes), np.bool_)
    return np.array([name.startswith(starts) for name in attributes.names.tolist()], np.bool_)


def _limit(table: WeightTable, exact: Bools) -> float:
    values = table.values[np.repeat(~exact, table.lengths())] if exact.any() else table.values
    total = sum(float(np.square(part).sum(dtype=np.float64)) for _, part in _parts(values))
    if not 0 < total < math.inf:
        return LIMITS[1]
    lost = np.interp(table.height, ATTRIBUTES, SHARES) * total
    # Most weights are so small that they would be within the share even if all were that large.
    sizes = abs(values[_reaching(values, math.sqrt(lost / len(values)))])
    squares = np.bincount(sizes.view(np.int32) >> _FINE_BITS, np.square(sizes))
    first_kept = np.searchsorted(np.cumsum(squares), lost - (total - squares.sum()), "right")
    return float(np.clip(np.int32(first_kept << _FINE_BITS).view(np.float32), *LIMITS))


def _rounded(table: WeightTable, exact: Bools, limit: float, step: float) -> WeightTable:
    """An attribute takes the room of seven weights, so it needs one of twice the limit."""
    places = _reaching(table.values, limit)
    if exact.any():
        places = np.union1d(places, np.flatnonzero(np.repeat(exact, table.lengths())))
    (rows, columns), values = table.locate(places), table.values[places]
    is_worthy = exact.copy()
    is_worthy[rows[~(abs(values) < 2 * limit)]] = True
    rounded = np.rint(values.astype(np.float64) / step) * step
    values, kept = np.where(exact[rows], values, rounded.astype(np.float32)), is_worthy[rows]
    return table.only((rows * table.width + columns)[kept], values[kept])


def _reaching(values: Floats, size: float) -> Longs:
    """Where they are not smaller than that. So NaN stays, to be refused when it is saved."""
    found = (np.flatnonzero(~(abs(part) < size)) + at for at, part in _parts(values))
    return np.concatenate([np.empty(0, np.int64), *found])


def _parts(values: Floats) -> Iterator[tuple[int, Floats]]:
    return ((at, values[at : at + BLOCK_CELLS]) for at in range(0, len(values), BLOCK_CELLS))
