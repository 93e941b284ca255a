"""The weights that a shard shares with others, in the symbols of `cluster.cocoa`."""

from __future__ import annotations

from typing import NamedTuple

from crftool.kernels.arrays import Floats, Ints, Longs
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.updates import Moving
from crftool.kernels.weights import unsigned


class Copies(NamedTuple):
    """Some rows of a table. `before` and `lead` hold them one after another."""

    origins: Longs  # where each begins in the table
    starts: Longs  # (rows + 1,): and here
    before: Floats  # u, as all shards had it when the round began
    lead: Floats  # what this shard added to that


@helper
def _shift(figures: Floats, weights: Floats) -> int:
    """From a weight's place to its figure's, where there is one for each weight or each vector."""
    return 0 if len(figures) == len(weights) else 3


@kernel
def set_out(table: Moving, copies: Copies, momentum: float) -> None:
    """Scale the lead by the momentum, and add it to u."""
    (origins, starts, before, lead), u, limits = copies, table.raw.values, table.limits
    shift = _shift(limits, u)
    for row in range(len(origins)):
        offset = origins[row] - starts[row]
        for k in range(starts[row], starts[row + 1]):
            own, at = unsigned(k), unsigned(k + offset)
            before[own] = u[at]
            lead[own] *= momentum
            u[at] += lead[own]
        for k in range(origins[row], starts[row + 1] + offset if len(limits) else 0):
            at, limit = unsigned(k), limits[unsigned(k >> shift)]
            table.values[at] = u[at] - min(max(u[at], -limit), limit)


@kernel
def take_changes(u: Floats, copies: Copies, portions: Floats, moved: Ints) -> int:
    """Leave u with the true changes alone, and the lead with the opposite of their magnification.

    Lists the rows that moved, and packs their true changes into `before`. Returns their number.
    """
    origins, starts, before, lead = copies
    shift, count, to = _shift(portions, u), 0, 0
    for row in range(len(origins)):
        begin, length, differs = starts[row], starts[row + 1] - starts[row], False
        for j in range(length):
            own, at = unsigned(begin + j), unsigned(origins[row] + j)
            magnified = u[at] - (before[own] + lead[own])
            change = magnified * portions[unsigned((origins[row] + j) >> shift)]
            u[at], lead[own] = before[own] + change, change - magnified
            before[unsigned(to + j)] = change
            differs |= change != 0
        moved[count] = row
        count, to = count + differs, to + differs * length
    return count
