"""Which of its optimiser's settings suit each peer, tried on a part of the headline workload."""

from __future__ import annotations

import os
from dataclasses import replace

from experiments.bench import tools
from experiments.bench.workloads import workloads
from experiments.common import folder, read_sentences, report, table, write_sentences

# Each peer's default comes first. CRF++ has no such setting.
CANDIDATES = {
    "CRFsuite": ["num_memories=6", "num_memories=3", "num_memories=12", "num_memories=24"],
    "Wapiti": ["--histsz 5", "--histsz 3", "--histsz 10", "--histsz 20", "--algo rprop"],
}
EVERY = 4  # one sentence in so many
TOLERANCE = 1.001  # about as close to the optimum as CRF++ stops
PATIENCE = 1.5  # times the default's time


def main() -> None:
    out, cores = folder("bench-settings"), len(os.sched_getaffinity(0))
    whole = workloads(out)[0]
    part = write_sentences(out / "part.txt", read_sentences(whole.train)[::EVERY])
    work = replace(whole, train=part)
    target = TOLERANCE * tools.train(tools.learn_command("crftool", work, out, cores)).trace[-1][1]
    rows = []
    for tool, candidates in CANDIDATES.items():
        limit = 3600.0
        for tuning in candidates:
            command = tools.learn_command(tool, work, out, cores, tuning)
            run = tools.train(command, lambda trace: trace[-1][1] <= target, limit=limit)
            seconds, objective = run.trace[-1]
            if tuning == candidates[0]:
                limit = PATIENCE * seconds
            time = f"{'over ' * (objective > target)}{seconds:.0f} s"
            rows.append([tool, f"`{tuning}`", time, len(run.trace), f"{run.peak_mib:,.0f} MiB"])
    header = ["Peer", "Setting", f"Time to {target:,.1f}", "Iterations", "Peak memory"]
    report(out / "results.md", table(header, rows))


if __name__ == "__main__":
    main()
