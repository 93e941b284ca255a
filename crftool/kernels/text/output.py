"""Writes tagged sentences as CRF++'s crf_test does."""

from __future__ import annotations

from typing import NamedTuple

from crftool.kernels.arrays import Bytes, Doubles, Floats2, Ints, Ints2, Longs
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.simd import BLOCK
from crftool.kernels.text.hashing import unsigned
from crftool.kernels.text.splitting import NEWLINE, Packed, copy_blocks

TAB, SPACE, HASH, POINT, SLASH, ZERO = 9, 32, 35, 46, 47, 48
PROBABILITY_BYTES = 8
SPARE_BYTES = 32 + BLOCK  # for a header, a tab and two newlines, and for copying in blocks


class Sheet(NamedTuple):
    """The text of its strings has a BLOCK to spare."""

    vocabulary: Packed
    ids: Ints2  # (tokens, columns); negative where a row is short
    starts: Longs  # (sentences + 1,)
    names: Packed  # of the labels
    marginals: Floats2  # (tokens, labels), read if the verbosity is above 0
    verbosity: int
    label_bytes: int  # the most that may follow the cells of a row


class Paths(NamedTuple):
    sentences: Ints  # (paths,): the sentence of each
    labels: Ints  # the paths, one after another
    ranks: Ints  # (paths,), or empty to print none
    probabilities: Doubles  # (paths,), or empty to print no header


@helper
def _digits(number: int, count: int, out: Bytes, at: int) -> int:
    for i in range(count):
        out[at + count - 1 - i] = ZERO + number % 10
        number //= 10
    return at + count


@helper
def put_integer(number: int, out: Bytes, at: int) -> int:
    count, rest = 1, number
    while rest > 9:
        count, rest = count + 1, rest // 10
    return _digits(number, count, out, at)


@helper
def _append(strings: Packed, which: int, out: Bytes, at: int) -> int:
    begin, end = strings.starts[unsigned(which)], strings.starts[unsigned(which + 1)]
    return copy_blocks(strings.text, begin, end, out, at)


@helper
def _probability(lead: int, value: float, out: Bytes, at: int) -> int:
    millionths = int(min(value, 1.0) * 1e6 + 0.5) if value > 0.0 else 0
    out[at] = lead
    out[at + 1] = ZERO + millionths // 1000000
    out[at + 2] = POINT
    return _digits(millionths, 6, out, at + 3)


@kernel
def write_columns(sheet: Sheet, paths: Paths, out: Bytes, ends: Longs) -> int:
    """As many paths as surely fit. Returns how many; `ends` gets where each one's text ends."""
    (text, bounds), ids, starts, names, marginals, verbosity, label_bytes = sheet
    sentences, labels, ranks, probabilities = paths
    at = position = 0
    room = len(out) - label_bytes - SPARE_BYTES
    for path in range(len(sentences)):
        if at > room:
            return path
        if len(probabilities):
            out[at] = HASH
            at += 1
            if len(ranks):
                out[at] = SPACE
                at = put_integer(ranks[path], out, at + 1)
            at = _probability(SPACE, probabilities[path], out, at)
            out[at] = NEWLINE
            at += 1
        for t in range(starts[sentences[path]], starts[sentences[path] + 1]):
            for column in range(ids.shape[1]):
                value = ids[unsigned(t), column]
                if value >= 0:
                    begin, end = bounds[unsigned(value)], bounds[unsigned(value + 1)]
                    if at + end - begin > room:
                        return path
                    at = copy_blocks(text, begin, end, out, at)
                    out[unsigned(at)] = TAB
                    at += 1
            label = labels[unsigned(position)]
            position += 1
            at = _append(names, label, out, at)
            if verbosity >= 1:
                at = _probability(SLASH, marginals[t, label], out, at)
            for label in range(len(names.starts) - 1 if verbosity >= 2 else 0):
                out[at] = TAB
                at = _append(names, label, out, at + 1)
                at = _probability(SLASH, marginals[t, label], out, at)
            out[unsigned(at)] = NEWLINE
            at += 1
            if at > room:
                return path
        out[at] = NEWLINE
        at += 1
        ends[path] = at
    return len(sentences)
