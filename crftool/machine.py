"""What this process may really use, and threads to use it with."""

from __future__ import annotations

import contextlib
import itertools
import math
import os
import queue
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

CGROUPS = "/sys/fs/cgroup"
MEMBERSHIP = "/proc/self/cgroup"
STACK_WORDS = 1 << 16
BUSY_SHARE, RUNS_HELD_BACK = 0.65, 5  # see Lockstep
CLOCK_TICK = 1 / 64 if os.name == "nt" else 0.0  # seconds by which a thread's time may fall short


def usable_cores() -> int:
    """The cores left by the affinity mask and any container quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [float(cores or 1)]
    for folder in control_groups("cpu"):
        quota = read_words(f"{folder}/cpu.max") or (
            read_words(f"{folder}/cpu.cfs_quota_us") + read_words(f"{folder}/cpu.cfs_period_us")
        )
        if len(quota) == 2 and quota[0].isdigit():
            limits.append(int(quota[0]) / int(quota[1]))
    return max(1, math.ceil(min(limits)))


def free_memory() -> int | None:
    """How many more bytes the machine, any container and any ulimit allow; None if unknown."""
    room = []
    if available := _fields("/proc/meminfo").get("MemAvailable"):
        room.append(available * 1024)
    elif "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ()):
        room.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for folder in control_groups("memory"):
        limit = read_words(f"{folder}/memory.max") + read_words(f"{folder}/memory.limit_in_bytes")
        if limit and limit[0].isdigit():
            usage = _fields(f"{folder}/memory.stat")  # cached files give way, so they do not count
            room.append(int(limit[0]) - usage.get("anon", usage.get("total_rss", 0)))
    if sys.platform != "win32" and (status := _fields("/proc/self/status")):
        import resource

        for kind, field in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (soft := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                room.append(soft - status.get(field, 0) * 1024)
    return max(min(room), 0) if room else None


def resident_memory() -> int:
    """In bytes; 0 if unknown."""
    return _fields("/proc/self/status").get("VmRSS", 0) * 1024


def keep_freed_memory() -> None:
    """Or else glibc gives a batch's arrays back to the system, to be faulted in again for the next.

    This holds for the whole process, so it is for a command and not for the library.
    """
    import ctypes

    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        trim_threshold, mmap_threshold = -1, -3  # as in malloc.h
        mallopt(mmap_threshold, 32 << 20)
        mallopt(trim_threshold, 128 << 20)


def on_a_large_stack(work: Callable[[], Result]) -> Result:
    """Since 3.11, Python maps and unmaps memory whenever its frames cross a multiple of 16 kB.

    Numba's recursion does so 100,000 times for a tagger, and imports a thousand times. For one
    large frame Python maps twice its size, and all the later frames fit in the rest.
    """

    def call() -> Result:
        return work()

    call.__code__ = call.__code__.replace(co_stacksize=STACK_WORDS)
    return call()


def _fields(path: str) -> dict[str, int]:
    """The numbers of a file of `name value` lines."""
    pairs = itertools.pairwise(read_words(path))
    return {name.rstrip(":"): int(value) for name, value in pairs if value.isdecimal()}


def control_groups(controller: str) -> Iterator[str]:
    """The folders whose limits bind this process, under either version of cgroups."""
    for line in read_words(MEMBERSHIP):
        controllers, _, path = line.partition(":")[2].partition(":")
        if controllers and controller not in controllers.split(","):
            continue
        parts = [part for part in path.split("/") if part]
        for depth in range(len(parts) + 1):
            yield os.path.join(CGROUPS, controller if controllers else "", *parts[:depth])


def read_words(path: str) -> list[str]:
    with contextlib.suppress(OSError), open(path, errors="replace") as file:
        return file.read().split()
    return []


class Pool:
    """Runs a function over items on the calling thread and `threads - 1` others.

    Not a `ThreadPoolExecutor`: its import would slow every start, and its future for each item
    costs as much as a short kernel.
    """

    def __init__(self, threads: int = 0) -> None:
        self.threads = threads or usable_cores()
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._started = 0

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        results: list[Any] = [None] * len(items)
        failures: dict[int, BaseException] = {}
        tickets = itertools.count()
        finished: queue.SimpleQueue[None] = queue.SimpleQueue()

        def work() -> None:
            while not failures and (index := next(tickets)) < len(items):
                try:
                    results[index] = function(items[index])
                except BaseException as failure:
                    failures[index] = failure
            finished.put(None)

        assistants = max(min(self.threads, len(items)) - 1, 0)
        while self._started < assistants:
            threading.Thread(target=_serve, args=(self._jobs,), daemon=True).start()
            self._started += 1
        for _ in range(assistants):
            self._jobs.put(work)
        work()
        for _ in range(assistants + 1):
            finished.get()
        if failures:
            raise failures[min(failures)]
        return results

    def map_in_order(
        self,
        function: Callable[[Item], tuple[Result, Callable[[], object]]],
        items: Sequence[Item],
        chains: int = 1,
    ) -> list[Result]:
        """As `map`, for a function that also gives a last step. Those steps are taken in the order
        of the items, which are dealt among so many chains.
        """
        done = [threading.Event() for _ in items]

        def run(number: int) -> Result:
            try:
                result, finish = function(items[number])
                if number >= chains:
                    done[number - chains].wait()
                finish()
                return result
            finally:
                done[number].set()

        return self.map(run, range(len(items)))

    def pipe(
        self, make: Callable[[Item], Result], use: Callable[[Result], None], items: Sequence[Item]
    ) -> None:
        """`use(make(item))` for each in order, making the next result while one is used."""
        waiting: list[Any] = []
        for item in items:
            steps: list[Callable[[], Any]] = [partial(use, result) for result in waiting]
            steps.append(partial(make, item))
            waiting = self.map(lambda step: step(), steps)[-1:]
        for result in waiting:
            use(result)

    def __del__(self) -> None:
        for _ in range(self._started):
            self._jobs.put(None)


class Lockstep:
    """How many threads to give work in which each often waits for the others.

    When other programs take a core, a thread that loses its own holds up the rest, so fewer are
    quicker. All are tried again now and then.
    """

    def __init__(self, most: int) -> None:
        self.threads = self.most = most
        self._runs_held_back = 0

    def run(self, pool: Pool, work: Callable[[int], None]) -> None:
        """`work` is given the number of each thread."""

        def timed(thread: int) -> float:
            began = time.thread_time()
            work(thread)
            return time.thread_time() - began

        began = time.perf_counter()
        busy = sum(pool.map(timed, range(self.threads))) + self.threads * CLOCK_TICK
        cores = busy / (time.perf_counter() - began + 1e-9)
        self._runs_held_back += self.threads < self.most
        if self._runs_held_back == RUNS_HELD_BACK:
            self.threads, self._runs_held_back = self.most, 0
        elif cores < BUSY_SHARE * self.threads:
            self.threads = max(int(cores), 1)


def _serve(jobs: queue.SimpleQueue[Callable[[], None] | None]) -> None:
    while job := jobs.get():
        job()
        del job  # it holds the caller's arrays
