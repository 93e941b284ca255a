"""Start-up and first runs, or reading, here and in an earlier commit, taken in turn."""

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
from collections.abc import Iterator, Sequence
from pathlib import Path

from experiments.common import CRFTOOL, corpus, measure, table
from experiments.exports import exported, records_of

ROOT = Path(__file__).resolve().parent.parent
FILES = (
    "conll2000/train.txt",
    "conll2003/eng.train",
    "brown/train.txt",
    "ud-ewt/en_ewt-ud-dev.conllu",
)
FIRST_ROUNDS = 2
Times = list[list[float]]
TIMER = """
import contextlib, io, sys, timeit
from crftool.cli.main import crftool
def check():
    with contextlib.redirect_stdout(io.StringIO()):
        crftool.main(["check", *sys.argv[1:]], standalone_mode=False)
print(min(timeit.repeat(check, number=1, repeat=6)))
"""


def check_out(commit: str, folder: Path) -> Path:
    folder.mkdir(exist_ok=True)
    archive = subprocess.check_output(["git", "archive", commit, "crftool", "templates"], cwd=ROOT)
    subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)
    return folder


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


def learn(checkout: Path, *arguments: object) -> None:
    """By the earlier commit, since the later one opens its models too."""
    measure(["env", "-C", checkout, *CRFTOOL, "learn", "-q", *arguments])


def readings(checkouts: list[Path], path: Path, rounds: int) -> Times:
    """For each checkout, the least time of each of many processes, since these differ."""
    times: Times = [[] for _ in checkouts]
    for _ in range(rounds):
        for checkout, own in zip(checkouts, times, strict=True):
            with started(checkout, "-c", TIMER, str(path)) as process:
                own.append(float(process.communicate()[0]))
    return times


def answers(checkouts: list[Path], folder: Path, rounds: int) -> list[Times]:
    """For each checkout, the seconds that `tag` takes for its first answer, and for later ones."""
    model, sentence = folder / "model", "He PRP\nreckons VBZ\nthe DT\ndeficit NN\n\n"
    learn(checkouts[-1], "chunking", ROOT / "data/train.txt", model)
    times: list[Times] = [[[], []] for _ in checkouts]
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


def runs(checkouts: list[Path], arguments: list[object], rounds: int, is_first: bool) -> Times:
    """For each checkout, the seconds of whole processes. A first run has no kernels yet."""
    times: Times = [[] for _ in checkouts]
    for _ in range(rounds):
        for checkout, own in zip(checkouts, times, strict=True):
            with tempfile.TemporaryDirectory() as empty:
                settings = [f"NUMBA_CACHE_DIR={empty}"] * is_first
                own.append(
                    measure(["env", "-C", checkout, *settings, *CRFTOOL, *arguments]).seconds
                )
    return times


def starts(checkouts: list[Path], folder: Path, rounds: int) -> Iterator[list[str]]:
    chunks, entities = (corpus(name).resolve() for name in FILES[:2])
    (sentence := folder / "sentence").write_text("He PRP\nreckons VBZ\nthe DT\ndeficit NN\n")
    (line := folder / "line").write_text("Ada flew to Oslo.\n")
    for template, train in (("chunking", chunks), ("ner", entities)):
        learn(checkouts[-1], template, train, folder / f"{template}.model")
    as_spans = "--text", "--format=jsonl"
    tagging = {
        "`tag` of one sentence, `chunking`": ["tag", "-m", folder / "chunking.model", sentence],
        "`tag` of one sentence, `ner`": ["tag", "-m", folder / "ner.model", sentence],
        "`tag --text --format jsonl`": ["tag", "-m", folder / "ner.model", *as_spans, line],
    }
    learning = {
        f"`learn` on {title}": ["learn", "-q", "chunking", train, folder / "model"]
        for title, train in (("the sample", ROOT / "data/train.txt"), ("CoNLL-2000", chunks))
    }
    for title, arguments in tagging.items():
        yield row(title, *runs(checkouts, arguments, rounds, is_first=False))
    del tagging["`tag` of one sentence, `ner`"]
    for title, arguments in (tagging | learning).items():
        yield row(f"The first {title}", *runs(checkouts, arguments, FIRST_ROUNDS, is_first=True))


def reads(checkouts: list[Path], folder: Path, rounds: int) -> Iterator[list[str]]:
    paths = [*(corpus(file).resolve() for file in FILES), hashtags(folder)]
    records = records_of(paths[1])
    paths += (exported(name, records, folder / name) for name in ("doccano", "Tokens and tags"))
    for title, path in zip(
        [*FILES, *(path.name for path in paths[len(FILES) :])], paths, strict=True
    ):
        yield row(f"`check` of {title}", *readings(checkouts, path, rounds))
    titles = "`tag` on a pipe, first answer", "`tag` on a pipe, later answers"
    yield from map(row, titles, *answers(checkouts, folder, rounds))


def row(title: str, ours: Sequence[float], base: Sequence[float]) -> list[str]:
    ratio = statistics.median(map(operator.truediv, ours, base))
    return [title, f"{1000 * statistics.median(ours):.1f}", f"{ratio:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("base", help="a commit")
    parser.add_argument("--rounds", type=int, default=21)
    parser.add_argument("--reading", action="store_true", help="time that, and not the starts")
    arguments = parser.parse_args()
    rounds = arguments.rounds
    with tempfile.TemporaryDirectory() as name:
        checkouts = [ROOT, check_out(arguments.base, Path(name))]
        for checkout in checkouts:
            measure([sys.executable, "-m", "compileall", "-q", checkout / "crftool"])
        print(table(["Job", "Milliseconds", "Ratio to the base"], []), end="")
        for cells in (reads if arguments.reading else starts)(checkouts, Path(name), rounds):
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
