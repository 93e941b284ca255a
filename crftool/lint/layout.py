"""Says what is wrong with a file that is not in even columns, and how to mend it."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from crftool.corpus.text.characters import has_unspaced_script

PATH_HEADER = rb"#( \d+)? \d\.\d{6}"  # of `tag -v` and `-n`, whose output is not data
FEWEST_WORDS = 3  # on a line that is a sentence, on average
DELIMITER_WORDS = {b",": "commas", b";": "semicolons"}
TOKEN_A_LINE = "put one token on each line, and a blank line after each sentence"
RUNNING_TEXT = "for raw text, give `tag` --text, and to learn where words end, give --input words"
PROBABILITIES = "`tag -v` and `tag -n` write probability headers; tag again without them"


class Sample(NamedTuple):
    """The first rows of a file."""

    written: Sequence[bytes]
    firsts: Sequence[bytes]  # the first cell of each
    widths: Sequence[int]
    columns: int
    separator: bytes | None

    @property
    def ragged(self) -> int:
        return sum(
            width > self.columns or (width < self.columns and not self.separator)
            for width in self.widths
        )


def sentence_a_line(sample: Sample) -> str | None:
    first = sample.written[0].strip()
    for mark in (mark for mark in (b"|", b"/", b"_") if mark in first and b"\t" not in first):
        rows = [row.split() for row in sample.written[:20]]
        words = [word for row in rows for word in row]
        if all(mark in word[1:-1] for word in words) and len(words) >= FEWEST_WORDS * len(rows):
            return (
                f"each line is a whole sentence, of word{mark.decode()}tag, where a token a line is"
                f" needed; {TOKEN_A_LINE}, or give --input columns if these are columns"
            )
    return None


def other_delimiter(sample: Sample, labels: Collection[bytes]) -> str | None:
    """`labels` are those of a model."""
    _, firsts, widths, columns, separator = sample
    if separator is not None and (separator not in DELIMITER_WORDS or columns > 1):
        return None
    found = {}
    for mark in sorted(DELIMITER_WORDS.keys() - {separator}):
        # `a,b,c` or `a, b, c`; but not a column of numbers, or one of MeCab's features.
        joined = [
            cell
            for cell, width in zip(firsts, widths, strict=True)
            if mark in cell
            and (columns == 1 or cell.endswith(mark))
            and (width == 1 or len(cell) > 1)
        ]
        is_clear = len(firsts) > 2 or all(x.rpartition(mark)[2] in labels for x in joined)
        if (
            is_clear
            and len(joined) >= 0.75 * len(firsts)
            and re.search(rb"[^\d,;.+-]", b"".join(joined))
        ):
            found[mark] = len(joined)
    if not found:
        return None
    mark = max(found, key=found.__getitem__)
    return (
        f"the columns seem to be separated by {DELIMITER_WORDS[mark]}; give --delimiter"
        f" '{mark.decode()}', or --delimiter space if they are part of the tokens"
    )


def remedy_for(
    row: bytes, is_wide: bool, sample: Sample, may_skip: bool, may_be_wapitis: bool
) -> str:
    """For a ragged row. If `may_skip`, --skip-header would drop the sample's first."""
    count, ragged, separator = len(sample.written), sample.ragged, sample.separator
    if any(re.fullmatch(PATH_HEADER, one) for one in (row, sample.written[0])):
        return PROBABILITIES
    if row[:1].isspace() and not is_wide and not all(x[:1].isspace() for x in sample.written):
        return (
            "it starts with white space, so its token is blank or missing; remove the row, or"
            " write a mark for the token"
        )
    if row == sample.written[0] and 2 * ragged < count:
        flag = " or give --skip-header" * (may_skip and ragged <= 1)
        token = "; if it is one token, give --delimiter tab" * (sample.columns == 1)
        return f"if it is a title or header, remove it{flag}{token}"
    if separator == b"\t":
        return "give every row the same number, and replace a tab inside a cell"
    if separator not in (None, b" "):
        if row.count(b'"') % 2:
            return "close its quote on the same line, since a cell cannot hold a line break"
        return "give every row the same number, and quote a cell that holds the delimiter"
    is_prose = 2 * ragged >= count > 2 and len(set(sample.widths)) > 2
    if may_be_wapitis and sample.columns > 2 and not is_prose:
        spaces = "; if a token holds a space, separate the columns with tabs" * is_wide
        wapiti = "or give --dialect wapiti to read them as it does"
        return f"give every row the same number{spaces}; {wapiti}"
    if (count > 2 or has_unspaced_script(row.decode(errors="ignore"))) and 2 * ragged >= count:
        return f"{TOKEN_A_LINE}; {RUNNING_TEXT}"
    if is_wide:
        return (
            "give every row the same number; if a token holds a space, separate the columns"
            " with tabs and give --delimiter tab"
        )
    return "give every row the same number, and leave only blank lines between sentences"
