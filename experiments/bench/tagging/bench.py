"""What the rows share: the two versions, their models, and runs that take turns."""

from __future__ import annotations

import functools
import shutil
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from experiments.against import ROOT, check_out
from experiments.common import CRFTOOL, Finished, corpus, measure

HEADER = "Job", "This tree", "Against", "Its figure", "Ratio of ours to it"
OURS, BASE = "this tree", "the base"
# The flags, the template and the data. A template with a folder is among the corpora.
MODELS = {
    "ner": ([], "ner", "conll2003/eng.train"),
    "pos": ([], "pos", "brown/train.txt"),
    "chunking": ([], "crfpp-examples/chunking/template", "conll2000/train.txt"),
    "addresses": ([], "fields", "addresses/train.xml"),
    "chinese": (["--input", "words"], "characters", "ud-chinese/zh_gsdsimp-ud-dev.conllu"),
}
Rows = Iterator[list[str]]
Result = TypeVar("Result")


@dataclass(frozen=True)
class Version:
    name: str
    checkout: Path
    models: Path

    def python(self, *arguments: object, settings: Sequence[str] = ()) -> Finished:
        place = "-C", self.checkout, f"PYTHONPATH={self.checkout}", "OPENBLAS_NUM_THREADS=1"
        return measure(["env", *place, *settings, sys.executable, *arguments])

    def crftool(self, *arguments: object, settings: Sequence[str] = ()) -> Finished:
        return self.python(*CRFTOOL[1:], *arguments, settings=settings)

    def model(self, name: str) -> Path:
        if not (path := self.models / name).exists():
            self.train(name)
        return path

    def train(self, name: str) -> Finished:
        flags, template, data = MODELS[name]
        source = corpus(template).resolve() if "/" in template else template
        files = source, corpus(data).resolve(), self.models / name
        return self.crftool("learn", "-q", *flags, *files)


class Bench:
    def __init__(self, out: Path, base: str, rounds: int, retrain: bool, has_peers: bool) -> None:
        self.out, self.rounds, self.has_peers = out, rounds, has_peers
        self.ours = Version(OURS, ROOT, out / "models")
        self.base = Version(BASE, check_out(base, out / base), out / f"{base}-models")
        self.versions = self.ours, self.base
        if retrain:
            shutil.rmtree(self.ours.models, ignore_errors=True)
        for version in self.versions:
            version.models.mkdir(exist_ok=True)
            # pip compiles an installed package to bytecode, but not a checkout.
            version.python("-m", "compileall", "-q", "crftool")

    def input(self, name: str) -> Path:
        """Another process makes them, since a child's peak memory is never below its parent's."""
        if not (inputs := self.out / "inputs").exists():
            measure([sys.executable, "-m", "experiments.bench.tagging.inputs", inputs])
        return inputs / name

    def in_turn(
        self, jobs: Mapping[str, Callable[[], Result]], times: int = 1
    ) -> dict[str, list[Result]]:
        rounds = [[job() for job in jobs.values()] for _ in range(times * self.rounds)]
        return dict(zip(jobs, map(list, zip(*rounds, strict=True)), strict=True))

    @functools.cached_property
    def hertz(self) -> float:
        return float(measure([sys.executable, "-m", "experiments.bench.tagging.clock"]).output)


def compared(title: str, figures: Mapping[str, float], form: str) -> Rows:
    """A row for each figure but ours. `form` shows one, as "{:.1f} s" does."""
    ours = figures.get(OURS)
    for name, theirs in figures.items():
        if name != OURS:
            mine, ratio = (form.format(ours), f"{ours / theirs:.2f}") if ours else ("absent", "")
            yield [title, mine, name, form.format(theirs), ratio]


def note(title: str, text: str) -> list[str]:
    return [title, text, "", "", ""]
