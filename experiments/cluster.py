"""What training costs on a cluster, and a projection from it to a billion tokens on 100 workers."""

from __future__ import annotations

import json
import math
import statistics
from typing import NamedTuple

from experiments.common import crftool, folder, report, table
from experiments.scale import generated

TIMES, WORKERS = (1, 4, 16), 2
MORE_WORKERS = 4, 8  # on the same cores, so only their rounds are of interest
GOAL_TOKENS, GOAL_WORKERS = 1e9, 100
LINK = 1.25e9  # bytes a second: 10 Gbit/s


class Costs(NamedTuple):
    tokens: int
    workers: int
    seconds: float  # of the whole process
    rounds: int
    computing: float  # seconds of all workers, in a round that is evaluated too
    exchanged: float  # bytes that one worker receives in such a round
    weights: float  # bytes


def train(times: int, workers: int = WORKERS) -> Costs:
    out = folder("scale")
    log, model = out / "cluster.log", out / "cluster.model"
    flags = ["-q", "-f", 3, "--scheduler", "local", "-p", workers, "--log", log]
    run = crftool("learn", *flags, "chunking", generated(times), model)
    lines = [json.loads(line) for line in log.read_text().splitlines()][1:]
    computing, summed, weights = (
        statistics.median(line[name] for line in lines)
        for name in ("compute_seconds", "bytes_summed", "bytes_received")
    )
    tokens = json.loads(crftool("inspect", "--json", model).output)["training"]["tokens"]
    rounds = int(lines[-1]["rounds"])
    return Costs(tokens, workers, run.seconds, rounds, computing, summed / workers, weights)


def projection(small: Costs, large: Costs, few: Costs, many: Costs) -> str:
    """Weights keep to their power law in the tokens, and rounds to theirs in the workers."""

    def power(low: float, high: float, span: float) -> float:
        return math.log(high / low) / math.log(span)

    growth = GOAL_TOKENS / large.tokens
    by_tokens = power(small.weights, large.weights, large.tokens / small.tokens)
    by_workers = power(few.rounds, many.rounds, many.workers / few.workers)
    rounds = many.rounds * (GOAL_WORKERS / many.workers) ** by_workers
    # A sum goes up the tree and down. At each level a link carries what two halves of that much
    # data share, or somewhat more, since rows that are shared further afield pass through too.
    sizes = [growth / 2**level for level in range(math.ceil(math.log2(GOAL_WORKERS)))]
    links = [large.exchanged * size**by_tokens for size in sizes]
    computing, sums = large.computing * growth / GOAL_WORKERS, (2 * sum(links) - links[0]) / LINK
    weights = large.weights * growth**by_tokens
    rows = [
        ("Computing in a round, on each worker", f"{computing:.0f} s"),
        (f"Sums in a round; {links[0] / 1e9:.1f} GB on the busiest link", f"{sums:.0f} s"),
        (
            f"{weights / 1e9:.1f} GB of weights to the client, each iteration",
            f"{weights / LINK:.0f} s",
        ),
        (
            f"{rounds:.0f} rounds",
            f"{rounds * (computing + sums + weights / LINK / 8) / 60:.0f} min",
        ),
    ]
    return (
        f"Weights grow as tokens to the power {by_tokens:.2f}, and rounds as workers to the power"
        f" {by_workers:.2f}.\n\n{table(['Projected', 'Time'], rows)}"
    )


def main() -> None:
    runs = [train(times) for times in TIMES]
    crowded = [train(TIMES[1], workers) for workers in MORE_WORKERS]
    rows = [
        [
            f"{run.tokens:,}",
            run.workers,
            f"{run.seconds:.0f} s",
            run.rounds,
            f"{run.computing:.2f} s",
            *(f"{size / 1e6:.0f} MB" for size in (run.exchanged, run.weights)),
        ]
        for run in runs + crowded
    ]
    header = ["Tokens", "Workers", "Training", "Rounds", "Computing", "Exchanged", "Weights"]
    projected = projection(runs[1], runs[2], runs[1], crowded[-1])
    report(folder("scale") / "cluster.md", f"{table(header, rows)}\n{projected}")


if __name__ == "__main__":
    main()
