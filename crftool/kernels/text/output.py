"""Writes tagged sentences as CRF++'s crf_test does."""

from __future__ import annotations

from typing import NamedTuple

from crftool.kernels.arrays import Bytes, Doubles, Floats2, Ints, Ints2, Longs
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.text.splitting import NEWLINE, Packed, append

TAB, SPACE, HASH, POINT, SLASH, ZERO = 9, 32, 35, 46, 47, 48
PROBABILITY_BYTES = 8
HEADER_BYTES = 32


class Sheet(NamedTuple):
    vocabulary: Packed
    ids: Ints2  # (tokens, columns); negative where a row is short
    starts: Longs  # (sentences + 1,)
    names: Packed  # of the labels
    marginals: Floats2  # (tokens, labels), read if the verbosity is above 0
    verbosity: int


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
def _probability(lead: int, value: float, out: Bytes, at: int) -> int:
    millionths = int(min(value, 1.0) * 1e6 + 0.5) if value > 0.0 else 0
    out[at] = lead
    out[at + 1] = ZERO + millionths // 1000000
    out[at + 2] = POINT
    return _digits(millionths, 6, out, at + 3)


@kernel
def write_columns(sheet: Sheet, paths: Paths, out: Bytes, ends: Longs) -> int:
    """`ends` gets where each path's text ends."""
    vocabulary, ids, starts, names, marginals, verbosity = sheet
    sentences, labels, ranks, probabilities = paths
    at = position = 0
    for path in range(len(sentences)):
        if len(probabilities):
            out[at] = HASH
            at += 1
            if len(ranks):
                out[at] = SPACE
                count, limit = 1, 10
                while ranks[path] >= limit:
                    count, limit = count + 1, limit * 10
                at = _digits(ranks[path], count, out, at + 1)
            at = _probability(SPACE, probabilities[path], out, at)
            out[at] = NEWLINE
            at += 1
        for t in range(starts[sentences[path]], starts[sentences[path] + 1]):
            for column in range(ids.shape[1]):
                value = ids[t, column]
                if value >= 0:
                    at = append(vocabulary, value, out, at)
                    out[at] = TAB
                    at += 1
            label = labels[position]
            position += 1
            at = append(names, label, out, at)
            if verbosity >= 1:
                at = _probability(SLASH, marginals[t, label], out, at)
            for label in range(len(names.starts) - 1 if verbosity >= 2 else 0):
                out[at] = TAB
                at = append(names, label, out, at + 1)
                at = _probability(SLASH, marginals[t, label], out, at)
            out[at] = NEWLINE
            at += 1
        out[at] = NEWLINE
        at += 1
        ends[path] = at
    return at
