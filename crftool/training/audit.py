"""Finds the labels that a model which never saw them most firmly disputes."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.labels import Marks
from crftool.errors import warn
from crftool.features.template import Template
from crftool.kernels.arrays import Floats, Ints, Longs, ranges
from crftool.machine import Pool
from crftool.tagging.decoder import DecodeOptions, Decoder
from crftool.training.data.targets import Targets, read_targets
from crftool.training.fit import fit
from crftool.training.folds import check_enough, without
from crftool.training.methods import local_objective, method_of
from crftool.training.monitor import Monitor
from crftool.training.objectives.objective import Criterion
from crftool.training.options import Options
from crftool.training.problem import compile_problem


class Dispute(NamedTuple):
    token: int
    suggested: bytes
    probability: float  # of that label
    given_probability: float


def disputes_by_fold(
    template: Template, corpus: Corpus, options: Options, folds: int
) -> Iterator[list[Dispute]]:
    """The corpus has its roles."""
    check_enough(corpus, folds)
    pool, criterion = Pool(options.thread), options.part(Criterion)
    blank, dataset = compile_problem(template, corpus, options)
    whole, method = local_objective(dataset, criterion, pool), method_of(options, pool)
    targets, warning = read_targets(corpus, options.part(Marks), blank.labels), None
    dealt = _dealt(corpus, folds)
    reads_documents = len(corpus.documents) and (template.reads_past or template.needs_documents)
    for fold in range(folds):
        sentences = np.flatnonzero(dealt == fold)
        fitted = fit(blank, without(sentences, whole, blank, criterion, pool), method, Monitor())
        warning = warning or fitted.warning
        read = np.arange(corpus.sentences) if reads_documents else sentences
        tokens, found = ranges(corpus.starts, read)[1], list[Dispute]()
        held_out, is_held = corpus.select(read), (dealt == fold).repeat(np.diff(corpus.starts))
        for part in Decoder(fitted.model, DecodeOptions(marginals=True)).decode(held_out):
            own = tokens[held_out.starts[part.first] : held_out.starts[part.last]]
            found += _disputes(own[is_held[own]], part.marginals[is_held[own]], targets)
        yield found
    if warning:
        warn(warning)


def _dealt(corpus: Corpus, folds: int) -> Ints:
    """Each sentence's fold. Neighbours are parted, since the way that they label the same names is
    evidence. Copies stay together, or each would vouch for the other's mistake.
    """
    words, numbers = corpus.ids[:, corpus.word_column].copy(), dict[bytes, int]()
    bounds = itertools.pairwise(corpus.starts.tolist())
    firsts = [numbers.setdefault(words[a:b].tobytes(), len(numbers)) for a, b in bounds]
    are_enough = len(numbers) >= folds and not corpus.items
    return np.array(firsts if are_enough else range(corpus.sentences), np.int32) % folds


def _disputes(tokens: Longs, marginals: Floats, targets: Targets) -> Iterator[Dispute]:
    """A token may have several labels that are allowed, or all if its own is missing."""
    allowed = targets.sets.take(targets.ids[tokens])
    rows = np.repeat(np.arange(len(tokens)), allowed.lengths())
    given, rivals = np.bincount(rows, marginals[rows, allowed.ids], len(tokens)), marginals.copy()
    rivals[rows, allowed.ids] = 0
    best, chances = rivals.argmax(axis=1), rivals.max(axis=1)
    for at in np.flatnonzero(chances > given).tolist():
        yield Dispute(
            int(tokens[at]), targets.labels[best[at]], float(chances[at]), float(given[at])
        )


def ranked(disputes: Iterable[Dispute], corpus: Corpus) -> list[Dispute]:
    """The least likely label first. A wrong chunk is a run of them, of which one is kept."""
    found = sorted(disputes)
    if found and any(scheme.marks_spans for scheme in corpus.schema.schemes):
        tokens = np.array([one.token for one in found])
        opens = (np.diff(tokens, prepend=-2) > 1) | np.isin(tokens, corpus.starts)
        bounds = itertools.pairwise([*np.flatnonzero(opens).tolist(), len(found)])
        found = [min(found[begin:end], key=_rank) for begin, end in bounds]
    return sorted(found, key=_rank)


def _rank(dispute: Dispute) -> tuple[float, float]:
    return dispute.given_probability, -dispute.probability
