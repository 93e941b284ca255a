"""Recognises files that reach the reader of columns with a sentence on each line."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from typing import NamedTuple

from crftool.corpus.options import WIDE_ROW, Purpose
from crftool.corpus.text.characters import has_unspaced_script
from crftool.lazy import cached_property
from crftool.lint.layout import (
    AS_SPANS,
    CHUNK_LABEL,
    IN_PARALLEL,
    SENTENCES,
    UNSPACED_SENTENCES,
    WORD_ENDS,
    Sample,
)

FEWEST_WORDS = 3  # on a line that is a sentence, on average
FEWEST_TELLING_LINES = 20  # to show whether lines are rows
_LABEL = CHUNK_LABEL.decode()
_TAG = rf"(?:{_LABEL}|[A-Z][A-Z\d$+-]*)"
_TYPE, _TEXT = r"[^\W\d][\w.-]{0,40}", r"[^\[\]{}<>]{1,300}"
_MARKS = (
    rf"\[/{_TYPE}\]",  # [PER]Ada[/PER]
    rf"\{{\{{{_TYPE}:{_TEXT}\}}\}}",  # {{PER:Ada}}
    rf'\[{_TEXT}\](?:\({_TYPE}[:)]|\[?\{{ *")',  # [Ada](PER) and [Ada]{"entity": "PER"}
    rf"\[(?:[A-Z]{{2,40}}|{_TYPE} ?:) {_TEXT}\]",  # [PER Ada] and [person : Ada]
    rf"\[[@$]{_TEXT}\*\]",  # [@Ada#PER*]
    rf"<START:{_TYPE}>|</{_TYPE}>",  # <START:person> Ada <END> and <PER>Ada</PER>
)


class Lines:
    """The first rows of a file as text, and what they show together."""

    def __init__(self, sample: Sample, opening: bytes, name: str, purpose: Purpose) -> None:
        self.sample, self.opening, self.name, self.purpose = sample, opening, name, purpose
        self.texts = [row.decode(errors="replace").strip() for row in sample.written]
        self.words = [text.split() or [""] for text in self.texts]
        self.length = sum(map(len, self.words)) / len(self.words)
        self.is_uneven = 4 * sample.ragged >= len(self.texts)

    def matching(self, pattern: str) -> list[int]:
        match = re.compile(pattern).match
        return [row for row, text in enumerate(self.texts) if match(text)]

    def has(self, pattern: bytes) -> bool:
        """Anywhere in the opening, with its comments."""
        return re.search(pattern, self.opening, re.MULTILINE) is not None

    @cached_property
    def is_unspaced(self) -> bool:
        return 2 * sum(map(has_unspaced_script, self.texts)) > len(self.texts)

    @cached_property
    def ends_in_tags(self) -> bool:
        tagged = (row[1:] and re.fullmatch(_TAG, row[-1]) for row in self.words)
        return 4 * sum(map(bool, tagged)) >= 3 * len(self.words)

    @cached_property
    def is_text(self) -> bool:
        """Whether the lines could be running text, and are not laid out as columns are."""
        if self.ends_in_tags or (self.sample.has_sentences and not self.is_uneven):
            return False
        later = [word for row in self.words for word in row[1:] or row]
        spelled = sum(bool(re.search(r"[^\W\dA-Z_]", word)) and "=" not in word for word in later)
        is_long = self.length >= FEWEST_WORDS or self.is_unspaced
        return is_long and 2 * spelled > len(later)

    def are_tagged(self) -> bool:
        has_tabs = any("\t" in text for text in self.texts)
        if self.is_uneven:
            return self.length >= FEWEST_WORDS - 1
        return self.length >= FEWEST_WORDS and not (has_tabs and self.sample.has_sentences)

    def are_labels(self) -> bool:
        """Even columns of labels alone may be true and predicted ones, or other taggers'."""
        is_scored = self.purpose.is_positional and not self.purpose.reads
        return self.is_uneven or not (self.sample.has_sentences or is_scored)

    def are_sentences(self) -> bool:
        """With no mark to go by, only their last words tell them from rows with labels."""
        purpose, count = self.purpose, len(self.words)
        if os.path.basename(self.name).startswith("seq.in") and not self.ends_in_tags:
            return self.is_uneven or not self.sample.has_sentences
        is_free = purpose.is_positional or purpose.uneven_from not in (None, WIDE_ROW)
        if is_free or not self.is_text or self.length < FEWEST_WORDS or count < 2:
            return False
        if purpose.label_column is not None and not self.is_uneven:
            return False
        lasts = [row[-1] for row in self.words]
        if 4 * sum(last[-1:] in ".?!。？！" for last in lasts) >= 3 * count:
            return True
        is_varied = len(set(lasts)) > max(2, count / 4)
        if self.is_uneven:
            return is_varied
        # A lemma or a prefix begins as the word does.
        echoes = sum(row[0][:2].lower() in {w[:2].lower() for w in row[1:]} for row in self.words)
        is_telling = self.length > FEWEST_WORDS or count >= FEWEST_TELLING_LINES
        return is_varied and is_telling and 2 * echoes < count


class Sign(NamedTuple):
    line: str  # a pattern for the start of a row
    share: float  # of the rows that must match it; one always must
    holds: Callable[[Lines], bool]
    message: str
    shows_in_widths: bool = False  # so the row to name is the first uneven one


def _tagged(mark: str) -> Sign:
    return Sign(
        rf"(?!.*(?<!\S)\S(?:[^\s{mark}]*\S)?(?!\S))",  # no word lacks the mark inside it
        0.75,
        Lines.are_tagged,
        f"each line is a whole sentence, of word{mark}tag; give --input word/tag",
    )


_RASA = f"this is Rasa's training data, with spans marked as [text](type); {AS_SPANS}"
_MARKED = rf"(?!.*\t).*?(?:{'|'.join(_MARKS)})"
_INLINE = f"spans are marked with brackets in running text; {AS_SPANS}"
TAGGED_WORDS = tuple(map(_tagged, "|/_"))
# The first that fits is taken.
SIGNS = (
    Sign(
        "",
        0,
        lambda x: x.has(rb"^ *- +(intent|synonym|regex|lookup): ") and x.has(rb"^ +examples:"),
        _RASA,
    ),
    Sign(
        r"[-*+] ",
        0.5,
        lambda x: x.has(rb"^## *(intent|synonym|regex|lookup):") and not x.ends_in_tags,
        _RASA,
    ),
    Sign(
        rf"(?:{_LABEL}\s+)+{_LABEL}$",
        0.75,
        Lines.are_labels,
        f"each line holds the labels of a whole sentence, and no words; {IN_PARALLEL}",
    ),
    Sign(_MARKED, 0.25, lambda x: not x.ends_in_tags, _INLINE),
    *TAGGED_WORDS,
    Sign(_MARKED, 0, lambda x: x.is_text, _INLINE),
    Sign(
        r"[^ \t]+$",
        0.75,
        lambda x: x.ends_in_tags,
        "ideographic or no-break spaces stand between the columns; replace them with tabs",
    ),
    Sign(
        r"[^ \t\u3000]+\u3000[^ \t]+$",
        0.25,
        lambda x: not x.ends_in_tags,
        f"each line is a whole sentence, with ideographic spaces between its words; {WORD_ENDS}",
    ),
    Sign(
        r"[^\t]*$",
        0.9,
        lambda x: x.is_unspaced and x.are_sentences(),
        f"each line is a whole sentence, with no labels; {UNSPACED_SENTENCES}",
        shows_in_widths=True,
    ),
    Sign(
        r"[^\t]*$",
        0.9,
        Lines.are_sentences,
        f"each line is a whole sentence, with no labels; {SENTENCES}",
        shows_in_widths=True,
    ),
)


def other_layout(
    sample: Sample, opening: bytes, name: str, purpose: Purpose
) -> tuple[int, str] | None:
    """The first row that shows one, and what to say. A stream's opening shows too little."""
    widths, columns = sample.widths, sample.columns
    lasts = (row.split()[1:][-1:] for row in sample.written[:FEWEST_TELLING_LINES])
    is_plain = all(last and re.fullmatch(_TAG.encode(), last[0]) for last in lasts)
    if is_plain and sample.has_sentences and not sample.ragged:
        return None  # as for most files, which need not wait for the signs
    lines = Lines(sample, opening, name, purpose)
    for sign in TAGGED_WORDS if purpose.is_stream else SIGNS:
        rows = lines.matching(sign.line) if sign.holds(lines) else []
        if rows and len(rows) >= sign.share * len(lines.texts):
            undo = " (or --input columns if these are columns)" * (not sample.ragged)
            odd = (row for row in rows if sign.shows_in_widths and widths[row] != columns)
            return next(odd, rows[0]), sign.message + undo
    return None
