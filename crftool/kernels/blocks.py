"""Products of dense blocks with their rows of a padded weight table, in training."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crftool.kernels.arrays import Array, Floats, Floats2, Halves, Ints, Longs, Longs2
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.simd import LANES, fma, load, load_splat, splat, store

TOKENS_AT_A_TIME = 32  # whose vectors stay in the first cache while their changes are summed
Four = tuple[int, int, int, int]


def scratch_for_changes() -> Longs2:
    return np.empty((2, TOKENS_AT_A_TIME), np.int64)


class Dense(NamedTuple):
    """The vectors of some tokens. The weights of the blocks are the table's first rows."""

    numbers: Halves  # all the vectors, after zeros for the tokens that have none
    places: Longs2  # (tokens, blocks): where each token's vector begins
    spans: Longs2  # (blocks, 2): the rows of each block's weights
    counting: Longs  # 0, 1, 2... for all those rows


_NONE = np.empty((0, 0), np.int64)
NO_DENSE = Dense(np.empty(0, np.uint16), _NONE, _NONE, np.empty(0, np.int64))


@helper
def _add_products(
    numbers: Halves,
    bases: Four,
    steps: Longs,
    source: Array,
    rows: Longs,
    stride: int,
    out: Array,
    targets: Four,
) -> None:
    """The row at out[targets[i]] += the sum of numbers[bases[i] + steps[n]] * source[rows[n]].

    Twelve sums fill the registers. A target may be repeated, and the last vectors overlap.
    """
    (p, q, r, s), (to_p, to_q, to_r, to_s), last = bases, targets, stride - LANES
    for i in range(0, stride, 3 * LANES):
        j, k = min(i + LANES, last), min(i + 2 * LANES, last)
        pi = pj = pk = qi = qj = qk = ri = rj = rk = si = sj = sk = splat(0.0)
        for n in range(len(steps)):
            at, step = rows[n] * stride, steps[n]
            a, b, c = load(source, at + i), load(source, at + j), load(source, at + k)
            x = load_splat(numbers, p + step)
            pi, pj, pk = fma(x, a, pi), fma(x, b, pj), fma(x, c, pk)
            x = load_splat(numbers, q + step)
            qi, qj, qk = fma(x, a, qi), fma(x, b, qj), fma(x, c, qk)
            x = load_splat(numbers, r + step)
            ri, rj, rk = fma(x, a, ri), fma(x, b, rj), fma(x, c, rk)
            x = load_splat(numbers, s + step)
            si, sj, sk = fma(x, a, si), fma(x, b, sj), fma(x, c, sk)
        previous = -1
        for to, a, b, c in (
            (to_p, pi, pj, pk),
            (to_q, qi, qj, qk),
            (to_r, ri, rj, rk),
            (to_s, si, sj, sk),
        ):
            if to != previous:
                a, b, c = a + load(out, to + i), b + load(out, to + j), c + load(out, to + k)
                store(out, to + i, a)
                store(out, to + j, b)
                store(out, to + k, c)
            previous = to


@helper
def add_block_scores(dense: Dense, first: int, count: int, weights: Floats, out: Floats2) -> None:
    """To the first rows of `out`, for so many tokens from the first."""
    stride, last = out.shape[1], count - 1
    for block in range(len(dense.spans)):
        (begin, end), places = dense.spans[block], dense.places[first:, block]
        steps, rows = dense.counting[: end - begin], dense.counting[begin:end]
        for p in range(0, count, 4):
            q, r, s = min(p + 1, last), min(p + 2, last), min(p + 3, last)
            bases = places[p], places[q], places[r], places[s]
            targets = p * stride, q * stride, r * stride, s * stride
            _add_products(dense.numbers, bases, steps, weights, rows, stride, out, targets)


@helper
def add_block_changes(
    dense: Dense,
    block: int,
    span: tuple[int, int],
    tokens: Ints,
    amounts: Floats2,
    out: Floats,
    scratch: Longs2,
) -> None:
    """out += the transposed vectors of these tokens @ amounts, for a span of the block's numbers.

    A token of -1 is left out.
    """
    (begin, end), stride, count = span, amounts.shape[1], 0
    for i in range(len(tokens)):
        if tokens[i] >= 0 and dense.places[tokens[i], block]:
            scratch[0, count], scratch[1, count] = dense.places[tokens[i], block], i
            count += 1
        if count < TOKENS_AT_A_TIME and i + 1 < len(tokens):
            continue
        steps, rows, count = scratch[0][:count], scratch[1][:count], 0
        for p in range(begin, end, 4):
            q, r, s = min(p + 1, end - 1), min(p + 2, end - 1), min(p + 3, end - 1)
            to = -begin * stride
            targets = to + p * stride, to + q * stride, to + r * stride, to + s * stride
            _add_products(dense.numbers, (p, q, r, s), steps, amounts, rows, stride, out, targets)


@kernel
def score_blocks(dense: Dense, weights: Floats, out: Floats2) -> None:
    add_block_scores(dense, 0, len(out), weights, out)


@kernel
def scatter_blocks(
    dense: Dense, tokens: Ints, residuals: Floats2, scratch: Longs2, weights: Floats
) -> None:
    """The transpose of `score_blocks`."""
    for block in range(len(dense.spans)):
        begin, end = dense.spans[block]
        own = weights[begin * residuals.shape[1] :]
        add_block_changes(dense, block, (0, end - begin), tokens, residuals, own, scratch)
