"""Sentences of feature dicts, with their labels, to a Corpus. Only integer arrays are kept."""

from __future__ import annotations

import functools
import itertools
from array import array
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from crftool.corpus.blocks import Block, block_names
from crftool.corpus.corpus import FROM_PYTHON, Corpus
from crftool.corpus.items import (
    Item,
    Items,
    WrongType,
    WrongValue,
    as_bytes,
    as_text,
    joined,
    shown,
    with_blocks,
)
from crftool.corpus.schema import ATTRIBUTES
from crftool.corpus.strings import Spans, Strings, Vocabulary
from crftool.errors import counted, place, quoted
from crftool.kernels.arrays import Array, Floats, Floats2, Ints, offsets
from crftool.kernels.matrix import SparseMatrix

BATCH_NAMES = 1 << 16
FEWEST_DENSE = 32  # the numbers of a shorter array are ordinary attributes
MISSING, EITHER = "\x1e", "\x1f"  # stand for None, and join a set of labels, unless the user says
_NO_MORE: Any = object()


class _Stacked:
    """`Rows` that stay apart, since a copy of them all would double the memory."""

    def __init__(self, rows: list[Floats]) -> None:
        self._rows, self.shape = rows, (len(rows), len(rows[0]))

    def __getitem__(self, which: Array) -> Floats2:
        rows = [self._rows[row] for row in which.tolist()]
        return np.array(rows, np.float32).reshape(len(rows), self.shape[1])


class ItemCollector:
    def __init__(self, missing: str | None = None, either: str | None = None) -> None:
        self.lengths: list[int] = []  # of every sentence, the empty ones too
        self.labels: dict[str, int] = {}  # as they are written, in order of appearance
        self.missing, self.either = missing, either  # set once they are needed
        self.block_sizes: dict[str, int] = {}  # by the prefix of their names
        self.label_ids = array("i")
        self._vocabulary = Vocabulary()
        self._pending: list[Items] = []
        self._waiting = 0  # names and numbers
        self._parts: list[SparseMatrix] = []
        self._dense: dict[str, tuple[array[int], list[Floats]]] = {}  # tokens, and their arrays

    def add(self, items: Items, labels: Iterable[Any] | None, number: int) -> None:
        """No labels are labels that are not known. `number` is for messages.

        A sentence that is refused leaves nothing behind.
        """
        written = self._written(labels, len(items), number)
        if items.blocks:
            self.block_sizes = self._sizes_with(items, number)
        numbers = self.labels
        self.label_ids.extend([numbers.setdefault(label, len(numbers)) for label in written])
        self.lengths.append(len(items))
        self._pending.append(items)
        self._waiting += len(items.names) + sum(len(block) for *_, block in items.blocks)
        if self._waiting >= BATCH_NAMES:
            self._flush()

    def corpus(self) -> Corpus:
        """All that was added so far."""
        self._flush()
        self._parts = [matrix := SparseMatrix.stack(self._parts)]
        names = self._vocabulary.add(Strings.of(map(as_bytes, [*self.labels, ""])).spans())
        ids = np.full((matrix.height, 2), names[-1])
        ids[:, 0] = names[np.array(self.label_ids, np.int32)]
        lengths = np.array(self.lengths, np.int64)
        return Corpus(
            self._vocabulary.strings(),
            ids,
            offsets(lengths[lengths > 0]),
            np.arange(len(lengths), dtype=np.int32).repeat(lengths),
            [(0, FROM_PYTHON)],
            schema=ATTRIBUTES,
            items=matrix,
            blocks=tuple(self._block(prefix, matrix.height) for prefix in self._dense),
        )

    def choices(self, written: str) -> list[str]:
        """The labels that one of `labels` stands for: none, if it is not known."""
        if written == self.missing:
            return []
        return written.split(self.either) if self.either else [written]

    def plain_labels(self) -> list[str]:
        """In order of appearance."""
        return list(dict.fromkeys(one for written in self.labels for one in self.choices(written)))

    def _written(self, labels: Iterable[Any] | None, tokens: int, sentence: int) -> list[str]:
        if labels is None:
            return [self._label(None, sentence, 0)] * tokens
        if isinstance(labels, bytes | dict | set) or not isinstance(labels, Iterable):
            raise WrongType(
                f"{place(sentence)}: its labels are {shown(labels)}; give a list, with one for"
                " each token"
            )
        given = list(labels)
        if len(given) != tokens:
            raise WrongValue(
                f"{place(sentence, min(len(given), tokens))}: The numbers of items and labels"
                f" differ: |x| = {tokens}, |y| = {len(given)}; give one label for each token"
            )
        return [y if type(y) is str else self._label(y, sentence, t) for t, y in enumerate(given)]

    def _label(self, label: object, sentence: int, token: int) -> str:
        if isinstance(label, str | bytes):
            return as_text(label)
        if label is None:
            self.missing = self.missing or MISSING
            return self.missing
        if isinstance(label, set | frozenset) and label:
            self.either = self.either or (EITHER if len(label) > 1 else None)
            choices = sorted(self._label(one, sentence, token) for one in label)
            return (self.either or "").join(choices)
        raise WrongType(
            f"{place(sentence, token)}: the label is {shown(label)}; give a string, a set"
            " of strings for one of several, or None if it is not known"
        )

    def _sizes_with(self, items: Items, sentence: int) -> dict[str, int]:
        sizes = dict(self.block_sizes)
        for at, prefix, block in items.blocks:
            if sizes.setdefault(prefix, len(block)) != len(block):
                token = int(np.searchsorted(items.starts, at, "right")) - 1
                raise WrongValue(
                    f"{place(sentence, token)}: the array {quoted(prefix[:-1])} has"
                    f" {counted(len(block), 'number')}, but earlier ones have {sizes[prefix]:,};"
                    " give them all one length"
                )
        return sizes

    def _flush(self) -> None:
        batch, self._pending, self._waiting = self._pending, [], 0
        names = list(itertools.chain.from_iterable(items.names for items in batch))
        text = np.frombuffer(joined(names), np.uint8)
        ends = np.flatnonzero(text == 0)
        ids = self._vocabulary.add(Spans(text, np.append(0, ends + 1)[:-1], ends))
        firsts = offsets(np.array([len(items.names) for items in batch], np.int64)).tolist()
        placed = list(zip(firsts, batch, strict=False))
        starts = np.array(
            [0] + [at + end for at, one in placed for end in one.starts[1:]], np.int64
        )
        matrix = SparseMatrix(starts, ids)
        if any(items.places or items.zeros for items in batch):
            matrix = SparseMatrix(starts, ids, np.ones(len(ids), np.float32))
            for at, items in placed:
                own = items.values()
                matrix.values[at : at + len(own)] = own
        blocks = [(at + i, name, block) for at, one in placed for i, name, block in one.blocks]
        if blocks:
            matrix = self._with_blocks(matrix, blocks)
        self._parts.append(matrix)

    def _with_blocks(
        self, matrix: SparseMatrix, blocks: list[tuple[int, str, Floats]]
    ) -> SparseMatrix:
        """Of the latest tokens. A long array goes to its dense block, and leaves no entry."""
        places = np.searchsorted(matrix.starts, [at for at, _, _ in blocks], "right") - 1
        tokens = places + len(self.label_ids) - matrix.height
        for token, (at, prefix, numbers) in zip(tokens.tolist(), blocks, strict=True):
            if len(numbers) >= FEWEST_DENSE:
                owners, rows = self._dense.setdefault(prefix, (array("i"), []))
                owners.append(token)
                rows.append(numbers)
                matrix.ids[at] = -1
        if short := [block for block in blocks if len(block[2]) < FEWEST_DENSE]:
            matrix = SparseMatrix(*with_blocks(*matrix, short, functools.cache(self._block_ids)))
        return matrix.renumber()

    def _block(self, prefix: str, tokens: int) -> Block:
        (owners, rows), which = self._dense[prefix], np.full(tokens, -1, np.int32)
        which[np.array(owners)] = np.arange(len(owners))
        return Block(as_bytes(prefix), _Stacked(rows.copy()), which, is_centred=False)

    def _block_ids(self, prefix: str, size: int) -> Ints:
        return self._vocabulary.add(block_names(as_bytes(prefix), size).spans())


def per_sentence(given: Any, name: str) -> Iterable[Any]:
    if isinstance(given, str | bytes | dict) or not isinstance(given, Iterable):
        raise WrongType(f"{name} is {shown(given)}; give a list with an entry for each sentence")
    return given


def paired(sentences: Iterable[Any], labellings: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
    """X and y, either of which may be a generator."""
    both = per_sentence(sentences, "X"), per_sentence(labellings, "y")
    for number, pair in enumerate(itertools.zip_longest(*both, fillvalue=_NO_MORE)):
        if pair[0] is _NO_MORE or pair[1] is _NO_MORE:
            short, long = "Xy" if pair[0] is _NO_MORE else "yX"
            raise WrongValue(
                f"{place(number)}: {short} ends after {counted(number, 'sentence')}, but {long}"
                " goes on; give X and y the same length"
            )
        yield pair


def collect(
    sentences: Iterable[Iterable[Item] | Items],
    labellings: Iterable[Iterable[Any]] | None = None,
    missing: str | None = None,
    either: str | None = None,
) -> ItemCollector:
    collector = ItemCollector(missing, either)
    unlabelled = ((sentence, None) for sentence in per_sentence(sentences, "X"))
    pairs = unlabelled if labellings is None else paired(sentences, labellings)
    for number, (sentence, labels) in enumerate(pairs):
        items = sentence if isinstance(sentence, Items) else Items(sentence, number)
        collector.add(items, labels, number)
    return collector
