"""A job's figures, and the tables made of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from experiments.common import table
from experiments.grid.jobs import HALVES
from experiments.grid.runs import TOLERANCE


@dataclass(frozen=True)
class Outcome:
    seconds: float
    objective: float
    distance: float  # per cent above the optimum
    iterations: int
    cut_off: bool


@dataclass(frozen=True)
class Result:
    job: str
    half: str
    optimum: float
    ours: Outcome
    warnings: list[str]
    plain: Outcome
    plain_near: float | None  # seconds to come within the tolerance, and to write the model
    peer_name: str
    peer: Outcome | None


HEADER = [
    "Job", "Half", "crftool", "Distance", "Warned", "Plain L-BFGS", "Distance", "Ours / plain",
    f"Plain to {TOLERANCE}%", "Ours / that", "Fastest peer", "Peer / ours",
]  # fmt: skip


def seconds(outcome: Outcome) -> str:
    return f"{'over ' * outcome.cut_off}{outcome.seconds:.2f} s"


def peer_ratio(ours: Outcome, peer: Outcome) -> tuple[float, str]:
    ratio = peer.seconds / ours.seconds
    return ratio, f"over {ratio:.0f}" if peer.cut_off else f"{ratio:.1f}"


def plain_ratio(ours: Outcome, plain: Outcome) -> tuple[float, str]:
    ratio = ours.seconds / plain.seconds
    return ratio, f"{'under ' * plain.cut_off}{ratio:.2f}"


def cells(result: Result) -> list[str]:
    ours, plain, near, peer = result.ours, result.plain, result.plain_near, result.peer
    against = peer_ratio(ours, peer)[1] if peer else ""
    if peer and not peer.cut_off and abs(peer.distance) > TOLERANCE:
        against += f", stops at {peer.distance:+.2f}%"
    return [
        result.job, result.half, seconds(ours), f"{ours.distance:.3f}%",
        "yes" if result.warnings else "no",
        seconds(plain), f"{plain.distance:.3f}%", plain_ratio(ours, plain)[1],
        f"{near:.2f} s" if near else "never", f"{ours.seconds / near:.2f}" if near else "",
        result.peer_name, against,
    ]  # fmt: skip


def spread(ratios: Sequence[tuple[float, str]], high_is_good: bool = False) -> str:
    """Of two medians the worse, so that it is one job's figure and keeps its "over"."""
    ranked = [text for _, text in sorted(ratios, reverse=high_is_good)]
    return f"{ranked[0]}, {ranked[len(ranked) // 2]}, {ranked[-1]}" if ranked else ""


def summary(title: str, results: Sequence[Result]) -> list[object]:
    near = [one.ours.seconds / one.plain_near for one in results if one.plain_near]
    worst = max(results, key=lambda one: one.ours.distance)
    return [
        title, len(results),
        spread([plain_ratio(one.ours, one.plain) for one in results]),
        spread([(ratio, f"{ratio:.2f}") for ratio in near]),
        spread([peer_ratio(one.ours, one.peer) for one in results if one.peer], high_is_good=True),
        f"{worst.ours.distance:.3f}% ({worst.job})",
    ]  # fmt: skip


def tables(results: Sequence[Result]) -> str:
    groups = {half: [one for one in results if one.half == half] for half in HALVES}
    rows = [summary(title, group) for title, group in {**groups, "all": results}.items() if group]
    header = [
        "Half", "Jobs", "Ours / plain", f"Ours / plain to {TOLERANCE}%", "Peer / ours",
        "Worst distance",
    ]  # fmt: skip
    each = table(HEADER, map(cells, results))
    return f"{each}\nThe best, the median and the worst ratio:\n\n{table(header, rows)}"
