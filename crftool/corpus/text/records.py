"""What every reader of annotated text gives."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from crftool.corpus.cells import count_lines
from crftool.corpus.sources import Source, as_utf8
from crftool.lazy import cached_property

DOCUMENT_KEY = "docstart"  # of a record that opens a document, in JSON and XML
EXACT = "exact"  # the unit of spans that are known to count code points
BATCH_RECORDS = 1000


class Span(NamedTuple):
    start: int  # in its record
    end: int
    type: str  # empty for a word
    line: int
    quote: str | None = None  # its text, if the file repeats that


class Record(NamedTuple):
    line: int
    text: str
    spans: Sequence[Span] | None = None  # None if it is not labelled
    # Tokens that came ready cut, and then their tags: each by its name, with the labels last.
    columns: dict[str, list[str]] | None = None
    opens_document: bool = False
    is_partial: bool = False  # the text outside its spans is unknown, and not O
    may_be_unseen: bool = False  # its tool writes no spans for that too
    unit: str | None = None  # of the offsets, if the record shows its tool
    fault: str | None = None  # why it cannot be read, and the remedy
    number: int = 0  # from 1, if it shares its line with other records
    others: str = ""  # its other keys, as in `Corpus.others`


class Lines(Sequence[Record]):
    """Records of raw text, one a line. They are made only for those who ask for them."""

    def __init__(self, data: bytes, first: int) -> None:
        """The last line too ends in a newline. Raises UnicodeDecodeError."""
        self.data, self.text = data, data.decode()
        self.first, self._count = first, count_lines(data)

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        return self._records[index]

    def __iter__(self) -> Iterator[Record]:
        return iter(self._records)

    def numbered(self) -> Iterable[tuple[int, str]]:
        return enumerate(self.text.split("\n")[:-1], self.first)

    @cached_property
    def _records(self) -> list[Record]:
        return list(itertools.starmap(Record, self.numbered()))


class LineFault(Exception):
    """What is wrong at a line, and the remedy. It spoils the record that the line is in."""

    def __init__(self, line: int, cause: str) -> None:
        self.line, self.cause = line, cause


class Annotations(NamedTuple):
    """A file, as batches of records. Those of a pipe come as soon as they have arrived."""

    name: str  # of the file that has the text
    batches: Iterable[Sequence[Record]]
    spans_name: str | None = None  # if another has the spans; the text is then one document
    units: tuple[str, ...] = ()  # that its offsets may count; none if they are checked already

    @property
    def name_in_messages(self) -> str:
        """Of the file that has the spans, whose lines they count."""
        return self.spans_name or self.name


class RecordFile(NamedTuple):
    format: str
    source: Source
    annotations: Annotations
    is_held: bool = False

    def held(self) -> RecordFile:
        """Read to its end, as one batch."""
        return self.of(list(self.records()))

    def records(self) -> Iterator[Record]:
        return itertools.chain.from_iterable(self.annotations.batches)

    @property
    def has_text(self) -> bool:
        """That is still to be cut. It must be held."""
        return not all(record.columns for record in self.records())

    def ready_cut(self) -> RecordFile | None:
        """Its records that have their tokens, if any do. It must be held."""
        records = [record for record in self.records() if record.columns]
        return self.of(records) if records else None

    def of(self, records: list[Record]) -> RecordFile:
        return self._replace(annotations=self.annotations._replace(batches=[records]), is_held=True)


def numbered_lines(
    blocks: Iterable[bytes], name: str, line: int
) -> Iterator[Iterable[tuple[int, str]]]:
    """For each block."""
    return map(Lines.numbered, as_lines(blocks, name, line))


def as_lines(blocks: Iterable[bytes], name: str, line: int) -> Iterator[Lines]:
    """For each block."""
    for block in filter(None, blocks):
        try:
            lines = Lines(block, line)
        except UnicodeDecodeError:  # those before the fault come first
            yield from as_lines(as_utf8([block], name, line), name, line)
            raise
        yield lines
        line += len(lines)


def batched(records: Iterable[Record]) -> Iterator[list[Record]]:
    """For the formats that no co-process speaks."""
    rest = iter(records)
    while batch := list(itertools.islice(rest, BATCH_RECORDS)):
        yield batch
