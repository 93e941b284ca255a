"""Sentences that a column marks, in a file that has no blank lines."""

from __future__ import annotations

import re

import numpy as np

from crftool.corpus.cells import Cells
from crftool.kernels.arrays import Bools, Longs

SAMPLE_ROWS = 2000
FEWEST_RUNS = 2


def sentence_beginnings(cells: Cells, rows: Longs, column: int | Longs, counts_rows: bool) -> Bools:
    """Where a new value stands, or where the count of rows starts again."""
    if counts_rows:
        values = cells.column(rows, column)
        numbers = np.array([int(v) if v.isdigit() and len(v) < 10 else -1 for v in values])
        marked = np.flatnonzero(numbers >= 0)
        is_new = np.diff(numbers[marked], prepend=0) <= 0
    else:
        spans = cells.pick(cells.firsts[rows] + column)
        marked = np.flatnonzero(spans.ends > spans.begins)
        is_new = np.diff(spans.keys()[marked], prepend=-1) != 0
    begins = np.zeros(len(rows), np.bool_)
    begins[marked[is_new]] = True
    return begins


def counts_rows(cells: Cells, rows: Longs, column: int) -> bool:
    """Whether it counts up from 0 or 1, and starts again after sentences of unlike lengths."""
    values = cells.column(rows[:SAMPLE_ROWS], column)
    if values[0] not in (b"0", b"1") or not all(v.isdigit() and len(v) < 10 for v in values):
        return False
    numbers = np.array(list(map(int, values)))
    lengths = np.diff(np.flatnonzero(numbers == numbers[0]), append=len(numbers))
    steps_up = np.count_nonzero(np.diff(numbers) == 1)
    # A cycle of one length is more likely a feature, such as the day of the week.
    is_varied = len(set(lengths[:-1].tolist())) > 1 or 1 < len(lengths) < 5
    return is_varied and steps_up == len(numbers) - len(lengths) >= len(lengths)


def lasts(cells: Cells, rows: Longs, column: int) -> bool:
    """Whether a value stays for more than a row, as a sentence's number does."""
    rows = rows[:SAMPLE_ROWS]
    return 3 * int(sentence_beginnings(cells, rows, column, False).sum()) <= 2 * len(rows)


def marking_column(cells: Cells, rows: Longs, columns: range) -> int | None:
    tests = counts_rows, _names_sentences
    return next((c for test in tests for c in columns if test(cells, rows, c)), None)


def _names_sentences(cells: Cells, rows: Longs, column: int) -> bool:
    """Whether its values have digits, last for several rows, and never come back."""
    if not re.search(rb"\d", cells.column(rows[:1], column)[0]):
        return False
    rows = rows[:SAMPLE_ROWS]
    names = cells.column(rows[sentence_beginnings(cells, rows, column, False)], column)
    return FEWEST_RUNS <= len(set(names)) == len(names) <= len(rows) // 2 and all(
        re.search(rb"\d", name) for name in names
    )
