"""Scores for each column of a label, and for each feature that a column lists."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from crftool.corpus.display import table
from crftool.corpus.label_scheme import LabelScheme
from crftool.corpus.labels import features_in, lists_features
from crftool.evaluation.report import figures_of
from crftool.evaluation.scores import Counts, Scores, numbered, score_ids
from crftool.evaluation.tagged import Tagged


class Feature(NamedTuple):
    accuracy: float  # over all tokens: lacking the feature is a value too
    counts: Counts  # of the tokens that have it


class Breakdown(NamedTuple):
    whole: float
    columns: dict[str, Scores]
    features: dict[str, Feature]


def break_down(tagged: Tagged) -> Breakdown | None:
    """None for labels of one column that lists no features."""
    names = tagged.column_names
    cells = [label.split("\t", len(names) - 1) for label in tagged.labels]
    by_column = dict(zip(names, zip(*cells, strict=True), strict=True))
    listings = {name: own for name, own in by_column.items() if _lists_features(name, own)}
    if len(names) == 1 and not listings:
        return None
    return Breakdown(
        float(np.mean(tagged.truth == tagged.predicted)),
        {
            name: _column_scores(tagged, by_column[name], scheme)
            for name, scheme in zip(names, tagged.schemes, strict=True)
        },
        _feature_scores(tagged, listings),
    )


def _lists_features(name: str, cells: Sequence[str]) -> bool:
    return name == "feats" or lists_features(cell.encode() for cell in set(cells))


def _column_scores(tagged: Tagged, cells: Sequence[str], scheme: LabelScheme) -> Scores:
    labels, ids, _ = numbered([cells])
    truth, predicted, is_strict = ids[tagged.truth], ids[tagged.predicted], tagged.is_strict
    return score_ids(
        labels, truth, predicted, tagged.starts, [scheme], is_strict and scheme.marks_spans
    )


def _feature_scores(tagged: Tagged, listings: Mapping[str, Sequence[str]]) -> dict[str, Feature]:
    values: list[dict[str, bytes]] = [{} for _ in tagged.labels]
    for column, cells in listings.items():
        origin = f"{column}:" * (len(listings) > 1)
        for own, cell in zip(values, cells, strict=True):
            pairs = (feature.split(b"=") for feature in features_in(cell.encode()))
            own.update((origin + name.decode(), value) for name, value in pairs)
    true, found, right, wrong = (Counter[str]() for _ in range(4))
    pairs_met = Counter(zip(tagged.truth.tolist(), tagged.predicted.tolist(), strict=True))
    for (a, b), count in pairs_met.items():
        for name in values[a].keys() | values[b].keys():
            true[name] += count * (name in values[a])
            found[name] += count * (name in values[b])
            (right if values[a].get(name) == values[b].get(name) else wrong)[name] += count
    return {
        name: Feature(
            1 - wrong[name] / len(tagged.truth), Counts(true[name], found[name], right[name])
        )
        for name in sorted(true, key=str.lower)
    }


def as_lines(breakdown: Breakdown) -> list[str]:
    whole, columns, features = breakdown
    rows = [("whole label", f"{whole:.2%}", "")] if len(columns) > 1 else []
    rows += [
        (name, f"{s.accuracy:.2%}", f"{100 * s.f1:.2f}" if s.chunked else "")
        for name, s in columns.items()
    ]
    heading = "chunk F1" if any(scores.chunked for scores in columns.values()) else ""
    lines = ["", *table([("column", "accuracy", heading), *rows], "<>>")] if len(rows) > 1 else []
    listed = [(name, f"{f.accuracy:.2%}", *figures_of(f.counts)) for name, f in features.items()]
    headings = "feature", "accuracy", "precision", "recall", "F1", "true", "found"
    return lines + (["", *table([headings, *listed], "<>>>>>>")] if listed else [])


def as_json(breakdown: Breakdown) -> dict[str, Any]:
    whole, columns, features = breakdown
    return {
        "whole": whole,
        "columns": {
            name: {"accuracy": s.accuracy} | ({"f1": s.f1} if s.chunked else {})
            for name, s in columns.items()
        },
        "features": {
            name: {"accuracy": f.accuracy} | f.counts.to_json() for name, f in features.items()
        },
    }
