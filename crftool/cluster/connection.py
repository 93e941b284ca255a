"""A connection to a scheduler, with every way that it can fail worded for the user."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import os
import signal
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker
from typing import Any, TypeAlias, TypeVar

from crftool import __version__
from crftool.cluster import reaching
from crftool.cluster.reaching import CONNECT_SECONDS, LOCAL, ClusterError
from crftool.errors import Error, UsageError
from crftool.extras import require
from crftool.machine import usable_cores

Future: TypeAlias = Any
Result = TypeVar("Result")

WORKER_SECONDS = 15  # how long to wait while the cluster has no worker at all
LOCAL_SETTINGS = {
    # With no dashboard, nobody would see what these measure.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.client.direct-to-workers": True,
    # Dask's default has malloc return each array to the system, to be faulted in again next time.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 1 << 28,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 1 << 25,
}


class Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self.client, self.address = client, address

    def workers(self) -> list[str]:
        """Waits a while if there are none."""
        deadline = time.monotonic() + WORKER_SECONDS
        while not (workers := sorted(self.client.nthreads())):
            if time.monotonic() > deadline:
                if self.address == LOCAL:
                    raise ClusterError("the local workers have all died; try without --scheduler")
                raise ClusterError(
                    f"the scheduler at {self.address} has had no worker for {WORKER_SECONDS} s;"
                    f" start some with `dask worker {self.address}`"
                )
            time.sleep(0.2)
        return workers

    def slots(self) -> list[str]:
        """Each worker once for each of its threads, taking turns."""
        while not (threads := self.client.nthreads()):
            self.workers()
        turns = sorted((turn, at) for at, count in threads.items() for turn in range(count))
        return [at for _, at in turns]

    def submit(
        self,
        function: Callable[..., object],
        *arguments: Any,
        near: str = "",
        only_there: bool = False,
    ) -> Future:
        """Arguments travel inside the task, so the scheduler can run it again if a worker dies."""
        place = {"workers": [near], "allow_other_workers": not only_there} if near else {}
        key = f"{function.__name__}-{uuid.uuid4().hex}"
        return self.client.submit(_run, __version__, function, *arguments, key=key, **place)

    def result(self, future: Future, check: Callable[[list[str]], object] = bool) -> Any:
        """While it waits, `check` is shown the workers now and then, and may raise."""
        while True:
            try:
                return future.result(timeout=2)
            except asyncio.TimeoutError:
                check(self.workers())

    def holder(self, future: Future) -> str:
        """The worker that has this result, once there is one."""
        return str(self.result(self.submit(_own_address, future)))

    def check_versions(self) -> None:
        def installed() -> str:  # nested, so that it travels as code to where crftool is missing
            try:
                return str(__import__("crftool").__version__)
            except ImportError:
                return "no"

        self.workers()
        found = {
            f"the worker at {at}": version for at, version in self.client.run(installed).items()
        }
        found["the scheduler"] = self.client.run_on_scheduler(installed)
        for who, version in found.items():
            if version != __version__:
                raise _other_version(who, version, __version__)


def _run(version: str, function: Callable[..., Result], *arguments: Any) -> Result:
    if version != __version__:
        raise _other_version("a worker that joined later", __version__, version)
    return function(*arguments)


def _own_address(beside: object) -> str:
    return str(require("distributed", "cluster").get_worker().address)


def _other_version(who: str, theirs: str, ours: str) -> ClusterError:
    has = "no crftool" if theirs == "no" else f"crftool {theirs}"
    return ClusterError(
        f"{who} has {has}, and the client {ours}; install the same on every machine"
    )


@contextlib.contextmanager
def connect(address: str, workers: int = 0) -> Iterator[Cluster]:
    """`local` starts that many worker processes on loopback, or one for each usable core."""
    dask, distributed = reaching.libraries()
    if workers and address != LOCAL:
        raise UsageError(
            "--thread counts the workers of --scheduler local; on other clusters each worker"
            " uses the threads it was started with, so leave it out"
        )
    seconds = reaching.connect_seconds()
    settings = {
        "distributed.admin.large-graph-warning-threshold": "1 TB",  # weights travel in tasks
        reaching.TIMEOUT: f"{seconds}s",
    }
    with contextlib.ExitStack() as stack:
        stack.enter_context(dask.config.set(settings))
        stack.enter_context(_quiet())
        try:
            target: Any = address
            if address == LOCAL:
                target = _local(distributed, workers or usable_cores(), stack)
            else:
                reaching.try_handshake(address, seconds)
            client = distributed.Client(target, timeout=seconds, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError, asyncio.TimeoutError) as error:
            raise reaching.unreachable(address, error, seconds) from None
        stack.callback(_close, client)
        try:
            cluster = Cluster(client, address)
            cluster.check_versions()
            yield cluster
        except distributed.KilledWorker:
            raise ClusterError(
                "workers died again and again on one shard, probably for lack of memory; give them"
                " more, add workers, or try fewer template lines"
            ) from None
        except Exception as error:
            lost = isinstance(error, CancelledError | distributed.comm.CommClosedError)
            if isinstance(error, Error) or not (lost or client.status != "running"):
                raise
            raise ClusterError(f"lost the scheduler at {address}; start it again") from None


def _local(distributed: Any, workers: int, stack: contextlib.ExitStack) -> Any:
    folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
    stack.enter_context(require("dask", "cluster").config.set(LOCAL_SETTINGS))
    stack.enter_context(_main_not_rerun())
    with _deaf_to_the_terminal():
        cluster = distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            # Dask serves health checks over HTTP even with no dashboard.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            memory_limit=0,  # shards are in use at every pass, so spilling them would only thrash
            local_directory=folder,
            silence_logs=logging.CRITICAL,
            env={"PYTHONPATH": os.environ.get("PYTHONPATH", "")},
        )
        return stack.enter_context(cluster)


@contextlib.contextmanager
def _main_not_rerun() -> Iterator[None]:
    """A spawned process runs its parent's script again, unless that goes by the name __main__."""
    main = sys.modules["__main__"]
    spec, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


@contextlib.contextmanager
def _deaf_to_the_terminal() -> Iterator[None]:
    """Ctrl-C goes to workers too, but they must finish the step. They inherit this mask."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # which would lift the mask if it started later
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGHUP})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _close(client: Any) -> None:
    with contextlib.suppress(Exception):  # a dead scheduler has been reported already
        client.close(timeout=CONNECT_SECONDS)


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs tracebacks of the failures that are reported here in plain words."""
    loggers = [
        logging.getLogger(name) for name in ("distributed", "tornado.application", "asyncio")
    ]
    loggers.append(logging.getLogger("distributed.client"))
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
