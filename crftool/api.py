"""The Python API; docs/guides/python.md is its guide."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TextIO, TypeAlias

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.encodings import for_model
from crftool.corpus.lists import Sentence, corpus_of
from crftool.corpus.reader import Needs, ReadOptions, read_corpus
from crftool.corpus.roles import with_given_word
from crftool.errors import DataError, UsageError
from crftool.features.template import read_template, template_from_text
from crftool.files import check_output
from crftool.model import model as internal
from crftool.model.formats.native import settings_of_format_1
from crftool.model.storage import load_model, prune_model, save_model
from crftool.model.weights import WeightTable
from crftool.options import chosen, keywords
from crftool.tagging.decoder import Decoded, DecodeOptions, Decoder
from crftool.tagging.matching import Matcher
from crftool.training.options import Options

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

    def __setstate__(self, state: dict[str, Any]) -> None:
        model = state["_model"]
        if isinstance(model.node_weights, np.ndarray):  # as the first release pickled it
            settings = settings_of_format_1(model.training)
            model.space.order = settings.pop("order")
            model.node_weights, model.edge_weights = map(WeightTable.dense, model.tables)
            vars(model).update(settings)
        Model.__init__(self, model)

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The labels that it can give."""
        return tuple(label.decode(errors="surrogateescape") for label in self._model.labels)

    def save(self, path: Path, *, to: str = "crftool", prune: float | None = None) -> None:
        """Write the model, as "crftool", "crfpp-text" or "wapiti". Only a model is ever replaced.

        With `prune`, the file has no weight that is smaller in size than that.
        """
        model = self._model if prune is None else prune_model(self._model, prune)
        save_model(model, os.fspath(path), to)

    @keywords(DecodeOptions, without=["nbest"])
    def tag(self, rows: Sentence, **options: Any) -> list[str]:
        """The label of each token of one sentence."""
        decoded = self._decode(rows, DecodeOptions(**options))
        return [] if decoded is None else [self.labels[i] for i in decoded.labels.tolist()]

    @keywords(DecodeOptions, ReadOptions, without=["nbest"])
    def tag_many(self, sentences: Data, **options: Any) -> list[list[str]]:
        """The labels of each sentence of a list, or of files. Much faster than one at a time."""
        decoding, reading = chosen(DecodeOptions, options), chosen(ReadOptions, options)
        sentences = _listed(sentences)
        _check_needs_files(reading, sentences)
        needs = replace(self._matcher.needs, fallback=None)
        corpus, lengths = _read(sentences, reading, needs, byte_exact=True)
        corpus = self._matcher.adapt(self._matcher.with_word(corpus, bool(_paths(sentences))))
        return self._named(self._decoder(decoding).labels(corpus).tolist(), lengths)

    @keywords(DecodeOptions, without=["nbest"])
    def marginals(self, rows: Sentence, **options: Any) -> list[dict[str, float]]:
        """For each token of one sentence, the probability of every label."""
        if (decoded := self._decode(rows, DecodeOptions(marginals=True, **options))) is None:
            return []
        return [dict(zip(self.labels, row, strict=True)) for row in decoded.marginals.tolist()]

    @keywords(DecodeOptions, without=["nbest", "decode"])
    def nbest(self, rows: Sentence, n: int, **options: Any) -> list[tuple[list[str], float]]:
        """Up to n labellings of one sentence, the likeliest first, each with its probability."""
        if (decoded := self._decode(rows, DecodeOptions(n, **options))) is None or not n:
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
        corpus = self._matcher.adapt(self._matcher.with_word(corpus_of([rows])[0], is_file=False))
        return next(self._decoder(options).decode(corpus), None)

    def _named(self, labels: list[int], lengths: list[int]) -> list[list[str]]:
        names = map(self.labels.__getitem__, labels)
        return [[next(names) for _ in range(length)] for length in lengths]


def load(path: Path) -> Model:
    """Open a model of crftool, CRF++ (binary or text) or Wapiti."""
    return Model(load_model(os.fspath(path)))


@keywords(Options, ReadOptions)
def learn(template: Path, train: Data, *, log: Path | TextIO | None = None, **given: Any) -> Model:
    """Train a model. The keywords mean what the long flags of `crftool learn` do.

    `template` is a file, the name of a bundled template, or a template's text if it has a line
    break. `train` and `dev` are a file, a list of files, or a list of sentences. `init` may be a
    Model. `log` is a file or a stream, and gets a line of JSON for each iteration.
    """
    from crftool.training.learn import dialect_of, initial_model, learn
    from crftool.training.monitor import JsonLog, Monitor, open_log

    init, states, dev = map(given.get, ("init", "states", "dev"))
    start = init._model if isinstance(init, Model) else None
    given["init"] = "<model>" if start else init and os.fspath(init)
    given |= {"states": states and os.fspath(states), "dev": None if dev is None else "<data>"}
    options, reading = chosen(Options, given), chosen(ReadOptions, given)
    scheduler, start = options.scheduler, initial_model(options, start)
    dialect = dialect_of(options, start)
    if isinstance(template, str) and "\n" in template:
        parsed = template_from_text(template.encode(errors="surrogateescape"), dialect=dialect)
    else:
        parsed = read_template(os.fspath(template), dialect, reading.encoding)
    train, dev = _listed(train), None if dev is None else _listed(dev)
    _check_needs_files(reading, train, dev or [])
    if scheduler is not None and not _paths(train):
        raise UsageError("a cluster's workers read the data themselves; give `train` as files")
    needs = parsed.needs(options.label_column)
    corpus = _read_labelled(train, reading, needs) if scheduler is None else None
    unseen = None if dev is None else _read_labelled(dev, reading, needs)
    with contextlib.ExitStack() as stack:
        if isinstance(log, str | os.PathLike):
            inputs = [template, *_paths(train), *_paths(dev or []), options.init, options.states]
            check_output(os.fspath(log), [os.fspath(path) for path in inputs if path])
            log = stack.enter_context(open_log(os.fspath(log)))
        monitor = Monitor() if log is None else JsonLog(log)
        if corpus is not None:
            return Model(learn(parsed, corpus, options, monitor, unseen, start))
        from crftool.cluster.learning import learn_on_cluster

        files = _paths(train)
        return Model(learn_on_cluster(parsed, files, reading, options, monitor, unseen, start))


def evaluate(
    truth: Iterable[Sequence[str]],
    predicted: Iterable[Sequence[str]],
    *,
    scheme: str | None = None,
    outside: str | None = None,
) -> Scores:
    """Score each sentence's predicted labels against its true ones, as `crftool eval` does.

    The result has `accuracy`, `precision`, `recall`, `f1` and `sentence_accuracy`, as fractions.
    """
    from crftool.evaluation import scores

    return scores.evaluate(list(truth), list(predicted), scores.ScoreOptions(scheme, outside))


def _listed(data: Data) -> list[Any]:
    """The files or the sentences."""
    return [data] if isinstance(data, str) or not isinstance(data, Iterable) else list(data)


def _paths(items: list[Any]) -> list[str]:
    """Empty unless they are all files' names."""
    are_paths = all(isinstance(item, str | os.PathLike) for item in items)
    return list(map(os.fspath, items)) if are_paths else []


def _check_needs_files(reading: ReadOptions, *data: list[Any]) -> None:
    for name in ("delimiter", "skip_header", "input", "sentence_column"):
        is_given = getattr(reading, name) is not getattr(ReadOptions, name)
        if is_given and any(data) and not any(map(_paths, data)):
            raise UsageError(f"`{name}` is for files; leave it out for lists")


def _read(
    items: list[Any], reading: ReadOptions, needs: Needs, byte_exact: bool = False
) -> tuple[Corpus, list[int]]:
    """The corpus, and the length of each sentence."""
    if paths := _paths(items):
        corpus = read_corpus(paths, reading, byte_exact, needs)
        return corpus, np.diff(corpus.starts).tolist()
    corpus, lengths = corpus_of(items)
    return with_given_word(corpus, reading), lengths


def _read_labelled(items: list[Any], reading: ReadOptions, needs: Needs) -> Corpus:
    corpus, _ = _read(items, reading, needs)
    if not corpus.tokens:
        raise DataError("there are no sentences; give a list of sentences, each a list of rows")
    return corpus if _paths(items) else for_model(corpus, None, byte_exact=False)
