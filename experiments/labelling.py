"""make labelling: planted mistakes that `audit` finds, and tokens that `--least-sure` saves."""

from __future__ import annotations

import itertools
import json
import random
import sys
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

import crftool as library
from experiments.common import (
    corpus,
    crftool,
    folder,
    pyplot,
    read_sentences,
    report,
    table,
    write_sentences,
)

PLANTED, LISTED, SEEDS = 200, 400, (1, 2, 3)
# The labelled tokens at which the model is trained again. Each step is about a third.
BUDGETS = np.geomspace(1000, 100_000, 17).round().astype(int).tolist()
TASKS = {
    "English": ("conll2003/eng.train", "conll2003/eng.testb", (70, 75, 80, 82)),
    "Spanish": ("conll2002/esp.train", "conll2002/esp.testb", (65, 70, 75, 77)),
}

Sentence = list[list[str]]
Order = Callable[[list[Sentence], int], list[int]]  # of a pool, for so many more tokens


def with_mistakes(path: Path, seed: int) -> tuple[str, set[int]]:
    """Some entities of one word, each with another type; and their lines."""
    rows = [line.split() for line in path.read_text("utf-8").splitlines()]
    kinds = ["", *(row[-1][2:] if row else "" for row in rows), ""]
    alone = [n for n in range(1, len(rows) + 1) if kinds[n] and not kinds[n - 1] + kinds[n + 1]]
    rng, types = random.Random(seed), set(kinds) - {""}
    for line in (lines := rng.sample(alone, PLANTED)):
        row = rows[line - 1]
        row[-1] = row[-1][:2] + rng.choice(sorted(types - {kinds[line]}))
    return "".join(" ".join(row) + "\n" for row in rows), set(lines)


def audit(out: Path) -> str:
    rows = []
    for (task, (train, _, _)), seed in itertools.product(TASKS.items(), SEEDS):
        text, planted = with_mistakes(corpus(train), seed)
        (path := out / "mistaken.txt").write_text(text, "utf-8")
        done = crftool("audit", "-q", "--json", "-n", LISTED, "ner", path)
        lines = [json.loads(line)["line"] for line in done.output.splitlines()]
        found = [len(planted & {*lines[:first]}) for first in (LISTED // 4, LISTED)]
        rows.append([task, seed, *found, f"{done.seconds:.0f} s"])
    return table(["Data", "Seed", f"In the first {LISTED // 4}", f"In {LISTED}", "Time"], rows)


def least_sure(out: Path) -> Order:
    def order(pool: list[Sentence], tokens: int) -> list[int]:
        numbered = ([[row[0], str(n)] for row in rows] for n, rows in enumerate(pool))
        path = write_sentences(out / "pool.txt", numbered)
        flags = "--input", "columns", "--word-column", 0, "--least-sure", tokens // 4 + 10
        chosen = crftool("tag", "-m", out / "model", *flags, path).output
        return [int(rows.split("\t")[1]) for rows in chosen.split("\n\n")[:-1]]

    return order


def curve(task: str, seed: int, order: Order | None, out: Path) -> list[tuple[int, float, int]]:
    """Labelled tokens, F1 and sentences. All begin with the same ones, at random."""
    pool, test = (
        [[[row[0], row[-1]] for row in rows] for rows in read_sentences(corpus(name))]
        for name in TASKS[task][:2]
    )
    random.Random(seed).shuffle(pool)
    labelled: list[Sentence] = []
    points, tokens = [], 0
    for budget in BUDGETS:
        taken = set()
        for number in order(pool, budget - tokens) if order and labelled else range(len(pool)):
            if tokens >= budget:
                break
            taken.add(number)
            labelled.append(pool[number])
            tokens += len(pool[number])
        pool = [rows for number, rows in enumerate(pool) if number not in taken]
        (model := library.learn("ner", labelled, label_column=1)).save(out / "model")
        truth = [[row[1] for row in rows] for rows in test]
        f1 = library.evaluate(truth, model.tag_many(test)).f1
        points.append((tokens, 100 * f1, len(labelled)))
    return points


def savings(out: Path) -> str:
    figure, axes = pyplot().subplots(1, len(TASKS), figsize=(9, 3.6))
    rows, lengths = [], []
    for task, axis in zip(TASKS, axes, strict=True):
        needed = []
        for title, order in (("at random", None), ("--least-sure", least_sure(out))):
            runs = np.array([curve(task, seed, order, out) for seed in SEEDS])
            tokens, f1, sentences = runs.mean(axis=0).T
            axis.plot(tokens, f1, marker=".", label=title)
            axis.fill_between(tokens, runs[..., 1].min(0), runs[..., 1].max(0), alpha=0.2)
            rising = np.maximum.accumulate(f1)
            needed.append(np.exp(np.interp(TASKS[task][2], rising, np.log(tokens), right=np.nan)))
            lengths.append(f"{task}, {title}: {tokens[-1] / sentences[-1]:.1f}")
        axis.set(title=f"{task} entities", xscale="log", xlabel="labelled tokens", ylabel="test F1")
        axis.grid(alpha=0.3)
        axis.legend(loc="lower right")
        for f1, plain, chosen in zip(TASKS[task][2], *needed, strict=True):
            counts = (f"{round(count, -2):,.0f}" for count in (plain, chosen))
            rows.append([task, f1, *counts, f"{1 - chosen / plain:.0%}"])
    figure.savefig(out / "least-sure.png")
    header = ["Data", "F1", "Tokens at random", "With `--least-sure`", "Saved"]
    return f"{table(header, rows)}\nTokens in a labelled sentence. {'; '.join(lengths)}\n"


def main() -> None:
    warnings.simplefilter("ignore", library.DataWarning)
    out, part = folder("labelling"), {"audit": audit, "least-sure": savings}[sys.argv[1]]
    report(out / f"{sys.argv[1]}.md", part(out))


if __name__ == "__main__":
    main()
