"""make grid. Nothing else should run meanwhile."""

from __future__ import annotations

import argparse
import dataclasses
import json

from experiments.common import folder, report, table
from experiments.grid.jobs import BY_NAME, HALVES, JOBS
from experiments.grid.measuring import measure_job
from experiments.grid.results import HEADER, cells, tables


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.grid", description=__doc__)
    add = parser.add_argument
    add("--half", choices=HALVES)
    add("--only", nargs="+", choices=BY_NAME, default=BY_NAME, metavar="NAME", help="%(choices)s")
    add("--no-peers", action="store_true")
    add("--patience", type=float, default=10, help="stop a peer at this many times our time")
    add("--reference", action="store_true", help="repeat the long runs that seek each optimum")
    flags = parser.parse_args()
    jobs = [job for job in HALVES.get(flags.half, JOBS) if job.name in flags.only]
    if not jobs:
        parser.error("none of those jobs is in that half")

    out, results = folder("grid"), []
    print(table(HEADER, []), end="", flush=True)
    with (out / "results.jsonl").open("w") as log:
        for job in jobs:
            half = next(name for name, members in HALVES.items() if job in members)
            patience = None if flags.no_peers else flags.patience
            results.append(result := measure_job(job, half, patience, flags.reference))
            print(json.dumps(dataclasses.asdict(result)), file=log, flush=True)
            print(f"| {' | '.join(cells(result))} |", flush=True)
    print()
    report(out / "results.md", tables(results))


if __name__ == "__main__":
    main()
