"""Labels from the spans whose probability reaches a threshold, the likeliest where they overlap."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crftool.corpus.chunks import Chunker, spelled
from crftool.corpus.label_scheme import LabelScheme
from crftool.corpus.predictions import MILLION
from crftool.kernels.arrays import Doubles, Floats2, Ints, Ints2, Longs
from crftool.kernels.inference.conditionals import (
    Chunking,
    Conditionals,
    keep_apart,
    likely_chunks,
)
from crftool.tagging.span_marginals import rules_by_state

ROUNDING = 1e-3  # more than float32 can add to a path's probability


def why_no_threshold(schemes: Sequence[LabelScheme], is_tree: bool) -> str | None:
    if is_tree:
        return "--threshold chooses spans, which a tree does not have; leave it out"
    if schemes[1:]:
        return "--threshold chooses the spans of one column of labels, not several; leave it out"
    if not schemes[0].marks_spans:
        return (
            "--threshold chooses spans, and these labels mark none; if each run of a label is a"
            " span, give --scheme io, and otherwise leave it out"
        )
    return None


class Threshold(NamedTuple):
    least: float  # a probability that is printed as the threshold reaches it
    chunker: Chunker
    added: list[str]  # labels that a span or a gap may need, and that the model lacks
    spelling: Ints  # the label for each of those that `spelled` gives

    @classmethod
    def of(cls, threshold: float, names: Sequence[str], chunker: Chunker) -> Threshold:
        none = np.empty(0, np.int64)
        needed = spelled(chunker.scheme, chunker.types, (none,) * 3, np.zeros(1, np.int64))[0]
        added = [name for name in dict.fromkeys(needed) if name not in names]
        spelling = np.array(list(map([*names, *added].index, needed)), np.int32)
        return cls(threshold - 0.5 / MILLION, chunker, added, spelling)

    @property
    def gap(self) -> int:
        """The tokens that must part two spans of a type, for the labels to tell them apart."""
        return int(self.chunker.scheme.name == "IO")

    def unsure(self, best: Doubles) -> Longs:
        """The sentences to search, from the probability of each one's best path.

        Where that is high, its spans all pass, and too little is left for any other to.
        """
        return np.flatnonzero(best < max(self.least, 1 - self.least) + ROUNDING)

    def labels(
        self, chain: Conditionals, marginals: Floats2, shown: Ints2, best: Ints, unsure: Longs
    ) -> Ints:
        """`marginals` are by state. `shown` has each state's label, and `best` the best paths'."""
        graph = chain.graph
        is_unsure = np.isin(np.arange(graph.sentences), unsure).repeat(np.diff(graph.starts))
        found, chances = self._likely(chain, marginals * is_unsure[:, None], shown)
        order = np.argsort(-chances, kind="stable")
        is_kept, owners = np.zeros(len(order), np.bool_), np.full(graph.tokens, -1, np.int32)
        keep_apart(found, order, graph.parents, self.gap, owners, is_kept)
        kept, (scheme, types, *_) = np.flatnonzero(is_kept), self.chunker
        begins, ends, kinds = self.chunker.find(best, graph.starts)
        is_sure = ~is_unsure[begins]
        chunks = (
            np.append(begins[is_sure], found.begins[kept]),
            np.append(ends[is_sure], found.ends[kept]),
            np.append(kinds[is_sure], found.types[kept]),
        )
        return self.spelling[spelled(scheme, types, chunks, graph.starts)[1]]

    def _likely(
        self, chain: Conditionals, marginals: Floats2, shown: Ints2
    ) -> tuple[Chunking, Doubles]:
        rules, scratch = rules_by_state(self.chunker, shown), np.empty((2, shown.shape[1]))
        room, count = -1, len(marginals)
        while count > room:  # only a very low threshold needs a second try
            room = count
            (begins, ends), chances = np.empty((2, room), np.int64), np.empty(room)
            found = Chunking(*rules, begins, ends, np.empty(room, np.int32))
            kinds = len(self.chunker.types)
            count = likely_chunks(chain, marginals, found, kinds, self.least, scratch, chances)
        return found, chances[:count]
