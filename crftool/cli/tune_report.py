"""The results of `tune` as a table, as JSON and as a plot."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

from crftool.corpus.display import table
from crftool.errors import counted, warn
from crftool.evaluation import plots
from crftool.evaluation.comparison import LEVEL, Comparison
from crftool.features.template import Template
from crftool.training.results import Result, best_of
from crftool.training.tune import Design

CELLS: dict[str, Callable[[Result], str]] = {
    "template": lambda one: one.template,
    "without": lambda one: one.setting.without or "-",
    "sentences": lambda one: str(one.setting.size or "all"),
    "cost": lambda one: f"{one.options.value('cost'):g}",
    "l1": lambda one: f"{one.options.value('l1'):g}",
}
WORDS = {"without": "without {}", "cost": "-c {}", "l1": "--l1 {}"}


def _verdict(own: Comparison) -> str:
    if own.is_significant or own.interval[0] <= 0 <= own.interval[1]:
        return "*" * own.is_significant
    return f"(from only {counted(own.differing, own.unit)})"


class Report:
    def __init__(self, results: list[Result], design: Design, templates: list[Template]) -> None:
        self._templates = {one.name: one for one in templates}
        self._costs, self._l1s = ({*values} for values in zip(*design.grid, strict=True))
        shown = {
            "template": len(templates) > 1,
            "without": design.ablates,
            "sentences": list(design.sizes) != [None],
            "cost": self._costs != {None},
            "l1": len(self._l1s) > 1,
        }
        self._columns = [name for name in CELLS if shown[name]]
        self._results = sorted(results, key=self._rank)
        self._measure = "F1" if results[0].is_chunked else "accuracy"
        self._best = None if design.ablates or shown["sentences"] else best_of(results)

    def _rank(self, one: Result) -> tuple[Any, ...]:
        """Of the groups of lines, the most useful comes first."""
        penalties, size, without = one.setting
        template = list(self._templates).index(one.template)
        loss = one.score if without else -math.inf
        return template, size or math.inf, penalties.cost or 0, penalties.l1 or 0, loss

    def lines(self) -> list[str]:
        compared = [one.against for one in self._results if one.against]
        last = ["difference", f"{LEVEL:.0%} interval", ""] if compared else ["iterations"]
        rows = [[*self._columns, self._measure, "std dev", *last]]
        for one in self._results:
            last = ["", "", ""] if compared else [f"{one.iterations:.0f}"]
            if own := one.against:
                ends = " to ".join(f"{100 * end:+.2f}" for end in own.interval)
                last = [f"{100 * own.difference:+.2f}", ends, _verdict(own)]
            spread = "-" if one.std_dev is None else f"{100 * one.std_dev:.2f}"
            cells = [CELLS[name](one) for name in self._columns]
            rows.append([*cells, f"{100 * one.score:.2f}", spread, *last])
        lines = table(
            rows, "".join("<" if x in ("template", "without", "") else ">" for x in rows[0])
        )
        if compared:
            lines.append(f"* marks a difference that is more than chance ({compared[0].method})")
        return [*lines, f"best: {self._arguments(self._best)}"] if self._best else lines

    def _arguments(self, best: Result) -> str:
        """For `learn`."""
        usual_l1 = self._templates[best.template].penalties().get("l1", 0)
        needs_l1 = len(self._l1s) > 1 or best.setting.penalties.l1 not in (None, usual_l1)
        names = ["cost"] * (self._costs != {None}) + ["l1"] * needs_l1
        return self._words(best, names + ["template"] * (len(self._templates) > 1))

    @staticmethod
    def _words(one: Result, columns: Sequence[str]) -> str:
        return " ".join(WORDS.get(name, "{}").format(CELLS[name](one)) for name in columns)

    def to_json(self) -> dict[str, Any]:
        return {
            "measure": self._measure.lower(),
            "results": [one.to_json() for one in self._results],
            "best": self._best and self._best.to_json(),
        }

    def warn_of_ends(self) -> None:
        if not (best := self._best):
            return
        scores = {
            x.setting.penalties: x.score for x in self._results if x.template == best.template
        }
        for name, tried in (("cost", self._costs), ("l1", self._l1s)):
            value, values = getattr(best.setting.penalties, name), sorted(tried)
            if len(values) < 3 or value not in (values[0], values[-1]) or value in (0, math.inf):
                continue
            is_least = value == values[0]
            inner = best.setting.penalties._replace(**{name: values[1 if is_least else -2]})
            if best.score > scores[inner]:
                end, further = ("smallest", "smaller") if is_least else ("largest", "larger")
                warn(f"the best {name} is the {end} that was tried; a {further} one may do better")

    def plot(self, path: str, sentences: float) -> None:
        """So many `sentences` are all that a model may learn from."""
        first = self._results[0]
        folds = len(first.trials)
        held_out = f"{folds} folds" if folds > 1 else "the development data"
        title = f"{'Templates' if len(self._templates) > 1 else first.template}, on {held_out}"
        along = next((x for x in ("sentences", "cost", "l1") if self._varies(x)), None)
        if "without" in self._columns or (along is None and "template" in self._columns):
            names = [name for name in self._columns if self._varies(name)]
            rows = [(self._words(x, names), x.against) for x in self._results if x.against]
            base = "all the lines" if "without" in names else first.template
            legend = f"difference in {self._measure} from {base}, with its {LEVEL:.0%} interval"
            plots.plot_differences(rows, title, legend, path)
            return
        along = along or self._columns[0]
        curves = defaultdict[str, list[plots.Point]](list)
        names = [name for name in self._columns if name != along and self._varies(name)]
        for one in self._results:
            cell = CELLS[along](one)
            place = sentences if cell == "all" else float(cell)
            curves[self._words(one, names)].append(plots.Point(place, cell, one.score, one.std_dev))
        axis = {"sentences": "training sentences", "cost": "cost (-c)", "l1": "L1 penalty (--l1)"}
        plots.plot_curves(curves, title, (axis[along], self._measure), path)

    def _varies(self, column: str) -> bool:
        return column in self._columns and len({*map(CELLS[column], self._results)}) > 1
