"""The dual ascent's proximal term: how hard each weight is pulled to its centre, and its step."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from crftool.kernels.arrays import Doubles, Floats, Floats2, aligned
from crftool.kernels.learning import proximal
from crftool.kernels.learning.proximal import Move, Pull
from crftool.kernels.learning.vectors import Prior
from crftool.kernels.matrix import SparseMatrix
from crftool.kernels.simd import LANES, padded
from crftool.kernels.updates import Moving
from crftool.machine import Pool
from crftool.training.data.dataset import Dataset
from crftool.training.data.layout import Layout
from crftool.training.optimizers.step import sums_over_weights

# With curvature h, rho = h * (ROOT / sqrt(1 + h) + the share of the data in a batch). The second
# term keeps a batch's step on a frequent attribute within Newton's.
ROOT = 0.45
FALL = 0.3  # the least share of a curvature that the next estimate keeps
SLIGHT = 0.25  # a pull of this share of the prior's precision is not worth its centre
L1_PRECISION = 0.25  # what stands in for a Gaussian prior, as a share of l1
FIRST_UNCERTAINTY = 0.3  # of a token, before any visit
SLOTS_AT_A_TIME, ROWS_AT_A_TIME = 256, 1 << 13


class Strength(NamedTuple):
    """The settings of the pull, which are alike for all weights."""

    scale: float  # of the part that follows the curvature
    to_zero: float  # added to the prior's precision


class Plan(NamedTuple):
    """What is to be done in a round."""

    strength: Strength | None  # of a new pull, from new curvatures
    extra: float  # precision, for the shortfall alone
    evaluates: bool = False
    stays: bool = False  # the centre does; a round then takes every tangent there


class Iterates(NamedTuple):
    raw: Floats  # u
    weights: Floats  # w; the same array unless there is an l1
    centre: Floats


class ProximalTable:
    """The edge table's part of the vectors. Each weight has its own curvature and step."""

    side = 1

    def __init__(
        self, layout: Layout, prior: Prior, vectors: Iterates, attributes: SparseMatrix
    ) -> None:
        self.table, self.attributes = layout.tables[self.side], attributes
        begin, lanes = layout.begins[self.side], 1 if layout.is_sparse else LANES
        end = begin + padded(self.table.size)
        self.vectors = Iterates(*(vector[begin:end] for vector in vectors))
        precision = prior.precision[begin // lanes : end // lanes]
        self.prior = prior._replace(precision=precision.repeat(lanes) if self.side else precision)
        pulls, steps = np.zeros_like(self.prior.precision), np.zeros_like(self.prior.precision)
        self.pull, self.portions = Pull(pulls, 0.0), np.empty(0, np.float32)
        self.known: Floats | float = 0.0  # the curvatures that the pull is from
        raw = self.table._replace(values=self.vectors.raw)
        self.moving = Moving.room(raw, self.vectors.weights, steps, has_limits=prior.l1 > 0)

    def spread(self, figures: Floats, out: Floats) -> Floats:
        """From the form of the curvatures to that of the steps."""
        out[:] = figures
        return out

    def curvatures(self, stored: Floats2, groups: int, unvisited: int) -> Floats:
        """From the residuals of about one slot a group, or from a guess for unvisited tokens."""
        total = self.table._replace(values=aligned(len(self.vectors.raw), zeros=True))
        every = max(len(stored) // groups, len(stored) // SLOTS_AT_A_TIME if unvisited else 0)
        slots = np.arange(0, len(stored), every)
        for at in range(0, len(slots), SLOTS_AT_A_TIME):
            some = slots[at : at + SLOTS_AT_A_TIME]
            attributes, sizes = self.attributes.take(some), abs(stored[some])
            sizes += unvisited / len(stored) / total.width
            total.scatter(attributes._replace(values=attributes.values**2), sizes)
        return total.values * np.float32(every)

    def pulls(self, curvatures: Floats, batch: float, strength: Strength) -> Floats:
        """In the form of the curvatures. `batch` is a share of the data."""
        (scale, to_zero), (_, l1, variance) = strength, self.prior
        self.known = known = np.maximum(curvatures, FALL * self.known, out=curvatures)
        pulls: Floats = known * (ROOT * scale / np.sqrt(1 + known) + batch * scale)
        pulls -= SLIGHT * (1 / variance + to_zero)
        return np.maximum(pulls, max(L1_PRECISION * l1 - 1 / variance, 0.0), out=pulls)

    def recentre(self, pool: Pool, plan: Plan, pulls: Floats | None) -> Doubles:
        """Under new `pulls`, if the plan has a strength. Returns `proximal.recentre`'s sums."""
        (raw, weights, centre), (_, _, steps, limits, _, _) = self.vectors, self.moving
        pull = self.pull
        if plan.strength and pulls is not None:  # held where the steps will be
            pull = Pull(self.spread(pulls, steps), plan.strength.to_zero)
        everywhere = plan.evaluates or plan.stays
        move = Move(centre, self.pull, pull, self.portions, plan.extra, plan.stays, everywhere)
        recentre = partial(proximal.recentre, raw, weights, self.prior, move)
        sums = sums_over_weights(pool, len(raw), recentre, 4)
        if pull is not self.pull:
            self.pull.to_centre[:], self.pull = steps, self.pull._replace(to_zero=pull.to_zero)
            steps += self.prior.precision
            steps += pull.to_zero
            np.reciprocal(steps, out=steps)
            np.multiply(steps[: len(limits)], self.prior.l1, out=limits)
            steps /= self.portions if len(self.portions) else 1
        return sums


class ProximalRows(ProximalTable):
    """The node table's, where the weights of an attribute share a curvature: it is far cheaper."""

    side = 0

    def __init__(self, dataset: Dataset, prior: Prior, vectors: Iterates) -> None:
        super().__init__(dataset.layout, prior, vectors, dataset.node_matrix)
        self.block_squares = dataset.vectors.mean_squares()

    def spread(self, figures: Floats, out: Floats) -> Floats:
        table, lanes = self.table, 1 if self.table.is_sparse else LANES
        at, out[table.size // lanes :] = 0, 1
        for first in range(0, table.height, ROWS_AT_A_TIME):
            last = min(first + ROWS_AT_A_TIME, table.height)
            some = figures[first:last].repeat(table.between(first, last).lengths() // lanes)
            out[at : at + len(some)], at = some, at + len(some)
        return out

    def curvatures(self, stored: Floats2, groups: int, unvisited: int) -> Floats:
        sums, guess = np.zeros(self.table.height, np.float32), FIRST_UNCERTAINTY * bool(unvisited)
        total = proximal.add_curvatures(self.attributes, stored, guess, sums)
        sums[: len(self.block_squares)] = total * self.block_squares
        return sums
