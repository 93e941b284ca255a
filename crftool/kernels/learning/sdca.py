"""A round of the dual ascent, in the symbols of `training.optimizers.sdca.solver`.

Each batch has two phases, which threads share. They visit its groups at the same weights, each
moving its own dual variables. Then they sum the changes row by row, and move the weights. A third
phase takes part of the step back, if the groups together went too far.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from crftool.kernels.arrays import Doubles, Doubles2, Floats, Floats2, Longs, Longs2
from crftool.kernels.learning.group_loss import (
    SLOT,
    TOKEN,
    AddMarginals,
    CellLayout,
    Groups,
    Scoring,
    Workspace,
    edge_residuals,
    joint_loss,
    node_residuals,
)
from crftool.kernels.learning.vectors import Share
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.simd import (
    LANES,
    add_scaled,
    fetch_add,
    fma,
    lane_sum,
    load,
    load_acquire,
    prefetch,
    splat,
    store,
    vabs,
    where_greater,
)
from crftool.kernels.updates import BUCKETS, Changes, Moving, Sums, apply

VISIT, APPLY, RETREAT = range(PHASES := 3)
GAP, DIVERGENCE, SLOPE, SQUARE, MOVED = range(FIGURES := 5)  # the columns of `Round.found`
PIECES = 8  # of the visits, for each thread, so that a quicker one can help a slower
LINE = 8  # counters to a cache line
SPINS = 1 << 18  # about a tenth of a millisecond
FETCHED = 1 << 10  # numbers of the next group that are asked for ahead

DAMPING = 2.0  # half the step that is best for the bound keeps the weights steadier
ADAPTATION = 0.1  # how far the caution follows one batch
LEAST_CAUTION = 0.3
TOO_FAR = 0.6  # a batch is cut back if its best step was a smaller share of the one it took


class Side(NamedTuple):
    """The tokens and the node table, or the edge slots and the edge table."""

    stored: Floats2  # r: a row for each token or slot
    changes: Changes  # those of the present batch
    moving: Moving


class DualVariables(NamedTuple):
    nodes: Side
    edges: Side
    offsets: Doubles  # b, of each group
    norms: Floats  # of each token: the sum of step * value^2 over its attributes


class Round(NamedTuple):
    visits: Longs  # groups, none twice in a batch
    ends: Longs2  # (visits + 1, 3): their running sizes
    cuts: Longs2  # (batches, pieces + 1): the visits of each piece of each batch
    negligible: float  # a token or slot whose divergence is no more than this stays
    cautions: Doubles  # (batches + 1,): a batch's cost, as a multiple of its groups' own squares
    adapts: bool  # the cautions after the first do, and a batch may be cut back
    found: Doubles2  # (visits, FIGURES) zeros; the gap is NaN if float32 would not do
    squares: Doubles2  # (batches, BUCKETS) zeros: what `apply` measures
    counters: Longs2  # (batches * PHASES, LINE * (pieces + 1)) zeros: shares done, then claims


class Scratch(NamedTuple):
    """One thread's."""

    workspace: Workspace
    sums: Sums
    spare: Doubles  # (BUCKETS,)


@helper
def _compare(
    stored: Floats, fresh: Floats, scores: Floats, is_token: bool
) -> tuple[float, float, float, float]:
    """Turn fresh residuals into d, their difference from r.

    Returns r . scores, d . scores, d . d, and sum d^2 / (p + q), which is about the divergence
    between the two distributions. A token's true label is the one with negative residuals.
    """
    olds = steps = squares = divergences = zero = splat(0.0)
    for j in range(0, len(stored), LANES):
        old, new, score = load(stored, j), load(fresh, j), load(scores, j)
        step, mass = new - old, vabs(old) + vabs(new)
        store(fresh, j, step)
        if is_token:
            mass = where_greater(zero, old + new, vabs(splat(2.0) + old + new), mass)
        olds, steps = fma(old, score, olds), fma(step, score, steps)
        squares = fma(step, step, squares)
        divergences = fma(step, step / (mass + splat(1e-12)), divergences)
    return lane_sum(olds), lane_sum(steps), lane_sum(squares), lane_sum(divergences)


@helper
def _move(
    stored: Floats2, changes: Changes, span: tuple[int, int], rate: float, kept: float
) -> None:
    """r += rate * these changes, which are then scaled by `kept`."""
    (_, rows, amounts, _), stride = changes, stored.shape[1]
    for i in range(span[0], span[1]):
        if rows[i] >= 0:
            add_scaled(stored, rows[i] * stride, rate, amounts, i * stride, stride)
            for j in range(i * stride, (i + 1) * stride, LANES):
                store(amounts, j, splat(kept) * load(amounts, j))


@helper
def _fetch(groups: Groups, group: int, duals: DualVariables) -> None:
    first, last = groups.begins[group], groups.begins[group + 1]
    starts, ids, _ = duals.nodes.changes.attributes
    entry = starts[first[TOKEN]]
    for k in range(entry, min(starts[last[TOKEN]], entry + FETCHED), 2 * LANES):
        prefetch(ids, k)
    for array in (groups.path, groups.graph.edge_slot, groups.graph.parents):
        prefetch(array, first[TOKEN])
    prefetch(duals.norms, first[TOKEN])
    for stored, column in ((duals.nodes.stored, TOKEN), (duals.edges.stored, SLOT)):
        begin, end = first[column] * stored.shape[1], last[column] * stored.shape[1]
        for j in range(begin, min(end, begin + FETCHED), 2 * LANES):
            prefetch(stored, j)


@helper
def _span(turn: Round, batch: int, first: int, last: int, column: int) -> tuple[int, int]:
    """Where some visits' tokens or slots stand among their batch's changes."""
    origin = turn.ends[turn.cuts[batch, 0], column]
    return turn.ends[first, column] - origin, turn.ends[last, column] - origin


@helper
def _step(
    loss: float,
    groups: Groups,
    cells: CellLayout,
    duals: DualVariables,
    turn: Round,
    place: tuple[int, int],
    own: Workspace,
) -> None:
    """Move one group's dual variables towards those at the present weights, to raise the bound.

    A token or slot that stays is charged twice its divergence, which is what the slope that it
    keeps could cost the bound.
    """
    (nodes, edges, offsets, norms), (batch, visit), known = duals, place, own.known
    group, found = turn.visits[visit], turn.found[visit]
    tokens, slots = (
        _span(turn, batch, visit, visit + 1, TOKEN),
        _span(turn, batch, visit, visit + 1, SLOT),
    )
    negligible = math.inf if math.isnan(loss) else turn.negligible
    gap, owed, square, distance, greatest = loss - offsets[group], 0.0, 0.0, 0.0, 0.0
    _, rows, amounts, _ = nodes.changes
    for t in range(tokens[1] - tokens[0]):
        row, at = groups.begins[group, TOKEN] + t, tokens[0] + t
        node_residuals(own.residuals.node, t, cells, amounts[at])
        old, step, length, apart = _compare(nodes.stored[row], amounts[at], own.columns[t], True)
        moves = apart > negligible
        rows[at] = row if moves else -1
        gap, owed = gap - old, owed + (step if moves else 2 * apart)
        square, distance = square + moves * norms[row] * length, distance + length
        greatest = max(greatest, moves * apart)
        found[DIVERGENCE] += apart
    _, rows, amounts, _ = edges.changes
    for k in range(slots[1] - slots[0]):
        row, at = groups.begins[group, SLOT] + k, slots[0] + k
        i, squares = known.places[groups.classes[row]], splat(0.0)
        edge_residuals(own.residuals.edge, k, cells, amounts[at])
        old, step, _, apart = _compare(edges.stored[row], amounts[at], known.columns[i], False)
        moves = apart > negligible
        rows[at] = row if moves else -1
        gap, owed = gap - old, owed + (step if moves else 2 * apart)
        for j in range(0, amounts.shape[1] if moves else 0, LANES):
            change = load(amounts[at], j)
            squares = fma(change * change, vabs(load(known.norms[i], j)), squares)
        square += lane_sum(squares)
    if math.isnan(loss):
        found[GAP] = found[DIVERGENCE] = math.nan
        return
    # The gap is a divergence, so about the squared distance at least, unless rounding or a loss
    # that is not convex hides that.
    found[GAP] = max(abs(gap), 0.5 * distance)
    # A mixture has more entropy than its parts, by rate * (1 - rate) times this at least.
    mixing = 0.75 * greatest
    slope, cost = found[GAP] + mixing, DAMPING * turn.cautions[batch] * square + 2 * mixing
    rate = slope / cost if cost > slope else 1.0
    for side, span in ((nodes, tokens), (edges, slots)):
        _move(side.stored, side.changes, span, rate, rate)
    found[SLOPE], found[SQUARE] = rate * (slope - 2 * rate * mixing), rate * rate * square
    found[MOVED] = rate * (gap - owed + (1 - rate) * mixing)
    offsets[group] += found[MOVED]


@helper
def _judge(turn: Round, batch: int) -> float:
    """The share of a batch's step to take back. Sets the next one's caution."""
    slope = expected = square = 0.0
    for visit in range(turn.cuts[batch, 0], turn.cuts[batch, -1]):
        slope, expected = slope + turn.found[visit, SLOPE], expected + turn.found[visit, SQUARE]
    for bucket in range(BUCKETS):
        square += turn.squares[batch, bucket]
    caution = turn.cautions[batch]
    if turn.adapts and expected:
        caution += ADAPTATION * (max(square / expected, LEAST_CAUTION) - caution)
    turn.cautions[batch + 1] = caution
    return 1.0 - slope / square if turn.adapts and slope < TOO_FAR * square else 0.0


@helper
def run_round(
    add_marginals: AddMarginals,
    groups: Groups,
    cells: CellLayout,
    scoring: Scoring,
    duals: DualVariables,
    turn: Round,
    thread: int,
    phase: int,
    scratch: Scratch,
) -> int:
    """From this phase on. Returns the phase at which it tired of waiting, or -1 at the end.

    A thread claims its own shares of a phase, and then any that no other has come for.
    """
    own, pieces = scratch.workspace, turn.cuts.shape[1] - 1
    while phase < len(turn.counters):
        batch, kind, counters = phase // PHASES, phase % PHASES, turn.counters[phase]
        cuts, back = turn.cuts[batch], _judge(turn, batch) if kind == RETREAT else 0.0
        size = 1 if kind == VISIT else PIECES
        shares = pieces // size
        needed = shares if kind != RETREAT or back else 0
        own.known.used[0] = 0
        for offset in range(needed):
            share = (thread * PIECES // size + offset) % shares
            if fetch_add(counters, LINE * (share + 1), 1):
                continue
            first, last = cuts[share * size], cuts[(share + 1) * size]
            for visit in range(first, last if kind == VISIT else first):
                _fetch(groups, turn.visits[min(visit + 1, cuts[-1] - 1)], duals)
                loss = joint_loss(add_marginals, groups, turn.visits[visit], scoring, cells, own)
                _step(loss, groups, cells, duals, turn, (batch, visit), own)
            for visit in range(first, last if back else first):
                duals.offsets[turn.visits[visit]] -= back * turn.found[visit, MOVED]
            buckets = Share(BUCKETS * share // shares, BUCKETS * (share + 1) // shares)
            squares, factor = (scratch.spare, back) if back else (turn.squares[batch], -1.0)
            for side, column in ((duals.nodes, TOKEN), (duals.edges, SLOT)):
                if back:
                    _move(
                        side.stored,
                        side.changes,
                        _span(turn, batch, first, last, column),
                        -back,
                        1.0,
                    )
                count = _span(turn, batch, first, cuts[-1], column)[1] if kind != VISIT else 0
                apply(side.changes, count, factor, side.moving, buckets, scratch.sums, squares)
            fetch_add(counters, 0, 1)
        spins = 0
        while load_acquire(counters, 0) < needed:
            spins += 1
            if spins > SPINS:
                return phase
        phase += 1
    return -1
