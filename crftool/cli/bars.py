"""Progress bars and a summary, for a terminal."""

from __future__ import annotations

import math
import os
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from tqdm import tqdm

from crftool.cli.progress import Notes, show
from crftool.corpus.display import printable
from crftool.model.model import Model
from crftool.training.monitor import Iteration
from crftool.training.options import Options
from crftool.training.trainers import ALGORITHMS, Trainer

WAITING = "{desc} ..."
RUNNING = "{desc} {percentage:3.0f}%|{bar:12}| {elapsed}{postfix}"


def new_bar(**settings: Any) -> Any:
    """It fits the terminal, or 80 columns if the terminal does not tell its size."""
    sized = os.get_terminal_size(sys.stderr.fileno()).columns > 0
    shape = {"dynamic_ncols": True} if sized else {"ncols": 80, "nrows": 24}
    return tqdm(leave=False, miniters=0, **shape, **settings)


class Bars(Notes):
    def __init__(self) -> None:
        super().__init__()
        self._bar = new_bar(total=1.0, desc="starting", bar_format=WAITING)
        self._last: Iteration | None = None
        self._eta, self._most = Options.eta, Trainer.iterations

    def __enter__(self) -> Bars:
        self._show_warning = warnings.showwarning
        warnings.showwarning = lambda message, *_, **__: self.say(f"warning: {message}")
        return self

    def __exit__(self, *failure: object) -> None:
        warnings.showwarning = self._show_warning
        self._bar.close()

    def say(self, message: str) -> None:
        self._bar.clear()
        super().say(message)

    def stage(self, name: str) -> None:
        self._bar.bar_format = WAITING
        self._bar.set_description_str(name)

    def started(self, blank: Model, features: int) -> None:
        options = blank.training["options"]
        self._eta = float(options["eta"])
        self._most = options.get("maxiter", ALGORITHMS[options["algorithm"]].iterations)
        self._bar.bar_format, self._bar.postfix = RUNNING, None
        self._bar.reset()

    def iteration(self, iteration: Iteration, snapshot: Callable[[], Model]) -> None:
        self._last = iteration
        figures = f"iter {iteration.number}, obj {iteration.objective:.6g}"
        if "dev" in iteration.extra:
            figures += f", dev {iteration.extra['dev']:.2%}"
        else:
            figures += f", errors {iteration.token_error:.2%}"
        self._bar.set_postfix_str(figures, refresh=False)
        self._bar.update(max(self._progress(iteration) - self._bar.n, 0))

    def _progress(self, iteration: Iteration) -> float:
        """An estimate: the objective's change shrinks about geometrically, down to eta."""
        shrunk = math.log(max(iteration.change, 1e-30)) / math.log(min(self._eta, 0.5))
        return min(max(max(shrunk, 0) ** 2, iteration.number / max(self._most, 1)), 0.99)

    def kept(self, iteration: Iteration) -> None:
        self._last = iteration

    def finished(self, model: Model, path: str) -> None:
        self._bar.close()
        tables, training = model.tables, model.training
        features = training.get("features", sum(table.size for table in tables))
        active = sum(np.count_nonzero(table.values) for table in tables)
        lines = {
            "Data": f"{training['sentences']:,} sentences, {training['tokens']:,} tokens,"
            f" {len(model.labels):,} labels",
            "Features": f"{features:,}"
            + (f", {active:,} of them not zero" if active < features else ""),
        }
        if last := self._last:
            lines["Training"] = (
                f"{last.number:,} iterations, objective {last.objective:,.2f},"
                f" {last.token_error:.2%} of tokens wrong"
            )
            if "dev" in last.extra:
                lines["Held out"] = f"{last.extra['dev']:.2%} (F1 for chunks, else accuracy)"
        size = f", {os.path.getsize(path) / 1e6:,.2f} MB" if os.path.isfile(path) else ""
        lines["Model"] = f"{printable(path)}{size}, in {time.monotonic() - self.began:.1f} s"
        show("\n".join(f"{name:10}{text}" for name, text in lines.items()), sys.stdout)
