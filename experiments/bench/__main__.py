"""make bench, and make bench-quick. Nothing else should run meanwhile."""

from __future__ import annotations

import os
import sys

import click

from experiments.bench import training
from experiments.bench.workloads import workloads
from experiments.common import folder, measure, table
from experiments.many_labels import growth


@click.command()
@click.option("--quick", is_flag=True, help="Run a few of the peers' iterations, and extrapolate.")
@click.option("--patience", default=11.0, help="Stop a peer at this many times crftool's time.")
def main(quick: bool, patience: float) -> None:
    out, cores = folder("bench-quick" if quick else "bench"), len(os.sched_getaffinity(0))
    results = out / "results.md"
    results.write_text("")

    def report(text: str) -> None:
        print(text, flush=True)
        results.write_text(f"{results.read_text()}{text}\n")

    first, *others = workloads(out)
    training.our_run(first, out, cores, 1)  # fills the cache of kernels
    if quick:
        report(
            f"These ratios are extrapolated from {training.QUICK_ITERATIONS} of each peer's"
            f" iterations to {training.ASSUMED_ITERATIONS}. Publish only those of a full run.\n"
        )
    else:
        report(training.headline(first, out, cores))
    rows = [
        training.against_peers(work, out, cores, quick, patience)
        for work in ([first, *others] if quick else others)
    ]
    report(table(["Work", "crftool: time, objective, memory", *training.PEERS], rows))
    report(growth(out))

    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the limit that it measures is one thread's
    report(
        measure(
            [sys.executable, "-m", "experiments.bench.passes", first.template, first.train]
        ).output
    )


main()
