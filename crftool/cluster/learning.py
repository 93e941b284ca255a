"""Training on a cluster: workers compile the shards, and the client runs the usual optimiser."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from crftool.cluster import shard
from crftool.cluster.connection import Cluster, connect
from crftool.cluster.merging import Tally, join_samples
from crftool.cluster.objective import ClusterProblem, RemoteShard
from crftool.cluster.sharding import plan_shards, shared_paths
from crftool.corpus.corpus import Corpus
from crftool.corpus.options import ReadOptions
from crftool.corpus.strings import Strings
from crftool.errors import DataError, warn
from crftool.features.attributes import Attributes
from crftool.features.template import Template
from crftool.kernels.arrays import Longs
from crftool.model.model import Model
from crftool.training.conflicts import check_conflicts
from crftool.training.held_out import HeldOut
from crftool.training.layout import Layout
from crftool.training.learn import check_patience, train
from crftool.training.memory import check_room_to_optimise
from crftool.training.methods import state_space
from crftool.training.monitor import Iteration, Monitor, Monitors
from crftool.training.options import Options
from crftool.training.problem import blank_model, require_features
from crftool.training.targets import read_targets

LARGEST_SHARD = 1 << 27  # bytes of text: about ten million tokens


def learn_on_cluster(
    address: str,
    template: Template,
    paths: Sequence[str],
    reading: ReadOptions,
    options: Options,
    monitor: Monitor,
    dev: Corpus | None = None,
    initial: Model | None = None,
) -> Model:
    check_conflicts({"--scheduler", *options.spelled()})
    check_patience(options, dev is not None)
    files = shared_paths(paths)
    monitor.stage("connecting")
    with connect(address, options.thread) as cluster:
        monitor.stage("compiling features")
        problem, sample = _compile(cluster, template, files, reading, options)
        held_out = HeldOut.of(dev, sample, options) if dev else None
        return train(problem, options, Monitors(_Costs(problem), monitor), held_out, initial)


def _compile(
    cluster: Cluster,
    template: Template,
    paths: list[str],
    reading: ReadOptions,
    options: Options,
) -> tuple[ClusterProblem, Corpus]:
    plan = plan_shards(cluster, paths, reading, LARGEST_SHARD, template.needs_documents)
    pending = []
    for parts, home in zip(plan, itertools.cycle(cluster.slots())):
        text = cluster.submit(shard.read_shard, parts, template, options, near=home)
        pending.append((text, home, cluster.submit(shard.survey_shard, text, options, near=home)))
    texts, homes, surveys, tallies = [], [], [], (Tally(), Tally())
    for text, home, future in pending:
        if survey := cluster.result(future):
            for tally, keys, counts in zip(tallies, survey.keys, survey.counts, strict=True):
                tally.add(keys, counts)
            texts.append(text)
            homes.append(home)
            surveys.append(survey._replace(keys=[], counts=[]))
    if not surveys:
        raise DataError(f"{paths[0]}: the file is empty: it has no tokens; give one token a line")
    _warn(surveys)

    template, sample = surveys[0].template, join_samples([survey.sample for survey in surveys])
    targets = read_targets(sample, options)
    space = state_space(targets, sample.starts, options)
    indexes, by_side = zip(*(tally.prune(options.freq) for tally in tallies), strict=True)
    require_features(template, sample, options, sum(map(len, indexes)))
    layout = Layout.of(space, *(np.arange(len(index), dtype=np.int32) for index in indexes))
    check_room_to_optimise(layout)
    shards, names = [], []
    for text, home, sides in zip(texts, homes, zip(*by_side, strict=True), strict=True):
        rows, new_ids, first_seen = map(list, zip(*sides, strict=True))
        submit = partial(cluster.submit, near=home)
        built = submit(shard.build_shard, text, new_ids, targets.labels, space, options)
        shards.append(RemoteShard(built, rows, submit(_keep, rows, built), home))
        names.append(submit(shard.name_attributes, text, first_seen))
    named = zip(*map(cluster.result, names), strict=True)
    node, edge = (
        Attributes(i, Strings.join(parts)) for i, parts in zip(indexes, named, strict=True)
    )
    blank = blank_model(template, sample, options, targets.labels, space, node, edge)
    blank.training["sentences"] = sum(survey.sentences for survey in surveys)
    blank.training["tokens"] = sum(survey.tokens for survey in surveys)
    if scheme := cluster.result(
        cluster.submit(shard.chunk_scheme, texts[0], targets.labels, options, near=homes[0])
    ):
        blank.training["scheme"] = scheme
    return ClusterProblem(cluster, blank, layout, shards), sample


def _warn(surveys: list[shard.Survey]) -> None:
    """What looks odd in a later shard, such as a rare label on its first line, is seldom so.

    But a doubt about the encoding holds wherever it arises.
    """
    first = surveys[0].warnings
    doubts = [message for survey in surveys for message in survey.warnings if "UTF-8" in message]
    for message in dict.fromkeys(first + doubts[:1]):
        warn(message)


def _keep(rows: list[Longs], beside: shard.Shard) -> list[Longs]:
    return rows


class _Costs(Monitor):
    """Adds the cost of the latest pass to each iteration's figures."""

    def __init__(self, problem: ClusterProblem) -> None:
        self.problem = problem

    def iteration(self, iteration: Iteration, snapshot: Callable[[], Model]) -> None:
        iteration.extra.update(self.problem.last_pass)
