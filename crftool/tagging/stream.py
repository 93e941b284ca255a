"""Works on batches of input in parallel, and gives the results in order, each as soon as it can."""

from __future__ import annotations

import contextlib
import queue
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

BACKLOG = 16  # results that one item may have waiting
PATIENCE = 0.5  # seconds between a blocked thread's looks at whether anyone still listens
_END = object()


class _Abandoned(Exception):
    """The caller has stopped taking results."""


def stream(
    work: Callable[[Item], Iterable[Result]], items: Iterable[Item], threads: int
) -> Iterator[Result]:
    """Memory is bounded, and waiting for the next item never holds back a result."""
    if threads == 1:
        for item in items:
            yield from work(item)
        return
    source, reading, closed = iter(items), threading.Lock(), threading.Event()
    channels: queue.Queue[Any] = queue.Queue(threads)

    def put(target: queue.Queue[Any], value: object) -> None:
        while not closed.is_set():
            with contextlib.suppress(queue.Full):
                return target.put(value, timeout=PATIENCE)
        raise _Abandoned

    def serve() -> None:
        channel: queue.Queue[Any]
        with contextlib.suppress(_Abandoned):
            try:
                while True:
                    channel = queue.Queue(BACKLOG)
                    with reading:
                        put(channels, channel)
                        item = next(source)
                    for result in work(item):
                        put(channel, result)
                    put(channel, _END)
            except BaseException as stop:
                put(channel, stop)

    # Daemons, since one may be waiting for input that never comes.
    for _ in range(threads):
        threading.Thread(target=serve, daemon=True).start()
    try:
        while True:
            channel = channels.get()
            while (result := channel.get()) is not _END:
                if isinstance(result, StopIteration):
                    return
                if isinstance(result, BaseException):
                    raise result
                yield result
    finally:
        closed.set()
