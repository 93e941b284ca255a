"""What every reader of annotated text gives."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from crftool.errors import DataError, quoted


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


class Annotations(NamedTuple):
    """A file, as batches of records. Those of a pipe come as soon as they have arrived."""

    name: str  # of the file that has the text
    batches: Iterable[list[Record]]
    spans_name: str | None = None  # if another has the spans; the text is then one document


def decoded(data: bytes, name: str, first_line: int) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        line = first_line + data.count(b"\n", 0, error.start)
        raise DataError(
            f"{name}:{line}: {quoted(data[error.start : error.end])} is not UTF-8, and text must be"
            " cut between characters; name its encoding with --encoding, such as latin-1 or gbk"
        ) from None


def numbered_lines(
    blocks: Iterable[bytes], name: str, line: int
) -> Iterator[Iterable[tuple[int, str]]]:
    """For each block."""
    for block in filter(None, blocks):
        lines = decoded(block, name, line).split("\n")[:-1]
        yield enumerate(lines, line)
        line += len(lines)
