"""What every optimiser yields, and the threaded passes over weights that they share."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeVar

from crftool.kernels import vectors
from crftool.kernels.arrays import Floats
from crftool.machine import Pool
from crftool.training.layout import Prior

Result = TypeVar("Result")

SHARE = 1 << 18  # fixed, so that sums do not depend on the number of threads


class Step(NamedTuple):
    """The first step is the starting point. `weights` is valid until the next is asked for."""

    weights: Floats
    objective: float  # the loss and the penalty, at these weights
    token_errors: int
    sentence_errors: int
    active: int | None = None  # non-zero weights, under L1
    may_stop: bool = True  # whether a small change of the objective means convergence
    extra: tuple[tuple[str, float], ...] = ()  # more figures for the log


def over_weights(pool: Pool, size: int, work: Callable[[int, int], Result]) -> list[Result]:
    return pool.map(lambda begin: work(begin, min(begin + SHARE, size)), range(0, size, SHARE))


def penalty(pool: Pool, prior: Prior, weights: Floats) -> float:
    return sum(
        over_weights(pool, len(weights), lambda *span: vectors.penalty(weights, *prior, *span))
    )
