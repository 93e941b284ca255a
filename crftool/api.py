"""The Python API; docs/python.md is its guide."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable, Sequence
from dataclasses import fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, TextIO, TypeAlias

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.encodings import for_model
from crftool.corpus.lists import Sentence, corpus_of
from crftool.corpus.reader import ReadOptions, read_corpus
from crftool.errors import DataError, UsageError
from crftool.features.template import read_template, template_from_text
from crftool.files import check_output
from crftool.model import model as internal
from crftool.model.formats import load_model, save_model
from crftool.tagging.decoder import Decoded, DecodeOptions, Decoder
from crftool.tagging.matching import Matcher

if TYPE_CHECKING:
    from crftool.evaluation.scores import Scores

Path: TypeAlias = "str | os.PathLike[str]"
Data: TypeAlias = "Path | Iterable[Path] | Iterable[Sentence]"


class Model:
    """A trained model, from `learn` or `load`. It never changes, so threads may share it.

    A sentence is a list of rows, and a row is a list of columns, or a bare string if there is
    only one. The keywords of the methods mean what the flags of `crftool tag` do.
    """

    def __init__(self, model: internal.Model) -> None:
        self._model, self._matcher = model, Matcher(model)
        self._decoders: dict[DecodeOptions, Decoder] = {}

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The labels that it can give."""
        return tuple(label.decode(errors="surrogateescape") for label in self._model.labels)

    def save(self, path: Path, *, to: str = "crftool") -> None:
        """Write the model, as "crftool" or "crfpp-text". Only a model is ever replaced."""
        save_model(self._model, os.fspath(path), to)

    def tag(
        self,
        rows: Sentence,
        *,
        decode: str | None = None,
        constrain: str | None = None,
        known_column: int | None = None,
        missing: str | None = None,
        cost_factor: float = 1.0,
    ) -> list[str]:
        """The label of each token of one sentence."""
        options = DecodeOptions(0, False, cost_factor, decode, constrain, known_column, missing)
        decoded = self._decode(rows, options)
        return [] if decoded is None else [self.labels[i] for i in decoded.labels.tolist()]

    def tag_many(
        self,
        sentences: Data,
        *,
        decode: str | None = None,
        constrain: str | None = None,
        known_column: int | str | None = None,
        missing: str | None = None,
        cost_factor: float = 1.0,
        encoding: str | None = None,
        delimiter: str | None = None,
        skip_header: bool = False,
    ) -> list[list[str]]:
        """The labels of each sentence of a list, or of files. Much faster than one at a time."""
        options = DecodeOptions(0, False, cost_factor, decode, constrain, known_column, missing)
        reading = ReadOptions(encoding, delimiter, skip_header)
        sentences = _listed(sentences)
        _check_needs_files(reading, sentences)
        corpus, lengths = _read(sentences, reading, byte_exact=True)
        corpus = self._matcher.adapt(corpus)
        return self._named(self._decoder(options).labels(corpus).tolist(), lengths)

    def marginals(
        self,
        rows: Sentence,
        *,
        decode: str | None = None,
        constrain: str | None = None,
        known_column: int | None = None,
        missing: str | None = None,
        cost_factor: float = 1.0,
    ) -> list[dict[str, float]]:
        """For each token of one sentence, the probability of every label."""
        options = DecodeOptions(0, True, cost_factor, decode, constrain, known_column, missing)
        decoded = self._decode(rows, options)
        if decoded is None or decoded.marginals is None:
            return []
        return [dict(zip(self.labels, row, strict=True)) for row in decoded.marginals.tolist()]

    def nbest(
        self,
        rows: Sentence,
        n: int,
        *,
        constrain: str | None = None,
        known_column: int | None = None,
        missing: str | None = None,
        cost_factor: float = 1.0,
    ) -> list[tuple[list[str], float]]:
        """Up to n labellings of one sentence, the likeliest first, each with its probability."""
        options = DecodeOptions(n, False, cost_factor, None, constrain, known_column, missing)
        decoded = self._decode(rows, options)
        if decoded is None or decoded.probabilities is None:
            return [([], 1.0)] if n else []
        paths = self._named(decoded.labels.tolist(), [len(rows)] * len(decoded.probabilities))
        return list(zip(paths, decoded.probabilities.tolist(), strict=True))

    def __repr__(self) -> str:
        model = self._model
        attributes = len(model.node_attributes) + len(model.edge_attributes)
        return (
            f"<crftool.Model: {model.family}, {len(model.labels)} labels, {attributes} attributes>"
        )

    def _decoder(self, options: DecodeOptions) -> Decoder:
        if options not in self._decoders:
            self._decoders[options] = Decoder(self._model, options)
        return self._decoders[options]

    def _decode(self, rows: Sentence, options: DecodeOptions) -> Decoded | None:
        corpus = self._matcher.adapt(corpus_of([rows])[0])
        return next(self._decoder(options).decode(corpus), None)

    def _named(self, labels: list[int], lengths: list[int]) -> list[list[str]]:
        names = map(self.labels.__getitem__, labels)
        return [[next(names) for _ in range(length)] for length in lengths]


def load(path: Path) -> Model:
    """Open a model of crftool, CRF++ (binary or text) or Wapiti."""
    return Model(load_model(os.fspath(path)))


def learn(
    template: Path,
    train: Data,
    *,
    freq: int = 1,
    maxiter: int = 10000,
    cost: float = 1.0,
    eta: float = 1e-4,
    algorithm: str = "lbfgs",
    thread: int = 0,
    shrinking_size: int = 20,
    l1: float = 0.0,
    start_stop: bool = False,
    dialect: str | None = None,
    family: str = "crf",
    loss: str = "joint",
    order: int = 1,
    states: Path | None = None,
    hidden: int | None = None,
    label_links: bool = False,
    restarts: int = 1,
    seed: int = 0,
    missing: str | None = None,
    either: str | None = None,
    init: Path | Model | None = None,
    dev: Data | None = None,
    patience: int | None = None,
    induce: bool = False,
    candidates: int | None = None,
    per_round: int | None = None,
    min_gain: float | None = None,
    round_iterations: int | None = None,
    rounds: int | None = None,
    parent_column: int | str | None = None,
    label_column: int | str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    skip_header: bool = False,
    scheduler: str | None = None,
    log: Path | TextIO | None = None,
) -> Model:
    """Train a model. The keywords mean what the long flags of `crftool learn` do.

    `template` is a file, the name of a bundled template, or a template's text if it has a line
    break. `train` and `dev` are a file, a list of files, or a list of sentences. `log` is a file
    or a stream, and gets a line of JSON for each iteration; nothing else is printed.
    """
    keywords: dict[str, Any] = dict(locals())
    from crftool.training import learn as training
    from crftool.training.held_out import HeldOut
    from crftool.training.monitor import JsonLog, Monitor, open_log
    from crftool.training.options import Options

    start = init._model if isinstance(init, Model) else None
    keywords["init"] = "<model>" if isinstance(init, Model) else init and os.fspath(init)
    keywords["states"] = states and os.fspath(states)
    options = Options(**{field.name: keywords[field.name] for field in fields(Options)})
    reading = ReadOptions(encoding, delimiter, skip_header)
    if isinstance(template, str) and "\n" in template:
        parsed = template_from_text(template.encode(errors="surrogateescape"), dialect=dialect)
    else:
        parsed = read_template(os.fspath(template), dialect, encoding)
    train, dev = _listed(train), None if dev is None else _listed(dev)
    _check_needs_files(reading, train, dev or [])
    if scheduler is not None and not _paths(train):
        raise UsageError("a cluster's workers read the data themselves; give `train` as files")
    corpus = _read_labelled(train, reading) if scheduler is None else None
    unseen = None if dev is None else _read_labelled(dev, reading)
    with contextlib.ExitStack() as stack:
        if isinstance(log, str | os.PathLike):
            inputs = [template, *_paths(train), *_paths(dev or []), options.init, options.states]
            check_output(os.fspath(log), [os.fspath(path) for path in inputs if path])
            log = stack.enter_context(open_log(os.fspath(log)))
        monitor = Monitor() if log is None else JsonLog(log)
        if corpus is not None:
            held_out = HeldOut.of(unseen, corpus, options) if unseen else None
            return Model(training.learn(parsed, corpus, options, monitor, held_out, start))
        from crftool.cluster.learning import learn_on_cluster

        model = learn_on_cluster(
            str(scheduler), parsed, _paths(train), reading, options, monitor, unseen, start
        )
        return Model(model)


def evaluate(truth: Iterable[Sequence[str]], predicted: Iterable[Sequence[str]]) -> Scores:
    """Score each sentence's predicted labels against its true ones, as `crftool eval` does.

    The result has `accuracy`, `precision`, `recall` and `f1`, as fractions.
    """
    from crftool.evaluation import scores

    return scores.evaluate(list(truth), list(predicted))


def _listed(data: Data) -> list[Any]:
    """The files or the sentences."""
    return [data] if isinstance(data, str) or not isinstance(data, Iterable) else list(data)


def _paths(items: list[Any]) -> list[str]:
    """Empty unless they are all files' names."""
    are_paths = all(isinstance(item, str | os.PathLike) for item in items)
    return list(map(os.fspath, items)) if are_paths else []


def _check_needs_files(reading: ReadOptions, *data: list[Any]) -> None:
    if (reading.delimiter or reading.skip_header) and any(data) and not any(map(_paths, data)):
        raise UsageError("`delimiter` and `skip_header` are for files; leave them out for lists")


def _read(
    items: list[Any], reading: ReadOptions, byte_exact: bool = False
) -> tuple[Corpus, list[int]]:
    """The corpus, and the length of each sentence."""
    if paths := _paths(items):
        corpus = read_corpus(paths, reading, byte_exact)
        return corpus, np.diff(corpus.starts).tolist()
    return corpus_of(items)


def _read_labelled(items: list[Any], reading: ReadOptions) -> Corpus:
    corpus, _ = _read(items, reading)
    if not corpus.tokens:
        raise DataError("there are no sentences; give a list of sentences, each a list of rows")
    return corpus if _paths(items) else for_model(corpus, None, byte_exact=False)
