"""Conjugate gradient's passes over the weights, in the manner of `vectors`."""

from __future__ import annotations

from typing import NamedTuple

from crftool.kernels.arrays import Doubles, Floats
from crftool.kernels.learning.vectors import TILE, Point, Share, load_for
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.simd import LANES, fma, lane_sum, load, splat, store


class SearchLine(NamedTuple):
    direction: Floats
    diagonal: Floats  # the preconditioner
    gradient: Floats  # at the line's origin


@kernel
def finish_gradient(
    point: Point, precision: Floats, line: SearchLine, products: Doubles, share: Share
) -> None:
    """Add the Gaussian prior to the gradient g, and to the products g . direction, g . diagonal g
    and g . diagonal old_gradient.
    """
    (weights, gradient), (direction, diagonal, old_gradient) = point, line
    for tile in range(share.begin, share.end, TILE):
        slope = square = overlap = splat(0.0)
        for i in range(tile, min(tile + TILE, share.end), LANES):
            g = fma(load_for(precision, weights, i), load(weights, i), load(gradient, i))
            store(gradient, i, g)
            scaled = g * load(diagonal, i)
            slope = fma(g, load(direction, i), slope)
            square = fma(scaled, g, square)
            overlap = fma(scaled, load(old_gradient, i), overlap)
        products[0] += lane_sum(slope)
        products[1] += lane_sum(square)
        products[2] += lane_sum(overlap)


@kernel
def turn(line: SearchLine, kept: float, share: Share) -> None:
    """direction = kept * direction - diagonal * gradient."""
    direction, diagonal, gradient = line
    for i in range(share.begin, share.end, LANES):
        descent = load(diagonal, i) * load(gradient, i)
        store(direction, i, splat(kept) * load(direction, i) - descent)
