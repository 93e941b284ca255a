"""The default optimiser: rounds of dual ascent, here or on a cluster, and L-BFGS if they stall.

Nothing here depends on the tolerance, so a smaller one only goes further along the same way.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from crftool.kernels.arrays import Floats
from crftool.kernels.learning.vectors import Prior
from crftool.machine import Pool
from crftool.training.data.dataset import Dataset
from crftool.training.data.numbers import LARGE, SMALL, sample_numbers
from crftool.training.objectives.objective import Evaluation, LocalObjective, Objective
from crftool.training.optimizers.bound import NEAR, distance, extra_precision, reserve
from crftool.training.optimizers.sdca.proximal import Plan
from crftool.training.optimizers.sdca.schedule import Schedule
from crftool.training.optimizers.sdca.solver import Report
from crftool.training.optimizers.step import Step, penalty

VECTORS = 3  # as long as the weights; one more under L1
ROUNDS_AN_ITERATION = 8  # at most
STALLED, STALL_ITERATIONS = 0.7, 3  # the share of a gap that may be left after so many
LEAST_STALENESS = 0.5  # see `Schedule.staleness`
MISSING = 4.0  # how much more the gap counts if no label is known
THROWN = 5.0  # gaps of so many times the objective
ASTRAY = 0.5  # a stall with both parts of the gap above this share of the objective
MOST_FAILED = 0.05  # of a round's tokens

# Below these, L-BFGS takes no time to speak of, or the batches are too few.
FEWEST_TOKENS, FEWEST_GROUPS = 4096, 16
# Where many attributes are large numbers, L-BFGS is quicker, since it can whiten them.
MOST_LARGE, LARGEST_VALUE = 0.25, 1e4
# The residuals of edge attributes may take as much as L-BFGS would, or else these bytes.
SLOT_BYTES = 1 << 29, 1 << 25  # with dense weights, and with sparse


class Rounds(Protocol):
    """A `Solver`, or one on each shard."""

    def begin(self, start: Floats | None, plan: Plan) -> None: ...

    def advance(self, plan: Plan) -> Report: ...

    def centre(self) -> Floats: ...


class RoundsLost(Exception):
    """The dual variables are gone, as when a worker dies."""


class _PoorStart(Exception):
    """The gradient at the start is so large that its dual variables threw the weights far out."""


class _Astray(Exception):
    """The ascent stalled with dual variables that prove nothing. L-BFGS is quicker from zero."""


def suits(dataset: Dataset, l1: float, vectors: int) -> bool:
    """For a CRF's joint loss, where L-BFGS would hold so many vectors of weights."""
    sizes = abs(dataset.node_matrix.values), abs(dataset.edge_matrix.values)
    if dataset.tokens < FEWEST_TOKENS or any(size.max(initial=0) > LARGEST_VALUE for size in sizes):
        return False
    if np.count_nonzero(sizes[0] > LARGE) > MOST_LARGE * len(sizes[0]):
        return False
    height = dataset.layout.tables[0].height
    if l1 and (sample_numbers(dataset.node_matrix, height).sizes() < SMALL).any():
        return False  # the bound's reach would be too short for their weights
    groups, slots = len(dataset.groups.begins) - 1, len(dataset.groups.classes)
    beyond = 4 * (slots - groups) * dataset.layout.tables[1].stride
    room = max(4 * vectors * dataset.layout.size, SLOT_BYTES[dataset.layout.is_sparse])
    return groups >= FEWEST_GROUPS and beyond <= room


def evaluate_zero(objective: LocalObjective) -> Evaluation:
    """At zero weights a plain, fully labelled problem needs no pass."""
    space, tokens = objective.dataset.space, objective.tokens
    if not space.is_plain or objective.dataset.offsets or objective.dataset.groups.path.min() < 0:
        return objective.evaluate(objective.layout.zeros())
    errors = tokens * (space.states > 1), objective.sentences * (space.states > 1)
    return Evaluation(tokens * math.log(space.states), *errors)


def first_step(
    objective: Objective,
    prior: Prior,
    weights: Floats,
    at_zero: Callable[[], Evaluation],
    pool: Pool,
) -> Step:
    active = int(np.count_nonzero(weights))
    found = objective.evaluate(weights) if active else at_zero()
    value = found.loss + (penalty(pool, prior, weights) if active else 0.0)
    return Step(weights, value, *found[1:], active if prior.l1 else None)


def ascend(
    objective: Objective,
    prior: Prior,
    first: Step,
    rounds: Callable[[], Rounds],
    finish: Callable[[Floats], Iterator[Step]],
) -> Iterator[Step]:
    """From the first step's weights, which it takes over and keeps the best in."""
    yield (best := first._replace(is_stochastic=True))
    # A start that is little better than a guess has nothing to keep.
    guess, may_be_warm = objective.tokens * math.log(objective.layout.tables[0].width), True
    while True:
        try:
            is_warm = may_be_warm and best.objective < guess / 2 and best.weights.any()
            for best in _iterations(objective.tokens, prior, best, bool(is_warm), rounds()):  # noqa: B020
                yield best
            start, to_beat = best.weights, math.inf
            break
        except RoundsLost:
            continue
        except _PoorStart:
            may_be_warm = False
        except _Astray:
            start, to_beat = objective.layout.zeros(), best.objective
            break
    steps = finish(start)
    next(steps)
    for step in itertools.dropwhile(lambda step: step.objective > to_beat, steps):
        yield step._replace(bound=max(step.bound, best.bound))


def _has_stalled(gaps: list[tuple[float, float]]) -> bool:
    """The whole gap alone would mislead: under L1, the bound comes long after the weights."""
    if len(gaps) <= STALL_ITERATIONS:
        return False
    pairs = zip(gaps[-1], gaps[-1 - STALL_ITERATIONS], strict=True)
    return not any(0 < now < STALLED * then for now, then in pairs)


def _iterations(
    tokens: int, prior: Prior, best: Step, is_warm: bool, rounds: Rounds
) -> Iterator[Step]:
    """Ends when the ascent stalls."""
    schedule = Schedule(prior, is_warm)
    gaps: list[tuple[float, float]] = []  # the whole and the groups' own, after each iteration
    extra = extra_precision(prior, best.objective, 0.0)
    first = Plan(schedule.strength(), extra, stays=True)
    rounds.begin(best.weights if is_warm else None, first)
    if is_warm:
        rounds.advance(first)
    while not _has_stalled(gaps):
        # An evaluation costs most of a round, so it comes early only if it may be the last.
        is_far = distance(best.objective, best.bound) > NEAR
        waited, evaluates = 0, False
        while not evaluates:
            is_loose, waited = not schedule.to_zero, waited + 1
            is_due = waited == ROUNDS_AN_ITERATION
            schedule.rounds += 1
            evaluates = is_due or (is_far and schedule.expected_gap < NEAR * best.objective)
            report = rounds.advance(Plan(schedule.strength(), extra, evaluates))
            if (
                is_warm
                and schedule.rounds <= 2
                and (report.failed or not report.gaps < THROWN * best.objective)
            ):
                raise _PoorStart
            if report.failed > MOST_FAILED * report.visited or not math.isfinite(sum(report)):
                return
            if evaluates:
                schedule.calibrate(report, reserve(extra, report.squares))
            schedule.note(report, extra)
        value = report.loss + report.penalty
        if is_loose:  # or else the shortfall was for a stronger prior
            # With missing labels a tangent may cross its loss, so the groups' own gaps count too;
            # and as in EM, the more are missing, the further the last gains are from the end.
            gap = max(report.true_gaps, LEAST_STALENESS * report.gaps) + report.shortfall
            gap *= 1 + MISSING * report.unlabelled / tokens
            best = best._replace(bound=value - gap - schedule.reserve)
        if value < best.objective:
            best.weights[:] = rounds.centre()
            errors = int(report.token_errors), int(report.sentence_errors)
            active = int(np.count_nonzero(best.weights)) if prior.l1 else None
            best = Step(best.weights, value, *errors, active, best.bound, is_stochastic=True)
        yield best
        if is_due and is_loose:
            gaps.append((best.objective - best.bound, report.gaps))
        extra = extra_precision(prior, best.objective, report.squares)
    if not is_warm and min(report.gaps, report.shortfall) > ASTRAY * best.objective:
        raise _Astray
