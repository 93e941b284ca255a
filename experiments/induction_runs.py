"""Trains the models of one of McCallum's (2003) two experiments, and keeps their figures."""

from __future__ import annotations

import json
import re
import shutil
import sys
from pathlib import Path
from typing import Any, NamedTuple

import crftool
from experiments import common

TEMPLATES = Path(__file__).resolve().parent.parent / "templates"
WORDS = "Uword:%x[0,0]\nB\n"
CONJUNCTIONS = """
Uwords:%lower[-1..0,0]|%lower[0..1,0]
Utags:%x[-2..1,1]|%x[-1..2,1]
Uthree-tags:%x[-2..0,1]|%x[-1..1,1]|%x[0..2,1]
Ushapes:%shape[-1..0,0]|%shape[0..1,0]
Uword-tag:%lower[0,0]|%x[-1..1,1]
"""
EARLY_ROUNDS = (1, 2, 4)
SAME_SIZE = 0.1  # how far the L1 model's size may be from the induced one's

Figures = dict[str, Any]


class Task(NamedTuple):
    atoms: str
    train: Path
    tests: dict[str, Path]


def task_named(name: str) -> Task:
    if name == "entities":
        tests = {part: common.corpus(f"conll2003/eng.{part}") for part in ("testa", "testb")}
        return Task("atoms-ner", common.corpus("conll2003/eng.train"), tests)
    return Task("atoms-chunking", _noun_phrases("train"), {"test": _noun_phrases("test")})


def _noun_phrases(part: str) -> Path:
    path = common.folder("induction") / f"noun-phrases-{part}.txt"
    if not path.exists():
        text = common.corpus(f"conll2000/{part}.txt").read_text()
        path.write_text(re.sub(r" [BI]-(?!NP\n)\S+\n", " O\n", text))
    return path


class Runs:
    """Each run is kept in a file of its own, and repeated only if the sources are newer."""

    def __init__(self, name: str) -> None:
        self.task, self.folder = task_named(name), common.folder(f"induction/{name}")
        sources = [*Path(crftool.__file__).parent.rglob("*.py"), *TEMPLATES.rglob("*")]
        self.changed = max(path.stat().st_mtime for path in [*sources, Path(__file__)])

    def template(self, name: str, text: str) -> Path:
        shutil.copytree(TEMPLATES / "atoms-lists", self.folder / "atoms-lists", dirs_exist_ok=True)
        path = self.folder / f"{name}.template"
        path.write_text(text)
        return path

    def run(self, name: str, template: object, *flags: object) -> Figures:
        kept, model = self.folder / f"{name}.json", self.folder / f"{name}.model"
        if not kept.exists() or kept.stat().st_mtime < self.changed:
            done = common.crftool("learn", "-q", *flags, template, self.task.train, model)
            size = json.loads(common.crftool("inspect", "--json", model).output)
            figures = {
                "attributes": size["attributes"],
                "weights": size["nonzero_weights"],
                "features": size["training"]["features"],
                "seconds": done.seconds,
                "cpu_seconds": done.cpu_seconds,
                "peak_mib": done.peak_mib,
                "scores": {part: self.score(model, path) for part, path in self.task.tests.items()},
            }
            kept.write_text(json.dumps(figures))
        return dict(json.loads(kept.read_text()))

    def score(self, model: Path, test: Path) -> dict[str, list[float]]:
        """Precision, recall and F1 by type."""
        truth = [[row[-1] for row in rows] for rows in common.read_sentences(test)]
        scores = crftool.evaluate(truth, crftool.load(model).tag_many(test))
        return {
            name: [100 * part.precision, 100 * part.recall, 100 * part.f1]
            for name, part in (*scores.types.items(), ("all", scores))
        }

    def induced(self) -> dict[str, Figures]:
        runs = {"induced conjunctions": self.run("induced", self.task.atoms, "--induce")}
        for rounds in EARLY_ROUNDS:
            flags = "--induce", "--rounds", rounds
            runs[f"round {rounds}"] = self.run(f"round-{rounds}", self.task.atoms, *flags)
        return runs

    def fixed(self) -> Path:
        atoms = (TEMPLATES / f"{self.task.atoms}.template").read_text()
        return self.template("fixed", atoms + CONJUNCTIONS)

    def dense(self) -> dict[str, Figures]:
        return {
            "words only": self.run("words", self.template("words", WORDS)),
            "atoms only": self.run("atoms", self.task.atoms),
            "fixed conjunctions": self.run("fixed", self.fixed()),
        }

    def sparse(self, size: int) -> dict[str, Figures]:
        """Searches for the penalty that leaves `size` weights; no score steers the search."""
        penalty, template = 0.2, self.fixed()
        for attempt in range(6):
            figures = self.run(f"l1-{size}-{attempt}", template, "--l1", penalty)
            if abs(figures["weights"] / size - 1) <= SAME_SIZE:
                break
            penalty = float(f"{penalty * figures['weights'] / size:.3g}")
        return {"L1, fixed conjunctions": figures | {"features": figures["weights"]}}

    def second_order(self) -> dict[str, Figures]:
        order = "--order", 2
        return {
            "induced, order 2": self.run("induced-2", self.task.atoms, "--induce", *order),
            "fixed, order 2": self.run("fixed-2", self.fixed(), *order),
        }


def main(name: str) -> None:
    runs = Runs(name)
    induced = runs.induced()
    results = runs.dense() | runs.sparse(induced["induced conjunctions"]["features"]) | induced
    if name == "noun-phrases":
        results |= runs.second_order()
    (runs.folder.parent / f"{name}.json").write_text(json.dumps(results))


if __name__ == "__main__":
    main(sys.argv[1])
