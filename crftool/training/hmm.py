"""A hidden Markov model (Rabiner, 1989), counted and written as weights, for every decoder.

    p(x, y) = product over t of p(y[t] | y[t-1]) * product over U lines of p(its value | y[t])

A line that gives a value which training did not keep, or none, emits one event: "other". No
attribute fires for it, so a constant attribute holds log p(other | y), and each value's weight
is its log-probability less that.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.errors import DataError, UsageError, quoted
from crftool.features.attributes import CHUNK_KEYS, Attributes, collect_attributes, frequencies
from crftool.features.expansion import Expansion
from crftool.features.template import Template
from crftool.kernels.arrays import Bools, Doubles, Doubles2, Ints, Ints2, Longs, cut
from crftool.model.model import Model
from crftool.model.weights import WeightTable
from crftool.tagging.scorer import Scorer
from crftool.tagging.tagger import Tagger
from crftool.training.monitor import Iteration, Monitor
from crftool.training.options import Options
from crftool.training.problem import blank_model, prepare, read_labels

CONSTANT = "U:hmm"
TRANSITION_COUNT = 0.1  # added to that of every transition
HELD_OUT_SHARE = 10  # the last tenth of the sentences


class Smoothing(NamedTuple):
    rare: int  # values seen at most this often also count as "other"
    added: float  # to each value's counts, shared among the labels as "other" is


# Among equals the first wins; it also serves data too small to hold any out.
CHOICES = [Smoothing(rare, added) for rare in (1, 3, 0) for added in (0.1, 0.01, 1.0, 10.0)]


@dataclass(eq=False)
class _Counts:
    values: Doubles2  # (attributes, labels)
    emitted: Doubles2  # (groups, labels): values and "other" together
    transitions: Doubles2  # (labels + 1, labels + 1); the last is the start, and the stop
    kept: Bools  # (attributes,): those that -f keeps


def learn_hmm(template: Template, corpus: Corpus, options: Options, monitor: Monitor) -> Model:
    monitor.stage("counting")
    template, corpus = prepare(
        _with_constants(template), corpus, replace(options, start_stop=False)
    )
    counter = _Counter(template, corpus, options)
    blank, smoothing = counter.blank, CHOICES[0]
    features = (len(blank.node_attributes) + len(blank.labels)) * len(blank.labels)
    monitor.started(blank, features)
    if held := corpus.sentences // HELD_OUT_SHARE:
        split = corpus.sentences - held
        counts, rest = counter.count(split), corpus.select(np.arange(split, corpus.sentences))
        truth = counter.labels[corpus.starts[split] :]
        smoothing = min(
            CHOICES, key=lambda s: np.sum(Tagger(counter.model(counts, s)).labels(rest) != truth)
        )
    model = counter.model(counter.count(corpus.sentences), smoothing).pruned()
    iteration = _on_training_data(model, corpus, counter.labels, features)
    model.training = model.training | {
        "features": features,
        "iterations": 0,
        "objective": iteration.objective,
        "smoothing": smoothing._asdict(),
    }
    monitor.iteration(iteration, lambda: model)
    return model


def _with_constants(template: Template) -> Template:
    """With a line that fires at every token, and one that fires at every transition."""
    if template.takes_attributes:
        raise UsageError(
            "an HMM emits one symbol for each line of a template, and `attributes` has no lines;"
            " use --family memm or crf"
        )
    for line in template.edge_lines + template.node_lines:
        fault = None
        if line.macros and line in template.edge_lines:
            fault = "an HMM's transitions cannot depend on the data"
        elif b"%num[" in line.text or b"%header[" in line.text:
            fault = "an HMM emits one symbol for each line, not a number or a set"
        if fault:
            raise DataError(
                f"{template.name}:{line.number}: cannot use {quoted(line.text)}: {fault};"
                " remove the line, or use --family memm or crf"
            )
    return template.extended(f"{CONSTANT}\n".encode() + b"B\n" * (not template.edge_lines))


class _Counter:
    def __init__(self, template: Template, corpus: Corpus, options: Options) -> None:
        labelled = read_labels(template, corpus, options)
        sources = Expansion(template, corpus), Expansion(template, corpus, edges=True)
        (node, matrix), (edge, _) = map(collect_attributes, sources)
        self._is_common = options.freq < 2 or (
            frequencies(sources[0].rereadings(), node.index, matrix, template.is_bundled)
            >= options.freq
        )
        del matrix
        self.blank = blank_model(template, corpus, options, labelled, (node, edge))
        self.options, self.starts, self.labels = options, corpus.starts, labelled.targets.ids
        ids = _attribute_table(sources[0], node)
        self.constant, self.ids = int(ids[0, -1]), ids[:, :-1]
        self.group_of, self.lines = _groups(self.ids, len(node))

    def count(self, sentences: int) -> _Counts:
        """Of the first so many sentences."""
        starts, width = self.starts[: sentences + 1], len(self.blank.labels)
        labels = self.labels[: starts[-1]].astype(np.int64)
        values = np.zeros((len(self.group_of), width))
        for ids in self.ids[: starts[-1]].T:
            np.add.at(values.reshape(-1), (ids.astype(np.int64) * width + labels)[ids >= 0], 1.0)
        previous = np.roll(labels, 1)
        previous[starts[:-1]] = width
        transitions = np.zeros((width + 1, width + 1))
        np.add.at(transitions, (previous, labels), 1.0)
        np.add.at(transitions[:, width], labels[starts[1:] - 1], 1.0)
        emitted = np.outer(self.lines, np.bincount(labels, minlength=width)).astype(np.float64)
        kept = self._is_common & (values.sum(axis=1) >= max(self.options.freq, 1))
        return _Counts(values, emitted, transitions, kept)

    def model(self, counts: _Counts, smoothing: Smoothing) -> Model:
        node = np.zeros(counts.values.shape, np.float32)
        frequency = counts.values.sum(axis=1)
        constant = np.zeros(len(self.blank.labels))
        for group, lines in enumerate(self.lines):
            members = np.flatnonzero(counts.kept & (self.group_of == group))
            log_p, log_other = _emissions(
                counts.values[members], frequency[members], counts.emitted[group], smoothing
            )
            node[members] = log_p - log_other
            constant += lines * log_other
        start, steps, stop = _transitions(counts.transitions, self.options.start_stop)
        # Every token is scored as if it began and ended the sentence, and each edge takes it back.
        node[self.constant] = constant + start + stop
        edge = np.zeros((len(self.blank.edge_attributes), steps.size), np.float32)
        repeats = [line.text for line in self.blank.template.edge_lines]
        edge[:1] = (steps - start - stop[:, None]).ravel() / repeats.count(repeats[0])
        node_table, edge_table = WeightTable.dense(node), WeightTable.dense(edge)
        return replace(self.blank, node_weights=node_table, edge_weights=edge_table)


def _emissions(
    values: Doubles2, frequency: Doubles, emitted: Doubles, smoothing: Smoothing
) -> tuple[Doubles2, Doubles]:
    """log p(value | label) as (values, labels), and log p(other | label)."""
    rare = values[frequency <= smoothing.rare].sum(axis=0)
    # The labels that take rare values, such as nouns, are those that will take new ones.
    added = smoothing.added * (rare + 1 / len(rare)) / (rare.sum() + 1)
    other = emitted - values.sum(axis=0) + rare + added
    total = emitted + rare + added * (len(values) + 1)
    return np.log((values + added) / total), np.log(other / total)


def _transitions(counts: Doubles2, stops: bool) -> tuple[Doubles, Doubles2, Doubles]:
    """The log-probabilities of the first label, of the next, and of stopping after each."""
    counts = counts + TRANSITION_COUNT
    start, steps = counts[-1, :-1], counts[:-1] if stops else counts[:-1, :-1]
    steps = np.log(steps / steps.sum(axis=1, keepdims=True))
    stop = steps[:, -1] if stops else np.zeros(len(start))
    return np.log(start / start.sum()), steps[:, : len(start)], stop


def _attribute_table(expansion: Expansion, attributes: Attributes) -> Ints2:
    """(tokens, lines): each line's attribute, or -1."""
    spans = cut(expansion.places, CHUNK_KEYS)
    found = [attributes.index.find(expansion.keys(*span).ravel()) for span in spans]
    return np.concatenate(found).reshape(-1, expansion.width)


def _groups(ids: Ints2, attributes: int) -> tuple[Longs, Longs]:
    """Lines that expand to the same text share weights, so they share one distribution.

    Returns each attribute's group, -1 for none, and how many lines each group has.
    """
    group_of, of_line = np.full(attributes, -1), np.arange(ids.shape[1])
    for line, column in enumerate(ids.T):
        used = column[column >= 0]
        met = np.unique(group_of[used])
        met = met[met >= 0]
        group_of[np.isin(group_of, met)] = of_line[np.isin(of_line, met)] = group_of[used] = line
    groups, lines = np.unique(of_line, return_counts=True)
    return np.where(group_of >= 0, np.searchsorted(groups, group_of), -1), lines


def _on_training_data(model: Model, corpus: Corpus, truth: Ints, features: int) -> Iteration:
    """Its objective is -log p(data, labels)."""
    objective, wrong = 0.0, []
    for first, lattice in Scorer(model).lattices(corpus):
        path = truth[corpus.starts[first] :][: lattice.graph.tokens]
        objective -= float(lattice.path_scores(path).sum())
        wrong.append(lattice.best_path() != path)
    tokens = np.concatenate(wrong)
    sentences = np.logical_or.reduceat(tokens, corpus.starts[:-1])
    return Iteration(0, objective, 1.0, float(tokens.mean()), float(sentences.mean()), features, {})
