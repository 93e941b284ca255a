"""Raw text, where a record is a line, a paragraph or the whole file."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator

from crftool.corpus import limits
from crftool.corpus.sources import Source
from crftool.corpus.text.records import Annotations, Record, as_lines, numbered_lines
from crftool.errors import DataError
from crftool.formats.opening import Lookahead, Opening


def read(source: Source, ahead: Lookahead, opening: Opening) -> Annotations:
    if (unit := opening.options.record) in ("paragraph", "file"):
        batches = numbered_lines(ahead.rest(), source.name, ahead.line)
        joined = _joined(batches, source, unit, ahead.line)
        return Annotations(source.name, _or_bad(joined, source) if unit == "file" else joined)
    return Annotations(source.name, as_lines(ahead.rest(), source.name, ahead.line))


def _or_bad(batches: Iterator[list[Record]], source: Source) -> Iterator[list[Record]]:
    """What is wrong in a file that is one record is that record's fault. A wrong name is not."""
    try:
        yield from batches
    except DataError as error:
        found = re.fullmatch(rf"(?s){re.escape(source.name)}(?::(\d+))?: (.*)", str(error))
        if not (found and (source.path == "-" or os.path.exists(source.path))):
            raise
        yield [Record(int(found[1] or 1), "", fault=found[2])]


def _joined(
    batches: Iterable[Iterable[tuple[int, str]]], source: Source, unit: str, first: int
) -> Iterator[list[Record]]:
    """A paragraph comes as soon as the blank line after it has arrived."""
    held, size = list[str](), 0
    for lines in batches:
        records: list[Record] = []
        for number, line in lines:
            if unit == "file" or line.strip():
                held.append(line)
                if (size := size + len(line) + 1) > limits.MOST_RECORD_BYTES:
                    yield records
                    raise DataError(
                        f"{source.name}:{first}: this {unit} is longer than the limit of"
                        f" {limits.MOST_RECORD_BYTES:,} characters; break it up, or give --record"
                        f" {'paragraph' if unit == 'file' else 'line'}"
                    )
                continue
            records += [Record(first, "\n".join(held))] if held else []
            held, size, first = [], 0, number + 1
        yield records
    if held or unit == "file":
        yield [Record(first, "\n".join(held + [""] * (unit == "file" and source.ends_in_break)))]
