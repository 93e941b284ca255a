"""The mean-field gain of a candidate feature (McCallum, 2003, equation 4).

A feature is a test joined to a column: a label, or a transition. Where the test passes, let p[i]
be the model's probability of that column at token i, and n the count of tokens where it is true:

    G(m) = n m - sum_i log(1 + p[i] (e^m - 1)) - precision m^2 / 2

G is concave, and the gain is its maximum. Most candidates are dismissed by two bounds, without
Newton's method. No token gains more than its surprise, -log p(what is true of the column). And
with g = |G'(0)| and h = sum_i p[i] (1 - p[i]), the curvature is at least h e^-|m|, so

    G(m) <= g |m| - h (e^-|m| + |m| - 1) - precision m^2 / 2
"""

from __future__ import annotations

import math
from typing import NamedTuple

from crftool.kernels.arrays import Doubles2, Floats, Floats2, Floats3, Ints
from crftool.kernels.matrix import SparseMatrix
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.simd import LANES, fma, lane_sum, load, splat, store, vmax, vmin, where_greater

CHANCE, SURPRISE = 0, 1  # the rows of a token's evidence; the surprise is negated where false
GAIN, WEIGHT, FIRST, SECOND, COLUMN = range(5)  # the fields of a candidate
LARGEST_WEIGHT = 30.0
ROUNDING = 1.01  # keeps the bounds true of float32 sums


class Scorer(NamedTuple):
    evidence: Floats3  # (tokens, 2, width)
    precision: float
    floor: float  # the least gain that matters; above 0
    sums: Floats2  # (4, LANES) scratch
    chances: Floats  # (tokens + LANES,) scratch


@helper
def best_weight(chances: Floats, count: int, true: float, precision: float) -> float:
    """Newton's method inside a bracket. `chances` is padded with zeros to whole vectors."""
    low, high, weight = -LARGEST_WEIGHT, LARGEST_WEIGHT, 0.0
    for _ in range(60):
        factor, one = splat(math.exp(weight)), splat(1.0)
        mean = spread = splat(0.0)
        for i in range(0, count, LANES):
            p = load(chances, i)
            raised = p * factor
            q = raised / (one - p + raised)
            mean, spread = mean + q, fma(q, one - q, spread)
        slope = true - lane_sum(mean) - precision * weight
        step = max(-3.0, min(3.0, slope / (lane_sum(spread) + precision + 1e-30)))
        if abs(step) < 2e-3:
            return weight + step
        low, high = (weight, high) if slope > 0 else (low, weight)
        weight = weight + step if low < weight + step < high else (low + high) / 2
    return weight


@helper
def maximise(scorer: Scorer, tokens: Ints, column: int) -> tuple[float, float]:
    """The gain, and the weight that gives it."""
    (evidence, precision, _, _, chances), count, true = scorer, len(tokens), 0
    for i in range(count):
        chances[i] = evidence[tokens[i], CHANCE, column]
        true += evidence[tokens[i], SURPRISE, column] > 0
    store(chances, count, splat(0.0))
    weight = best_weight(chances, count, true, precision)
    gain, product, rise = weight * (true - precision * weight / 2), 1.0, math.expm1(weight)
    for i in range(count):
        product *= 1.0 + chances[i] * rise
        if not 1e-200 < product < 1e200:
            gain -= math.log(product)
            product = 1.0
    return gain - math.log(product), weight


@helper
def may_reach(floor: float, sums: Floats2, lane: int, precision: float) -> bool:
    slope, h = sums[0, lane], sums[1, lane] / ROUNDING
    if (sums[2, lane] if slope > 0 else -sums[3, lane]) * ROUNDING < floor:
        return False
    g = abs(slope) * ROUNDING + 1e-3 * h
    if g < h:
        return bool(g * g / h >= floor and g + (h - g) * math.log1p(-g / h) >= floor)
    return bool((g - h) ** 2 >= 2 * precision * (floor - h))


@helper
def score(scorer: Scorer, tokens: Ints, first: int, second: int, out: Doubles2, found: int) -> int:
    """Append the columns whose gain over these tokens reaches the floor. Returns the new count."""
    evidence, precision, floor, sums, _ = scorer
    width, zero, one = evidence.shape[2], splat(0.0), splat(1.0)
    for j in range(0, width, LANES):
        slope = curvature = above = below = zero
        for i in range(len(tokens)):
            at = tokens[i] * 2 * width + j
            p, surprise = load(evidence, at), load(evidence, at + width)
            slope = slope + (where_greater(surprise, zero, one, zero) - p)
            curvature = fma(p, one - p, curvature)
            above, below = above + vmax(surprise, zero), below + vmin(surprise, zero)
        store(sums, 0, slope)
        store(sums, LANES, curvature)
        store(sums, 2 * LANES, above)
        store(sums, 3 * LANES, below)
        for lane in range(LANES):
            if may_reach(floor, sums, lane, precision):
                gain, weight = maximise(scorer, tokens, j + lane)
                if gain >= floor:
                    out[found, GAIN], out[found, WEIGHT] = gain, weight
                    out[found, FIRST], out[found, SECOND] = first, second
                    out[found, COLUMN] = j + lane
                    found += 1
    return found


@kernel
def score_singles(
    scorer: Scorer, postings: SparseMatrix, begin: int, end: int, out: Doubles2
) -> int:
    """Score the candidates begin..end, and return how many rows of `out` were filled."""
    found = 0
    for a in range(begin, end):
        tokens = postings.ids[postings.starts[a] : postings.starts[a + 1]]
        if len(tokens):
            found = score(scorer, tokens, a, a, out, found)
    return found


@kernel
def score_pairs(
    scorer: Scorer,
    a: int,
    holding: SparseMatrix,
    postings: SparseMatrix,
    joint: SparseMatrix,
    out: Doubles2,
) -> int:
    """Score the conjunction of `a` with each earlier candidate.

    `holding` has each token's candidates, ascending, and `postings` is its transpose. `joint` is
    scratch of that size, with a copy of its starts.
    """
    begins, cursors, shared = postings.starts, joint.starts, joint.ids
    for i in range(begins[a], begins[a + 1]):
        k = holding.starts[postings.ids[i]]
        while holding.ids[k] < a:
            b = holding.ids[k]
            shared[cursors[b]] = postings.ids[i]
            cursors[b] += 1
            k += 1
    found = 0
    for b in range(a):
        if cursors[b] > begins[b]:
            found = score(scorer, shared[begins[b] : cursors[b]], a, b, out, found)
    return found


@kernel
def admit(scorer: Scorer, tokens: Ints, column: int) -> float:
    """A candidate's gain. If that reaches the floor, the column's chances take in its weight."""
    evidence, (gain, weight) = scorer.evidence, maximise(scorer, tokens, column)
    if gain >= scorer.floor:
        factor = math.exp(weight)
        for i in range(len(tokens)):
            p = evidence[tokens[i], CHANCE, column]
            rest = 1.0 / (1.0 - p + p * factor)
            for j in range(evidence.shape[2]):
                evidence[tokens[i], CHANCE, j] *= rest
            evidence[tokens[i], CHANCE, column] = min(p * factor * rest, 1 - 1e-6)
    return gain
