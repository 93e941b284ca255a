"""ItemSequence."""

from __future__ import annotations

import itertools
from collections.abc import Iterable

from crftool.corpus.items import END, Item, Items


class ItemSequence:
    """The features of one sentence, converted once for any number of uses.

    A token is a list of strings, or a dict. `{"k": "v"}` is the attribute `k:v`; a number or a
    bool is the value of `k`; a dict, a list, a set or a NumPy array puts `k:` before its own.
    """

    def __init__(self, pyseq: Iterable[Item] | ItemSequence) -> None:
        self._items: Items = items_of(pyseq)

    def items(self) -> list[dict[str, float]]:
        """For each token, its attributes and their values."""
        own = self._items
        numbers = dict(zip(own.places, own.numbers, strict=True)) | dict.fromkeys(own.zeros, 0)
        entries = [
            [(name.partition(END)[0], float(numbers.get(at, 1)))]
            for at, name in enumerate(own.names)
        ]
        for at, prefix, block in own.blocks:
            entries[at] = [(f"{prefix}{i}", value) for i, value in enumerate(block.tolist())]
        spans = itertools.pairwise(own.starts)
        return [dict(itertools.chain.from_iterable(entries[begin:end])) for begin, end in spans]

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return f"<ItemSequence of size {len(self)}>"


def items_of(
    xseq: Iterable[Item] | ItemSequence, number: int | None = None, keeps_zeros: bool = True
) -> Items:
    """Zeros matter to training alone, where they make their attribute and label a pair."""
    if isinstance(xseq, ItemSequence):
        return xseq._items
    return Items(xseq, number, keeps_zeros, as_crfsuite=True)
