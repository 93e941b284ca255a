"""How the strength of the dual ascent's proximal term, or pull, changes as it goes.

The gap has two parts. The groups' gaps close with visits, and faster under a strong pull. The
rest closes by the round, and faster under a weak one. The schedule keeps them in proportion, as
ADMM balances its residuals (Boyd and others, 2011).
"""

from __future__ import annotations

import math

from crftool.kernels.learning.vectors import Prior
from crftool.training.optimizers.sdca.proximal import L1_PRECISION, Strength
from crftool.training.optimizers.sdca.solver import ROUND, Report

REFRESH, MOST_ROUNDS = 2.0, 8  # curvatures are estimated anew as the rounds grow by this, or these
BALANCE, BALANCING = 4.0, 0.45  # the wanted ratio of gaps to shortfall, and the power on it
BALANCED_FROM = 4  # rounds
ROUGH = 0.15  # with gaps above this share of the offsets, a weaker pull would overshoot
MOST_IMBALANCE = 2.0  # as a logarithm
SCALES = 0.1, 2.0
# A weak prior is approached from a stronger one, or the first rough dual variables would throw the
# weights far out.
FIRST_PRECISION, LOOSENING = 0.5, 0.8
TINY = 1e-30


class Schedule:
    def __init__(self, prior: Prior, is_warm: bool) -> None:
        self.precision, self.is_warm = 1 / prior.variance + L1_PRECISION * prior.l1, is_warm
        self.gaussian = 1 / prior.variance
        self.rounds = 0  # begun
        self.due, self.scale, self.to_zero = 0.0, 1.0, 0.0
        self.imbalances: list[float] = []  # since the pull last changed
        self.is_rough = True
        # The groups' gaps are from their last visits, so they have mostly shrunk since.
        self.staleness, self.reserve = 0.6, 0.0
        self.gap = self.expected_gap = math.inf  # after the last round, and after the next

    def strength(self) -> Strength | None:
        """A new one, if that is due at the end of this round."""
        if self.rounds < self.due:
            return None
        if self.rounds >= BALANCED_FROM:
            scale = self.scale * math.exp(BALANCING * self._coming_imbalance())
            self.scale = min(max(scale, SCALES[0]), SCALES[1])
        self.imbalances.clear()
        if not self.is_warm:
            self.to_zero = max(FIRST_PRECISION * LOOSENING**self.rounds - self.precision, 0.0)
        self.due = min(REFRESH * self.rounds, self.rounds + (2 if self.to_zero else MOST_ROUNDS))
        return Strength(self.scale, self.to_zero)

    def _coming_imbalance(self) -> float:
        """The mean since the last change. If it is falling, the same fall is expected again."""
        past = self.imbalances
        fall = 0.0 if self.is_rough else max(past[0] - past[-1], 0.0)
        return min(max(sum(past) / len(past) - fall, -MOST_IMBALANCE), MOST_IMBALANCE)

    def calibrate(self, report: Report, reserve: float) -> None:
        """From an evaluation, and what the bound gives up for its reach."""
        self.staleness, self.reserve = max(report.true_gaps, 0.0) / (report.gaps + TINY), reserve

    def note(self, report: Report, extra: float) -> None:
        """A round has ended. On a cluster the true gaps may far exceed those that shards see."""
        gaps, shortfall = self.staleness * report.gaps + TINY, abs(report.shortfall) + TINY
        # L1 holds the weights more firmly than the bound allows for, so split the difference.
        allowed = (self.gaussian + self.to_zero + extra) / (self.precision + self.to_zero)
        credit = math.sqrt(min(allowed, 1))
        imbalance = math.log(max(gaps, report.gaps) / (BALANCE * credit * shortfall))
        self.is_rough = report.gaps > ROUGH * report.offsets
        if self.is_rough:
            imbalance = max(imbalance, 0.0)
        self.imbalances.append(imbalance)
        if self.to_zero or self.rounds * ROUND < 1:
            return
        gap = gaps + shortfall
        shrinks = min(gap / self.gap, 1.0) if self.gap < math.inf else 1.0
        self.gap, self.expected_gap = gap, gap * shrinks + self.reserve
