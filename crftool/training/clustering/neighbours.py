"""Counts the words of raw text and their neighbours, in one pass and in bounded memory."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from crftool.corpus.index import KeyIndex
from crftool.corpus.strings import Strings, Vocabulary
from crftool.corpus.text.token_offsets import TokenOffsets
from crftool.corpus.text.tokeniser import Tokeniser
from crftool.kernels.arrays import Ints, Longs

REACH = 2  # tokens on each side
BITS = 22  # of a word's number. Words that first come after so many others are not counted
EDGE, UNCOUNTED = 0, (1 << BITS) - 1  # the first stands between sentences
STRIDE = 1 << 20  # tokens that are counted at a time
MOST_PAIRS = 7_000_000  # with more, the rarest are forgotten


class Neighbours(NamedTuple):
    """Words are in lower case."""

    keys: Longs  # of each word
    counts: Longs
    pairs: Longs  # a word, a later word, and their distance less 1, in BITS bits each
    pair_counts: Ints

    @property
    def tokens(self) -> int:
        return int(self.counts[EDGE + 1 :].sum())


def count_neighbours(
    texts: Iterable[TokenOffsets],
    tokeniser: Tokeniser,
    progress: Callable[[int], object],
) -> Neighbours:
    """`progress` is told of each further number of tokens."""
    index, counts = KeyIndex(Strings.of([b""]).keys()), np.zeros(UNCOUNTED + 1, np.int64)
    pairs, pair_counts = np.empty(0, np.int64), np.empty(0, np.int32)
    for ids in _in_strides(_numbered(text, tokeniser, index, progress) for text in texts):
        counts += np.bincount(ids[REACH:], minlength=len(counts))
        pairs, pair_counts = _added(pairs, pair_counts, ids.astype(np.int64))
    keys = index.keys[:UNCOUNTED]
    return Neighbours(keys, counts[: len(keys)], pairs, pair_counts)


def _numbered(
    text: TokenOffsets, tokeniser: Tokeniser, index: KeyIndex, progress: Callable[[int], object]
) -> Ints:
    """Its tokens, with edges after each sentence."""
    vocabulary = Vocabulary()
    which = vocabulary.add(text.cells())
    keys = Strings.of(
        word.decode().lower().encode() for word in vocabulary.strings().tolist()
    ).keys()
    ids = index.add(keys)[0] if len(index) < UNCOUNTED else index.find(keys)
    ids[(ids < 0) | (ids > UNCOUNTED)] = UNCOUNTED
    progress(len(which))
    return np.insert(ids[which], text.sentence_starts(tokeniser)[1:].repeat(REACH), EDGE)


def _in_strides(parts: Iterable[Ints]) -> Iterator[Ints]:
    """Each begins with the last tokens of the one before. They are the same for a pipe."""
    held, size = [np.full(REACH, EDGE, np.int32)], REACH
    for part in parts:
        held.append(part)
        size += len(part)
        while size >= REACH + STRIDE:
            ids = np.concatenate(held)
            yield ids[: REACH + STRIDE]
            held, size = [ids[STRIDE:]], size - STRIDE
    yield np.concatenate(held)


def _added(pairs: Longs, counts: Ints, ids: Longs) -> tuple[Longs, Ints]:
    """Uses up the counts."""
    codes = [
        (ids[REACH - far : -far] << BITS | ids[REACH:]) << BITS | far - 1
        for far in range(1, REACH + 1)
    ]
    found, more = np.unique(np.concatenate(codes), return_counts=True)
    places = np.searchsorted(pairs, found)
    is_old = np.append(pairs, -1)[places] == found
    counts[places[is_old]] = (counts[places[is_old]] + more[is_old]).clip(max=2**31 - 1)
    places = places[~is_old]
    pairs, counts = (
        np.insert(pairs, places, found[~is_old]),
        np.insert(counts, places, more[~is_old]),
    )
    while len(pairs) > MOST_PAIRS:
        kept = counts > np.partition(counts, len(pairs) // 4)[len(pairs) // 4]
        pairs, counts = pairs[kept], counts[kept]
    return pairs, counts
