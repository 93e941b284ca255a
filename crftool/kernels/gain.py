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

from crftool.kernels.arrays import Doubles2, Floats, Floats2, Floats3, Ints, Longs
from crftool.kernels.jit import helper, kernel
from crftool.kernels.simd import LANES, fma, lane_sum, load, splat, store, vmax, vmin, where_greater

CHANCE, SURPRISE = 0, 1  # the rows of a token's evidence; the surprise is negated where false
GAIN, WEIGHT, FIRST, SECOND, COLUMN = range(5)  # the fields of a candidate
LARGEST_WEIGHT = 30.0
ROUNDING = 1.01  # keeps the bounds true of float32 sums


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
def maximise(
    evidence: Floats3, tokens: Ints, column: int, precision: float, chances: Floats
) -> tuple[float, float]:
    """The gain, and the weight that gives it."""
    count, true = len(tokens), 0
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
def score(
    evidence: Floats3,
    tokens: Ints,
    first: int,
    second: int,
    precision: float,
    floor: float,
    sums: Floats2,
    chances: Floats,
    out: Doubles2,
    found: int,
) -> int:
    """Append the columns whose gain over these tokens reaches the floor. Returns the new count."""
    width = evidence.shape[2]
    zero, one = splat(0.0), splat(1.0)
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
                gain, weight = maximise(evidence, tokens, j + lane, precision, chances)
                if gain >= floor:
                    out[found, GAIN], out[found, WEIGHT] = gain, weight
                    out[found, FIRST], out[found, SECOND] = first, second
                    out[found, COLUMN] = j + lane
                    found += 1
    return found


@kernel
def score_singles(
    evidence: Floats3,  # (tokens, 2, width)
    starts: Longs,  # (candidates + 1,): the tokens at which each candidate holds
    postings: Ints,
    begin: int,
    end: int,
    precision: float,
    floor: float,  # above 0
    sums: Floats2,  # (4, LANES) scratch
    chances: Floats,  # (tokens + LANES,) scratch
    out: Doubles2,  # ((end - begin) * width, 5)
) -> int:
    """Score the candidates begin..end, and return how many rows of `out` were filled."""
    found = 0
    for a in range(begin, end):
        tokens = postings[starts[a] : starts[a + 1]]
        if len(tokens):
            found = score(evidence, tokens, a, a, precision, floor, sums, chances, out, found)
    return found


@kernel
def score_pairs(
    evidence: Floats3,
    tokens: Ints,  # at which candidate `a` holds
    a: int,
    starts: Longs,  # (tokens + 1,): the candidates that hold at each token, ascending
    holding: Ints,
    cursors: Longs,  # (candidates,): where each one's postings begin; consumed
    begins: Longs,  # the same, and left alone
    shared: Ints,  # scratch as long as `holding`
    precision: float,
    floor: float,
    sums: Floats2,
    chances: Floats,
    out: Doubles2,  # (a * width, 5)
) -> int:
    """Score the conjunction of `a` with each earlier candidate."""
    for i in range(len(tokens)):
        k = starts[tokens[i]]
        while holding[k] < a:
            b = holding[k]
            shared[cursors[b]] = tokens[i]
            cursors[b] += 1
            k += 1
    found = 0
    for b in range(a):
        if cursors[b] > begins[b]:
            both = shared[begins[b] : cursors[b]]
            found = score(evidence, both, a, b, precision, floor, sums, chances, out, found)
    return found


@kernel
def admit(
    evidence: Floats3, tokens: Ints, column: int, precision: float, floor: float, chances: Floats
) -> float:
    """A candidate's gain. If that reaches the floor, the column's chances take in its weight."""
    gain, weight = maximise(evidence, tokens, column, precision, chances)
    if gain >= floor:
        factor = math.exp(weight)
        for i in range(len(tokens)):
            p = evidence[tokens[i], CHANCE, column]
            rest = 1.0 / (1.0 - p + p * factor)
            for j in range(evidence.shape[2]):
                evidence[tokens[i], CHANCE, j] *= rest
            evidence[tokens[i], CHANCE, column] = min(p * factor * rest, 1 - 1e-6)
    return gain
