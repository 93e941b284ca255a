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
from crftool.cluster.sharding import Part, plan_shards, shared_paths
from crftool.corpus.corpus import Corpus
from crftool.corpus.labels import Marks
from crftool.corpus.options import ReadOptions
from crftool.corpus.strings import Strings
from crftool.errors import warn
from crftool.features.attributes import Attributes
from crftool.features.template import Template
from crftool.kernels.arrays import Longs
from crftool.model.model import Model
from crftool.model.weights import WeightTable
from crftool.reading.loader import Data, Decided, load_like
from crftool.training.data.held_out import HeldOut
from crftool.training.data.layout import Layout
from crftool.training.data.observed_features import sparse_layout, whole_rows
from crftool.training.inputs import purpose_of
from crftool.training.memory import check_room_to_optimise
from crftool.training.monitor import Iteration, Monitor, Monitors
from crftool.training.optimizers import lbfgs
from crftool.training.options import Options
from crftool.training.pretrained import Coverage, report_coverage
from crftool.training.problem import blank_model, read_labels
from crftool.training.spaces.choice import in_bioes
from crftool.training.tables import read_tables
from crftool.training.train import train

LARGEST_SHARD = 1 << 27  # bytes of text: about ten million tokens
MESSAGES = 3


def learn_on_cluster(
    template: Template,
    paths: Sequence[str],
    reading: ReadOptions,
    options: Options,
    monitor: Monitor,
    dev: Data | None = None,
    initial: Model | None = None,
) -> Model:
    files, options = shared_paths(paths), options.for_template(template)
    monitor.stage("connecting")
    with connect(str(options.scheduler), options.thread) as cluster:
        monitor.stage("compiling features")
        purpose = purpose_of(template, options, initial)
        plan = plan_shards(cluster, files, reading, LARGEST_SHARD, purpose)
        schema, schemas, warnings = cluster.result(
            cluster.submit(shard.decide_schemas, files, reading, purpose, template)
        )
        for message in warnings:
            warn(message)
        unseen = None if dev is None else load_like(dev, reading, purpose, schema)
        own = dict(zip(files, schemas, strict=True))
        shards = [[(part, one) for part in parts if (one := own[part.path])] for parts in plan]
        tables = read_tables(template, options, monitor, reading.encoding, schema.tokeniser)
        job = shard.Job(schema, purpose, template, tables, options)
        problem, sample = _compile(cluster, shards, job, monitor)
        monitor.read(sample, problem.sentences, problem.tokens)
        held_out = HeldOut.of(unseen, sample, options.part(Marks)) if unseen else None
        return train(problem, options, Monitors(_Costs(problem), monitor), held_out, initial)


def _compile(
    cluster: Cluster, plan: list[list[tuple[Part, Decided]]], job: shard.Job, monitor: Monitor
) -> tuple[ClusterProblem, Corpus]:
    pending, tables, options = [], job.tables, job.options
    for parts, home in zip(plan, itertools.cycle(cluster.slots())):
        text = cluster.submit(shard.read_shard, parts, job, near=home)
        pending.append(
            (text, home, cluster.submit(shard.take_census, text, options.freq, near=home))
        )
    texts, homes, censuses, tallies = [], [], [], (Tally(), Tally())
    for text, home, future in pending:
        if census := cluster.result(future):
            for tally, keys, counts in zip(tallies, census.keys, census.counts, strict=True):
                tally.add(keys, counts)
            texts.append(text)
            homes.append(home)
            censuses.append(census._replace(keys=[], counts=[]))

    template = censuses[0].template
    shares = {name: [one.coverage[name] for one in censuses] for name in censuses[0].coverage}
    totals = {name: Coverage(*map(sum, zip(*own, strict=True))) for name, own in shares.items()}
    report_coverage(template, totals, monitor, tables)
    sample = join_samples([one.sample for one in censuses])
    labelled = read_labels(template, sample, options)
    labels = labelled.targets.labels
    space = (labelled := in_bioes(labelled, template, sample.schema.scheme, options)).space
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


def _keep(rows: list[Longs], beside: shard.Shard) -> list[Longs]:
    return rows


class _Costs(Monitor):
    """Adds the cost of the latest pass to each iteration's figures."""

    def __init__(self, problem: ClusterProblem) -> None:
        self.problem = problem

    def iteration(self, iteration: Iteration, snapshot: Callable[[], Model]) -> None:
        iteration.extra.update(self.problem.last_pass)
