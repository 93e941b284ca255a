"""A picture of true breaks against guessed ones."""

from __future__ import annotations

import numpy as np

from crftool.evaluation.plots import new_figure, save_figure
from crftool.kernels.arrays import Bools, Doubles

ROWS = 4
ROW_SENTENCES = 100


def plot_breaks(
    truth: Bools, guess: Bools, probabilities: Doubles | None, title: str, path: str
) -> None:
    """True breaks stand above the line and guessed ones hang below it."""
    shown = min(len(truth), ROWS * ROW_SENTENCES)
    firsts = range(0, shown, ROW_SENTENCES)
    figure = new_figure(8, 1.1 + 1.1 * len(firsts))
    for first, axes in zip(firsts, figure.subplots(len(firsts), squeeze=False)[:, 0], strict=True):
        span = np.arange(max(first, 1), min(first + ROW_SENTENCES, shown))
        axes.axhline(0, color="black", linewidth=0.6)
        for breaks, low, high, colour, label in (
            (truth & guess, -1, 1, "0.35", "found"),
            (truth & ~guess, 0, 1, "tab:red", "missed"),
            (guess & ~truth, -1, 0, "tab:orange", "false alarm"),
        ):
            axes.vlines(span[breaks[span]] + 1, low, high, colors=colour, label=label)
        if probabilities is not None:
            heights = -probabilities[span]
            axes.bar(span + 1, heights, 1, color="tab:blue", alpha=0.4, label="probability, 0 to 1")
        axes.set_yticks([-0.5, 0.5], ["guess", "truth"])
        axes.tick_params(axis="y", length=0)
        axes.set(xlim=(first + 0.5, first + min(ROW_SENTENCES, shown) + 0.5), ylim=(-1.1, 1.1))
    part = f" (the first {shown} of {len(truth):,})" if shown < len(truth) else ""
    axes.set_xlabel(f"break before sentence{part}")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.suptitle(title)
    save_figure(figure, path)
