"""Training times: the headline workload in full, and the others against the fastest peer."""

from __future__ import annotations

import json
import signal
import statistics
from collections.abc import Sequence
from pathlib import Path

from experiments.bench import tools
from experiments.bench.tools import OUR_SPARSE, SPARSE, Run, Trace
from experiments.bench.workloads import Workload
from experiments.common import corpus, crftool, measure, pyplot, table

PEERS = ("CRF++", "CRFsuite", "Wapiti")
QUICK_ITERATIONS = 3
ASSUMED_ITERATIONS = 120  # the peers need 110 to 140 on the headline workload
LEAST_LIMIT = 60.0
REPEATS = 15


def our_run(work: Workload, out: Path, cores: int, repeats: int) -> Run:
    """The median of whole runs with default settings."""
    runs = [tools.train(tools.learn_command("crftool", work, out, cores)) for _ in range(repeats)]
    return median_run(runs)


def median_run(runs: Sequence[Run]) -> Run:
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def extrapolate(run: Run, our_seconds: float) -> str:
    """With too few iterations to extrapolate from, the time spent is a lower bound."""
    if len(run.trace) < 2:
        return f"over {run.seconds / our_seconds:.0f} times, stopped"
    (first, _), (last, _) = run.trace[0], run.trace[-1]
    seconds = first + (last - first) / (len(run.trace) - 1) * (ASSUMED_ITERATIONS - 1)
    return f"about {seconds / our_seconds:.0f} times, {run.peak_mib:,.0f} MiB"


def headline(work: Workload, out: Path, cores: int) -> str:
    """Time to the objective at which CRF++ stops, plus the time to write the model."""
    ours = {tool: tools.learn_command(tool, work, out, cores) for tool in ("crftool", OUR_SPARSE)}
    in_turn = [[*map(tools.train, ours.values())] for _ in range(REPEATS)]
    runs = dict(zip(ours, map(median_run, zip(*in_turn, strict=True)), strict=True))
    runs["CRF++"] = tools.train(tools.learn_command("CRF++", work, out, cores))
    target = runs["CRF++"].trace[-1][1]
    for tool in ("CRFsuite", SPARSE):
        runs[tool] = tools.train(tools.learn_command(tool, work, out, cores))
    command = tools.learn_command("Wapiti", work, out, cores)
    runs["Wapiti"] = tools.train(command, lambda trace: trace[-1][1] <= target, signal.SIGINT)
    (out / "traces.json").write_text(json.dumps({tool: run.trace for tool, run in runs.items()}))
    plot(
        {tool: run.trace for tool, run in runs.items() if tool not in (SPARSE, OUR_SPARSE)},
        target,
        out,
    )
    rows = []
    for tool, run in runs.items():
        seconds, note = run.seconds, ""
        reached = [at for at, objective in run.trace if objective <= target]
        if not reached:
            note = " (own stop)"
        elif tool != "crftool":
            seconds = reached[0] + run.seconds - run.trace[-1][0]
        command = tools.tag_command(tool, work, corpus("conll2000/test.txt"), out)
        tagged = [measure(command) for _ in range(5)]
        (out / "tagged.txt").write_text(tagged[0].output)
        f1 = json.loads(crftool("eval", "--json", out / "tagged.txt").output)["f1"]
        size = tools.model_path(tool, work, out).stat().st_size
        rows.append([
            tool, f"{seconds:.1f} s{note}", f"{seconds / runs['crftool'].seconds:.3g}",
            f"{run.trace[-1][1]:,.1f}", f"{run.peak_mib:,.0f} MiB",
            f"{run.peak_mib / runs['crftool'].peak_mib:.1f}", f"{100 * f1:.2f}",
            f"{size / 1e6:.0f} MB", f"{statistics.median(one.seconds for one in tagged):.2f} s",
        ])  # fmt: skip
    header = [
        "Trainer", f"Time to {target:,.1f}", "Ratio", "Last objective", "Peak memory", "Ratio",
        "F1", "Model", "Tagging the test set",
    ]  # fmt: skip
    return table(header, rows)


def against_peers(work: Workload, out: Path, cores: int, quick: bool, patience: float) -> list[str]:
    """A peer runs until it matches crftool's objective or meets CRF++'s stopping rule.

    It is not made to write its model, and is stopped after `patience` times crftool's time.
    """
    ours = our_run(work, out, cores, 1 if quick else 3)
    objective = ours.trace[-1][1]
    cells = [work.title, f"{ours.seconds:.1f} s, {objective:,.0f}, {ours.peak_mib:,.0f} MiB"]
    for tool in PEERS:
        if tool == "CRFsuite" and work.observes_edges:
            cells.append("cannot")
        elif quick:
            run = tools.train(
                tools.learn_command(tool, work, out, cores),
                lambda trace: len(trace) >= QUICK_ITERATIONS,
                limit=LEAST_LIMIT,  # on many labels, one iteration can take minutes
            )
            cells.append(extrapolate(run, ours.seconds))
        else:
            run = tools.train(
                tools.learn_command(tool, work, out, cores),
                lambda trace: trace[-1][1] <= objective or tools.settled(trace),
                limit=max(patience * ours.seconds, LEAST_LIMIT),
            )
            seconds = run.seconds if run.timed_out else run.trace[-1][0]
            reached = f"{run.trace[-1][1]:,.0f}" if run.trace else "no iteration yet"
            cells.append(f"{'over ' * run.timed_out}{seconds / ours.seconds:.1f} times, {reached}")
    return cells


def plot(traces: dict[str, Trace], target: float, out: Path) -> None:
    figure, axes = pyplot().subplots(figsize=(8, 4.2))
    for tool, trace in traces.items():
        axes.plot(*zip(*trace, strict=True), label=tool, marker=".", markersize=4)
    axes.axhline(target, color="grey", linestyle=":", label="where CRF++ stops")
    axes.set(xscale="log", yscale="log", xlabel="seconds since the process began")
    axes.set(ylabel="objective", title="CoNLL-2000, CRF++'s template, C = 1")
    axes.legend()
    figure.savefig(out / "objective.png")
