"""Mixed-order sources (Lafferty, McCallum and Pereira 2001, section 5.2).

p(y | y1, y2) = alpha * p2(y | y1, y2) + (1 - alpha) * p1(y | y1)
p(x | y, x1)  = alpha * p2(x | y, x1)  + (1 - alpha) * p1(x | y)
"""

from __future__ import annotations

import string
from pathlib import Path

import numpy as np
from tqdm import tqdm

import crftool
from experiments.common import folder, pyplot, report, table

LABELS, SYMBOLS = np.array(list("abcde")), np.array(list(string.ascii_uppercase))
SOURCES, SEQUENCES, LENGTH = 300, 1000, 25
SUCCESSORS, EMISSIONS = 2, 3  # the non-zero entries in a row of each table
COST = 10.0  # a weak prior; the paper has none
FAMILIES = ("HMM", "MEMM", "CRF")
PAIRS = (("CRF", "MEMM"), ("HMM", "MEMM"), ("CRF", "HMM"))


def sparse_table(rng: np.random.Generator, shape: tuple[int, ...], entries: int) -> np.ndarray:
    ranks = rng.permuted(np.broadcast_to(np.arange(shape[-1]), shape), axis=-1)
    weights = rng.random(shape) * (ranks < entries)
    return weights / weights.sum(axis=-1, keepdims=True)


class Source:
    def __init__(self, rng: np.random.Generator, alpha: float) -> None:
        def mixed(context: int, outcomes: int, entries: int) -> np.ndarray:
            first = sparse_table(rng, (len(LABELS), 1, outcomes), entries)
            second = sparse_table(rng, (len(LABELS), context, outcomes), entries)
            return alpha * second + (1 - alpha) * first

        self.rng = rng
        self.transitions = mixed(len(LABELS), len(LABELS), SUCCESSORS)
        self.emissions = mixed(len(SYMBOLS), len(SYMBOLS), EMISSIONS)

    def sample(self) -> tuple[np.ndarray, np.ndarray]:
        """(sequences, length) symbols and labels. The history before a sequence is random."""
        labels = list(self.rng.integers(len(LABELS), size=(2, SEQUENCES)))
        symbols = [self.rng.integers(len(SYMBOLS), size=SEQUENCES)]
        for _ in range(LENGTH):
            labels.append(self._draw(self.transitions[labels[-1], labels[-2]]))
            symbols.append(self._draw(self.emissions[labels[-1], symbols[-1]]))
        return SYMBOLS[np.transpose(symbols[1:])], LABELS[np.transpose(labels[2:])]

    def _draw(self, rows: np.ndarray) -> np.ndarray:
        return (rows.cumsum(axis=1) > self.rng.random((len(rows), 1))).argmax(axis=1)


def write_sample(source: Source, path: Path) -> np.ndarray:
    """Returns the labels."""
    symbols, labels = source.sample()
    rows = np.char.add(np.char.add(symbols, " "), labels).tolist()
    path.write_text("".join("\n".join(sequence) + "\n\n" for sequence in rows))
    return labels


def errors(seed: int, alpha: float, out: Path) -> list[float]:
    """Each family's share of wrong labels, in percent."""
    source = Source(np.random.default_rng(seed), alpha)
    template, train, test = (out / name for name in ("symbol.template", "train.txt", "test.txt"))
    template.write_text("U:%x[0,0]\nB\n")
    write_sample(source, train)
    truth = write_sample(source, test)
    found = []
    for family in FAMILIES:
        prior = {} if family == "HMM" else {"cost": COST}
        model = crftool.learn(
            template, train, family=family.lower(), start_stop=family != "HMM", thread=1, **prior
        )
        found.append(100 * np.mean(np.array(model.tag_many(test)) != truth))
    return found


def plot(results: dict[str, np.ndarray], second: np.ndarray, path: Path) -> None:
    figure, plots = pyplot().subplots(1, 3, figsize=(11, 3.8))
    top = 10 * np.ceil(max(values.max() for values in results.values()) / 10)
    for axes, (x, y) in zip(plots, (*PAIRS[:2], PAIRS[2][::-1]), strict=True):
        axes.plot([0, top], [0, top], color="grey", linewidth=0.8)
        low = {"marker": "s", "facecolors": "none", "edgecolors": "C0", "label": "alpha < 1/2"}
        axes.scatter(results[x][~second], results[y][~second], 14, linewidths=0.7, **low)
        axes.scatter(results[x][second], results[y][second], 9, "C1", label="alpha ≥ 1/2")
        axes.set(xlabel=f"{x} error, %", ylabel=f"{y} error, %", xlim=(0, top), ylim=(0, top))
    plots[0].legend(loc="lower right")
    figure.savefig(path)


def main() -> None:
    out = folder("mixed-order")
    alphas = (np.arange(SOURCES) + 0.5) / SOURCES
    runs = np.array([errors(*job, out) for job in enumerate(tqdm(alphas, disable=None))])
    header = ",".join(["alpha", *FAMILIES])
    np.savetxt(out / "errors.csv", np.c_[alphas, runs], "%.4f", ",", header=header, comments="")
    results, second = dict(zip(FAMILIES, runs.T, strict=True)), alphas >= 0.5
    plot(results, second, out / "mixed-order.png")
    sides = (~second, second)
    rows = [
        [f"{name}: mean error, %", *(f"{results[name][side].mean():.2f}" for side in sides)]
        for name in FAMILIES
    ]
    for one, other in PAIRS:
        lead = results[other] - results[one]
        gain = 100 * lead / np.maximum(results[other], 1e-9)
        scores = (f"{(lead[side] > 0).sum()} to {(lead[side] < 0).sum()}" for side in sides)
        rows.append([f"{one} against {other}: wins to losses", *scores])
        gains = (f"{np.median(gain[side]):.1f}" for side in sides)
        rows.append([f"{one} against {other}: median share of errors saved, %", *gains])
    report(out / "table.md", table([f"{SOURCES} sources", "alpha < 1/2", "alpha ≥ 1/2"], rows))


if __name__ == "__main__":
    main()
