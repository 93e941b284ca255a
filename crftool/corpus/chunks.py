"""Runs of labels to spans and back, by conlleval's rules, which give ill-formed runs a meaning."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crftool.corpus.label_scheme import LabelScheme
from crftool.corpus.labels import UNKNOWN
from crftool.corpus.tag_names import are_numbers
from crftool.kernels.arrays import Array, Bools, Ints, Longs


class Chunker(NamedTuple):
    """A scheme, worked out for some numbered labels. All arrays are (labels,)."""

    scheme: LabelScheme
    types: list[str]
    type_of: Ints  # -1 outside
    opens: Bools
    closes: Bools
    is_strict: bool = False  # then it finds only the chunks that are well formed

    @classmethod
    def of(cls, labels: Sequence[str], scheme: LabelScheme) -> Chunker:
        return chunkers(labels, [scheme], every=True)[0]

    def find(self, ids: Array, starts: Longs) -> tuple[Longs, Longs, Ints]:
        """The first token, the token after the last, and the type of each chunk."""
        codes = (self.type_of << 2 | self.opens << 1 | self.closes).astype(np.int32).take(ids)
        before, after, inside = codes[:-1], codes[1:], codes >= 0
        cuts: Bools = np.ones(len(ids) + 1, np.bool_)
        cuts[1:-1] = (before ^ after) & ~3 | before & 1 | after & 2
        cuts[starts] = True
        begins, ends = np.flatnonzero(cuts[:-1] & inside), np.flatnonzero(cuts[1:] & inside) + 1
        if self.is_strict:
            begins, ends = self._well_formed(ids, starts, begins, ends)
        return begins, ends, codes.take(begins) >> 2

    def _well_formed(
        self, ids: Array, starts: Longs, begins: Longs, ends: Longs
    ) -> tuple[Longs, Longs]:
        """By the rules of seqeval's strict mode."""
        is_loose = self.faults(ids, starts)[0]
        if self.scheme.name == "IOB1":
            # A B that follows no chunk of its type is outside, and spoils a lone B just before it.
            spoils = np.append(is_loose, False)
            spoils[starts] = False
            begins = begins + is_loose[begins]
            is_sound = (begins < ends) & ~(spoils[ends] & self.opens[ids[ends - 1]])
        else:  # IOE has no letter to open a chunk with
            has_opener = ~is_loose[begins] | (self.closes.any() and not self.opens.any())
            is_sound = has_opener & self.rules()[2][ids[ends - 1]]
        return begins[is_sound], ends[is_sound]

    def rules(self) -> tuple[Ints, Ints, Bools]:
        """The type that each label needs before it or -1, the type that it lets go on, and whether
        a chunk may stop there.
        """
        types, inside, name = self.type_of, self.type_of >= 0, self.scheme.name
        # In IOB1, B only parts two chunks of one type.
        continues = self.opens if name in ("IOB1", "IO") else inside & ~self.opens
        needs = np.where(continues, types, np.int32(-1))
        if name not in ("BIOES", "BILOU", "BMES"):
            return needs, types, np.ones(len(types), np.bool_)
        unfinished = inside & ~self.closes
        return needs, np.where(unfinished, types, np.int32(-1)), ~unfinished

    def faults(self, ids: Array, starts: Longs) -> tuple[Bools, Bools]:
        """The tokens that continue no chunk, and those that leave theirs open."""
        needs, offers, may_stop = self.rules()
        needs, offers, may_stop = needs[ids], offers[ids], may_stop[ids]
        offered, goes_on = np.roll(offers, 1), np.roll(needs >= 0, -1)
        offered[starts[starts < len(ids)]], goes_on[starts[1:] - 1] = -1, False
        return (needs >= 0) & (needs != offered), ~(may_stop | goes_on)


def chunkers(
    labels: Sequence[str], schemes: Sequence[LabelScheme], every: bool = False
) -> list[Chunker]:
    """One for each column of the labels that marks spans, or for `every` one. They share types."""
    rows = [label.split("\t", len(schemes) - 1) for label in labels]
    columns = [
        (scheme, [scheme.parse(row[at]) for row in rows])
        for at, scheme in enumerate(schemes)
        if every or scheme.marks_spans
    ]
    types = sorted({kind for _, parts in columns for role, kind in parts if role != "O"})
    numbers = {kind: number for number, kind in enumerate(types)}
    return [
        Chunker(
            scheme,
            types,
            np.array([-1 if role == "O" else numbers[kind] for role, kind in parts], np.int32),
            np.array([role in "BS" for role, _ in parts], np.bool_),
            np.array([role in "ES" for role, _ in parts], np.bool_),
        )
        for scheme, parts in columns
    ]


def token_chunker(labels: Sequence[str]) -> Chunker:
    """For running text whose labels mark no chunks: each token is a span, of its label's type.

    Numbers give none, since any of them might stand for O.
    """
    types = [] if are_numbers(labels) else [name for name in labels if name not in ("O", UNKNOWN)]
    numbers, always = {name: at for at, name in enumerate(types)}, np.ones(len(labels), np.bool_)
    type_of = np.array([numbers.get(name, -1) for name in labels], np.int32)
    return Chunker(LabelScheme(), types, type_of, always, always)


def spelled(
    scheme: LabelScheme, types: Sequence[str], chunks: tuple[Longs, Longs, Array], starts: Longs
) -> tuple[list[str], Ints]:
    """The inverse of `Chunker.find`: labels, some of them alike, and which each token has."""
    begins, ends, kinds = chunks
    steps = np.zeros(starts[-1] + 1, np.int32)
    steps[begins] += 4 * kinds + 1
    steps[ends] -= 4 * kinds + 1
    ids = np.cumsum(steps[:-1], dtype=np.int32)
    if scheme.name == "IOB1":
        ids[begins[(ids[begins - 1] == ids[begins]) & ~np.isin(begins, starts)]] += 1
    else:
        ids[begins] += 1
        ids[ends - 1] += 2
    return [scheme.outside, *(scheme.spell(role, kind) for kind in types for role in "IBES")], ids
