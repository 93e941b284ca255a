"""Tagging and start-up, as ratios to a peer whose runs alternate with ours."""

from __future__ import annotations

import statistics
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from experiments.bench import tools
from experiments.bench.workloads import Workload, workloads
from experiments.common import CRFTOOL, corpus, folder, report, table


def seconds(command: Sequence[object]) -> float:
    start = time.perf_counter()
    words = [str(word) for word in command]
    subprocess.run(words, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - start


def medians(ours: Sequence[object], theirs: Sequence[object], repeats: int) -> list[float]:
    pairs = [(seconds(ours), seconds(theirs)) for _ in range(repeats)]
    return [statistics.median(times) for times in zip(*pairs, strict=True)]


def tagging(work: Workload, out: Path, quick: bool) -> str:
    test = corpus("conll2000/test.txt")
    (many := out / "twenty.txt").write_bytes(20 * test.read_bytes())
    (one := out / "one.txt").write_text(test.read_text().split("\n\n")[0] + "\n")
    model, peer_model = (tools.model_path(tool, work, out) for tool in ("crftool", "CRF++"))
    if quick:  # as large as a finished one, and as slow to apply
        seconds([tools.CRF_LEARN, "-m", 1, work.template, work.train, peer_model])
    tag, crf_test = [*CRFTOOL, "tag", "-m", model], [tools.CRF_TEST, "-m", peer_model]
    imports = [sys.executable, "-c", "import numpy, click"]
    cases = [
        ("Twenty copies of the test set", [*tag, many], "crf_test", [*crf_test, many], 5),
        ("The same, with `-v1`", [*tag, "-v1", many], "crf_test", [*crf_test, "-v1", many], 1),
        ("One sentence", [*tag, one], "crf_test", [*crf_test, one], 11),
        ("One sentence", [*tag, one], "import numpy, click", imports, 21),
        ("`--help`", [*CRFTOOL, "--help"], "import numpy, click", imports, 21),
    ]
    rows = []
    for title, command, peer, peer_command, repeats in cases:
        ours, theirs = medians(command, peer_command, repeats)
        rows.append(
            [title, f"{ours:.2f} s", f"`{peer}`", f"{theirs:.2f} s", f"{theirs / ours:.2f}"]
        )
    return table(["Work", "crftool", "Against", "Its time", "Times faster"], rows)


def main() -> None:
    """make bench-tagging. CRF++ is given our weights, which spares its quarter of an hour."""
    work = workloads(out := folder("bench-tagging"))[0]
    ours, theirs = (tools.model_path(tool, work, out) for tool in ("crftool", "CRF++"))
    seconds([*CRFTOOL, "learn", "-q", "-t", work.template, work.train, ours])
    seconds([tools.CRF_LEARN, "-C", f"{ours}.txt", theirs])
    report(out / "results.md", tagging(work, out, quick=False))


if __name__ == "__main__":
    main()
