"""Turns CRFsuite's messages into events and figures."""

from __future__ import annotations

import re
from fractions import Fraction
from typing import Any, NamedTuple

_FIGURES: dict[str, tuple[str, type]] = {
    "Loss": ("loss", float),
    "Feature norm": ("feature_norm", float),
    "Error norm": ("error_norm", float),
    "Active features": ("active_features", int),
    "Line search trials": ("linesearch_trials", int),
    "Line search step": ("linesearch_step", float),
    "Seconds required for this iteration": ("time", float),
}
_HEAD = re.compile(r"\*+ (?:Iteration|Epoch) #(\d+) ")
_LABEL = re.compile(r"    (.+): \((\d+), (\d+), (\d+)\) \((.+)\)", re.DOTALL)


class LabelScore(NamedTuple):
    match: int
    model: int
    ref: int
    precision: float | None  # None for a label that the held-out data lack
    recall: float | None
    f1: float | None


class TrainLogParser:
    """`Trainer.logparser`. Each of `iterations` is a dict of that iteration's figures."""

    def __init__(self) -> None:
        self.state: str | None = None
        self.log: list[str] = []
        self.events: list[tuple[str, int, int]] = []  # each with its part of the log
        self.iterations: list[dict[str, Any]] = []
        self.last_iteration: dict[str, Any] | None = None
        self.featgen_percent = -2
        self.featgen_num_features: int | None = None
        self.featgen_seconds: float | None = None
        self.training_seconds: float | None = None
        self.storing_seconds: float | None = None

    @property
    def last_log(self) -> str:
        """The messages of the latest event."""
        return "".join(self.log[slice(*self.events[-1][1:])])

    def feed(self, line: str) -> str | None:
        """Returns the event that this message completes, if any."""
        self.log.append(line)
        is_first, event = self.state is None, self._advance(line)
        if event := "start" if is_first else event:
            is_next = event in ("prepared", "optimization_end")  # the line opens the next part
            begin = self.events[-1][2] if self.events else 0
            self.events.append((event, begin, len(self.log) - is_next))
        return event

    def _advance(self, line: str) -> str | None:
        state, (title, _, value) = self.state, line.partition(": ")
        if state in (None, "STARTING"):
            self.state = "FEATGEN" if line.startswith("Feature generation") else "STARTING"
        elif state == "FEATGEN":
            return self._in_generation(line, title, value)
        elif state == "STORING":
            if title == "Seconds required":
                self.storing_seconds = float(value) or None
            return "end" if line == "\n" else None
        elif head := _HEAD.match(line):
            self.state, self.last_iteration = "ITERATION", {"num": int(head[1]), "scores": {}}
            self.iterations.append(self.last_iteration)
            return "prepared" if state == "AFTER_FEATGEN" else None
        elif state == "ITERATION" and line != "\n":
            _read_figures(line, title, value, self.iterations[-1])
        elif state == "ITERATION" or (state == "AFTER_FEATGEN" and "terminated with error" in line):
            self.state = "AFTER_ITERATION"
            return "iteration" if state == "ITERATION" else "prepare_error"
        elif state == "AFTER_ITERATION" and title == "Total seconds required for training":
            self.training_seconds = float(value)
        elif state == "AFTER_ITERATION" and line.startswith("Storing the model"):
            self.state = "STORING"
            return "optimization_end"
        return None

    def _in_generation(self, line: str, title: str, value: str) -> str | None:
        if line == "." or line.isdigit():
            self.featgen_percent += 2
            return "featgen_progress"
        if title == "Number of features":
            self.featgen_num_features = int(value)
        elif title == "Seconds required":
            self.featgen_seconds, self.state = float(value), "AFTER_FEATGEN"
            return "featgen_end"
        return None


def _read_figures(line: str, title: str, value: str, figures: dict[str, Any]) -> None:
    if label := _LABEL.match(line):
        counts = map(int, label.groups()[1:4])
        shares = [None if "*" in share else float(share) for share in label[5].split(",")]
        if shares[0] is not None or label[3] == "0":
            figures["scores"][label[1]] = LabelScore._make([*counts, *shares])
    elif title in _FIGURES:
        key, kind = _FIGURES[title]
        figures[key] = kind(value)
    elif title.startswith("Macro-average"):
        means = map(float, value.strip("()\n").split(","))
        figures.update(zip(("avg_precision", "avg_recall", "avg_f1"), means, strict=True))
    elif title in ("Item accuracy", "Instance accuracy"):
        key, share = title.lower().replace(" ", "_"), Fraction("".join(value.split()[:3]))
        figures[key], figures[f"{key}_float"] = share, float(share)
