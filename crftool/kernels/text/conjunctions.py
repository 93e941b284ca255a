"""Which conjunctions of tests hold at each token, 64 tokens to a machine word."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crftool.kernels.arrays import Ints, Longs, Longs2
from crftool.kernels.matrix import SparseMatrix
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel

WORD = 64


class Scratch(NamedTuple):
    passed: Longs  # (all tests,): zeros, and left so
    hits: Longs2  # (conjunctions + 1, 2)
    cursors: Longs  # (WORD,)


@helper
def lowest_bit(word: int) -> int:
    """Counts the ones below it, in the form that LLVM turns into one instruction."""
    x = ~word & (word - 1)
    x -= (x >> 1) & 0x5555555555555555
    x = (x & 0x3333333333333333) + ((x >> 2) & 0x3333333333333333)
    return (((x + (x >> 4)) & 0x0F0F0F0F0F0F0F0F) * 0x0101010101010101) >> 56


@kernel
def match(
    token_tests: SparseMatrix, conjunctions: SparseMatrix, scratch: Scratch, out: SparseMatrix
) -> int:
    """Each token's conjunctions, ascending. Returns the tokens done before `out` ran short."""
    (starts, tests, _), (member_starts, members, _) = token_tests, conjunctions
    (passed, hits, cursors), (out_starts, out_ids, _), tokens = scratch, out, len(starts) - 1
    out_starts[0] = 0
    for first in range(0, tokens, WORD):
        count = min(WORD, tokens - first)
        for t in range(count):
            cursors[t] = 0
            for k in range(starts[first + t], starts[first + t + 1]):
                passed[tests[k]] |= np.int64(1) << t
        found = 0
        for conjunction in range(len(member_starts) - 1):
            word = -1
            for k in range(member_starts[conjunction], member_starts[conjunction + 1]):
                word &= passed[members[k]]
            hits[found, 0], hits[found, 1] = conjunction, word
            found += word != 0
        for k in range(starts[first], starts[first + count]):
            passed[tests[k]] = 0
        for hit in range(found):
            word = hits[hit, 1]
            while word:
                cursors[lowest_bit(word)] += 1
                word &= word - 1
        for t in range(count):
            out_starts[first + t + 1] = out_starts[first + t] + cursors[t]
            cursors[t] = out_starts[first + t]
        if out_starts[first + count] > len(out_ids):
            return first
        for hit in range(found):
            word = hits[hit, 1]
            while word:
                t = lowest_bit(word)
                out_ids[cursors[t]] = hits[hit, 0]
                cursors[t] += 1
                word &= word - 1
    return tokens


@kernel
def append_columns(left: SparseMatrix, right: SparseMatrix, shift: int, out_ids: Ints) -> None:
    """Each row of the first matrix, then that row of the second with `shift` added to its ids."""
    (starts, ids, _), (more_starts, more_ids, _) = left, right
    for row in range(len(starts) - 1):
        ours, theirs = ids[starts[row] : starts[row + 1]], more_ids[more_starts[row] :]
        out = out_ids[starts[row] + more_starts[row] :]
        for k in range(len(ours)):
            out[k] = ours[k]
        for k in range(more_starts[row + 1] - more_starts[row]):
            out[len(ours) + k] = theirs[k] + shift


@kernel
def mark_repeats(starts: Longs, ids: Ints, last_row: Longs) -> None:
    """Replace by -1 each id that its row has already. `last_row` comes as -1 for every id."""
    for row in range(len(starts) - 1):
        for k in range(starts[row], starts[row + 1]):
            if last_row[ids[k]] == row:
                ids[k] = -1
            else:
                last_row[ids[k]] = row
