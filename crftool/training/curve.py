"""The learning curve."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from crftool.evaluation.plots import check_plot_path, new_figure, save_figure
from crftool.model.model import Model
from crftool.training.monitor import Iteration, Monitor


class Curve(Monitor):
    """Draws the optimiser's runs, such as restarts, one after another."""

    def __init__(self, path: str) -> None:
        check_plot_path(path)
        self.path = path
        self.runs: list[list[Iteration]] = []
        self.saved: Iteration | None = None

    def started(self, blank: Model, features: int) -> None:
        self.runs.append([])

    def iteration(self, iteration: Iteration, snapshot: Callable[[], Model]) -> None:
        self.runs[-1].append(iteration)
        self.saved = iteration

    def kept(self, iteration: Iteration) -> None:
        self.saved = iteration

    def save(self) -> None:
        figure = new_figure(6.4, 5.2)
        above, below = figure.subplots(2, sharex=True)
        first = 0
        for run in self.runs:
            steps = range(first, first + len(run))
            style = {"marker": "." if len(run) < 50 else ""}
            above.plot(steps, [step.objective for step in run], "C0", **style)
            right = [100 * (1 - step.token_error) for step in run]
            below.plot(steps, right, "C0", label="training: tokens right", **style)
            if run and "dev" in run[0].extra:
                scores = [100 * step.extra["dev"] for step in run]
                below.plot(steps, scores, "C1", label="held out: F1 or accuracy", **style)
            for at in (at for at, step in zip(steps, run, strict=True) if step is self.saved):
                for axes in (above, below):
                    axes.axvline(at, color="0.5", linestyle=":", label="saved model")
            first += len(run)
        _frame(above)
        _frame(below)
        above.set(title="Learning curve", ylabel="objective")
        below.set(xlabel="iteration", ylabel="%")
        below.xaxis.get_major_locator().set_params(integer=True)
        if legend := {line.get_label(): line for line in below.lines}:
            below.legend(legend.values(), legend.keys(), loc="best")
        save_figure(figure, self.path)


def _frame(axes: Any) -> None:
    """Leaves out each run's untrained start, which would flatten the rest."""
    later = [y for line in axes.lines if line.get_ls() == "-" for y in line.get_ydata()[1:]]
    if later:
        margin = 0.05 * (max(later) - min(later)) or 0.5
        axes.set_ylim(min(later) - margin, max(later) + margin)
    axes.ticklabel_format(axis="y", useOffset=False)
