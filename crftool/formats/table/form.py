"""Tells such a table from one with a token on each row, and finds what its columns hold."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from crftool.corpus.label_scheme import type_of
from crftool.corpus.roles import SENTENCE_NAME
from crftool.formats.layouts import TAG_KEYS, TEXT_KEYS, TOKEN_KEYS
from crftool.formats.opening import LOOK_BYTES, Lookahead, Opening
from crftool.formats.table import cells

SAMPLE_ROWS, SAMPLE_BYTES, MOST_TITLES = 200, 1 << 22, 10
STUDIO = "annotation_id"  # Label Studio's column


class Form(NamedTuple):
    delimiter: str  # with a space after it, if the header has that
    has_quotes: bool
    names: Sequence[str] = ()
    first: int = 0  # the rows of the titles and the header
    # The columns
    words: int | None = None  # or the text
    tags: Sequence[int] = ()
    spans: Sequence[int] = ()
    is_listed: bool = False  # the words
    is_by_row: bool = False  # only the text's column is known, and `for_row` shows if it is listed


def find_form(ahead: Lookahead, opening: Opening) -> Form | None:
    options, model = opening.options, opening.purpose.model
    is_given = bool(options.text_field or options.input)
    marks = [opening.separator.decode()] if opening.separator else [*"\t,;|"]
    if options.text_field and not opening.purpose.needs_labels:
        return _by_header(_lines(ahead, opening), marks, options.text_field)
    head = [line[:LOOK_BYTES] for line in itertools.islice(_lines(ahead, opening), MOST_TITLES)]
    is_of_lines = model and model.delimiter == "\t" and opening.purpose.is_stream
    is_ruled_out = re.match(r"# *[\w.]+ *=|# newdoc|#FORMAT=|-DOCSTART-", "".join(head[:1]))
    if not head or marks == [" "] or (is_ruled_out and not is_given):
        return None
    for mark, has_quotes in itertools.product(marks, (False, True)):
        if (mark in "".join(head) or is_given) and (has_quotes or mark == "\t"):
            is_padded = 0 < head[0].count(mark) == head[0].count(f"{mark} ")
            blank = Form(mark + " " * is_padded, has_quotes)
            found = cells.rows(_lines(ahead, opening), blank.delimiter, has_quotes)
            rows = [row.cells for row in itertools.islice(found, SAMPLE_ROWS)]
            form = _fitted(rows, blank, options.text_field, is_given, bool(is_of_lines))
            if form and (has_quotes or (form.tags and not form.is_listed)):
                return form
    return None


def _by_header(lines: Iterator[str], marks: list[str], field: str) -> Form | None:
    """For texts whose labels are not needed, so that a pipe waits for no row."""
    copies = dict(zip(marks, itertools.tee(lines, len(marks)), strict=True))
    rows = {mark: cells.rows(own, f"{mark} ", True) for mark, own in copies.items()}
    above: dict[str, list[list[str]]] = {mark: [] for mark in marks}
    for at, mark in itertools.product(range(MOST_TITLES), marks):
        if row := next((one for one in rows[mark] if one.cells), None):
            names, line = _names(row.cells), "".join(row.lines)
            if (own := _spelt(field, names)) in names and _are_titles(above[mark], row.cells):
                delimiter = mark + " " * (0 < line.count(mark) == line.count(f"{mark} "))
                return Form(delimiter, True, names, at + 1, names.index(own), is_by_row=True)
            above[mark].append(row.cells)
    return None


def _are_titles(above: list[list[str]], header: list[str]) -> bool:
    """A title is a comment, or is narrower than its header but for empty cells at its end."""
    above = [row for row in above if not row[0].startswith("# ")]
    *widths, own = (max(n for n, x in enumerate(row) if x.strip()) for row in (*above, header))
    return all(width < own for width in widths)


def for_row(form: Form, row: list[str]) -> Form:
    """A text is cut already only if it is a list, whatever the other cells hold."""
    cell = row[form.words or 0].strip()
    listed = cells.literal(cell) if cell.startswith(("['", '["')) else None
    return form._replace(is_listed=type(listed) is list and all(type(x) is str for x in listed))


def _names(header: list[str]) -> list[str]:
    names = [name.strip() for name in header]
    return [x if x and x not in names[:n] else f"column {n}" for n, x in enumerate(names)]


def _spelt(field: str, names: Sequence[str]) -> str:
    """As the header has it, which may be in another letter case."""
    alike = [name for name in names if name.lower() == field.lower()]
    return alike[0] if len(alike) == 1 else field


def _lines(ahead: Lookahead, opening: Opening) -> Iterator[str]:
    """A stream that may have a token on each row is not waited for beyond its first sentence."""
    options, first = opening.options, next(ahead.lines(), b"")[:LOOK_BYTES]
    is_named = options.input or options.text_field or re.search(r"(?i)\.[ct]sv\b", opening.name)
    is_live = opening.purpose.is_stream and not is_named
    is_csv = b"\t" not in first and re.search(rb'\w"?[,;] ?"?\w', first) is not None
    names = re.split(r'[\s,;|"]', first.decode(errors="replace").lower())
    is_numbered, is_open = any(map(SENTENCE_NAME.fullmatch, names)), False
    for number, line in enumerate(ahead.lines(SAMPLE_BYTES if is_csv or is_named else LOOK_BYTES)):
        if is_live and not is_open and not line.strip(b' \t,;|"'):
            return
        yield line.decode(errors="replace") + "\n"
        is_open ^= is_csv and line.count(b'"') % 2 == 1  # a cell that goes on in the next line
        is_token = number and not is_open and not re.search(rb"\S \S+ \S|\[", line)
        if is_live and is_numbered and is_token:
            return


def _fitted(
    rows: list[list[str]], blank: Form, field: str | None, is_given: bool, is_of_lines: bool
) -> Form | None:
    """With a header if one will do, and otherwise with none."""
    if not (filled := [row for row in rows if row]):
        return None
    if not (is_given or re.search(r"[^\s,;|] +\S|[\[\x02]", "\n".join(itertools.chain(*filled)))):
        return None
    known = {field.lower()} if field else {*TOKEN_KEYS, *TEXT_KEYS, STUDIO}
    top = list(enumerate(filled[:MOST_TITLES]))
    named = (n for n, row in top if known & {cell.strip().lower() for cell in row})
    usual = [n for n, row in top if not field and {*TAG_KEYS} & {*row}]  # a second header, perhaps
    named = (n for n in named if n in usual or _are_titles(filled[:n], filled[n]))
    at = next(named, next((n for n, row in top if sum(map(bool, row)) > 1), 0))
    header = [name.strip() for name in filled[at]]
    below = itertools.dropwhile(lambda row: row is not filled[at], rows)
    sizes = [len([*run]) for is_row, run in itertools.groupby(below, bool) if is_row]
    numbers = [f"column {n}" for n in range(len(header))]
    trials = [(numbers, at)] * (not field)
    if all(re.fullmatch(r"[^\[\]]{0,60}", x) and not _are_chunks([x.split()]) for x in header):
        trials.insert(0, (_names(header), at + 1))
    for names, first in trials:
        # Blank lines between groups of rows are the ends of sentences.
        has_groups = len(sizes) > 1 and max(sizes[0] - (first - at), *sizes[1:]) > 1
        form, may_be_tokens = blank._replace(names=names, first=first), is_of_lines or has_groups
        found = _Columns(filled[first:], names).roles(form, field, is_given, may_be_tokens)
        # A first row that is as even as the others is no header.
        if found and not (first > at and found.tags and not field and _is_even(header, found)):
            return found
    return None


def _is_even(row: list[str], form: Form) -> bool:
    words, tags = cells.spaced(row[form.words or 0]), cells.spaced(row[form.tags[-1]])
    return len(words) == len(tags) > 2


class _Columns:
    """Of some rows."""

    def __init__(self, rows: list[list[str]], names: Sequence[str]) -> None:
        rows = [row for row in rows if len(row) >= len(names) and not "".join(row[len(names) :])]
        columns = dict(enumerate([row[n].strip() for row in rows] for n in range(len(names))))
        self.spans = [
            n
            for n, own in columns.items()
            if any(map(cells.holds_spans, own)) or {*own} - {""} == {"[]"}
        ]
        others = {n: own for n, own in columns.items() if n not in self.spans}
        self.lists = [
            n
            for n, own in others.items()
            if _share(x[:1] == "[" and type(cells.literal(x)) is list for x in own) >= 0.5
        ]
        self.tags = {
            n: [[tag for tag in cells.tags_in(cell) if tag is not ...] for cell in own]
            for n, own in others.items()
        }
        self.words = {
            n: self.tags[n] if n in self.lists else list(map(cells.spaced, own))
            for n, own in others.items()
        }

    def roles(
        self, form: Form, field: str | None, is_given: bool, may_be_tokens: bool
    ) -> Form | None:
        """None unless the cells show whole sentences, or the user or the header says so."""
        names = list(form.names)
        if field and (field := _spelt(field, names)) not in names:
            return None
        if STUDIO in names and not self.lists and not any(map(self._are_chunks, self.tags)):
            return form._replace(spans=self.spans, words=names.index(field) if field else None)
        words = names.index(field) if field else self._words(names, may_be_tokens)
        if words is None or words not in self.words:
            return None
        # Beside a column with one chunk label on each row, the rows are tokens.
        may_be_tokens |= any(
            _are_chunks(x) and not self._are_chunks(n) for n, x in self.tags.items()
        )
        tags = [
            n
            for n in ([] if self.spans and words not in self.lists else self.tags)
            if n != words
            and (self._are_chunks(n) or self._go_with(n, words, is_given, may_be_tokens))
        ]
        is_unlabelled = field or (words in self.lists and names[words].lower() in TOKEN_KEYS)
        has_spans = self.spans and (not may_be_tokens or self._is_long(words))
        if not (has_spans or tags or is_unlabelled):
            return None
        spans = [] if tags else self.spans
        return form._replace(words=words, tags=tags, spans=spans, is_listed=words in self.lists)

    def _words(self, names: list[str], may_be_tokens: bool) -> int | None:
        """The column that is named so, or else the one with most different words."""
        keys = [name.lower() for name in names]
        named = [keys.index(key) for key in (*TOKEN_KEYS, *TEXT_KEYS) if key in keys]
        texts = [
            n
            for n, rows in self.words.items()
            if all(type(x) is str for row in rows for x in row) and not _are_chunks(rows)
        ]
        texts.sort(key=lambda n: -len({word for row in self.words[n] for word in row}))
        found = [n for n in (*named, *texts) if n in texts and self._is_long(n)]
        if self.spans:
            found = [n for n in (*named, *found) if n in texts and n not in self.lists] + found
        if not may_be_tokens and any(map(self._are_chunks, self.tags)):  # a tag for each character
            found += (n for n in (*named, *texts) if n in texts and self._is_unspaced(n))
        return next(iter(found), None)

    def _is_long(self, column: int) -> bool:
        """Half will do, since some sentences have one word."""
        return column in self.lists or _share(row[1:] for row in self.words[column]) >= 0.5

    def _is_unspaced(self, column: int) -> bool:
        return _share(cells.words_in("".join(row), 2)[1:] for row in self.words[column]) >= 0.5

    def _are_chunks(self, column: int) -> bool:
        """Of whole sentences."""
        rows = self.tags[column]
        return _are_chunks(rows) and (column in self.lists or _share(x[1:] for x in rows) >= 0.5)

    def _go_with(self, column: int, words: int, is_given: bool, may_be_tokens: bool) -> bool:
        """Whether it has a tag for each word. A label of two words often stands beside two."""
        pairs = list(zip(self.tags[column], self.words[words], strict=True))
        lengths = [len(tags) for tags, own in pairs if len(tags) == len(own)]
        if is_given or (column in self.lists and words in self.lists):
            return 2 * len(lengths) >= len(pairs) and max(lengths, default=0) > 1
        is_free = column in self.lists or not may_be_tokens
        return is_free and 4 * len(lengths) >= 3 * len(pairs) and max(lengths, default=0) > 2


def _share(truths: Iterable[object]) -> float:
    found = list(map(bool, truths))
    return sum(found) / max(len(found), 1)


def _are_chunks(rows: list[list[Any]]) -> bool:
    tags = (tag for row in rows for tag in row)
    return _share(type(tag) is str and type_of(tag) is not None for tag in tags) > 0.9
