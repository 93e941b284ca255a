"""A scikit-learn estimator, with the parameters and the members of sklearn-crfsuite's."""

from __future__ import annotations

import itertools
import operator
import os
import pathlib
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from crftool.api.data import Path
from crftool.api.jobs import Job, Ranking
from crftool.api.model import Model
from crftool.api.scikit import Estimator, NotFitted, PerSentence
from crftool.corpus.item_lists import MISSING, collect, paired, per_sentence
from crftool.corpus.items import Item, Items, WrongItem, WrongValue
from crftool.crfsuite.dump import ParsedDump
from crftool.crfsuite.tagger import Tagger
from crftool.crfsuite.trainer import BaseTrainer, Trainer
from crftool.errors import UsageError
from crftool.files import check_model_target
from crftool.lazy import cached_property
from crftool.model.storage import is_model
from crftool.tagging.decoder import DecodeOptions

Sentences = Iterable[Iterable[Item]]
Labellings = Iterable[Iterable[Any]]

_RENAMED = {
    "min_freq": "feature.minfreq",
    "all_possible_states": "feature.possible_states",
    "all_possible_transitions": "feature.possible_transitions",
    "pa_type": "type",
}
_CACHED = "_tagger", "_info"


class LinePerIteration(Trainer):
    def on_iteration(self, log: str, info: dict[str, Any]) -> None:
        keys = ["time", "loss", "active_features", "feature_norm"]
        keys += ["avg_precision", "avg_recall", "avg_f1", "item_accuracy_float"]
        figures = (f"{key.removesuffix('_float')}={info[key]:g}" for key in keys if key in info)
        print(f"Iter {info['num']:<3}", *figures)


@dataclass(eq=False, repr=False)
class CRF(Estimator):
    """A linear-chain CRF over feature dicts. docs/guides/crfsuite.md is its guide.

    The parameters up to `gamma` are CRFsuite's, and None leaves one at its default there. With
    `warm_start`, `fit` begins at the weights that it has. `thread` is 0 for every core.
    """

    algorithm: str | None = None
    min_freq: float | None = None
    all_possible_states: bool | None = None
    all_possible_transitions: bool | None = None
    c1: float | None = None
    c2: float | None = None
    max_iterations: int | None = None
    num_memories: int | None = None
    epsilon: float | None = None
    period: int | None = None
    delta: float | None = None
    linesearch: str | None = None
    max_linesearch: int | None = None
    calibration_eta: float | None = None
    calibration_rate: float | None = None
    calibration_samples: int | None = None
    calibration_candidates: int | None = None
    calibration_max_trials: int | None = None
    pa_type: int | None = None
    c: float | None = None
    error_sensitive: bool | None = None
    averaging: bool | None = None
    variance: float | None = None
    gamma: float | None = None
    verbose: bool = False
    model_filename: Path | None = None  # `fit` writes it; until then, the model is read from it
    keep_tempfiles: bool = False  # there are none to keep
    trainer_cls: type[Any] | None = None
    warm_start: bool = False
    thread: int = 0

    training_log_ = None  # the trainer's `logparser`
    _file = b""  # the model, in CRFsuite's format

    def fit(
        self,
        X: Sentences,
        y: Labellings,
        X_dev: Sentences | None = None,
        y_dev: Labellings | None = None,
    ) -> CRF:
        """A label may be None if it is not known, or a set of strings if it is one of those.

        The `dev` data are scored at each iteration, in `training_log_`.
        """
        if (X_dev is None) != (y_dev is None):
            raise WrongValue("only one of X_dev and y_dev is given; give both, or neither")
        if path := os.fspath(self.model_filename or ""):
            check_model_target(path, (), is_model)
        trainer = (self.trainer_cls or LinePerIteration)(
            algorithm=self.algorithm, params=self._crfsuite_parameters(), verbose=self.verbose
        )
        groups = [(X, y)] if X_dev is None or y_dev is None else [(X, y), (X_dev, y_dev)]
        train = self._train if isinstance(trainer, BaseTrainer) else self._train_elsewhere
        self._file = train(trainer, groups, path)
        self.training_log_ = getattr(trainer, "logparser", None)
        for name in _CACHED:
            vars(self).pop(name, None)
        return self

    def predict(self, X: Sentences, known: Labellings | None = None) -> PerSentence:
        """The labels of each sentence. `known` has the shape of y, and its labels are kept."""
        if known is None:
            return _each(self.predict_single, X)
        return PerSentence(self._job(X, known).labels())

    def predict_marginals(self, X: Sentences, known: Labellings | None = None) -> PerSentence:
        """For each token of each sentence, the probability of every label."""
        if known is None:
            return _each(self.predict_marginals_single, X)
        return PerSentence(self._job(X, known, marginals=True).marginals())

    def predict_nbest(self, X: Sentences, n: int, known: Labellings | None = None) -> list[Ranking]:
        """For each sentence, up to n labellings with their probabilities, the likeliest first."""
        if operator.index(n) < 1:
            raise UsageError(f"n is {n}; ask for 1 labelling or more")
        return self._job(X, known, nbest=n).ranked()

    def predict_single(self, xseq: Iterable[Item], known: Iterable[Any] | None = None) -> list[str]:
        return self.model_.tag(xseq) if known is None else self.predict([xseq], [known])[0]

    def predict_marginals_single(
        self, xseq: Iterable[Item], known: Iterable[Any] | None = None
    ) -> list[dict[str, float]]:
        if known is None:
            return self.model_.marginals(xseq)
        return self.predict_marginals([xseq], [known])[0]

    def score(self, X: Sentences, y: Labellings) -> float:
        """The share of tokens that get their label, or one of their set. None does not count."""
        predicted = self.predict(X)
        data = collect(([()] * len(labels) for labels in predicted), y)
        pairs = zip(data.label_ids, itertools.chain.from_iterable(predicted), strict=True)
        allowed = list(map(data.choices, data.labels))
        hits = [found in allowed[true] for true, found in pairs if allowed[true]]
        if not hits:
            raise WrongValue("y has no label to score; give some")
        return sum(hits) / len(hits)

    @property
    def model_(self) -> Model:
        """As a crftool.Model."""
        if not (self._file or self.model_filename):
            raise NotFitted("this CRF is not fitted yet; call `fit`, or give `model_filename`")
        return self._tagger._model().trained()

    @property
    def tagger_(self) -> Tagger | None:
        """None until it is fitted, as are the attributes below."""
        is_fitted = self._file or (self.model_filename and os.path.exists(self.model_filename))
        return self._tagger if is_fitted else None

    @property
    def classes_(self) -> list[str] | None:
        return tagger.labels() if (tagger := self.tagger_) else None

    @property
    def size_(self) -> int | None:
        """Of the model's file, in bytes."""
        return len(self._file) if self.tagger_ else None

    @property
    def num_attributes_(self) -> int | None:
        return len(self._info.attributes) if self.tagger_ else None

    @property
    def attributes_(self) -> list[str] | None:
        """Those that have a weight."""
        return list(self._info.attributes) if self.tagger_ else None

    @property
    def state_features_(self) -> dict[tuple[str, str], float] | None:
        """The weights, by attribute and label."""
        return self._info.state_features if self.tagger_ else None

    @property
    def transition_features_(self) -> dict[tuple[str, str], float] | None:
        """The weights, by a label and the next."""
        return self._info.transitions if self.tagger_ else None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _CACHED}

    def __sklearn_is_fitted__(self) -> bool:
        return self.tagger_ is not None

    def _crfsuite_parameters(self) -> dict[str, Any]:
        names = list(CRF._defaults())
        return {
            _RENAMED.get(name, name.replace("calibration_", "calibration.")): value
            for name in names[1 : names.index("verbose")]
            if (value := getattr(self, name)) is not None
        }

    def _train(self, trainer: BaseTrainer, groups: list[Any], path: str) -> bytes:
        for group, number, sentence, labels in _numbered(groups):
            trainer._append(Items(sentence, number, keeps_zeros=True), labels, number, group)
        if not trainer._data.plain_labels():
            raise WrongValue("y has no label to learn; give some sentences with labels")
        start = self.model_._model if self.warm_start and self.tagger_ else None
        return trainer._train(path, 1 if groups[1:] else -1, start, max(self.thread or 0, 0))

    def _train_elsewhere(self, trainer: Any, groups: list[Any], path: str) -> bytes:
        """With a `trainer_cls` that is python-crfsuite's own."""
        if self.warm_start:
            raise UsageError("only crftool's Trainer can start warm; leave out `trainer_cls`")
        for group, _, sentence, labels in _numbered(groups):
            trainer.append(sentence, labels, group)
        with tempfile.TemporaryDirectory() as folder:
            trainer.train(path := path or os.path.join(folder, "model"), 1 if groups[1:] else -1)
            return pathlib.Path(path).read_bytes()

    def _job(self, X: Sentences, known: Labellings | None, **options: Any) -> Job:
        model = self.model_
        data = model._input.collect(X, known)
        if known is not None:
            options |= {"known_column": 0, "missing": MISSING, "either": data.either}
        return Job(model._tagger(DecodeOptions(**options)), data.corpus(), data.lengths)

    @cached_property
    def _tagger(self) -> Tagger:
        tagger = Tagger()
        if self._file:
            tagger.open_inmemory(self._file)
        else:
            tagger.open(self.model_filename or "")
        self._file = tagger._model().data
        return tagger

    @cached_property
    def _info(self) -> ParsedDump:
        return self._tagger.info()


CRF.__module__ = "crftool"  # the name that pickles hold


def _each(predict: Callable[[Any], Any], X: Sentences) -> PerSentence:
    """A sentence at a time, since a subclass may have its own way with one."""
    found = PerSentence()
    for number, sentence in enumerate(per_sentence(X, "X")):
        try:
            found.append(predict(sentence))
        except WrongItem as error:
            raise error.in_sentence(number) from None
    return found


def _numbered(groups: list[Any]) -> Iterator[tuple[int, int, Any, Any]]:
    """The group, the sentence's number in it, the sentence, and its labels."""
    for group, (X, y) in enumerate(groups):
        for number, (sentence, labels) in enumerate(paired(X, y)):
            yield group, number, sentence, labels
