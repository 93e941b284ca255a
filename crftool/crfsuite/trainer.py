"""Trainer."""

from __future__ import annotations

import operator
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from crftool.api.data import Path
from crftool.corpus.blocks import block_names
from crftool.corpus.corpus import Corpus
from crftool.corpus.item_lists import ItemCollector
from crftool.corpus.items import Item, Items, WrongType, as_bytes, as_text, shown
from crftool.corpus.options import ReadOptions
from crftool.corpus.strings import Strings
from crftool.crfsuite.logparser import TrainLogParser
from crftool.crfsuite.parameters import ALGORITHMS, Algorithm, converted, option_values
from crftool.crfsuite.sequences import ItemSequence, items_of
from crftool.errors import ModelError, NoFeatures, collecting_warnings, place, warn
from crftool.files import check_model_target
from crftool.model.formats.crfsuite import FEATURE, Contents
from crftool.model.model import Model
from crftool.model.storage import is_model
from crftool.training.monitor import Monitor
from crftool.training.options import Options


class CRFSuiteError(Exception):
    """For programs that catch it. crftool's own errors say more, and are raised in its place."""

    def __init__(self, code: int) -> None:
        super().__init__(code)
        self.code = code


class BaseTrainer:
    """Holds sentences and parameters, and trains a model in CRFsuite's format.

    `algorithm` is "lbfgs", "l2sgd", "ap", "pa" or "arow".
    """

    verbose: bool | None = None
    _algorithm: Algorithm
    _values: dict[str, Any]
    _data: ItemCollector
    _groups: list[int]

    def __new__(cls, *arguments: Any, **keywords: Any) -> Any:
        self = super().__new__(cls)  # a subclass need not call __init__
        BaseTrainer.select(self, "lbfgs")
        BaseTrainer.clear(self)
        return self

    def __init__(
        self,
        algorithm: str | None = None,
        params: Mapping[str, Any] | None = None,
        verbose: bool = True,
    ) -> None:
        if algorithm is not None:
            self.select(algorithm)
        self.set_params(params or {})
        self.verbose = verbose

    def message(self, message: str) -> None:
        """Is given each piece of the log."""
        if self.verbose:
            print(message, end="")

    def append(
        self, xseq: Iterable[Item] | ItemSequence, yseq: Iterable[str], group: int = 0
    ) -> None:
        """Add a sentence and its labels. `train` can hold out one group."""
        number = len(self._groups)
        items, labels = items_of(xseq, number), list(yseq)
        for token, label in enumerate(labels):
            if not isinstance(label, str | bytes):
                raise WrongType(
                    f"{place(number, token)}: the label is {shown(label)}; give a string"
                )
        self._append(items, labels, number, operator.index(group))

    def clear(self) -> None:
        """Forget the sentences."""
        self._data, self._groups = ItemCollector(), []

    def select(self, algorithm: str, type: str = "crf1d") -> None:
        """Choose the algorithm, with its parameters at their defaults."""
        if algorithm.lower() not in ALGORITHMS or type != "crf1d":
            raise ValueError(
                f"Bad arguments: algorithm={algorithm!r}, type={type!r}; use lbfgs, l2sgd, ap, pa"
                " or arow, and crf1d"
            )
        self._algorithm = ALGORITHMS[algorithm.lower()]
        self._values = {name: one.default for name, one in self._algorithm.parameters.items()}

    def params(self) -> list[str]:
        """The names of this algorithm's parameters."""
        return list(self._values)

    def set(self, name: str, value: object) -> None:
        name = self._known(name)
        self._values[name] = converted(name, value, self._algorithm.parameters[name])

    def get(self, name: str) -> Any:
        """A number comes back with six decimals, though training uses all that were given."""
        value = self._values[self._known(name)]
        return round(value, 6) if isinstance(value, float) else value

    def set_params(self, params: Mapping[str, Any]) -> None:
        for name, value in params.items():
            self.set(name, value)

    def get_params(self) -> dict[str, Any]:
        return {name: self.get(name) for name in self.params()}

    def help(self, name: str) -> str:
        return self._algorithm.parameters[self._known(name)].help

    def train(self, model: Path | bytes, holdout: int = -1) -> None:
        """Write the model to that file, unless its name is empty.

        The sentences of the group `holdout` are not learnt, but scored at each iteration.
        """
        if path := os.fsdecode(model):
            check_model_target(path, (), is_model)
        self._train(path, operator.index(holdout))

    def _known(self, name: str) -> str:
        if (name := as_text(name)) not in self._values:
            raise ValueError(
                f"Parameter not found: {name}; {self._algorithm.name} has {', '.join(self._values)}"
            )
        return name

    def _append(self, items: Items, labels: Iterable[Any], number: int, group: int) -> None:
        self._data.add(items, labels, number)
        self._groups.append(group)

    def _before_train(self) -> None:
        pass

    def _train(self, path: str, holdout: int, start: Model | None = None, thread: int = 0) -> bytes:
        from crftool.crfsuite.report import Report

        self._before_train()
        corpus, held_out = self._split(holdout)
        options = self._options(corpus, thread)
        report = Report(self.message, self._algorithm, self._values, held_out)
        report.opening(holdout)
        with collecting_warnings() as warnings:  # python-crfsuite gives none, so they go in the log
            contents = _learn(corpus, options, report, start)
        report.trained(warnings)
        data = contents.to_bytes()
        if path:
            with open(path, "wb") as file:  # in place, since the caller may hold it open
                file.write(data)
        report.stored(contents)
        return data

    def _split(self, holdout: int) -> tuple[Corpus, Corpus | None]:
        corpus = self._data.corpus()
        is_held = np.array(self._groups, np.int64)[corpus.lines[corpus.starts[:-1]]] == holdout
        if not is_held.any():
            return corpus, None
        return corpus.select(np.flatnonzero(~is_held)), corpus.select(np.flatnonzero(is_held))

    def _options(self, corpus: Corpus, thread: int) -> Options:
        data, values = self._data, option_values(self._algorithm, self._values, corpus.tokens)
        names = (block_names(as_bytes(prefix), size) for prefix, size in data.block_sizes.items())
        arrays = (name for some in names for name in some.tolist())
        values["pair_rule"] = values["pair_rule"]._replace(whole=tuple(arrays))
        # Ties go to the first label, so they are numbered as CRFsuite numbers them.
        labels = tuple(map(as_bytes, data.plain_labels()))
        return Options(
            **values, labels=labels, missing=data.missing, either=data.either, thread=thread
        )


def _learn(corpus: Corpus, options: Options, report: Monitor, start: Model | None) -> Contents:
    from crftool.features.template import attributes_template
    from crftool.model.formats.crfsuite_export import contents_of
    from crftool.model.formats.export import why_cut
    from crftool.training.inputs import purpose_of, read_data
    from crftool.training.learn import learn

    labels = Strings.of(options.labels)
    if reason := why_cut([labels], b"\0", "CRFsuite"):
        raise ModelError(f"the label {reason}; rename it")
    try:
        if corpus.tokens:
            template = attributes_template()
            corpus = read_data(corpus, None, ReadOptions(), purpose_of(template, options))[0]
            return contents_of(learn(template, corpus, options, report, initial=start))
    except NoFeatures:
        pass
    warn("there is no feature to learn, so the model has no weights")
    return Contents(labels, Strings.of([]), np.empty(0, FEATURE))


class Trainer(BaseTrainer):
    """A BaseTrainer that reads its log into `logparser` and, if verbose, calls the `on_*` hooks.

    Each hook gets its part of the log, and by default prints it.
    """

    logparser: TrainLogParser | None = None

    def _before_train(self) -> None:
        self.logparser = TrainLogParser()

    def message(self, message: str) -> None:
        parser = self.logparser = self.logparser or TrainLogParser()
        if (event := parser.feed(message)) and self.verbose:
            more: dict[str, list[Any]] = {
                "featgen_progress": [parser.featgen_percent],
                "iteration": parser.iterations[-1:],
            }
            getattr(self, f"on_{event}")(parser.last_log, *more.get(event, ()))

    def on_start(self, log: str) -> None:
        print(log, end="")

    def on_featgen_progress(self, log: str, percent: int) -> None:
        print(log, end="")

    def on_iteration(self, log: str, info: dict[str, Any]) -> None:
        print(log, end="")

    on_featgen_end = on_prepared = on_prepare_error = on_optimization_end = on_end = on_start
