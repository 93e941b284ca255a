"""The messages that CRFsuite sends while it trains, one for each call of `Trainer.message`."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.crfsuite.parameters import FEATURE_PARAMETERS, Algorithm
from crftool.model.formats.crfsuite import Contents
from crftool.model.model import Model
from crftool.tagging.tagger import Tagger
from crftool.training.monitor import Iteration, Monitor


class Report(Monitor):
    def __init__(
        self,
        send: Callable[[str], None],
        algorithm: Algorithm,
        values: Mapping[str, Any],
        held_out: Corpus | None,
    ) -> None:
        self._send, self._algorithm, self._values = send, algorithm, values
        self._held_out = held_out
        self._began = self._latest = time.perf_counter()
        self._features = self._attributes = 0

    def opening(self, holdout: int) -> None:
        if holdout >= 0:
            self._lines(f"Holdout group: {holdout + 1}", "")
        self._lines("Feature generation", "type: CRF1d", *self._settings(FEATURE_PARAMETERS))

    def started(self, blank: Model, features: int) -> None:
        self._features, self._attributes = features, len(blank.node_attributes)
        for percent in range(0, 101, 2):
            self._send("." if percent % 10 else str(percent // 10))
        self._lines("", f"Number of features: {features}", f"Seconds required: {self._lap()}", "")
        self._began = self._latest
        self._lines(self._algorithm.title, *self._settings(self._algorithm.own), "")

    def iteration(self, iteration: Iteration, snapshot: Callable[[], Model]) -> None:
        if not iteration.number:  # the starting point
            return
        model, name = snapshot(), self._algorithm.name
        weights = [table.values for table in model.tables]
        norm = sum(float(np.einsum("i,i", values, values)) for values in weights) ** 0.5
        self._lines(
            f"***** {'Epoch' if name == 'l2sgd' else 'Iteration'} #{iteration.number} *****",
            f"Loss: {max(iteration.objective, 0):f}",
            f"Feature {'L2-' * (name == 'l2sgd')}norm: {norm:f}",
        )
        if name == "lbfgs":  # hooks expect these lines, though this optimiser is another
            self._lines(
                f"Error norm: {max(iteration.objective - max(iteration.bound, 0), 0):f}",
                f"Active features: {sum(map(np.count_nonzero, weights))}",
                "Line search trials: 0",
                "Line search step: 0.000000",
            )
        self._lines(f"Seconds required for this iteration: {self._lap()}")
        if self._held_out:
            self._lines(*_evaluation(model, self._held_out))
        self._lines("")

    def trained(self, warnings: list[str]) -> None:
        self._lines(*(f"Warning: {warning}" for warning in warnings))
        self._lap()
        self._lines(f"Total seconds required for training: {self._latest - self._began:.3f}", "")

    def stored(self, contents: Contents) -> None:
        self._lines(
            "Storing the model",
            f"Number of active features: {len(contents.features)} ({self._features})",
            f"Number of active attributes: {len(contents.attributes)} ({self._attributes})",
            f"Number of active labels: {len(contents.labels)} ({len(contents.labels)})",
            f"Seconds required: {self._lap()}",
            "",
        )

    def _lines(self, *lines: str) -> None:
        for line in lines:
            self._send(line + "\n")

    def _settings(self, names: Mapping[str, object]) -> Iterator[str]:
        for name in names:
            kind = {float: "f", str: "s"}.get(type(value := self._values[name]), "d")
            yield f"{name}: {value:{kind}}"

    def _lap(self) -> str:
        before, self._latest = self._latest, time.perf_counter()
        return f"{self._latest - before:.3f}"


def _evaluation(model: Model, corpus: Corpus) -> Iterator[str]:
    """Token by token. A label that is not one of the model's, as a missing one, is left out."""
    (written, which), count = corpus.labels(), len(model.labels)
    number = {label: i for i, label in enumerate(model.labels)}
    truth = np.array([number.get(label, -1) for label in written])[which]
    found, is_known = Tagger(model).labels(corpus), truth >= 0
    tallies = (truth[truth == found], found[is_known], truth[is_known])
    matches, given, true = (np.bincount(labels, minlength=count) for labels in tallies)
    scores = [matches / given.clip(1), matches / true.clip(1), 2 * matches / (given + true).clip(1)]
    yield "Performance by label (#match, #model, #ref) (precision, recall, F1):"
    for i, label in enumerate(model.labels):
        shown = ", ".join(f"{score[i]:.4f}" if true[i] else "******" for score in scores)
        name = label.decode(errors="replace")
        yield f"    {name}: ({matches[i]}, {given[i]}, {true[i]}) ({shown})"
    yield f"Macro-average precision, recall, F1: ({', '.join(f'{s.mean():f}' for s in scores)})"
    whole = np.logical_and.reduceat((truth == found) | ~is_known, corpus.starts[:-1]).sum()
    for unit, right, all_ in (
        ("Item", matches.sum(), true.sum()),
        ("Instance", whole, corpus.sentences),
    ):
        yield f"{unit} accuracy: {right} / {max(all_, 1)} ({right / max(all_, 1):.4f})"
