"""Makes an object of each row, as JSON would have it."""

from __future__ import annotations

import io
import itertools
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

from crftool.corpus.sources import Source, as_utf8
from crftool.corpus.text.records import BATCH_RECORDS, Annotations, Record
from crftool.corpus.text.units import AFTER_NEWLINES
from crftool.errors import DataError, count_columns, quoted, warn
from crftool.formats import other_keys
from crftool.formats.layouts import SPAN_KEYS
from crftool.formats.objects import ObjectReader
from crftool.formats.opening import Lookahead, Opening
from crftool.formats.span_lists import Fault
from crftool.formats.table import cells
from crftool.formats.table.form import STUDIO, Form, find_form, for_row


def read(source: Source, ahead: Lookahead, opening: Opening) -> Annotations:
    if not (form := find_form(ahead, opening)):
        field = opening.options.text_field
        cause = f"is called {quoted(field)}" if field else "seems to hold sentences"
        cause += f", and the first line is {quoted(next(ahead.lines(), b''), 200)}"
        raise DataError(
            f"{source.name}:{ahead.line}: no column {cause}; give the table a header, and name the"
            " text's column there with --text-field"
        )
    return Annotations(source.name, _batches(ahead, opening, form), units=AFTER_NEWLINES)


def _batches(ahead: Lookahead, opening: Opening, form: Form) -> Iterator[list[Record]]:
    """Each has the rows that have arrived."""
    options = replace(opening.options, text_field=None)  # that column becomes `text`
    taken, purpose = opening.purpose.output_keys, opening.purpose._replace(output_keys=())
    reader = ObjectReader(opening._replace(options=options, purpose=purpose))
    end = arrived = ahead.line

    def lines() -> Iterator[str]:
        nonlocal arrived
        for block in as_utf8(ahead.rest(), opening.name, end):
            arrived += block.count(b"\n")
            yield from io.StringIO(block.decode(), newline="\n")

    above: list[list[str]] = []  # the titles and the header, which `cat` may have repeated
    may_be_texts = purpose.keeps_records and not (form.tags or form.spans or form.is_listed)
    batch: list[Record] = []
    for written, row, is_unclosed in cells.rows(lines(), form.delimiter, form.has_quotes):
        line, end = end, end + len(written)
        if purpose.keeps_records and written == ['""\n'] and len(form.names) == 1:
            row = [""]  # as pandas writes a missing text
        if row and len(above) < form.first:
            above.append(row)
        elif row in above and not may_be_texts:
            if taken:
                warn(f"{opening.name}:{line}: this row repeats the header, so it is left out")
        elif row:
            try:
                _check(row, form, is_unclosed)
                own = for_row(form, row) if form.is_by_row else form
                for one in reader.records(_object(row, own, purpose.needs_labels), line):
                    batch.append(one._replace(others=_others(row, own, one, taken)))
            except Fault as fault:
                extent = f". The row runs to line {end - 1}" * (len(written) > 1)
                batch.append(Record(line, "", fault=f"{fault}{extent}"))
        if end == arrived or len(batch) >= BATCH_RECORDS:
            yield batch
            batch = []
    reader.report()


def _others(row: list[str], form: Form, record: Record, taken: Collection[str]) -> str:
    """Its cells, but for the one that the output has under the same name."""
    if not taken:
        return ""
    found = dict(itertools.zip_longest(form.names, row[: len(form.names)], fillvalue=""))
    own = next(iter(record.columns or ["text"]))
    if own in taken and (form.words is None or form.names[form.words] == own):
        found.pop(own, None)
    return other_keys.pasted(other_keys.encoded(found), taken)


def _check(row: list[str], form: Form, is_unclosed: bool) -> None:
    names, remedy = form.names, "put each cell that holds the delimiter in quotes"
    if "".join(row[len(names) :]).strip() or len(row) <= max(form.words or 0, *form.tags, 0):
        raise Fault(
            f"this row has {count_columns(len(row))}, but the first has {len(names)}; {remedy},"
            " and close every quote"
        )
    if is_unclosed:
        raise Fault(
            "a quote in this row is not closed; close every quote, and double any in a cell"
        )


def _object(row: list[str], form: Form, needs_labels: bool) -> dict[str, Any]:
    names = form.names
    if not needs_labels and form.words is not None:
        if form.is_listed:
            cell = row[form.words]
            return {
                "tokens": _checked(cells.literal(cell.strip() or "[]"), cell, names[form.words])
            }
        if form.tags:
            count = len(cells.tags_in(row[form.tags[-1]].strip()))
            return {"tokens": cells.words_in(row[form.words], count)}
        given = (
            cells.literal(x) for n, x in enumerate(row) if n != form.words and cells.holds_spans(x)
        )
        found = next((one for one in given if type(one) is list), [])
        own = {"label": [list(x) if type(x) is tuple else x for x in found]} if found else {}
        return {"text": row[form.words]} | own
    value: dict[str, Any] = dict(itertools.zip_longest(names, row[: len(names)], fillvalue=""))
    # A column of spans may be empty in all the rows that showed the form.
    late = (n for n, cell in enumerate(row) if n != form.words and cells.holds_spans(cell))
    spans = [] if form.tags else [names[n] for n in dict.fromkeys([*form.spans, *late])]
    for name in [*spans, *[names[form.words or 0]] * form.is_listed]:
        value[name] = _checked(cells.literal(value[name].strip() or "[]"), value[name], name)
    for name in map(names.__getitem__, form.tags):
        value[name] = _checked(cells.tags_in(value[name].strip()), value[name], name)
    if spans and STUDIO not in value and not {*spans} & {*SPAN_KEYS}:
        if len(spans) > 1:
            both = " and ".join(map(quoted, spans[:2]))
            raise Fault(f"both {both} hold spans; join them, or call the one to read `label`")
        value["label"] = value.pop(spans[0])
    if form.words is None:
        return value
    words = value.pop(names[form.words])
    if form.tags and not form.is_listed:
        words = cells.words_in(words, len(value[names[form.tags[-1]]]))
    return value | {"text" if type(words) is str else "tokens": words}


def _checked(found: Any, cell: str, name: str) -> list[Any]:
    found = found.get("entities") if type(found) is dict else found
    if type(found) is not list or ... in found:
        cause = "lost its middle when NumPy printed it" if " ... " in cell else "is no list"
        raise Fault(
            f"{quoted(cell)} in {quoted(name)} {cause}; write it as JSON, or export the data as"
            " JSON lines"
        )
    return [list(one) if type(one) is tuple else one for one in found]
