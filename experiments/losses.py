"""The joint and the marginal loss on CoNLL-2000: errors, confidence, and the cost of a pass.

Usage: python -m experiments.losses learn FAMILY-LOSS | errors | cost
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np

import crftool
from experiments.common import (
    corpus,
    folder,
    pyplot,
    read_sentences,
    report,
    table,
    write_sentences,
)
from experiments.internals import pass_seconds
from experiments.labelled import Sentences, column

MODELS = {
    "hmm-joint": "HMM",
    "memm-joint": "MEMM, joint",
    "memm-marginal": "MEMM, marginal",
    "crf-joint": "CRF, joint",
    "crf-marginal": "CRF, marginal",
}
# An HMM takes its features to be independent, so overlapping ones would be unfair to it.
HMM_TEMPLATE = "U0:%x[0,0]\nU1:%x[0,1]\nB\n"
REACH = 2  # how many tokens back the template reads
LENGTHS = (10, 100, 1_000, 10_000, 100_000)


def model_file(name: str) -> Path:
    return folder("losses") / f"{name}.model"


def learn(name: str) -> None:
    family, loss = name.split("-")
    template = corpus("crfpp-examples/chunking/template")
    if family == "hmm":
        template = folder("losses") / "hmm.template"
        template.write_text(HMM_TEMPLATE)
    model = crftool.learn(template, corpus("conll2000/train.txt"), family=family, loss=loss)
    model.save(model_file(name))


def with_previous_label(sentences: Sentences, labels: tuple[str, ...]) -> Sentences:
    """For each token, its sentence from REACH tokens before it, with the previous label known.

    In a first-order model the earlier labels add nothing to that one.
    """
    copies = []
    for rows in sentences:
        blank = [(*row[:-1], "?") for row in rows]
        for token in range(len(rows)):
            copy = blank.copy()
            if token and rows[token - 1][-1] in labels:
                copy[token - 1] = rows[token - 1]
            copies.append(copy[max(token - REACH, 0) :])
    return copies


def errors() -> None:
    out, files = folder("losses"), [corpus(f"conll2000/{part}.txt") for part in ("test", "train")]
    test, train = map(read_sentences, files)
    truth, models = column(test, -1), {name: crftool.load(model_file(name)) for name in MODELS}
    helped = out / "previous-label.txt"
    write_sentences(helped, with_previous_label(test, models["crf-joint"].labels))
    asked = [min(token, REACH) for rows in test for token in range(len(rows))]
    figure, panels = pyplot().subplots(1, len(MODELS), figsize=(11, 2.8), sharey=True)
    alone, given = [], []
    for panel, (name, title) in zip(panels, MODELS.items(), strict=True):
        model = models[name]
        on_test, on_train = (model.tag_many(file, decode="posterior") for file in files)
        scores = crftool.evaluate([[row[-1] for row in rows] for rows in test], on_test)
        beliefs = [
            p.get(row[-1], 0.0)
            for rows in test
            for row, p in zip(rows, model.marginals(rows), strict=True)
        ]
        alone.append([
            title, f"{scores.accuracy:.2%}", f"{1 - scores.accuracy:.2%}",
            f"{np.mean(np.concatenate(on_train) != column(train, -1)):.2%}",
            f"{100 * scores.f1:.2f}", f"{-np.log([p for p in beliefs if p]).mean():.4f}",
        ])  # fmt: skip
        panel.hist(beliefs, bins=20, range=(0, 1), log=True)
        panel.set(title=title, xlabel="p(true label)")
        steered = model.tag_many(helped, decode="posterior", known_column=2, missing="?")
        found = np.array([labels[at] for labels, at in zip(steered, asked, strict=True)])
        given.append([title, f"{np.mean(found != truth):.2%}"])
    panels[0].set_ylabel("test tokens")
    figure.savefig(out / "losses.png")
    header = ["Model", "Accuracy", "Error", "Training error", "F1", "-log p(true label)"]
    second = table(["Model", "Error, given the true previous labels"], given)
    report(out / "table.md", f"{table(header, alone)}\n{second}")


def cost() -> None:
    train, rows = read_sentences(corpus("conll2000/train.txt")), []
    for family in ("crf", "memm"):
        found = pass_seconds(model_file(f"{family}-marginal"), train, LENGTHS)
        for length, (joint, marginal) in zip(LENGTHS, found, strict=True):
            times = f"{1000 * joint:.0f}", f"{1000 * marginal:.0f}", f"{marginal / joint:.2f}"
            rows.append([family.upper(), f"{length:,}", *times])
    header = ["Family", "Sequence length", "Joint pass, ms", "Marginal pass, ms", "Ratio"]
    report(folder("losses") / "cost.md", table(header, rows))


if __name__ == "__main__":
    {"learn": learn, "errors": errors, "cost": cost}[sys.argv[1]](*sys.argv[2:])
