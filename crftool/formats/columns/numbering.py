"""Sentences that a column marks, in a file that has no blank lines."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from crftool.corpus.cells import Cells
from crftool.kernels.arrays import Bools, Longs

SAMPLE_ROWS = 2000


def sentence_beginnings(cells: Cells, rows: Longs, column: int | Longs, counts_rows: bool) -> Bools:
    """Where a new value stands, or where the count of rows starts again."""
    if counts_rows:
        values = cells.column(rows, column)
        numbers = np.array([int(v) if _is_number(v) else -1 for v in values])
        marked = np.flatnonzero(numbers >= 0)
        is_new = np.diff(numbers[marked], prepend=0) <= 0
    else:
        spans = cells.pick(cells.firsts[rows] + column)
        marked = np.flatnonzero(spans.ends > spans.begins)
        is_new = np.diff(spans.keys()[marked], prepend=-1) != 0
    begins = np.zeros(len(rows), np.bool_)
    begins[marked[is_new]] = True
    return begins


def counts_rows(values: Iterator[bytes], from_any: bool) -> bool:
    """Whether a column counts rows, and does not name sentences. A count starts at 0 or 1, or
    `from_any` number.

    It takes values only until that is clear and the first sentence has ended.
    """
    first = previous = next(values, b"")
    may_count, has_changed, repeats = (
        first in (b"0", b"1") or (from_any and _is_number(first)),
        False,
        0,
    )
    for value in values:
        if may_count and value == first != previous:
            return True
        repeats += value == first
        has_changed |= value not in (first, b"")
        rises = may_count and _is_number(value) and int(value) == int(previous) + 1
        may_count = rises or (may_count and value == first and repeats < 2)
        if has_changed and not may_count:
            return False
        previous = value
    return may_count and has_changed and not repeats


def marking_column(cells: Cells, rows: Longs, columns: range) -> int | None:
    """The first that plainly marks sentences."""
    tests = _counts_plainly, _names_plainly
    return next((c for test in tests for c in columns if test(cells, rows[:SAMPLE_ROWS], c)), None)


def lasts(cells: Cells, rows: Longs, column: int) -> bool:
    """Whether a value stays for more than a row, as a sentence's name does."""
    return 3 * int(sentence_beginnings(cells, rows, column, False).sum()) <= 2 * len(rows)


def _counts_plainly(cells: Cells, rows: Longs, column: int) -> bool:
    """Whether it counts up from 0 or 1, and starts again after sentences of unlike lengths."""
    values = cells.column(rows, column)
    if values[0] not in (b"0", b"1") or not all(map(_is_number, values)):
        return False
    numbers = np.array(list(map(int, values)))
    lengths = np.diff(np.flatnonzero(numbers == numbers[0]), append=len(numbers))
    steps_up = np.count_nonzero(np.diff(numbers) == 1)
    # A cycle of one length is more likely a feature, such as the day of the week.
    is_varied = len(set(lengths[:-1].tolist())) > 1 or 1 < len(lengths) < 5
    return is_varied and steps_up == len(numbers) - len(lengths) >= len(lengths)


def _names_plainly(cells: Cells, rows: Longs, column: int) -> bool:
    """Whether its values have digits, last for several rows, and never come back."""
    if not re.search(rb"\d", cells.column(rows[:1], column)[0]):
        return False
    names = cells.column(rows[sentence_beginnings(cells, rows, column, False)], column)
    are_runs = 1 < len(set(names)) == len(names) <= len(rows) // 2
    return are_runs and all(re.search(rb"\d", name) for name in names)


def _is_number(cell: bytes) -> bool:
    return cell.isdigit() and len(cell) < 10
