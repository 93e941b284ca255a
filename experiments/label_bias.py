"""Label bias (Lafferty, McCallum and Pereira 2001, section 5.1): rib or rob, with noise."""

from __future__ import annotations

from pathlib import Path

import numpy as np

import crftool
from experiments.common import folder, pyplot, report, table

LETTERS = "riob"
BRANCHES = (("r1", "i", "b"), ("r2", "o", "b"))  # each state emits the first letter of its name
NOISE = 1 / 32  # the probability of each other letter
TRAIN, TEST, SAMPLES = 2000, 500, 20
STATES = """\
state r1 r1 start
state r2 r2 start
state i i
state o o
state b b stop
r1 -> i
r2 -> o
i -> b
o -> b
"""
# Only the middle letter tells the branches apart. It names the wrong one with probability NOISE,
# and neither with twice that, when a guess is wrong half the time.
BAYES_BRANCH_ERROR = 2 * NOISE
BRANCH_SHARE = 2 / 3  # of a word's labels


def sample(rng: np.random.Generator, count: int) -> list[list[list[str]]]:
    def emit(state: str) -> str:
        noisy = rng.random() < NOISE * len(LETTERS)
        return LETTERS[rng.integers(len(LETTERS))] if noisy else state[0]

    return [[[emit(state), state] for state in BRANCHES[rng.integers(2)]] for _ in range(count)]


def errors(seed: int, out: Path) -> dict[str, tuple[float, float]]:
    """For each family, the share of wrong labels and of words on the wrong branch."""
    rng = np.random.default_rng(seed)
    train, test = sample(rng, TRAIN), sample(rng, TEST)
    (out / "rib-rob.states").write_text(STATES)
    (out / "letter.template").write_text("U:%x[0,0]\nB\n")
    found = {}
    for family in ("crf", "memm"):
        model = crftool.learn(
            out / "letter.template", train, states=out / "rib-rob.states", family=family,
            algorithm="iis-s",
        )  # fmt: skip
        wrong = np.array(model.tag_many(test)) != np.array(test)[:, :, 1]
        found[family.upper()] = wrong.mean(), wrong.any(axis=1).mean()
    return found


def main() -> None:
    out = folder("label-bias")
    runs = [errors(seed, out) for seed in range(SAMPLES)]
    results = {name: 100 * np.array([run[name] for run in runs]) for name in runs[0]}
    bayes = 100 * BAYES_BRANCH_ERROR * np.array([BRANCH_SHARE, 1])

    def mean(values: np.ndarray) -> str:
        return f"{values.mean():.2f} ± {values.std(ddof=1) / np.sqrt(SAMPLES):.2f}"

    rows = [
        [name, mean(results[name][:, 0]), mean(results[name][:, 1]), paper]
        for name, paper in (("CRF", "4.6"), ("MEMM", "42"))
    ]
    rows.append(["Bayes rate", f"{bayes[0]:.2f}", f"{bayes[1]:.2f}", ""])
    rows.append(["Chance", f"{50 * BRANCH_SHARE:.2f}", "50.00", ""])

    figure, axes = pyplot().subplots(figsize=(6, 3.4))
    for name, values in results.items():
        axes.plot(range(1, SAMPLES + 1), values[:, 1], "o", label=name)
    axes.axhline(50, color="grey", linestyle=":", label="chance")
    axes.axhline(bayes[1], color="black", linewidth=0.8, label="Bayes rate")
    axes.set(xlabel="sample", ylabel="words on the wrong branch, %", ylim=(0, 60))
    axes.set_xticks(range(5, SAMPLES + 1, 5))
    axes.legend(loc="center right")
    figure.savefig(out / "label-bias.png")
    header = ["Model", "Wrong labels, %", "Wrong branch, %", "The paper's error, %"]
    note = f"Mean and standard error over {SAMPLES} samples of {TRAIN:,} + {TEST} words.\n\n"
    report(out / "table.md", note + table(header, rows))


if __name__ == "__main__":
    main()
