"""What a pass costs on a cluster, and a projection from it to a billion tokens on 100 workers."""

from __future__ import annotations

import itertools
import json
import math
import statistics

from experiments.common import crftool, folder, report, table
from experiments.scale import generated

TIMES, WORKERS = (1, 4, 16), 2
GOAL_TOKENS, GOAL_WORKERS = 1e9, 100
LINK = 1.25e9  # bytes a second: 10 Gbit/s
FIGURES = ("compute_seconds", "bytes_sent", "bytes_summed", "bytes_received")


def a_pass(times: int) -> dict[str, float]:
    out = folder("scale")
    log, model = out / "cluster.log", out / "cluster.model"
    flags = ["-q", "-f", 3, "-m", 5, "--scheduler", "local", "-p", WORKERS, "--log", log]
    crftool("learn", *flags, "chunking", generated(times), model)
    lines = [json.loads(line) for line in log.read_text().splitlines()][1:]
    figures = {name: statistics.median(line[name] for line in lines) for name in FIGURES}
    figures["wall"] = min(b["seconds"] - a["seconds"] for a, b in itertools.pairwise(lines))
    figures["tokens"] = json.loads(crftool("inspect", "--json", model).output)["training"]["tokens"]
    return figures


def projection(small: dict[str, float], large: dict[str, float]) -> str:
    """Weights, and the share of them that a shard uses, keep to the power law measured."""
    power = math.log(large["bytes_received"] / small["bytes_received"])
    power /= math.log(large["tokens"] / small["tokens"])
    growth = GOAL_TOKENS / large["tokens"]
    gradient = large["bytes_received"] * growth**power
    shard = large["bytes_received"] * (growth / GOAL_WORKERS) ** power
    # A lower bound: a shard also uses what is rare in it but frequent overall.
    rows = [
        ("Computing, on each worker", "", large["compute_seconds"] * growth / GOAL_WORKERS),
        ("Weights to all workers", GOAL_WORKERS * shard, GOAL_WORKERS * shard / LINK),
        ("The summed gradient to the client", gradient, gradient / LINK),
    ]
    cells = [(name, size and f"{size / 1e9:.1f} GB", f"{time:.0f} s") for name, size, time in rows]
    return f"Weights grow as tokens to the power {power:.2f}.\n\n" + table(
        ["Projected part of a pass", "Bytes", "Time"], cells
    )


def main() -> None:
    runs = [a_pass(times) for times in TIMES]
    rows = [
        [
            f"{run['tokens']:,}", f"{run['wall']:.2f} s", f"{run['compute_seconds']:.2f} s",
            *(f"{run[name] / 1e6:.0f} MB" for name in FIGURES[1:]),
        ]
        for run in runs
    ]  # fmt: skip
    header = [
        "Tokens", "An iteration", "Computing, all workers", "Weights sent", "Between workers",
        "Gradient received",
    ]  # fmt: skip
    report(folder("scale") / "cluster.md", f"{table(header, rows)}\n{projection(*runs[-2:])}")


if __name__ == "__main__":
    main()
