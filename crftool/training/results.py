"""The trials of each setting, gathered over the folds and compared."""

from __future__ import annotations

import statistics
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.labels import JOINT, UNKNOWN
from crftool.evaluation.comparison import Comparison, compare
from crftool.evaluation.scores import f1_of
from crftool.features.template import Template
from crftool.kernels.arrays import Array, ranges
from crftool.training.data.held_out import Answers, HeldOut
from crftool.training.options import Options
from crftool.training.tune import Setting, Trial


@dataclass(eq=False)
class Result:
    template: str
    setting: Setting
    options: Options  # with the penalties that were used
    trials: list[Trial] = field(default_factory=list)
    against: Comparison | None = None  # the first template, with all its lines

    @property
    def is_chunked(self) -> bool:
        return self.trials[0].is_chunked

    @property
    def score(self) -> float:
        """Of all the held-out labels together, as `eval` would give it."""
        return float(f1_of(np.sum([trial.counts.sum(axis=0) for trial in self.trials], axis=0)))

    @property
    def by_fold(self) -> list[float | None]:
        """None for a fold with nothing to score."""
        totals = (trial.counts.sum(axis=0) for trial in self.trials)
        return [float(f1_of(total)) if total.any() else None for total in totals]

    @property
    def std_dev(self) -> float | None:
        scores = [score for score in self.by_fold if score is not None]
        return statistics.stdev(scores) if scores[1:] else None

    @property
    def iterations(self) -> float:
        return statistics.fmean(trial.iterations for trial in self.trials)

    def counts(self) -> Array:
        """By sentence, in the order of the data."""
        order = np.argsort(np.concatenate([trial.sentences for trial in self.trials]))
        return np.concatenate([trial.counts for trial in self.trials])[order]

    def to_json(self) -> dict[str, Any]:
        cost = self.options.value("cost") if "--cost" in self.options.trainer.options else None
        return {
            "template": self.template,
            "without": self.setting.without,
            "size": self.setting.size,
            "cost": "inf" if cost == np.inf else cost,
            "l1": self.options.value("l1"),
            "score": self.score,
            "folds": self.by_fold,
            "std_dev": self.std_dev,
            "iterations": self.iterations,
            "against": self.against and self.against.to_json(),
        }

    def predictions(self, truth: HeldOut) -> Corpus:
        """The data that were held out, with the predicted labels after the true ones."""
        corpus, ids = truth.corpus, np.empty(truth.corpus.tokens, np.int64)
        labels: list[bytes] = []
        for trial in self.trials:
            ids[ranges(corpus.starts, trial.sentences)[1]] = trial.answers.ids + len(labels)
            labels += trial.answers.labels
        true = corpus.label_columns
        known = np.where(truth.scored, truth.truth, len(truth.written))
        added = tuple(range(corpus.columns, corpus.columns + len(true)))
        written = [*truth.written, JOINT.join([UNKNOWN.encode()] * len(true))]
        for columns, names, which in ((true, written, known), (added, labels, ids)):
            for at, column in enumerate(columns):
                cells = (name.split(JOINT, len(true) - 1)[at] for name in names)
                corpus = corpus.with_column(column, cells, which)
        return replace(corpus, documents=corpus.units).with_schema(label_columns=true + added)


def gathered(
    trials: Iterable[Trial], template: Template, options: Options, keeps_answers: bool
) -> list[Result]:
    """One for each setting. Answers take memory, so only those of the whole template may stay."""
    results: dict[Setting, Result] = {}
    for trial in trials:
        if (setting := trial.setting) not in results:
            used = setting.penalties.applied(options, template)
            results[setting] = Result(template.name, setting, used)
        if setting.without or not keeps_answers:
            trial = trial._replace(answers=Answers([], np.empty(0, np.int32)))
        results[setting].trials.append(trial)
    return list(results.values())


def compare_all(results: Iterable[Result], corpus: Corpus) -> None:
    """Each with the first that has its penalties and its size. The corpus is what was held out."""
    firsts: dict[Setting, Result] = {}
    for one in results:
        first = firsts.setdefault(one.setting._replace(without=None), one)
        if first is not one:
            one.against = compare(one.is_chunked, one.counts(), first.counts(), corpus.units)


def best_of(results: Iterable[Result]) -> Result:
    """A tie goes to the stronger penalty, and then to the earlier template."""
    return max(results, key=lambda r: (r.score, -r.options.value("cost"), r.options.value("l1")))
