"""Scores the bundled templates with default flags, and an elastic-net chunker for its size."""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import NamedTuple

from experiments import common

CHUNKING = "crfpp-examples/chunking/template"
# (--l1, -c), which `make templates-choose` compares. On four fifths of the data, only the first
# stays within four fifths of the size allowed.
ELASTIC_NETS = ((0.5, 8.0), (0.25, 8.0))


class Task(NamedTuple):
    template: str
    train: str
    test: str


TASKS = {
    "ner-english": Task("ner", "conll2003/eng.train", "conll2003/eng.testa"),
    "ner-spanish": Task("ner", "conll2002/esp.train", "conll2002/esp.testb"),
    "pos": Task("pos", "brown/train.txt", "brown/test.txt"),
    "elastic-net": Task(CHUNKING, "conll2000/train.txt", "conll2000/test.txt"),
}


def train_and_score(name: str, arguments: list[object], test: Path) -> tuple[str, str]:
    """The score, and the size of the model."""
    model, tagged = (common.folder("templates") / f"{name}.{end}" for end in ("model", "tagged"))
    common.crftool("learn", "-q", *arguments, model)
    common.crftool("tag", "-m", model, "-o", tagged, test)
    scores = json.loads(common.crftool("eval", "--json", tagged).output)
    error, f1 = 100 * (1 - scores["accuracy"]), 100 * scores["f1"]
    score = f"error {error:.2f}%" if name == "pos" else f"F1 {f1:.2f}"
    return score, f"{model.stat().st_size / 1e6:.2f} MB"


def run(name: str) -> None:
    task = TASKS[name]
    template, flags = task.template, []
    if template == CHUNKING:
        template = str(common.corpus(CHUNKING))
        flags = ["--l1", f"{ELASTIC_NETS[0][0]:g}", "-c", f"{ELASTIC_NETS[0][1]:g}"]
    arguments = [*flags, template, common.corpus(task.train)]
    result = train_and_score(name, arguments, common.corpus(task.test))
    row = [" ".join([task.template, *flags]), task.test, *result]
    (common.folder("templates") / f"{name}.json").write_text(json.dumps(row))


def choose() -> None:
    """Train on the first four fifths of CoNLL-2000's training set, and score the rest."""
    folder = common.folder("templates")
    sentences = common.read_sentences(common.corpus(TASKS["elastic-net"].train))
    cut = len(sentences) * 4 // 5
    train = common.write_sentences(folder / "part.txt", sentences[:cut])
    held_out = common.write_sentences(folder / "held-out.txt", sentences[cut:])
    rows = []
    for l1, cost in ELASTIC_NETS:
        arguments = ["--l1", l1, "-c", cost, common.corpus(CHUNKING), train]
        rows.append([l1, cost, *train_and_score("choice", arguments, held_out)])
    common.report(folder / "choice.md", common.table(["--l1", "-c", "Held out", "Model"], rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("step", choices=[*TASKS, "choose", "report"])
    step = parser.parse_args().step
    if step == "report":
        folder = common.folder("templates")
        rows = [json.loads((folder / f"{name}.json").read_text()) for name in TASKS]
        header = ["Template", "Test set", "Result", "Model"]
        common.report(folder / "report.md", common.table(header, rows))
    elif step == "choose":
        choose()
    else:
        run(step)


if __name__ == "__main__":
    main()
