"""The lowest objective that any run has reached on a job, kept on disk."""

from __future__ import annotations

import math
import zlib

from experiments.bench.tools import Run
from experiments.bench.workloads import Workload
from experiments.common import folder
from experiments.grid.runs import last_objective


class Optimum:
    def __init__(self, work: Workload) -> None:
        # A job that is redefined must not inherit its old optimum.
        job = work.template.read_bytes() + work.train.read_bytes() + " ".join(work.flags).encode()
        self.path = folder("grid/optima") / f"{work.name}-{zlib.crc32(job):08x}"
        self.value = float(self.path.read_text()) if self.path.exists() else math.inf

    def lower(self, *runs: Run) -> None:
        """By each one's last objective, as earlier ones may be estimates."""
        lowest = min(map(last_objective, runs), default=math.inf)
        if lowest < self.value:
            self.value = lowest
            self.path.write_text(f"{lowest}\n")
