"""Whole processes that tag one sentence, by the clock on the wall."""

from __future__ import annotations

import statistics
import sys
import tempfile
from collections.abc import Callable
from functools import partial

from experiments.bench.tagging.bench import Bench, Rows, Version, compared
from experiments.common import Finished, measure

IMPORTS = "import numpy, click"
TAG_TEXT = "import crftool, sys; crftool.load(sys.argv[1]).tag_text('Ada flew to Oslo.')"
Start = Callable[..., Finished]


def command(bench: Bench, version: Version) -> Start:
    return partial(version.crftool, "tag", "-m", version.model("ner"), bench.input("words.first"))


def raw_command(bench: Bench, version: Version) -> Start:
    flags = "--text", "--format=jsonl", bench.input("raw.first")
    return partial(version.crftool, "tag", "-m", version.model("ner"), *flags)


def call(bench: Bench, version: Version) -> Start:
    return partial(version.python, "-c", TAG_TEXT, version.model("ner"))


KINDS = {"`tag`": command, "`tag_text`": call}


def one_sentence(bench: Bench) -> Rows:
    for title, kind in KINDS.items():
        jobs = {version.name: kind(bench, version) for version in bench.versions}
        jobs[f"`{IMPORTS}`"] = partial(measure, [sys.executable, "-c", IMPORTS])
        # The command gives NumPy one thread, which makes its import quicker.
        jobs["that, with one thread of OpenBLAS"] = partial(bench.ours.python, "-c", IMPORTS)
        runs = bench.in_turn(jobs, times=4)
        times = {name: statistics.median(1e3 * r.seconds for r in runs[name]) for name in runs}
        peaks = {v.name: min(run.peak_mib for run in runs[v.name]) for v in bench.versions}
        yield from compared(f"One sentence by {title}, `ner`", times, "{:.0f} ms")
        yield from compared(f"One sentence by {title}: peak memory", peaks, "{:.0f} MiB")


def first_runs(bench: Bench) -> Rows:
    def seconds(start: Start) -> float:
        with tempfile.TemporaryDirectory() as empty:
            return start(settings=[f"NUMBA_CACHE_DIR={empty}"]).seconds

    for title, kind in (KINDS | {"`tag --text --format jsonl`": raw_command}).items():
        jobs = {version.name: partial(seconds, kind(bench, version)) for version in bench.versions}
        times = {name: statistics.median(runs) for name, runs in bench.in_turn(jobs).items()}
        yield from compared(f"The first {title}, with no kernels yet", times, "{:.1f} s")
