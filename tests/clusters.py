"""A real scheduler and worker processes, on loopback."""

import contextlib
import json
import subprocess
import sys
import time

import distributed
from shell import ENVIRONMENT

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

UNWATCHED = {  # Dask's own measurements cost more than these small passes do
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__GIL__ENABLED": "False",
    "OPENBLAS_NUM_THREADS": "1",
}


class Processes:
    def __init__(self, folder):
        self.folder, self.running = folder, []

    def start(self, workers, **environment):
        """All at once: workers wait for the scheduler's file."""
        file = self.folder / "scheduler.json"
        self.scheduler = self.dask("scheduler", "--port", "0", "--scheduler-file", file)
        flags = ["--nthreads", 1, "--no-nanny", "--local-directory", self.folder]
        flags += ["--scheduler-file", file]
        self.workers = [self.dask("worker", *flags, **environment) for _ in range(workers)]
        deadline = time.monotonic() + 90
        while not (file.exists() and file.read_text().endswith("}")):
            assert time.monotonic() < deadline
            time.sleep(0.1)
        self.address = json.loads(file.read_text())["address"]
        with distributed.Client(self.address) as client:
            client.wait_for_workers(workers, timeout=90)

    def dask(self, *arguments, **environment):
        process = subprocess.Popen(
            [sys.executable, "-m", "dask", *map(str, arguments), *LOOPBACK],
            cwd=self.folder,
            env=ENVIRONMENT | UNWATCHED | environment,
            stderr=subprocess.DEVNULL,
        )
        self.running.append(process)
        return process


@contextlib.contextmanager
def cluster_in(folder, workers, **environment):
    processes = Processes(folder)
    try:
        processes.start(workers, **environment)
        yield processes
    finally:
        for process in processes.running:
            process.kill()
            process.wait()
