"""What becomes of a piece that no way of splitting leaves even."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from crftool.corpus.formats import mistakes
from crftool.corpus.formats.attempts import Attempt
from crftool.corpus.formats.setting import Setting
from crftool.corpus.options import WIDE_ROW
from crftool.errors import DataError, count_columns

MOST_PADDED_CELLS = 1 << 26


def settle(
    attempts: Sequence[Attempt], setting: Setting, first_line: int, is_first: bool
) -> tuple[Attempt, str | None]:
    """The one to go on with, and a warning. It is still ragged only if uneven rows will do."""
    needs, plain = setting.needs, attempts[0]
    for attempt in attempts[:2] if setting.separator is None else ():
        row = mistakes.ragged_row(attempt, setting, first_line) if len(attempt.ragged) else None
        if row and attempt.fill_blank_tokens():
            return attempt, (
                f"{row}; it starts with white space, so its token is read as blank;"
                " if one is missing, write it in, or remove the row"
            )
    # Where it explains as much, a file with tabs is taken to mean them.
    plausible = [*(other for other in attempts[1:] if other.columns > 1), plain]
    best = min(plausible, key=lambda attempt: len(attempt.ragged))
    row = mistakes.ragged_row(best, setting, first_line)
    remedy = mistakes.remedy_for(best, setting, is_first)
    by_sentence = next(filter(_varies_by_sentence, plausible), None)
    if by_sentence and needs.uneven_from is None and needs.label_column is not None:
        _check_padding(by_sentence, setting, first_line)
        return by_sentence, None
    narrowest = plain.cells.widths(plain.rows).min()
    if needs.uneven_from is None or (needs.last_cells and narrowest < needs.uneven_from):
        named = "; if each sentence has its own, name the labels' column with --label-column"
        raise DataError(f"{row}; {remedy}{named if by_sentence else ''}")
    if mistakes.has_probabilities(best) and setting.options.input != "crfpp":
        raise DataError(f"{row}; {remedy}")
    if narrowest < needs.uneven_from:
        line = plain.rows[plain.cells.widths(plain.rows) < needs.uneven_from][0]
        raise DataError(
            f"{setting.name}:{first_line + line}: this row has"
            f" {count_columns(plain.cells.widths(line[None])[0])}, but the model reads"
            f" {needs.uneven_from}; give it the columns it was trained on"
        )
    _check_padding(plain, setting, first_line)
    if needs.last_cells:
        return plain, f"{row}; as in Wapiti, each row's labels are taken from its end"
    return plain, f"{row}; all are tagged, as in CRF++. To mend it: {remedy}"


def _varies_by_sentence(attempt: Attempt) -> bool:
    """As where each predicate of a sentence adds a column at the end."""
    widths = attempt.cells.widths(attempt.rows)
    changes = np.flatnonzero(np.diff(widths)) + 1
    return bool(widths.min() >= WIDE_ROW and np.isin(changes, attempt.starts()).all())


def _check_padding(attempt: Attempt, setting: Setting, first_line: int) -> None:
    widths = attempt.cells.widths(attempt.rows)
    if len(widths) * widths.max() > max(MOST_PADDED_CELLS, 2 * widths.sum()):
        raise DataError(
            f"{setting.name}:{first_line + attempt.rows[widths.argmax()]}: this row has"
            f" {widths.max():,} columns, far more than the others; put one token on each line"
        )
