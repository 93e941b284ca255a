"""Where a run's time goes, and one gradient pass beside the machine's limits.

A bare pass cannot be timed from outside, so this module reaches into crftool.
"""

from __future__ import annotations

import collections
import statistics
import sys
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np

from crftool.corpus.options import ReadOptions
from crftool.features.template_files import read_template
from crftool.kernels.runtime.jit import Kernel
from crftool.machine import Pool
from crftool.reading.loader import load
from crftool.training.learn import learn
from crftool.training.methods import local_objective
from crftool.training.monitor import Monitor
from crftool.training.objectives.objective import Criterion
from crftool.training.options import Options
from crftool.training.problem import compile_problem
from experiments.common import table


def timed(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def by_kernel(work: Callable[[], object]) -> tuple[collections.Counter[str], float]:
    spent: Any = collections.Counter()
    call = Kernel.__call__

    def counted(kernel: Kernel, *arguments: object, **keywords: object) -> object:
        start = time.perf_counter()
        result = call(kernel, *arguments, **keywords)
        spent[kernel.symbol.removeprefix("crftool.kernels.")] += time.perf_counter() - start
        return result

    with mock.patch.object(Kernel, "__call__", counted):
        return spent, timed(work)


def passes(template_path: str, train: str) -> str:
    template, options = read_template(template_path), Options(thread=1)
    spent, total = by_kernel(
        lambda: learn(
            template, load([train], ReadOptions(), template.purpose()).corpus, options, Monitor()
        )
    )
    rows = [(f"`{name}`", seconds) for name, seconds in spent.most_common(6)]
    rows.append(("everything else", total - sum(seconds for _, seconds in rows)))
    text = table(
        ["Training on one thread", "Time", "Share"],
        [(name, f"{seconds:.2f} s", f"{seconds / total:.0%}") for name, seconds in rows],
    )

    dataset = compile_problem(
        template, load([train], ReadOptions(), template.purpose()).corpus, options
    ).dataset
    weights, gradient = dataset.layout.zeros(), dataset.layout.zeros()
    weights += np.random.default_rng(0).normal(0, 0.1, len(weights))
    one, two = (local_objective(dataset, Criterion(), Pool(threads)) for threads in (1, 2))
    pairs = [
        [timed(lambda o=objective: o.evaluate(weights, gradient)) for objective in (one, two)]
        for _ in range(101)
    ]
    single, double = (statistics.median(times) for times in zip(*pairs, strict=True))
    text += (
        f"\nA gradient pass: {1000 * single:.0f} ms on one thread, {1000 * double:.0f} ms on two,"
        f" {single / double:.2f} times faster.\n\n"
    )

    spent, _ = by_kernel(lambda: one.evaluate(weights, gradient))
    space = dataset.space
    operations = 2 * 3 * dataset.tokens * space.states**2 / 1e9
    row_bytes = 2 * len(dataset.node_matrix.ids) * (4 * space.width + 4) / 1e9
    square, large = np.ones((1024, 1024), np.float32), np.ones(1 << 26, np.float32)
    peak = 2 * 1024**3 / 1e9 / min(timed(lambda: square @ square) for _ in range(5))
    bandwidth = large.nbytes / 1e9 / min(timed(large.max) for _ in range(5))
    parts = [
        ("Forward-backward", operations / spent["inference.chain.add_marginals"], peak, "GFLOP/s"),
        (
            "Scores and gradient",
            row_bytes / (spent["weights.score"] + spent["weights.fold"]),
            bandwidth,
            "GB/s",
        ),
    ]
    return text + table(
        ["Part of a pass, one thread", "Achieves", "The machine's limit", "Share"],
        [(name, f"{a:.0f} {u}", f"{b:.0f} {u}", f"{a / b:.0%}") for name, a, b, u in parts],
    )


if __name__ == "__main__":
    print(passes(*sys.argv[1:]))
