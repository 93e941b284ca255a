"""CoNLL-2000 with a share of its labels: scattered at random, or in whole sentences."""

from __future__ import annotations

import time

import numpy as np

import crftool
from experiments.common import corpus, folder, read_sentences, report, table
from experiments.labelled import Sentences

SHARES = (0.1, 0.25, 0.5)


def scattered(train: Sentences, count: int, random: np.random.Generator) -> Sentences:
    kept = iter(random.permutation(sum(map(len, train))) < count)
    return [[row if next(kept) else [*row[:-1], "?"] for row in rows] for rows in train]


def whole(train: Sentences, count: int, random: np.random.Generator) -> Sentences:
    """The fewest sentences of a random order that hold `count` labels."""
    shuffled = [train[i] for i in random.permutation(len(train))]
    return shuffled[: np.searchsorted(np.cumsum([len(rows) for rows in shuffled]), count) + 1]


def main() -> None:
    template = corpus("crfpp-examples/chunking/template")
    train, test = (read_sentences(corpus(f"conll2000/{part}.txt")) for part in ("train", "test"))
    tokens, truth = sum(map(len, train)), [[row[-1] for row in rows] for rows in test]

    def measure(sentences: Sentences, missing: str | None = None) -> list[str]:
        began = time.process_time()
        model = crftool.learn(template, sentences, missing=missing, thread=1)
        seconds = time.process_time() - began
        return [f"{100 * crftool.evaluate(truth, model.tag_many(test)).f1:.2f}", f"{seconds:.0f}"]

    rows = []
    for share in SHARES:
        count, random = round(share * tokens), np.random.default_rng(0)
        figures = measure(scattered(train, count, random), "?") + measure(
            whole(train, count, random)
        )
        rows.append([f"{share:.0%}", f"{count:,}", *figures])
    rows.append(["100%", f"{tokens:,}", "", "", *measure(train)])
    header = ["Kept", "Labels", "F1, scattered", "CPU s", "F1, whole sentences", "CPU s"]
    report(folder("partial-labels") / "table.md", table(header, rows))


if __name__ == "__main__":
    main()
