"""Splits Reuters newswire into stories: perplexity, relevance at a break, and Pk."""

from __future__ import annotations

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import segeval

from experiments.common import corpus, crftool, folder, pyplot, report, table

SYSTEMS = {
    "relevance": ("Relevance alone", ["--no-chain", "--evidence", "relevance"]),
    "cues": ("Cues alone", ["--no-chain", "--evidence", "cues"]),
    "both": ("Both: the slides' model", ["--no-chain", "--evidence", "relevance,cues"]),
    "chain": ("Both, decided jointly", ["--evidence", "relevance,cues"]),
    "default": ("And word overlap: the default", []),
}
OFFSETS = np.arange(-5, 9)
PRODUCT = Path(__file__).resolve().parent.parent / "crftool"


def trained(model: Path, train: Path, flags: list[str]) -> dict[str, float]:
    """Trains the model if it is out of date. Returns what that cost."""
    cost = model.with_suffix(".cost")
    newest = max(path.stat().st_mtime for path in (train, Path(__file__), *PRODUCT.rglob("*.py")))
    if not (model.exists() and cost.exists() and cost.stat().st_mtime > newest):
        print(f"training {model}", file=sys.stderr)
        cost.write_text(
            json.dumps(crftool("segment", "learn", "-q", *flags, train, model)._asdict())
        )
    return json.loads(cost.read_text())


def story_lengths(path: Path) -> list[list[int]]:
    """The words in each sentence of each story."""
    stories = path.read_bytes().strip().split(b"\n\n")
    return [[len(line.split()) for line in story.splitlines()] for story in stories]


def row(name: str, scores: dict[str, Any]) -> list[str]:
    shares = (f"{scores[key]:.1%}" for key in ("precision", "recall", "f1"))
    return [name, f"{scores['stories']:,}", f"{scores['pk']:.4f}", *shares]


def plot_relevance(relevance: np.ndarray, stories: list[list[int]], path: Path) -> None:
    breaks = np.cumsum([len(story) for story in stories])[:-1]
    breaks = breaks[(breaks >= -OFFSETS[0]) & (breaks < len(relevance) - OFFSETS[-1])]
    around = relevance[breaks[:, None] + OFFSETS]
    figure, axes = pyplot().subplots(figsize=(6.4, 3.6))
    errors = 2 * around.std(axis=0) / np.sqrt(len(breaks))
    axes.errorbar(OFFSETS, around.mean(axis=0), errors, marker="o", capsize=2)
    axes.axvline(-0.5, color="0.4", linestyle="--")
    axes.axhline(0, color="0.7", linewidth=0.8)
    axes.set(
        title=f"Mean relevance around {len(breaks):,} breaks, with two standard errors",
        xlabel="sentences from the first of a new story",
        ylabel="log(adaptive / trigram) a word",
        xticks=OFFSETS,
    )
    figure.savefig(path)


def main() -> None:
    train, test, out = corpus("reuters/train.txt"), corpus("reuters/test.txt"), folder("stories")
    running, table_path = out / "running.txt", out / "scores.tsv"
    running.write_bytes(b"".join(filter(bytes.strip, test.read_bytes().splitlines(True))))
    rows = []
    for key, (name, flags) in SYSTEMS.items():
        model, guess = out / f"{key}.model", out / f"{key}.txt"
        cost = trained(model, train, flags)
        crftool("segment", "split", "-m", model, "-o", guess, "--scores", table_path, running)
        scores = json.loads(crftool("segment", "eval", "--json", test, guess).output)
        rows.append(row(name, scores))
    # From here on, everything is the default system's.
    rows += [row(f"Baseline: {name}", found) for name, found in scores["baselines"].items()]
    crftool("segment", "eval", "--plot", out / "breaks.png", "--scores", table_path, test, guess)
    sentences, truth = np.genfromtxt(table_path, names=True), story_lengths(test)
    plot_relevance(sentences["relevance"], truth, out / "relevance.png")
    static, adaptive = (
        np.exp(-sentences[name].sum() / sentences["words"].sum())
        for name in ("trigram", "adaptive")
    )
    masses = ([sum(story) for story in stories] for stories in (story_lengths(guess), truth))
    reference = float(segeval.pk(*masses))
    report(
        out / "results.md",
        f"{scores['true_stories']:,} true stories; k is {scores['k']} words\n\n"
        + table(["Model", "Stories", "Pk", "Precision", "Recall", "F"], rows)
        + f"\nPk of the default: {scores['pk']:.6f}; by segeval {reference:.6f}"
        f"\nPerplexity: trigram {static:.1f}, adaptive {adaptive:.1f}"
        f"\nTraining the default: {cost['seconds']:.0f} s, {cost['cpu_seconds']:.0f} s of CPU,"
        f" {cost['peak_mib']:.0f} MiB\nPlots: {out}/relevance.png, {out}/breaks.png\n",
    )
    if abs(reference - scores["pk"]) > 1e-9:
        sys.exit("segeval disagrees with `crftool segment eval`")


if __name__ == "__main__":
    main()
