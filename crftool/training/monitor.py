"""How a training run tells its caller what is happening, and is told to stop."""

from __future__ import annotations

import contextlib
import json
import math
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple, TextIO

from crftool.corpus.corpus import Corpus
from crftool.errors import Error, warn
from crftool.model.model import Model


class Iteration(NamedTuple):
    number: int
    objective: float
    change: float  # relative to the iteration before
    token_error: float  # a fraction
    sentence_error: float
    active: int
    extra: dict[str, float]
    bound: float = -math.inf  # the optimum is no lower, if the problem is convex


class Monitor:
    """Does nothing; callers override what they want to hear."""

    is_quiet = False  # whether long work is to show no bar of its own

    def stage(self, name: str) -> None:
        """A phase of the work begins, such as "reading"."""

    def read(self, corpus: Corpus, sentences: int, tokens: int) -> None:
        """The data have their roles. On a cluster the corpus is a sample, with every label."""

    def note(self, message: str) -> None:
        """A choice was made for the user."""

    def started(self, blank: Model, features: int) -> None:
        """An optimiser is about to run. The model has no weights yet."""

    def iteration(self, iteration: Iteration, snapshot: Callable[[], Model]) -> None:
        """`snapshot` builds this iteration's model; if called later, perhaps a later step's."""

    def kept(self, iteration: Iteration) -> None:
        """The model to be returned is that of this earlier iteration, not of the last."""

    def should_stop(self) -> bool:
        """Asked after each iteration. Training then returns the model so far."""
        return False


class Monitors(Monitor):
    """Tells several monitors, and stops when any of them asks to."""

    def __init__(self, *monitors: Monitor) -> None:
        self.monitors, self.is_quiet = monitors, any(one.is_quiet for one in monitors)

    def stage(self, name: str) -> None:
        for monitor in self.monitors:
            monitor.stage(name)

    def read(self, corpus: Corpus, sentences: int, tokens: int) -> None:
        for monitor in self.monitors:
            monitor.read(corpus, sentences, tokens)

    def note(self, message: str) -> None:
        for monitor in self.monitors:
            monitor.note(message)

    def started(self, blank: Model, features: int) -> None:
        for monitor in self.monitors:
            monitor.started(blank, features)

    def iteration(self, iteration: Iteration, snapshot: Callable[[], Model]) -> None:
        for monitor in self.monitors:
            monitor.iteration(iteration, snapshot)

    def kept(self, iteration: Iteration) -> None:
        for monitor in self.monitors:
            monitor.kept(iteration)

    def should_stop(self) -> bool:
        return any(monitor.should_stop() for monitor in self.monitors)


class JsonLog(Monitor):
    """A line of JSON for each iteration. `run` counts the optimiser's starts, from 1."""

    def __init__(self, stream: TextIO) -> None:
        self.stream, self.began = stream, time.monotonic()
        self.run, self.family, self.is_cut_short = 0, "", False

    def started(self, blank: Model, features: int) -> None:
        self.run, self.family = self.run + 1, blank.family

    def iteration(self, iteration: Iteration, snapshot: Callable[[], Model]) -> None:
        figures = {
            "iteration": iteration.number,
            "seconds": round(time.monotonic() - self.began, 4),
            "objective": iteration.objective,
            "change": iteration.change,
            "token_error": iteration.token_error,
            "sentence_error": iteration.sentence_error,
            "active": iteration.active,
            **iteration.extra,
        }
        finite = {name: value if math.isfinite(value) else None for name, value in figures.items()}
        line = json.dumps({"run": self.run, "family": self.family, **finite}, default=float)
        try:
            print(line, file=self.stream, flush=True)
        except OSError as error:
            if not self.is_cut_short and not isinstance(error, BrokenPipeError):
                self.is_cut_short = True
                warn(f"cannot write the log, but training goes on: {error.strerror}")


@contextlib.contextmanager
def open_log(path: str) -> Iterator[TextIO]:
    try:
        stream = open(path, "w", encoding="utf-8", newline="\n")  # noqa: SIM115
    except OSError as error:
        raise Error(f"{path}: cannot write the log: {error.strerror}; check the folder") from None
    try:
        yield stream
    finally:
        with contextlib.suppress(OSError):  # JsonLog has warned of it
            stream.close()
