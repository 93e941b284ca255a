"""Keeps the weights of a run that is long, interrupted or failing."""

from __future__ import annotations

import contextlib
import itertools
import os
import signal
import time
from collections.abc import Callable
from typing import Any

from crftool.cli.signals import STOPS, Interrupted, handling
from crftool.errors import Error
from crftool.files import is_special
from crftool.model.model import Model
from crftool.model.storage import save_model
from crftool.training.monitor import Iteration, Monitor

INTERVAL = 120.0  # seconds between checkpoints, at least
SAVING_SHARE = 0.05  # of the run's time, at most


class Checkpoints(Monitor):
    """A context in which a signal ends training after the current iteration; a second, at once.

    The checkpoint is always a new file, so it replaces neither a finished model nor an earlier
    run's checkpoint. It is removed once the model is saved.
    """

    def __init__(
        self,
        target: str,
        say: Callable[[str], None],
        save: Callable[[Model, str], None] = save_model,
        advice: str = "tag with it, or resume with --init {path}",
    ) -> None:
        self.target, self.say, self.save, self.advice = target, say, save, advice
        self.path: str | None = None  # once one is written
        self._latest: Callable[[], Model] | None = None
        self._signal, self._handlers = 0, contextlib.ExitStack()
        self._finishing = False
        self._due = time.monotonic() + INTERVAL

    def __enter__(self) -> Checkpoints:
        self._handlers.enter_context(handling([signal.SIGINT, *STOPS], self._on_signal))
        return self

    def __exit__(self, kind: object, failure: BaseException | None, traceback: object) -> None:
        with self._handlers:
            if self._latest and (self._finishing or isinstance(failure, Exception)):
                self._rescue(self._latest)
            if failure and self.path:
                advice = self.advice.format(path=self.path)
                self.say(f"the weights so far are in {self.path}; {advice}")
            elif isinstance(failure, Interrupted):
                self.say("interrupted; nothing was saved")

    def iteration(self, iteration: Iteration, snapshot: Callable[[], Model]) -> None:
        self._latest = snapshot
        if (began := time.monotonic()) < self._due or self._signal or is_special(self.target):
            return
        try:
            self._save(snapshot(), self.path or _unused(self.target))
        except Error as error:
            self.say(f"warning: no checkpoint, but training goes on: {error}")
        now = time.monotonic()
        self._due = now + max(INTERVAL, (now - began) / SAVING_SHARE)

    def should_stop(self) -> bool:
        return bool(self._signal)

    def training_ended(self, model: Model) -> None:
        """Raises Interrupted if it ended because of a signal."""
        self._latest, self._finishing = lambda: model, True
        if self._signal:
            raise Interrupted(self._signal)

    def model_saved(self) -> None:
        if self.path:
            with contextlib.suppress(OSError):
                os.unlink(self.path)
        self._latest = self.path = None

    def _on_signal(self, number: int, frame: Any) -> None:
        if self._signal or not (self._latest or self._finishing):
            self._finishing = False
            raise Interrupted(number)
        self._signal = number
        with contextlib.suppress(OSError):  # not through a buffer, which may be in use
            os.write(2, b"\ncrftool: finishing this step, then saving; again to quit at once\n")

    def _save(self, model: Model, path: str) -> None:
        self.save(model, path)
        self.path = path

    def _rescue(self, snapshot: Callable[[], Model]) -> None:
        """Beside the model or, if that disk is the trouble, among the temporary files."""
        import tempfile

        with contextlib.suppress(Exception):  # the failure that led here is the one to report
            model = snapshot()
            if not is_special(self.target):
                with contextlib.suppress(Error):
                    return self._save(model, self.path or _unused(self.target))
            folder = tempfile.mkdtemp(prefix="crftool-")
            try:
                self._save(model, _unused(os.path.join(folder, os.path.basename(self.target))))
            except Error:
                os.rmdir(folder)


def _unused(target: str) -> str:
    names = (f"{target}.checkpoint{n if n > 1 else ''}" for n in itertools.count(1))
    return next(name for name in names if not os.path.lexists(name))
