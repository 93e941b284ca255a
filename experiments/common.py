"""What the experiments share: corpora, processes, tables and plots."""

from __future__ import annotations

import os
import re
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

CRFTOOL = [sys.executable, "-m", "crftool"]


class Finished(NamedTuple):
    output: str
    seconds: float
    cpu_seconds: float
    peak_mib: float


def corpus(name: str) -> Path:
    """A file under CORPORA. Exits with a message if it is not there."""
    path = Path(os.environ.get("CORPORA", "corpora"), name)
    if not path.exists():
        sys.exit(
            f"{path} is missing: set CORPORA, or see docs/reference/corpora.md for where to get it"
        )
    return path


def folder(target: str) -> Path:
    """Where a make target keeps its results."""
    path = Path(os.environ.get("BUILD", "build"), target)
    path.mkdir(parents=True, exist_ok=True)
    return path


def each_sentence(path: Path) -> Iterator[list[list[str]]]:
    """For a process that must stay small; see `peak_mib`."""
    blocks = path.read_text(encoding="utf-8").split("\n\n")
    sentences = ([row.split() for row in block.splitlines() if row.strip()] for block in blocks)
    return (rows for rows in sentences if rows and rows[0][0] != "-DOCSTART-")


def read_sentences(path: Path) -> list[list[list[str]]]:
    return list(each_sentence(path))


def write_sentences(path: Path, sentences: Iterable[Iterable[Sequence[str]]]) -> Path:
    text = "".join("".join(" ".join(row) + "\n" for row in rows) + "\n" for rows in sentences)
    path.write_text(text, encoding="utf-8")
    return path


def as_written(words: Sequence[str]) -> str:
    """As running text, with no space before a stop or a clitic."""
    return re.sub(r" (?=[.,;:?!)]|'s\b|n't\b)|(?<=\() ", "", " ".join(words))


def measure(command: Sequence[object]) -> Finished:
    """Run a process to its end. Exits if it fails."""
    start = time.perf_counter()
    with subprocess.Popen([str(word) for word in command], stdout=subprocess.PIPE) as process:
        assert process.stdout
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"failed: {' '.join(map(str, command))}")
    cpu_seconds = usage.ru_utime + usage.ru_stime
    return Finished(output.decode(errors="replace"), seconds, cpu_seconds, peak_mib(usage))


def peak_mib(usage: Any) -> float:
    """Never less than this process's own peak when it started the child, so keep that small."""
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def crftool(*arguments: object) -> Finished:
    return measure([*CRFTOOL, *arguments])


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """In Markdown."""
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def report(path: Path, text: str) -> None:
    path.write_text(text, encoding="utf-8")
    print(text)


def pyplot() -> Any:
    import matplotlib

    matplotlib.use("Agg")
    from matplotlib import pyplot

    pyplot.rcParams.update({"figure.dpi": 80, "figure.constrained_layout.use": True})
    return pyplot
