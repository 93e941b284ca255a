"""Finds the labels that a model which never saw them most firmly disputes."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.labels import Marks
from crftool.corpus.predictions import Decoded
from crftool.errors import warn
from crftool.features.template import Template
from crftool.kernels.arrays import Floats, Longs, ranges
from crftool.kernels.inference.shortlist import Demands
from crftool.model.model import Model
from crftool.tagging.decoder import DecodeOptions
from crftool.tagging.tagger import Tagger
from crftool.training.cross_validation import CrossValidation
from crftool.training.data.content import sentence_keys
from crftool.training.data.held_out import with_context
from crftool.training.data.targets import Targets, read_targets
from crftool.training.monitor import Monitor
from crftool.training.objectives.objective import Criterion
from crftool.training.options import Options
from crftool.training.train import best_fit

STOCK_COPIES = 10  # a line that documents repeat so often, such as a dateline, has to be learnt


class Dispute(NamedTuple):
    token: int
    suggested: bytes
    probability: float  # of that label
    given_probability: float
    place: int  # the token's, in the order of content, which settles ties


def disputes_by_fold(
    template: Template, corpus: Corpus, options: Options, folds: list[Longs]
) -> Iterator[list[Dispute]]:
    """The corpus has its roles."""
    options = options.for_template(template)
    data = CrossValidation(template, corpus, options)
    data.expand()
    # Every model can give every label, even one that only its held-out sentences have.
    labels = sorted({*data.targets.labels, *(options.centre.labels if options.centre else ())})
    options, warning = replace(options, labels=tuple(labels)), None
    targets = read_targets(corpus, options.part(Marks), labels)
    keys, origins = sentence_keys(data.corpus), ranges(corpus.starts, data.order)[1]
    for fold in map(data.find, folds):
        unseen = _with_copies(fold, keys, has_documents=len(corpus.units) > 0)
        problem = data.problem(np.delete(np.arange(corpus.sentences), unseen), options)
        objective = problem.objective(options.part(Criterion), data.pool)
        fitted = best_fit(problem, objective, options, data.pool, Monitor())
        warning = warning or fitted.warning
        read, is_own = with_context(data.corpus, fold)
        places, found = np.zeros(read.tokens, np.int64), list[Dispute]()
        places[is_own] = ranges(data.corpus.starts, fold)[1]
        for part in _decoded(fitted.model, read, options.part(Marks)):
            span = slice(read.starts[part.first], read.starts[part.last])
            own = places[span][is_own[span]]
            found += _disputes(origins[own], own, part.marginals[is_own[span]], targets)
        yield found
    if warning:
        warn(warning)


def _decoded(model: Model, corpus: Corpus, marks: Marks) -> Iterator[Decoded]:
    """A pruned lattice keeps the given labels, which would otherwise tie at the probability 0."""
    tagger = Tagger(model, DecodeOptions(decode="posterior", marginals=True))
    if not model.space.beam:
        return tagger.decode(corpus)
    targets = read_targets(corpus, marks, model.labels)
    kept = Demands(targets.shown(), targets.ids, exclusive=False)
    return tagger.decoder.decode(corpus, lambda *_: tagger.scorer.lattices(corpus, demands=kept))


def _with_copies(fold: Longs, keys: Longs, has_documents: bool) -> Longs:
    """The sentences to train without, since a copy in another fold would vouch for a mistake."""
    _, kinds, counts = np.unique(keys, return_inverse=True, return_counts=True)
    is_stock = (counts[kinds] >= STOCK_COPIES) & has_documents
    both = np.union1d(fold, np.flatnonzero(np.isin(keys, keys[fold]) & ~is_stock))
    are_most_of_the_rest = len(both) - len(fold) > len(keys) - len(both)
    return fold if are_most_of_the_rest else both


def _disputes(
    tokens: Longs, places: Longs, marginals: Floats, targets: Targets
) -> Iterator[Dispute]:
    """A token may have several labels that are allowed, or all if its own is missing."""
    allowed = targets.sets.take(targets.ids[tokens])
    rows = np.repeat(np.arange(len(tokens)), allowed.lengths())
    given, rivals = np.bincount(rows, marginals[rows, allowed.ids], len(tokens)), marginals.copy()
    rivals[rows, allowed.ids] = 0
    best, chances = rivals.argmax(axis=1), rivals.max(axis=1)
    for at in np.flatnonzero(chances > given).tolist():
        label, chance = targets.labels[best[at]], float(chances[at])
        yield Dispute(int(tokens[at]), label, chance, float(given[at]), int(places[at]))


def ranked(disputes: Iterable[Dispute], corpus: Corpus) -> list[Dispute]:
    """The least likely label first. A wrong chunk is a run of them, of which one is kept."""
    found = sorted(disputes)
    if found and any(scheme.marks_spans for scheme in corpus.schema.schemes):
        tokens = np.array([one.token for one in found])
        opens = (np.diff(tokens, prepend=-2) > 1) | np.isin(tokens, corpus.starts)
        bounds = itertools.pairwise([*np.flatnonzero(opens).tolist(), len(found)])
        found = [min(found[begin:end], key=_rank) for begin, end in bounds]
    return sorted(found, key=_rank)


def _rank(dispute: Dispute) -> tuple[float, float, int]:
    return dispute.given_probability, -dispute.probability, dispute.place
