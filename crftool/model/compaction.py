"""Makes a model compact: it loses the weights that say least, and the rest are rounded.

The limit follows the model's own weights, so it suits any penalty and any amount of data. It needs
no data: to weigh each weight by how often it fires gave no smaller models of the same accuracy.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from crftool.features.attributes import Attributes
from crftool.features.syntax import Line
from crftool.kernels.arrays import Bools, Floats
from crftool.model.model import Model
from crftool.model.weights import BLOCK_CELLS, WeightTable

# The weights below the limit have this share of the sum of squares. It grows with the attributes,
# since a small model has little room to save, and fewer weights to make up for one that is lost.
SHARES, ATTRIBUTES = (0.002, 0.01), (100_000, 500_000)
LIMITS = 2.0**-60, 2.0**-6  # the greater changes a label's odds by 1.6%
_FINE_BITS = 20  # without its last 20 bits, a float32 tells its size to an eighth


def compacted(model: Model) -> Model:
    """One that is compact already stays as it is."""
    if model.step:
        return model
    template = model.template
    nodes = _numeric(model.node_attributes, template.node_lines)
    edges = _numeric(model.edge_attributes, template.edge_lines)
    nodes[: model.block_rows] = True
    # Transitions are few and large, so they would hide the size of the rest.
    side = (model.edge_weights, edges) if nodes.all() else (model.node_weights, nodes)
    limit = _limit(*side)
    step = 2.0 ** math.floor(math.log2(limit / 2))  # so that sums of weights are exact
    node = _rounded(model.node_weights, nodes, limit, step)
    edge = _rounded(model.edge_weights, edges, limit, step)
    return replace(model, node_weights=node, edge_weights=edge, step=step).pruned()


def _numeric(attributes: Attributes, lines: Sequence[Line]) -> Bools:
    """Those that may come from %num. The size of their weights depends on their units."""
    starts = tuple(x.literals[0] for x in lines if any(m.function == "num" for m in x.macros))
    if not starts:
        return np.zeros(len(attributes), np.bool_)
    return np.array([name.startswith(starts) for name in attributes.names.tolist()], np.bool_)


def _limit(table: WeightTable, exact: Bools) -> float:
    values = table.values[np.repeat(~exact, table.lengths())] if exact.any() else table.values
    squares = np.zeros(1 << 31 - _FINE_BITS)  # their sum, by size
    for at in range(0, len(values), BLOCK_CELLS):
        sizes: Floats = abs(values[at : at + BLOCK_CELLS])
        bins = sizes.view(np.int32) >> _FINE_BITS
        squares += np.bincount(bins, np.square(sizes, dtype=np.float64), len(squares))
    lost = np.interp(table.height, ATTRIBUTES, SHARES) * squares.sum()
    first_kept = min(np.searchsorted(np.cumsum(squares), lost, "right"), len(squares) // 2)
    return float(np.clip(np.int32(first_kept << _FINE_BITS).view(np.float32), *LIMITS))


def _rounded(table: WeightTable, exact: Bools, limit: float, step: float) -> WeightTable:
    """An attribute takes the room of seven weights, so it needs one of twice the limit."""
    is_small = (-limit < table.values) & (table.values < limit)  # NaN stays, to be refused
    if exact.any():
        is_small &= np.repeat(~exact, table.lengths())
    places = np.flatnonzero(~is_small)
    (rows, columns), values = table.locate(places), table.values[places]
    is_worthy = exact.copy()
    is_worthy[rows[~(abs(values) < 2 * limit)]] = True
    rounded = np.rint(values.astype(np.float64) / step) * step
    values, kept = np.where(exact[rows], values, rounded.astype(np.float32)), is_worthy[rows]
    return table.only((rows * table.width + columns)[kept], values[kept])
