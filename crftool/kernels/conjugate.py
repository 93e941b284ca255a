"""Conjugate gradient's passes over the weights, in the manner of `vectors`."""

from __future__ import annotations

from crftool.kernels.arrays import Doubles, Floats
from crftool.kernels.jit import kernel
from crftool.kernels.simd import LANES, fma, lane_sum, load, load_splat, splat, store
from crftool.kernels.vectors import TILE


@kernel
def finish_gradient(
    weights: Floats,
    precision: Floats,
    gradient: Floats,  # of the loss; the Gaussian prior's is added
    old_gradient: Floats,
    direction: Floats,
    diagonal: Floats,
    products: Doubles,  # (3,) +=: g . direction, g . diagonal g, g . diagonal old_gradient
    begin: int,
    end: int,
) -> None:
    for tile in range(begin, end, TILE):
        slope = square = overlap = splat(0.0)
        for i in range(tile, min(tile + TILE, end), LANES):
            g = fma(load_splat(precision, i >> 3), load(weights, i), load(gradient, i))
            store(gradient, i, g)
            scaled = g * load(diagonal, i)
            slope = fma(g, load(direction, i), slope)
            square = fma(scaled, g, square)
            overlap = fma(scaled, load(old_gradient, i), overlap)
        products[0] += lane_sum(slope)
        products[1] += lane_sum(square)
        products[2] += lane_sum(overlap)


@kernel
def turn(
    direction: Floats, kept: float, diagonal: Floats, gradient: Floats, begin: int, end: int
) -> None:
    """direction = kept * direction - diagonal * gradient."""
    for i in range(begin, end, LANES):
        descent = load(diagonal, i) * load(gradient, i)
        store(direction, i, splat(kept) * load(direction, i) - descent)
