"""The dual ascent's work between rounds, in the symbols of `training.optimizers.sdca.solver`."""

from __future__ import annotations

from typing import NamedTuple

from crftool.kernels.arrays import Doubles, Floats, Floats2
from crftool.kernels.learning.vectors import (
    TILE,
    Prior,
    Share,
    load_for,
    penalty_of,
    shortfall,
    shrunk,
)
from crftool.kernels.matrix import SparseMatrix, value_at
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.simd import LANES, fma, lane_sum, load, splat, store, vabs, vmin
from crftool.kernels.weights import unsigned

SURE = 0.02  # a token with less than this share of the mean uncertainty adds no curvature


class Pull(NamedTuple):
    """What is added to the prior's precision."""

    to_centre: Floats  # rho, for each weight or each vector
    to_zero: float


class Move(NamedTuple):
    centre: Floats
    before: Pull
    after: Pull
    portions: Floats  # how much each weight or vector counts in the sums; empty if all in full
    extra: float  # precision, for the shortfall alone
    stays: bool  # the centre does, and only the pull changes
    everywhere: bool  # or else only where something pulls, which is enough for the shortfall


@kernel
def add_curvatures(attributes: SparseMatrix, stored: Floats2, guess: float, out: Floats) -> float:
    """To each attribute, value^2 times the uncertainty of each of its tokens, or any guess at it.

    That is about p (1 - p) for a residual of size p, but a wrong token still counts.
    Returns the sum of the uncertainties.
    """
    stride, total = stored.shape[1], 0.0
    for t in range(len(attributes.starts) - 1):
        sizes = splat(0.0)
        for j in range(t * stride, 0 if guess else (t + 1) * stride, LANES):
            size = vmin(vabs(load(stored, j)), splat(1.0))
            sizes = fma(size, fma(splat(-0.375), size, splat(0.5)), sizes)
        uncertainty = guess + lane_sum(sizes)
        total += uncertainty
        if uncertainty * t < SURE * total:
            continue
        for k in range(attributes.starts[t], attributes.starts[t + 1]):
            out[unsigned(attributes.ids[unsigned(k)])] += uncertainty * value_at(attributes, k) ** 2
    return total


@kernel
def row_norms(attributes: SparseMatrix, steps: Floats, norms: Floats) -> None:
    for t in range(len(norms)):
        total = 0.0
        for k in range(attributes.starts[t], attributes.starts[t + 1]):
            total += steps[unsigned(attributes.ids[unsigned(k)])] * value_at(attributes, k) ** 2
        norms[t] = total


@kernel
def recentre(
    raw: Floats, weights: Floats, prior: Prior, move: Move, sums: Doubles, share: Share
) -> None:
    """Move the centre to the weights, and then the weights to their place under the new pull.

    The sums gain, for the new centre, its penalty, g . w, the `shortfall`, and w . w.
    """
    (centre, before, after, portions, extra, stays, everywhere), l1 = move, splat(prior.l1)
    skips = not everywhere and before.to_zero == after.to_zero and len(prior.precision) < len(raw)
    for tile in range(share.begin, share.end, TILE):
        penalty = linear = short = squares = splat(0.0)
        for i in range(tile, min(tile + TILE, share.end), LANES):
            if skips and before.to_centre[i >> 3] + after.to_centre[i >> 3] == 0:
                continue
            precision, u = load_for(prior.precision, raw, i), load(raw, i)
            old, new = load_for(before.to_centre, raw, i), load_for(after.to_centre, raw, i)
            tightened = precision + splat(before.to_zero)
            w = shrunk(u, l1 / (tightened + old)) if prior.l1 > 0.0 else u
            w = load(centre, i) if stays else w
            g = old * (load(centre, i) - u) - tightened * u
            step = splat(1.0) / (precision + splat(after.to_zero) + new)
            u = step * (new * w - g)
            store(centre, i, w)
            store(raw, i, u)
            if prior.l1 > 0.0:
                store(weights, i, shrunk(u, step * l1))
            portion = load_for(portions, raw, i) if len(portions) else splat(1.0)
            gain = shortfall(w, fma(tightened, w, g), tightened + splat(extra), l1)
            penalty = fma(portion, penalty_of(w, precision, l1), penalty)
            linear, short = fma(portion * g, w, linear), fma(portion, gain, short)
            squares = fma(portion * w, w, squares)
        for k, part in enumerate((penalty, linear, short, squares)):
            sums[k] += lane_sum(part)
