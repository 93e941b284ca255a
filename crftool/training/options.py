"""The settings of a training run, named as the long flags are."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, fields
from typing import Any

from crftool.errors import UsageError
from crftool.training.conflicts import check_conflicts

ALGORITHMS = ("lbfgs", "iis-s", "iis-t", "cg", "mira", "crf", "crf-l2", "crf-l1")
CHOICES: dict[str, tuple[object, ...]] = {
    "algorithm": ALGORITHMS,
    "family": ("crf", "memm", "hmm", "hrf"),
    "loss": ("joint", "marginal", "exponential"),
    "order": (1, 2),
}
MOST_THREADS = 1024


@dataclass(frozen=True)
class Options:
    freq: int = 1
    maxiter: int = 10000
    cost: float = 1.0
    eta: float = 1e-4
    algorithm: str = "lbfgs"
    thread: int = 0  # 0 for every usable core
    shrinking_size: int = 20
    l1: float = 0.0
    start_stop: bool = False
    family: str = "crf"
    loss: str = "joint"
    order: int = 1
    states: str | None = None
    hidden: int | None = None
    label_links: bool = False
    restarts: int = 1
    seed: int = 0
    missing: str | None = None
    either: str | None = None
    init: str | None = None
    patience: int | None = None
    induce: bool = False
    # Induction's own settings; None for its defaults.
    candidates: int | None = None
    per_round: int | None = None
    min_gain: float | None = None
    round_iterations: int | None = None
    rounds: int | None = None
    parent_column: int | str | None = None
    label_column: int | str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "algorithm", self.algorithm.lower())
        for name, choices in CHOICES.items():
            if getattr(self, name) not in choices:
                known = ", ".join(map(str, choices))
                raise UsageError(f"{flag(name)} is {getattr(self, name)!r}; use one of {known}")
        least = {
            "freq": 0, "maxiter": 0, "thread": 0, "shrinking_size": 1, "l1": 0, "restarts": 1,
            "seed": 0, "hidden": 1, "patience": 1, "candidates": 1, "per_round": 1, "min_gain": 0,
            "round_iterations": 1, "rounds": 1,
        }  # fmt: skip
        for name, bound in least.items():
            value = getattr(self, name)
            if value is not None and not bound <= value < math.inf:
                raise UsageError(f"{flag(name)} is {value}; it must be a number from {bound} up")
        for name in ("cost", "eta"):
            if not getattr(self, name) >= 1e-15:
                raise UsageError(f"{flag(name)} is {getattr(self, name)}; the least is 1e-15")
        for name in ("missing", "either"):
            if getattr(self, name) == "":
                raise UsageError(f"{flag(name)} is empty; give the text in the label column")
        if self.missing is not None and self.missing == self.either:
            raise UsageError("--missing and --either are the same; give each its own mark")
        if self.thread > MOST_THREADS:
            raise UsageError(f"--thread is {self.thread}; it must be at most {MOST_THREADS}")
        if self.algorithm == "crf-l1" and self.cost == math.inf:
            raise UsageError("--cost is inf, which leaves CRF-L1 no penalty; give a number")
        check_conflicts(self.spelled())

    def spelled(self) -> set[str]:
        """The settings that differ from their defaults, as `conflicts` spells them."""
        return {self._spelled(name) for name in self._changed()}

    def _changed(self) -> list[str]:
        return [field.name for field in fields(self) if getattr(self, field.name) != field.default]

    def _spelled(self, name: str) -> str:
        if name == "algorithm":
            return f"-a {self.algorithm}"
        return f"{flag(name)} {getattr(self, name)}" if name in CHOICES else flag(name)

    @property
    def optimizer(self) -> str:
        return "lbfgs" if self.algorithm.startswith("crf") else self.algorithm

    @property
    def is_usual(self) -> bool:
        """A CRF's joint likelihood by the default optimiser."""
        return (self.optimizer, self.family, self.loss) == ("lbfgs", "crf", "joint")

    @property
    def variance(self) -> float:
        """The Gaussian prior's; infinite if there is none."""
        return math.inf if self.algorithm == "crf-l1" else self.cost

    @property
    def l1_strength(self) -> float:
        return self.l1 + (1 / self.cost if self.algorithm == "crf-l1" else 0.0)

    def to_json(self) -> dict[str, Any]:
        """What shaped the model: the number of threads never does."""
        names = ["algorithm", "cost", "eta", "freq", *self._changed()]
        chosen = {name: getattr(self, name) for name in names}
        chosen.pop("thread", None)
        for name in chosen.keys() & {"states", "init"}:  # models get shared; folders are private
            chosen[name] = os.path.basename(chosen[name])
        return {name: "inf" if value == math.inf else value for name, value in chosen.items()}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")
