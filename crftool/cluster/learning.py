"""Training on a cluster: workers compile the shards, and the client leads the optimiser."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from crftool.cluster import shard
from crftool.cluster.connection import Cluster, connect
from crftool.cluster.merging import Tally, join_samples
from crftool.cluster.objective import ClusterProblem
from crftool.cluster.problem import RemoteShard
from crftool.cluster.sharding import plan_shards, shared_paths
from crftool.corpus.corpus import Corpus
from crftool.corpus.options import ReadOptions
from crftool.corpus.strings import Strings
from crftool.errors import DataError, warn
from crftool.features.attributes import Attributes
from crftool.features.template import Template
from crftool.kernels.arrays import Longs
from crftool.model.model import Model
from crftool.model.weights import WeightTable
from crftool.training.data.held_out import HeldOut
from crftool.training.data.layout import Layout
from crftool.training.data.seen import sparse_layout, whole_rows
from crftool.training.data.targets import Marks
from crftool.training.knowledge import Coverage, read_tables, report_coverage
from crftool.training.learn import train
from crftool.training.memory import check_room_to_optimise
from crftool.training.monitor import Iteration, Monitor, Monitors
from crftool.training.optimizers import lbfgs
from crftool.training.options import Options
from crftool.training.problem import blank_model, read_labels
from crftool.training.spaces.choice import in_bioes

LARGEST_SHARD = 1 << 27  # bytes of text: about ten million tokens
MESSAGES = 3


def learn_on_cluster(
    template: Template,
    paths: Sequence[str],
    reading: ReadOptions,
    options: Options,
    monitor: Monitor,
    dev: Corpus | None = None,
    initial: Model | None = None,
) -> Model:
    files = shared_paths(paths)
    monitor.stage("connecting")
    with connect(str(options.scheduler), options.thread) as cluster:
        monitor.stage("compiling features")
        problem, sample = _compile(cluster, template, files, reading, options, monitor)
        monitor.read(sample, problem.sentences, problem.tokens, problem.blank.scheme)
        held_out = HeldOut.of(dev, sample, options.part(Marks)) if dev else None
        return train(problem, options, Monitors(_Costs(problem), monitor), held_out, initial)


def _compile(
    cluster: Cluster,
    template: Template,
    paths: list[str],
    reading: ReadOptions,
    options: Options,
    monitor: Monitor,
) -> tuple[ClusterProblem, Corpus]:
    plan = plan_shards(cluster, paths, reading, LARGEST_SHARD, template)
    pending, tables = [], read_tables(template, options, monitor, reading.encoding)
    for parts, home in zip(plan, itertools.cycle(cluster.slots())):
        text = cluster.submit(shard.read_shard, parts, template, tables, options, near=home)
        pending.append((text, home, cluster.submit(shard.take_census, text, near=home)))
    texts, homes, censuses, tallies = [], [], [], (Tally(), Tally())
    for text, home, future in pending:
        if census := cluster.result(future):
            for tally, keys, counts in zip(tallies, census.keys, census.counts, strict=True):
                tally.add(keys, counts)
            texts.append(text)
            homes.append(home)
            censuses.append(census._replace(keys=[], counts=[]))
    if not censuses:
        raise DataError(f"{paths[0]}: the file is empty: it has no tokens; give one token a line")
    _warn(censuses)

    template = censuses[0].template
    shares = {name: [one.coverage[name] for one in censuses] for name in censuses[0].coverage}
    totals = {name: Coverage(*map(sum, zip(*own, strict=True))) for name, own in shares.items()}
    report_coverage(template, totals, monitor, tables)
    sample = join_samples([one.sample for one in censuses], template.needs(options.label_column))
    labelled = read_labels(sample, options)
    labels = labelled.targets.labels
    scheme, tokeniser = cluster.result(
        cluster.submit(shard.habits, texts[0], labels, near=homes[0])
    )
    space = (labelled := in_bioes(labelled, template, scheme, options)).space
    indexes, by_side = zip(*(tally.prune(options.freq) for tally in tallies), strict=True)
    layout = Layout.of(*space.blank_tables(*map(len, indexes)))
    if not options.sparse:
        check_room_to_optimise(layout, _vectors(options))
    shards, names = [], []
    for text, home, sides in zip(texts, homes, zip(*by_side, strict=True), strict=True):
        rows, new_ids, first_seen = map(list, zip(*sides, strict=True))
        submit = partial(cluster.submit, near=home)
        built = submit(shard.build_shard, text, new_ids, labels, space, options.part(Marks))
        shards.append(RemoteShard(built, rows, submit(_keep, rows, built), home))
        names.append(submit(shard.name_attributes, text, first_seen))
    named = zip(*map(cluster.result, names), strict=True)
    attributes = list(map(Attributes, indexes, map(Strings.join, named)))
    blank = blank_model(template, sample, options, labelled, attributes)
    blank.scheme, blank.tokeniser = scheme, tokeniser
    sentences, tokens = sum(one.sentences for one in censuses), sum(one.tokens for one in censuses)
    blank.training |= {"sentences": sentences, "tokens": tokens}
    problem = ClusterProblem(cluster, blank, layout, shards, sentences, tokens)
    if options.sparse:
        _make_sparse(problem, options)
    return problem, sample


def _make_sparse(problem: ClusterProblem, options: Options) -> None:
    """A shard needs the pairs that any shard has seen with its attributes."""
    cluster = problem.cluster
    seen = zip(*map(cluster.result, problem.on_shards(shard.cells_seen)), strict=True)
    cells = [np.concatenate(parts) for parts in seen]
    problem.layout = sparse_layout(problem.layout, cells, whole_rows(problem.blank))
    check_room_to_optimise(problem.layout, _vectors(options))
    for number, one in enumerate(problem.shards):
        tables = list(map(WeightTable.layout_of, problem.layout.tables, one.rows))
        built = cluster.submit(shard.with_layout, one.shard, tables, near=one.home)
        problem.shards[number] = one._replace(shard=built)


def _vectors(options: Options) -> int:
    """Of weights, on the client: the optimiser's, and those of messages."""
    uses_sdca = options.trainer.may_use_sdca(options)
    return (1 if uses_sdca else lbfgs.VECTORS + lbfgs.MEMORY) + MESSAGES


def _warn(censuses: list[shard.Census]) -> None:
    """What looks odd in a later shard, such as a rare label on its first line, is seldom so.

    But a warning about the encoding holds wherever it arises.
    """
    first = censuses[0].warnings
    warnings = [message for census in censuses for message in census.warnings if "UTF-8" in message]
    for message in dict.fromkeys(first + warnings[:1]):
        warn(message)


def _keep(rows: list[Longs], beside: shard.Shard) -> list[Longs]:
    return rows


class _Costs(Monitor):
    """Adds the cost of the latest pass to each iteration's figures."""

    def __init__(self, problem: ClusterProblem) -> None:
        self.problem = problem

    def iteration(self, iteration: Iteration, snapshot: Callable[[], Model]) -> None:
        iteration.extra.update(self.problem.last_pass)
