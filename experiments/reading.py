"""What it costs to recognise layouts: reading clean files here, and in an earlier checkout."""

from __future__ import annotations

import argparse
import operator
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from experiments.common import CRFTOOL, corpus, measure, table

ROOT = Path(__file__).resolve().parent.parent
FILES = (
    "conll2000/train.txt",
    "conll2003/eng.train",
    "brown/train.txt",
    "ud-ewt/en_ewt-ud-dev.conllu",
)
TIMER = """
import sys, timeit
from crftool.corpus.reader import read_corpus
print(min(timeit.repeat(lambda: read_corpus(sys.argv[1:]), number=1, repeat=6)))
"""


def hashtags(folder: Path) -> Path:
    """The worst clean case: Brown, with a twentieth of its words beginning with #."""
    rng, lines = random.Random(0), corpus("brown/train.txt").read_text().splitlines(True)
    path = folder / "brown with hashtags"
    path.write_text("".join("#" * (line != "\n" and rng.random() < 0.05) + line for line in lines))
    return path


def started(checkout: Path, *arguments: str) -> subprocess.Popen[str]:
    return subprocess.Popen(
        [sys.executable, *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        cwd=checkout,
        env=os.environ | {"PYTHONPATH": str(checkout)},
    )


def readings(checkouts: list[Path], path: Path, rounds: int) -> list[list[float]]:
    """For each checkout, the least time of each of many processes, since these differ."""
    times: list[list[float]] = [[] for _ in checkouts]
    for _ in range(rounds):
        for checkout, own in zip(checkouts, times, strict=True):
            with started(checkout, "-c", TIMER, str(path)) as process:
                own.append(float(process.communicate()[0]))
    return times


def answers(checkouts: list[Path], folder: Path, rounds: int) -> list[list[list[float]]]:
    """For each checkout, the seconds that `tag` takes for its first answer, and for later ones."""
    model, sentence = folder / "model", "He PRP\nreckons VBZ\nthe DT\ndeficit NN\n\n"
    measure([*CRFTOOL, "learn", "-q", "chunking", ROOT / "data/train.txt", model])
    times: list[list[list[float]]] = [[[], []] for _ in checkouts]
    for _ in range(rounds):
        for checkout, (first, later) in zip(checkouts, times, strict=True):
            began = time.perf_counter()
            with started(checkout, "-m", "crftool", "tag", "-m", str(model)) as process:
                assert process.stdin and process.stdout
                for spent in (first, *[later] * 20):
                    print(sentence, end="", file=process.stdin, flush=True)
                    while process.stdout.readline().strip():
                        pass
                    spent.append(time.perf_counter() - began)
                    began = time.perf_counter()
    return times


def row(title: str, ours: Sequence[float], base: Sequence[float]) -> list[str]:
    ratio = statistics.median(map(operator.truediv, ours, base))
    return [title, f"{1000 * statistics.median(ours):.1f}", f"{ratio:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("base", help="a commit")
    parser.add_argument("--rounds", type=int, default=30)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        archive = subprocess.check_output(["git", "archive", arguments.base, "crftool"], cwd=ROOT)
        subprocess.run(["tar", "x", "-C", name], input=archive, check=True)
        paths = [*(corpus(file).resolve() for file in FILES), hashtags(Path(name))]
        checkouts, rows = [ROOT, Path(name)], []
        for checkout in checkouts:
            measure([sys.executable, "-m", "compileall", "-q", checkout / "crftool"])
        for title, path in zip([*FILES, paths[-1].name], paths, strict=True):
            rows.append(row(f"Reading {title}", *readings(checkouts, path, arguments.rounds)))
        titles = "`tag` on a pipe, first answer", "`tag` on a pipe, later answers"
        rows += map(row, titles, *answers(checkouts, Path(name), arguments.rounds))
    print(table(["Job", "Milliseconds", "Ratio to the base"], rows))


if __name__ == "__main__":
    main()
