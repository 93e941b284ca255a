"""Signals as exceptions, so that a command that is stopped tidies up on its way out."""

from __future__ import annotations

import contextlib
import signal
import sys
from collections.abc import Callable, Iterable, Iterator

_NAMES = "SIGTERM", "SIGHUP", "SIGBREAK"  # Windows has the last, and no SIGHUP
STOPS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]


class Interrupted(BaseException):
    def __init__(self, number: int) -> None:
        self.number, self.status = number, 128 + number  # as a shell reports a signal


@contextlib.contextmanager
def handling(numbers: Iterable[int], handler: Callable[[int, object], None]) -> Iterator[None]:
    """Those that the caller ignores, as `nohup` does, stay ignored."""
    with contextlib.ExitStack() as stack:
        for number in numbers:
            if signal.getsignal(number) != signal.SIG_IGN:
                stack.callback(signal.signal, number, signal.signal(number, handler))
        yield


@contextlib.contextmanager
def stopping_tidily() -> Iterator[None]:
    """Unwinds, as Python does for Ctrl-C, and then lets the signal end the process."""
    try:
        with handling(STOPS, _interrupt):
            yield
    except Interrupted as interruption:
        signal.raise_signal(interruption.number)
        sys.exit(interruption.status)  # a container's first process survives its own signals


def _interrupt(number: int, frame: object) -> None:
    if not isinstance(sys.exc_info()[1], Interrupted):  # `timeout` sends its signal twice
        raise Interrupted(number)
