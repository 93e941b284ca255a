"""Runs `compiler` in other processes, which leave this one's memory and Numba settings alone."""

from __future__ import annotations

import atexit
import contextlib
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import IO, cast

from crftool.machine import usable_cores

MOST_PROCESSES = 4
IDLE_SECONDS = 20  # after which one ends, and frees its memory
REPLY = "kernel:"  # starts the line that has a kernel's code; any other says what went wrong

# Not by `-m`, which would put the user's files before ours.
_PROGRAM = f"""import sys; sys.path[:] = sys.argv[2:]
import {__name__} as compilers; compilers.end_with_parent(int(sys.argv[1]))
import {__package__}.compiler as compiler; compiler.serve()"""
_PROCESSOR = "NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES"
# A fork made while a process starts would keep its pipes open, and `Popen` waiting.
_STARTING = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_STARTING.acquire,
        after_in_parent=_STARTING.release,
        after_in_child=_STARTING.release,
    )


class Compilers:
    """A queue of kernels, by name. `keep` is given each one's code, on another thread."""

    def __init__(self, keep: Callable[[str, bytes], None]) -> None:
        self._keep, self._owner = keep, os.getpid()
        self._changed = threading.Condition()
        self._waiting: list[str] = []
        self._results: dict[str, bytes | Exception | None] = {}  # None until it is compiled
        self._processes: set[subprocess.Popen[str]] = set()
        self._threads = self._idle = 0
        self._most = min(usable_cores(), MOST_PROCESSES)
        atexit.register(self._stop)

    def start(self, names: Iterable[str], is_urgent: bool = False) -> None:
        """Ahead of need, if there is a core to spare. What nobody waits for may be dropped."""
        if self._most > 1:
            with self._changed:
                self._queue(list(names), is_urgent)

    def code(self, name: str) -> bytes:
        """Raises what went wrong with it."""
        with self._changed:
            self._queue([name], is_urgent=True)
            while (result := self._results[name]) is None:
                self._changed.wait(0.2)  # Windows heeds Ctrl-C only between waits
        if isinstance(result, Exception):
            raise result
        return result

    def _queue(self, names: list[str], is_urgent: bool) -> None:
        wanted = [name for name in names if name not in self._results or name in self._waiting]
        self._results |= dict.fromkeys(wanted)
        order = wanted + self._waiting if is_urgent else self._waiting + wanted
        self._waiting = list(dict.fromkeys(order))
        for _ in range(min(len(self._waiting) - self._idle, self._most - self._threads)):
            threading.Thread(target=self._work, daemon=True).start()
            self._threads += 1
        self._changed.notify_all()

    def _work(self) -> None:
        process = None
        for name in self._jobs():
            result: bytes | Exception
            try:
                try:
                    result = _ask(process := process or self._process(), name)
                except ChildProcessError:  # killed, for lack of memory perhaps
                    self._end(process)
                    result = _ask(process := self._process(), name)
                self._keep(name, result)
            except Exception as failure:
                result = failure
            with self._changed:
                self._results[name] = result
                if isinstance(result, Exception):  # the rest would fail too
                    self._results |= dict.fromkeys(self._waiting, result)
                    self._waiting.clear()
                self._changed.notify_all()
        self._end(process)

    def _jobs(self) -> Iterator[str]:
        while True:
            with self._changed:
                self._idle += 1
                self._changed.wait_for(lambda: self._waiting, IDLE_SECONDS)
                self._idle -= 1
                if not self._waiting:
                    self._threads -= 1
                    return
                name = self._waiting.pop(0)
            yield name

    def _process(self) -> subprocess.Popen[str]:
        if getattr(sys, "frozen", False) or not sys.executable:
            raise RuntimeError("this program cannot start Python")
        # Numba's other settings would change the code, and are not in the cache's key.
        kept = {k: v for k, v in os.environ.items() if k[:6] != "NUMBA_" or k in _PROCESSOR}
        with _STARTING:
            process = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, str(self._owner), *map(os.path.abspath, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                cwd=os.path.dirname(__file__),  # away from any .numba_config.yaml
                env=kept | {"NUMBA_OPT": "0", "OPENBLAS_NUM_THREADS": "1"},  # `compiler` optimises
                errors="replace",
                # Out of the reach of Ctrl-C, after which training still finishes its step.
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
        self._processes.add(process)
        return process

    def _end(self, process: subprocess.Popen[str] | None) -> None:
        if process:
            with contextlib.suppress(OSError), process:
                process.kill()
            self._processes.discard(process)

    def _stop(self) -> None:
        for process in list(self._processes) if os.getpid() == self._owner else ():
            process.kill()
            process.wait()


def _ask(process: subprocess.Popen[str], name: str) -> bytes:
    with contextlib.suppress(OSError):  # it has ended, and its output says why
        print(name, file=process.stdin, flush=True)
    said = ""
    for line in cast(IO[str], process.stdout):
        if line.startswith(REPLY) and line.endswith("\n"):
            return bytes.fromhex(line.removeprefix(REPLY))
        said = line.strip() or said
    if (status := process.wait()) != 1:
        raise ChildProcessError(f"the compiler ended with status {status}")
    raise RuntimeError(said)


def end_with_parent(parent: int) -> None:
    """Even while Numba is imported, or a fork of the parent keeps the input open."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.1)
        os._exit(0)

    if sys.platform != "win32":  # which has no forks, and where the number never changes
        threading.Thread(target=watch, daemon=True).start()
