"""Figures, through matplotlib, without a display or any global state."""

from __future__ import annotations

import io
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from crftool.corpus.display import printable
from crftool.errors import UsageError, warn
from crftool.evaluation.report import commonest_labels
from crftool.evaluation.scores import Scores
from crftool.extras import require
from crftool.files import replacing
from crftool.kernels.arrays import Array

if TYPE_CHECKING:
    from crftool.evaluation.comparison import Comparison

MARKERS = "os^Dv"
DODGE = 0.01  # of the axis: so far apart are the curves, or their bars would hide each other
FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
MOST_LABELS = 50  # on an axis
MOST_ANNOTATED = 26  # labels, if each cell is to hold its number
LONGEST_LABEL, LONGEST_TITLE = 36, 60


def check_plot_path(path: str) -> str:
    """The file's format. Call it before long work, to fail early if there can be no plot."""
    kind = os.path.splitext(path)[1][1:].lower()
    if kind not in FORMATS:
        raise UsageError(f"{path}: a plot's name gives its format; end it in .png, .svg or .pdf")
    require("matplotlib", "plot")
    return kind


def new_figure(width: float = 6.4, height: float = 4.0) -> Any:
    """An empty matplotlib Figure of that many inches; `figure.subplots()` gives it axes."""
    require("matplotlib", "plot")
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), dpi=120, layout="constrained")


def save_figure(figure: Any, path: str) -> None:
    """Write it in the format of the name's ending. A `$` in any text stays a dollar sign."""
    kind = check_plot_path(path)
    from matplotlib import rc_context
    from matplotlib.text import Text

    texts = set(figure.findobj(Text))  # first, as it makes the ticks
    # Logarithmic axes write their own powers of ten as mathematics.
    axes = [axis for plot in figure.axes for axis in (plot.xaxis, plot.yaxis)]
    ticks = [t for a in axes if a.get_scale() != "linear" for t in a.majorTicks + a.minorTicks]
    powers = {text for tick in ticks for text in (tick.label1, tick.label2)}
    for text in texts - powers:
        text.set_parse_math(False)
    image = io.BytesIO()
    with rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it warns of each missing character
        figure.savefig(image, format=kind)
    if kind != "svg" and not all(map(_has_glyphs, texts)):
        warn(f"{path}: the font lacks some characters; an .svg plot uses the viewer's fonts")
    with replacing(path) as file:
        file.write(image.getvalue())


def plot_confusion(scores: Scores, path: str) -> None:
    labels = commonest_labels(scores, MOST_LABELS)
    counts = np.array([[scores.confusion.get((a, b), 0) for b in labels] for a in labels])
    totals = dict.fromkeys(labels, 0)
    for (true, _), count in scores.confusion.items():
        totals[true] = totals.get(true, 0) + count
    shares = counts / np.array([[max(totals[label], 1)] for label in labels])
    figure, axes = _matrix(labels, shares, "share of the true label", "Blues", 0, 1)
    if len(labels) <= MOST_ANNOTATED:
        for row, column in np.argwhere(counts):
            _annotate(axes, row, column, str(counts[row, column]), shares[row, column] > 0.6)
    title = f"Tokens by label; accuracy {scores.accuracy:.2%}"
    if counts.sum() < scores.tokens:
        title += f" (the {len(labels)} commonest labels)"
    axes.set(title=title, xlabel="predicted", ylabel="true")
    save_figure(figure, path)


def plot_transitions(names: Sequence[str], weights: Array, title: str, path: str) -> None:
    """`weights` is (names, names), from row to column, with NaN where there is no transition."""
    if len(names) > MOST_LABELS:
        strength = np.nansum(abs(weights), axis=0) + np.nansum(abs(weights), axis=1)
        kept = np.sort(np.argsort(-strength, kind="stable")[:MOST_LABELS])
        title += f" (the strongest {MOST_LABELS} of {len(names)})"
        names, weights = [names[i] for i in kept], weights[np.ix_(kept, kept)]
    limit = float(np.nan_to_num(abs(weights)).max()) or 1.0
    figure, axes = _matrix(names, weights, "weight", "RdBu_r", -limit, limit)
    if len(names) <= MOST_ANNOTATED:
        for row, column in np.argwhere(abs(weights) >= 0.05):
            weight = weights[row, column]
            _annotate(axes, row, column, f"{weight:.1f}", abs(weight) > 0.6 * limit)
    axes.set(title=title, xlabel="to", ylabel="from", facecolor="0.6")
    save_figure(figure, path)


class Point(NamedTuple):
    place: float
    name: str  # of that place
    score: float
    std_dev: float | None


def plot_curves(
    curves: Mapping[str, Sequence[Point]], title: str, legends: tuple[str, str], path: str
) -> None:
    """On a logarithmic axis, or at even steps if 0 or infinity is among the places."""
    axes = (figure := new_figure()).subplots()
    names = dict(sorted({one[:2] for points in curves.values() for one in points}))
    is_even = not 0 < min(names) <= max(names) < np.inf
    places = {place: step if is_even else np.log(place) for step, place in enumerate(names)}
    for number, points in enumerate(curves.values()):
        shift = (number - (len(curves) - 1) / 2) * DODGE * np.ptp([*places.values()])
        xs = [places[one.place] + shift for one in points]
        scores = [100 * one.score for one in points]
        spreads = [100 * (one.std_dev or 0) for one in points]
        style = {"marker": MARKERS[number % len(MARKERS)], "capsize": 3, "elinewidth": 0.8}
        axes.errorbar(xs, scores, spreads if any(spreads) else None, **style)
    axes.set_xticks(list(places.values()), names.values())
    spread = ", with the folds' standard deviation" * any(spreads)
    axes.set(title=_ending(title, LONGEST_TITLE), xlabel=legends[0], ylabel=legends[1] + spread)
    axes.grid(alpha=0.3)
    if len(curves) > 1:
        axes.legend(axes.containers, list(map(_ending, curves)))
    save_figure(figure, path)


def plot_differences(
    rows: Sequence[tuple[str, Comparison]], title: str, legend: str, path: str
) -> None:
    axes = (figure := new_figure(7, 1.7 + 0.22 * len(rows))).subplots()
    for is_sure, name, colour in (
        (True, "more than chance", "C0"),
        (False, "may be chance", "0.6"),
    ):
        own = [(at, one) for at, (_, one) in enumerate(rows) if one.is_significant == is_sure]
        if own:
            places = [at for at, _ in own]
            low, middle, high = (
                100 * np.array([(x.interval[0], x.difference, x.interval[1]) for _, x in own]).T
            )
            axes.hlines(places, low, high, color=colour)
            axes.plot(middle, places, "o", color=colour, markersize=5, label=name)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_yticks(range(len(rows)), [_ending(name) for name, _ in rows], fontsize=9)
    axes.set(title=_ending(title, LONGEST_TITLE), xlabel=legend, ylim=(len(rows) - 0.4, -0.6))
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    save_figure(figure, path)


def _matrix(
    names: Sequence[str], values: Array, legend: str, colours: str, low: float, high: float
) -> tuple[Any, Any]:
    side = min(max(4.5, 1.8 + 0.36 * len(names)), 11)
    figure = new_figure(side + 1.2, side)
    axes = figure.subplots()
    image = axes.imshow(values, cmap=colours, vmin=low, vmax=high, interpolation="nearest")
    figure.colorbar(image, ax=axes, label=legend, shrink=0.7)
    shown = list(map(_shortened, names))
    axes.set_xticks(range(len(names)), shown, rotation=90, fontsize=8)
    axes.set_yticks(range(len(names)), shown, fontsize=8)
    return figure, axes


def _shortened(label: str) -> str:
    """Features lose their names first, since the values tell most labels apart."""
    text = printable(label.replace("\t", " "))
    if len(text) > LONGEST_LABEL:
        text = re.sub(r"[^\s|=]+=", "", text)
    return text if len(text) <= LONGEST_LABEL else text[: LONGEST_LABEL - 1] + "…"


def _ending(name: str, most: int = LONGEST_LABEL) -> str:
    """Paths differ at their ends."""
    return text if len(text := printable(name)) <= most else "…" + text[1 - most :]


def _annotate(axes: Any, row: int, column: int, text: str, on_dark: bool) -> None:
    colour = "white" if on_dark else "black"
    axes.text(column, row, text, ha="center", va="center", fontsize=7, color=colour)


def _has_glyphs(text: Any) -> bool:
    from matplotlib.font_manager import findfont, get_font

    font = get_font(findfont(text.get_fontproperties()))
    return all(font.get_char_index(ord(one)) for one in text.get_text() if not one.isascii())
