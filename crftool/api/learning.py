"""`crftool.learn`. It is apart so that a program which only tags does not import training."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple, TextIO

from crftool.api.data import (
    Data,
    Path,
    check_needs_files,
    check_no_columns,
    listed,
    paths_among,
)
from crftool.api.model import Model
from crftool.corpus.corpus import Corpus
from crftool.corpus.items import Item
from crftool.corpus.lists import corpus_of
from crftool.corpus.options import ReadOptions
from crftool.corpus.token_vectors import TokenVectors
from crftool.errors import DataError, UsageError
from crftool.features.template import Template, attributes_template
from crftool.files import check_log
from crftool.options import chosen, keywords
from crftool.training.options import Options

_VECTORS = "token_vectors", "dev_token_vectors"
_FILES_FOR_A_CLUSTER = "a cluster's workers read the data themselves; give `train` as files"


@keywords(Options, ReadOptions)
def learn(
    template: Path | Iterable[Iterable[Item]],
    train: Data | Iterable[Iterable[Any]],
    *,
    log: Path | TextIO | None = None,
    **given: Any,
) -> Model:
    """Train a model. The keywords mean what the long flags of `crftool learn` do.

    `template` is a file, the name of a bundled template, or a template's text if it has a line
    break. `train` and `dev` are a file, a list of files, or a list of sentences. `init` and
    `adapt` may be a Model. `log` is a file or a stream, and gets a line of JSON for each
    iteration.

    With no template, `learn(X, y)` takes sentences of feature dicts and their labels, and then
    `dev` is such a pair too. A flag that may be repeated, such as `list`, takes one name or a list
    of them. `token_vectors` are a file, an array with a row for each token, or a list with an array
    for each sentence.
    """
    from crftool.training.adaptation import adapting
    from crftool.training.inputs import files_read, purpose_of, read_data
    from crftool.training.learn import learn
    from crftool.training.monitor import JsonLog, Monitor, open_log
    from crftool.training.train import initial_model

    init, states, dev = map(given.get, ("init", "states", "dev"))
    start = init._model if isinstance(init, Model) else None
    given["init"] = "<model>" if start else init and os.fspath(init)
    old = given.get("adapt")
    centre = old._model if isinstance(old, Model) else None
    given["adapt"] = "<model>" if centre else old and os.fspath(old)
    given |= {"states": states and os.fspath(states), "dev": None if dev is None else "<data>"}
    vectors = {
        name: TokenVectors(given[name], name) for name in _VECTORS if given.get(name) is not None
    }
    given |= {name: one.name for name, one in vectors.items()}
    options, reading = chosen(Options, given), chosen(ReadOptions, given)
    start, options = initial_model(options, start), adapting(options, centre)
    if isinstance(template, str | bytes | os.PathLike):
        job = _with_template(template, train, dev, options, reading, start)
    else:
        job = _with_features(template, train, dev, options, reading)
    if options.scheduler is None:
        local = read_data(job.train, job.dev, reading, purpose_of(job.template, job.options, start))
    with contextlib.ExitStack() as stack:
        if isinstance(log, str | os.PathLike):
            held_out = job.dev if isinstance(job.dev, list) else []
            inputs = [*files_read(job.template, options, start), *job.files, *held_out]
            check_log(os.fspath(log), inputs)
            log = stack.enter_context(open_log(os.fspath(log)))
        monitor = Monitor() if log is None else JsonLog(log)
        if options.scheduler is not None:
            from crftool.cluster.learning import learn_on_cluster

            where = job.template, job.files, reading
            return Model(learn_on_cluster(*where, options, monitor, job.dev, start))
        corpus, unseen = local
        own, held = map(vectors.get, _VECTORS)
        corpus = own.added_to(corpus) if own else corpus
        unseen = held.added_to(unseen) if held and unseen else unseen
        return Model(learn(job.template, corpus, job.options, monitor, unseen, start))


class _Job(NamedTuple):
    template: Template
    train: list[str] | Corpus
    dev: list[str] | Corpus | None
    options: Options

    @property
    def files(self) -> list[str]:
        return self.train if isinstance(self.train, list) else []


def _with_template(
    source: Any, train: Any, dev: Any, options: Options, reading: ReadOptions, start: Any
) -> _Job:
    from crftool.training.inputs import template_for

    is_text = isinstance(source, str) and "\n" in source
    template = template_for(os.fspath(source), options, start, reading.encoding, is_text)
    train, dev = listed(train), None if dev is None else listed(dev)
    check_needs_files(reading, train, dev or [])
    if options.scheduler is not None and not paths_among(train):
        raise UsageError(_FILES_FOR_A_CLUSTER)
    return _Job(
        template, _data(train, template), None if dev is None else _data(dev, template), options
    )


def _with_features(X: Any, y: Any, dev: Any, options: Options, reading: ReadOptions) -> _Job:
    from crftool.corpus.item_lists import collect
    from crftool.training.adaptation import adapted

    if options.scheduler is not None:
        raise UsageError(_FILES_FOR_A_CLUSTER)
    check_no_columns(reading, dialect=options.dialect)
    if dev is not None and not (isinstance(dev, tuple | list) and len(dev) == 2):
        raise UsageError("with feature dicts, `dev` is a pair; give dev=(X_dev, y_dev)")
    data = collect(X, y, options.missing, options.either)
    unseen = None if dev is None else collect(dev[0], dev[1], data.missing, data.either)
    if not all(any(one.lengths) for one in (data, unseen or data)):
        raise DataError("there are no sentences; give X as a list of lists of feature dicts")
    marked = unseen or data
    options = replace(options, missing=marked.missing, either=marked.either)
    held_out = unseen.corpus() if unseen else None
    return _Job(adapted(attributes_template(), options), data.corpus(), held_out, options)


def _data(items: list[Any], template: Template) -> list[str] | Corpus:
    if paths := paths_among(items):
        return paths
    if template.takes_attributes:
        raise UsageError("for feature dicts, give no template: call crftool.learn(X, y)")
    if not (corpus := corpus_of(items).corpus).tokens:
        raise DataError("there are no sentences; give a list of sentences, each a list of rows")
    return corpus
