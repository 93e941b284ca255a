"""How each tool is run on a workload, and how its progress is read."""

from __future__ import annotations

import itertools
import os
import re
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from experiments.bench.workloads import Workload, crfsuite_items
from experiments.common import CRFTOOL, peak_mib

CRFSUITE = [sys.executable, "-m", "experiments.bench.crfsuite_command"]
WAPITI = [sys.executable, "-m", "experiments.bench.wapiti_command"]
CRF_LEARN, CRF_TEST = (Path(sys.executable).with_name(name) for name in ("crf_learn", "crf_test"))
SPARSE, OUR_SPARSE = "CRFsuite, its default", "crftool --sparse"  # only the pairs seen
OPENMP = "CRFsuite-openmp"  # built with SSE; despite its name, version 1.1.3 has one thread
OPENMP_FOLDER = Path(sys.prefix, "crfsuite-openmp")  # apart, as it has CRFsuite's import name
OBJECTIVE = re.compile(rb"(?:obj=|^Loss: )([\d.]+)")

Trace = list[tuple[float, float]]  # seconds, objective


@dataclass
class Run:
    trace: Trace = field(default_factory=list)
    seconds: float = 0.0
    peak_mib: float = 0.0
    timed_out: bool = False
    stopped: bool = False  # because its trace was enough
    failed: bool = False
    said: list[str] = field(default_factory=list)  # crftool's lines on standard error

    @property
    def warnings(self) -> list[str]:
        return [line for line in self.said if line.startswith("crftool: warning:")]


def model_path(tool: str, work: Workload, out: Path) -> Path:
    return out / f"{work.name}.{re.sub(r'[^a-z]+', '-', tool.lower()).strip('-')}.model"


def learn_command(
    tool: str, work: Workload, out: Path, cores: int, tuning: str = ""
) -> list[object]:
    """`settings` finds no `tuning` that beats a peer's default."""
    tuned = tuning.split()
    model = model_path(tool, work, out)
    l1, l2 = work.penalties
    if tool == OUR_SPARSE:
        return [*CRFTOOL, "learn", *work.flags, "--sparse", work.template, work.train, model]
    if tool in ("crftool", "CRF++"):
        program = [*CRFTOOL, "learn"] if tool == "crftool" else [CRF_LEARN, "-p", cores]
        return [*program, *work.flags, *tuned, work.template, work.train, model]
    if tool == "Wapiti":
        # It tags its development set, or else all the training data, at every iteration.
        (tiny := out / "one-sentence.txt").write_text(work.train.read_text().split("\n\n")[0])
        prior = ["-1", l1, "-2", l2, *(["--sparse"] if l1 else [])]
        settings = ["-p", work.template, "-d", tiny, "-t", cores, "--stopwin", 0, "-e", 0]
        return [*WAPITI, "train", *settings, *tuned, *prior, work.train, model]
    # By default it drops a feature whose values have a negative sum.
    settings = [f"c1={l1}", f"c2={l2 / 2}", "feature.minfreq=-1e30"]
    if tool != SPARSE and not work.sparse:
        # It cannot be told to stop at an objective; this rule ends it soon after CRF++'s would.
        settings += ["feature.possible_states=1", "feature.possible_transitions=1", "delta=5e-4"]
    items = crfsuite_items(work.template, work.train, out / "train.items")
    build = ["env", f"PYTHONPATH={OPENMP_FOLDER}"] if tool == OPENMP else []
    return [*build, *CRFSUITE, "learn", items, model, *settings, *tuned]


def tag_command(tool: str, work: Workload, test: Path, out: Path) -> list[object]:
    model = model_path(tool, work, out)
    if tool.startswith("CRFsuite"):
        return [*CRFSUITE, "tag", crfsuite_items(work.template, test, out / "test.items"), model]
    programs = {"crftool": [*CRFTOOL, "tag"], "CRF++": [CRF_TEST], "Wapiti": [*WAPITI, "label"]}
    return [*programs[tool.split()[0]], "-m", model, test]


def train(
    command: Sequence[object],
    enough: Callable[[Trace], bool] = lambda trace: False,
    stop_with: signal.Signals = signal.SIGKILL,
    limit: float = threading.TIMEOUT_MAX,
    may_fail: bool = False,
) -> Run:
    """Run until it ends, until its trace is `enough`, or for `limit` seconds."""
    run, start, stopped, log = Run(), time.perf_counter(), False, b""
    words = [str(word) for word in command]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        assert process.stdout

        def time_out() -> None:
            run.timed_out = not stopped
            os.kill(process.pid, signal.SIGKILL)

        timer = threading.Timer(limit, time_out)
        timer.start()
        try:
            for line in process.stdout:
                log = (log + line)[-2000:]
                if line.startswith(b"crftool: "):
                    run.said.append(line.decode(errors="replace").strip())
                elif match := OBJECTIVE.search(line):
                    run.trace.append((time.perf_counter() - start, float(match[1])))
                    if not stopped and (stopped := enough(run.trace)):
                        os.kill(process.pid, stop_with)
        finally:
            timer.cancel()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    run.seconds, run.peak_mib = time.perf_counter() - start, peak_mib(usage)
    run.stopped = stopped
    run.failed = not (stopped or run.timed_out) and bool(process.returncode or not run.trace)
    if run.failed and not may_fail:
        sys.exit(f"failed: {' '.join(words)}\n{log.decode(errors='replace')}")
    return run


def settled(trace: Trace) -> bool:
    """CRF++'s rule: three relative changes running below 0.0001."""
    last = [objective for _, objective in trace[-4:]]
    return len(last) == 4 and all(abs(a - b) < 1e-4 * a for a, b in itertools.pairwise(last))
