"""Scores values of the cost on data held out from training."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.errors import DataError
from crftool.features.template import Template
from crftool.kernels.arrays import Longs, offsets
from crftool.machine import Pool
from crftool.training.dataset import Dataset
from crftool.training.fit import fit
from crftool.training.held_out import HeldOut
from crftool.training.methods import local_objective
from crftool.training.monitor import Monitor
from crftool.training.optimizers import dual
from crftool.training.options import Options
from crftool.training.problem import compile_problem


class Trial(NamedTuple):
    cost: float
    score: float
    measure: str  # "F1" or "accuracy"
    iterations: int


def trials(
    template: Template,
    corpus: Corpus,
    options: Options,
    costs: Sequence[float],
    held_out: HeldOut | int,
) -> Iterator[Trial]:
    """Every cost in ascending order, on `held_out`, or on each of that many folds in turn.

    Features are compiled once, from all the data. Those that only a fold's held-out part has
    keep the weight zero, as if they were not there.
    """
    if isinstance(held_out, int) and corpus.sentences < held_out:
        raise DataError(
            f"{corpus.files[0][1]}: {corpus.sentences} sentences are too few for {held_out} folds;"
            " give more data, or a smaller --folds"
        )
    blank, whole = compile_problem(template, corpus, options)
    pool = Pool(options.thread)
    splits = (
        _folds(whole, corpus, options, held_out)
        if isinstance(held_out, int)
        else [(whole, held_out)]
    )
    for dataset, unseen in splits:
        objective, weights, warm = local_objective(dataset, options, pool), None, dual.WarmStart()
        for cost in sorted(costs):
            tried = replace(options, cost=cost)
            # Bare weights would skip the stochastic start, which saves more than they do.
            resumes = dual.suits(dataset, tried) and not tried.l1_strength
            fitted = fit(blank, objective, tried, Monitor(), pool, warm if resumes else weights)
            yield Trial(cost, *unseen.measure(fitted.model), fitted.iteration.number)
            # MIRA's result depends on where it starts.
            weights = None if options.optimizer == "mira" else fitted.weights


def _folds(
    whole: Dataset, corpus: Corpus, options: Options, count: int
) -> Iterator[tuple[Dataset, HeldOut]]:
    """Each fold is consecutive sentences, since neighbours share names and topics."""
    sentences = np.arange(corpus.sentences)
    for first, last in itertools.pairwise(np.arange(count + 1) * corpus.sentences // count):
        held_out = HeldOut.of(corpus.select(sentences[first:last]), corpus, options)
        yield _subset(whole, np.delete(sentences, slice(first, last))), held_out


def _subset(whole: Dataset, sentences: Longs) -> Dataset:
    """Some of the sentences, with the same layout of weights."""
    lengths, layout = np.diff(whole.starts), whole.layout
    tokens = np.flatnonzero(np.repeat(np.isin(np.arange(whole.sentences), sentences), lengths))
    classes = np.concatenate([b.graph.edge_class + b.classes.start for b in whole.blocks])
    parents = np.concatenate([block.graph.parents for block in whole.blocks])
    part = Dataset.build(
        whole.space,
        offsets(lengths[sentences]),
        whole.targets._replace(ids=whole.targets.ids[tokens]),
        (whole.node_rows.take(tokens), layout.node.shape[0]),
        (whole.edge_rows.take(classes[tokens]), layout.edge.shape[0]),
        None if whole.blocks[0].graph.is_chain else parents[tokens],
        merge=False,
    )
    return replace(part, layout=layout)
