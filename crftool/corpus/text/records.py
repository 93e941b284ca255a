"""What every reader of annotated text gives."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from crftool.corpus.sources import Source, as_utf8

DOCUMENT_KEY = "docstart"  # of a record that opens a document, in JSON and XML


class Span(NamedTuple):
    start: int  # in the characters of its record
    end: int
    type: str  # empty for a word
    line: int


class Record(NamedTuple):
    line: int
    text: str
    spans: Sequence[Span] | None = None  # None if it is not labelled
    # Tokens that came ready cut, and then their tags: each by its name, with the labels last.
    columns: dict[str, list[str]] | None = None
    opens_document: bool = False


class Annotations(NamedTuple):
    """A file, as batches of records. Those of a pipe come as soon as they have arrived."""

    name: str  # of the file that has the text
    batches: Iterable[list[Record]]
    spans_name: str | None = None  # if another has the spans; the text is then one document


class RecordFile(NamedTuple):
    format: str
    source: Source
    annotations: Annotations
    is_held: bool = False

    def held(self) -> RecordFile:
        """Read to its end, as one batch."""
        return self._of(list(self.records()))

    def records(self) -> Iterator[Record]:
        return itertools.chain.from_iterable(self.annotations.batches)

    @property
    def has_text(self) -> bool:
        """That is still to be cut. It must be held."""
        return not all(record.columns for record in self.records())

    def ready_cut(self) -> RecordFile | None:
        """Its records that have their tokens, if any do. It must be held."""
        records = [record for record in self.records() if record.columns]
        return self._of(records) if records else None

    def _of(self, records: list[Record]) -> RecordFile:
        return self._replace(annotations=self.annotations._replace(batches=[records]), is_held=True)


def numbered_lines(
    blocks: Iterable[bytes], name: str, line: int
) -> Iterator[Iterable[tuple[int, str]]]:
    """For each block."""
    for block in filter(None, as_utf8(blocks, name, line)):
        lines = block.decode().split("\n")[:-1]
        yield enumerate(lines, line)
        line += len(lines)
