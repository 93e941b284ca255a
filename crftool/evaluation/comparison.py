"""Whether two systems differ by more than chance: the paired bootstrap (Koehn, 2004)."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from crftool.errors import DataError, counted
from crftool.evaluation.scores import f1_of
from crftool.evaluation.tagged import Tagged
from crftool.kernels.arrays import Array, Longs

RESAMPLES, BATCH = 10_000, 500
LEVEL = 0.95
FEWEST_DIFFERING = 6  # even if one system won all of five, that could be chance


class Comparison(NamedTuple):
    measure: str  # "f1" or "accuracy"
    score: float
    other_score: float
    interval: tuple[float, float]  # of the difference
    p_value: float
    unit: str  # what was resampled: "sentence" or "document"
    differing: int  # of those, how many are scored differently

    @property
    def is_significant(self) -> bool:
        low, high = self.interval
        return self.differing >= FEWEST_DIFFERING and (low > 0 or high < 0)

    @property
    def difference(self) -> float:
        return self.score - self.other_score

    @property
    def method(self) -> str:
        return f"paired bootstrap of {self.unit}s, {RESAMPLES:,} resamples"

    def to_json(self) -> dict[str, Any]:
        return self._asdict() | {"difference": self.difference, "significant": self.is_significant}

    def lines(self, name: str, other: str) -> list[str]:
        (low, high), difference = self.interval, self.difference
        if self.is_significant:
            verdict = f"{name if difference > 0 else other} is better by more than chance"
        elif self.differing < FEWEST_DIFFERING:
            verdict = f"the difference may be chance: {counted(self.differing, self.unit)} differ"
        else:
            verdict = "the difference may be chance"
        chance = f"p = {self.p_value:.3f}" if self.p_value >= 0.001 else "p < 0.001"
        return [
            f"against {other}: {'F1' if self.measure == 'f1' else self.measure}"
            f" {100 * self.score:.2f} here and {100 * self.other_score:.2f} there; difference"
            f" {100 * difference:+.2f}, {LEVEL:.0%} interval {100 * low:+.2f} to {100 * high:+.2f};"
            f" {chance}",
            f"{verdict} ({self.method})",
        ]


def compare(is_chunked: bool, counts: Array, others: Array, documents: Longs) -> Comparison:
    """From two systems' `counts_by_sentence`, and the sentences that begin a document.

    The errors within a document go together, so whole documents are drawn if there are several.
    """
    firsts, unit = np.union1d(0, documents[documents < len(counts)]), "sentence"
    if 1 < len(firsts) < len(counts):
        counts, others, unit = (
            np.add.reduceat(counts, firsts),
            np.add.reduceat(others, firsts),
            "document",
        )
    # Those with the same counts are drawn together, which gives the same distribution.
    rows, weights = np.unique(np.hstack([counts, others]), axis=0, return_counts=True)
    draw, rows = np.random.default_rng(0).multinomial, rows.astype(np.float64)
    batches = range(RESAMPLES // BATCH)
    totals = np.vstack([draw(len(counts), weights / len(counts), BATCH) @ rows for _ in batches])
    differences = f1_of(totals[:, :3]) - f1_of(totals[:, 3:])
    low, high = np.quantile(differences, [(1 - LEVEL) / 2, (1 + LEVEL) / 2]).tolist()
    tail = min(np.count_nonzero(differences <= 0), np.count_nonzero(differences >= 0))
    differing = int((counts != others).any(axis=1).sum())
    return Comparison(
        "f1" if is_chunked else "accuracy",
        float(f1_of(counts.sum(axis=0))),
        float(f1_of(others.sum(axis=0))),
        (low, high),
        min(max(2 * (int(tail) + 1) / (RESAMPLES + 1), 2 * 0.5**differing), 1.0),
        unit,
        differing,
    )


def check_same_truth(ours: Tagged, theirs: Tagged, name: str) -> None:
    """For files that each have their own."""
    sizes = [(len(one.truth), len(one.starts) - 1) for one in (theirs, ours)]
    remedy = "tag the same file with both systems"
    if not np.array_equal(ours.starts, theirs.starts):
        shown = ["{:,} tokens in {:,} sentences".format(*size) for size in sizes]
        raise DataError(f"{name}: this has {shown[0]}, and the other file {shown[1]}; {remedy}")
    mine, others = (np.array(one.labels, object)[one.truth] for one in (ours, theirs))
    if (differs := mine != others).any():
        sentence = np.searchsorted(ours.starts, differs.argmax(), "right")
        raise DataError(
            f"{name}: the true labels of sentence {sentence:,} are not those of the other file;"
            f" {remedy}"
        )
