"""Says what is wrong with a file that is not in even columns, and how to mend it."""

from __future__ import annotations

import re

import numpy as np

from crftool.corpus.formats.asides import PATH_HEADER
from crftool.corpus.formats.attempts import Attempt
from crftool.corpus.formats.setting import Setting
from crftool.corpus.text.characters import has_unspaced_script
from crftool.errors import DataError, count_columns, quoted

SAMPLE_ROWS = 200
FEWEST_SAMPLE_ROWS = 3  # fewer could all be commas or numbers
FEWEST_WORDS = 3  # on a line that is a sentence, on average
DELIMITER_WORDS = {b",": "commas", b";": "semicolons"}
TOKEN_A_LINE = "put one token on each line, and a blank line after each sentence"
RUNNING_TEXT = "for raw text, give `tag` --text, and to learn where words end, give --input words"


def refuse_other_layouts(attempt: Attempt, setting: Setting, first_line: int) -> None:
    """Of the file's first rows: those that hold whole sentences, or have another delimiter."""
    if not len(attempt.rows):
        return
    where, separator = f"{setting.name}:{first_line + attempt.rows[0]}", setting.separator
    if setting.options.input is None and (kind := _sentence_a_line(attempt)):
        raise DataError(
            f"{where}: each line is a whole sentence, of {kind}, where a token a line is needed;"
            f" {TOKEN_A_LINE}, or give --input columns if these are columns"
        )
    splits_nothing = separator in DELIMITER_WORDS and attempt.columns == 1
    if (separator is None or splits_nothing) and (mark := _delimiter(attempt, separator)):
        raise DataError(
            f"{where}: the columns seem to be separated by {DELIMITER_WORDS[mark]}; give"
            f" --delimiter '{mark.decode()}', or --delimiter space if they are part of the tokens"
        )


def _sentence_a_line(attempt: Attempt) -> str | None:
    first = attempt.written(int(attempt.rows[0])).strip()
    for mark in (b"|", b"/", b"_"):
        if mark not in first or b"\t" in first:
            continue
        rows = [attempt.written(line).split() for line in attempt.rows[:20].tolist()]
        words = [word for row in rows for word in row]
        is_tagged = all(mark in word[1:-1] for word in words)
        if is_tagged and len(words) >= FEWEST_WORDS * len(rows):
            return f"word{mark.decode()}tag"
    return None


def _delimiter(attempt: Attempt, separator: bytes | None) -> bytes | None:
    rows = attempt.rows[:SAMPLE_ROWS]
    if len(rows) < FEWEST_SAMPLE_ROWS:
        return None
    firsts, widths = attempt.cells.column(rows, 0), attempt.cells.filled[rows].tolist()
    found = {}
    for mark in DELIMITER_WORDS.keys() - {separator}:
        # `a,b,c` or `a, b, c`; but not a column of numbers, or one of MeCab's features.
        joined = [
            cell
            for cell, width in zip(firsts, widths, strict=True)
            if mark in cell
            and (attempt.columns == 1 or cell.endswith(mark))
            and (width == 1 or len(cell) > 1)
        ]
        if len(joined) >= 0.75 * len(rows) and re.search(rb"[^\d,;.+-]", b"".join(joined)):
            found[mark] = len(joined)
    return max(sorted(found), key=lambda mark: found[mark], default=None)


def has_probabilities(attempt: Attempt) -> bool:
    lines = attempt.rows[0], attempt.ragged[0]
    return any(re.fullmatch(PATH_HEADER, attempt.written(int(line))) for line in lines)


def ragged_row(attempt: Attempt, setting: Setting, first_line: int) -> str:
    """Where the first one is, and what it has."""
    line = int(attempt.ragged[0])
    width = int(attempt.cells.widths(attempt.ragged[:1])[0])
    return (
        f"{setting.name}:{first_line + line}: this row has {count_columns(width)}, but others have"
        f" {attempt.columns}: {quoted(attempt.written(line).rstrip())}"
    )


def remedy_for(attempt: Attempt, setting: Setting, is_first: bool) -> str:
    """For the first ragged row. `is_first` if no earlier piece had rows."""
    line, ragged, rows = int(attempt.ragged[0]), attempt.ragged, attempt.rows
    written, is_wide = attempt.written(line), attempt.cells.filled[line] > attempt.columns
    if has_probabilities(attempt):
        return "`tag -v` and `tag -n` write probability headers; tag again without them"
    if attempt.lacks_token(line):
        return (
            "it starts with white space, so its token is blank or missing; remove the row, or"
            " write a mark for the token"
        )
    if is_first and line == rows[0] and 2 * len(ragged) < len(rows):
        is_alone = len(ragged) == 1 and not attempt.cells.filled[:line].any()
        flag = " or give --skip-header" if is_alone and not setting.options.skip_header else ""
        token = "; if it is one token, give --delimiter tab" if attempt.columns == 1 else ""
        return f"if it is a title or header, remove it{flag}{token}"
    if setting.separator not in (None, b" "):
        if written.count(b'"') % 2 and setting.separator != b"\t":
            return "close its quote on the same line, since a cell cannot hold a line break"
        held = "replace a tab inside a cell" if setting.separator == b"\t" else ""
        return (
            f"give every row the same number, and {held or 'quote a cell that holds the delimiter'}"
        )
    is_prose = 2 * len(ragged) >= len(rows) > 2 and len(np.unique(attempt.cells.filled[rows])) > 2
    if setting.needs.may_be_wapitis and attempt.columns > 2 and not is_prose:
        spaces = "; if a token holds a space, separate the columns with tabs" * bool(is_wide)
        wapiti = "or give --dialect wapiti to read them as it does"
        return f"give every row the same number{spaces}; {wapiti}"
    seems_text = len(rows) > 2 or has_unspaced_script(written.decode(errors="ignore"))
    if seems_text and 2 * len(ragged) >= len(rows):
        return f"{TOKEN_A_LINE}; {RUNNING_TEXT}"
    if is_wide:
        return (
            "give every row the same number; if a token holds a space, separate the columns"
            " with tabs and give --delimiter tab"
        )
    return "give every row the same number, and leave only blank lines between sentences"
