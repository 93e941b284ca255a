"""Labels that mark chunks, read by conlleval's rules, which also give ill-formed runs a meaning."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from crftool.corpus.schemes import OUTSIDE, ROLES, Spelling, spelling_of
from crftool.kernels.arrays import Array, Bools, Ints, Longs, offsets


class Span(NamedTuple):
    start: int
    end: int  # one past its last token
    type: str  # empty for untyped labels


class Chunker:
    """Finds the chunks in runs of label ids. A label that marks no chunk counts as O."""

    def __init__(self, labels: Sequence[str], spelling: Spelling | None = None) -> None:
        spelling = spelling or spelling_of(labels) or spelling_of(labels, "bio")
        parts = [spelling.parts.get(label, OUTSIDE) if spelling else OUTSIDE for label in labels]
        roles = [ROLES.get(letter, "O") for letter, _ in parts]
        self.letters = [letter for letter, _ in parts]
        self.types = sorted({kind for letter, kind in parts if letter != "O"})
        numbers = {kind: number for number, kind in enumerate(self.types)}
        self.type_of = np.array([-1 if r == "O" else numbers[kind] for r, kind in parts], np.int32)
        self.opens = np.array([role in "BS" for role in roles], np.bool_)
        self.closes = np.array([role in "ES" for role in roles], np.bool_)

    def find(self, ids: Array, starts: Longs) -> tuple[Longs, Longs, Ints]:
        """The first token, the token after the last, and the type of each chunk."""
        types = self.type_of[ids]
        cuts: Bools = np.ones(len(ids) + 1, np.bool_)
        cuts[1:-1] = self.closes[ids[:-1]] | self.opens[ids[1:]] | (types[1:] != types[:-1])
        cuts[starts] = True
        begins = np.flatnonzero(cuts[:-1] & (types >= 0))
        return begins, np.flatnonzero(cuts[1:] & (types >= 0)) + 1, types[begins]


def numbered(sentences: Iterable[Sequence[str]]) -> tuple[list[str], Ints, Longs]:
    """The distinct labels, each token's number among them, and where each sentence starts."""
    sentences = list(sentences)
    numbers: dict[str, int] = {}
    ids = [numbers.setdefault(label, len(numbers)) for labels in sentences for label in labels]
    lengths = np.array([len(labels) for labels in sentences], np.int64)
    return list(numbers), np.array(ids, np.int32), offsets(lengths)


def spans(labels: Sequence[str]) -> list[Span]:
    """The chunks of one sentence."""
    names, ids, starts = numbered([labels])
    chunker = Chunker(names)
    found = zip(*(part.tolist() for part in chunker.find(ids, starts)), strict=True)
    return [Span(begin, end, chunker.types[kind]) for begin, end, kind in found]


def chunker_of(labels: Sequence[str]) -> Chunker | None:
    """None unless they mark chunks."""
    return Chunker(labels, spelling) if (spelling := spelling_of(labels)) else None


def detect_scheme(
    labels: Sequence[str], ids: Array, starts: Longs, spelling: Spelling | None = None
) -> str | None:
    """IOB1, IOB2, BIOES or BILOU; None if the labels are not chunks.

    IOB1 and IOB2 have the same labels, so the text decides: what opens most of the chunks that
    do not follow one of their own type.
    """
    if not (spelling := spelling or spelling_of(labels)):
        return None
    chunker = Chunker(labels, spelling)
    prefixes = set(chunker.letters)
    if prefixes & {"L", "U"}:
        return "BILOU"
    if prefixes & {"E", "S"}:
        return "BIOES"
    begins, _, types = chunker.find(ids, starts)
    apart = begins[np.isin(begins, starts) | (chunker.type_of[ids[begins - 1]] != types)]
    return "IOB2" if 2 * chunker.opens[ids[apart]].sum() >= len(apart) else "IOB1"
