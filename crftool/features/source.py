"""What every source of attributes gives, so that nothing downstream can tell one from another."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple, Protocol

from crftool.corpus.strings import Strings
from crftool.kernels.arrays import Floats, Ints, Longs

Rereadings = Iterable[tuple[Longs, Ints]]


class Observations(NamedTuple):
    """The attributes of consecutive tokens."""

    starts: Longs  # (tokens + 1,), from 0
    keys: Longs  # the hash of each attribute's name, or ABSENT for none
    values: Floats  # of each key; empty unless the source is numeric


class AttributeSource(Protocol):
    """The attributes of a corpus's tokens, or those of its edges."""

    places: Longs  # (sentences + 1,): how many keys come before each sentence
    numeric: bool

    def observe(self, first: int, last: int) -> Observations:
        """The sentences first..last."""

    def names(self, places: Longs) -> Strings:
        """The names at these ascending places among all the keys."""

    def rereadings(self) -> Rereadings:
        """Keys that several tokens may get from one cell, each with a number for that cell.

        Each pair of arrays has as many for one token as for another, in the order of the tokens.
        """
