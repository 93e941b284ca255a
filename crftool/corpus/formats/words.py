"""Plain lines: raw text, or words with spaces between them."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Iterator

from crftool.corpus.sources import Source
from crftool.corpus.text.records import Annotations, Record, Span, numbered_lines

_CONLLU = re.compile(rb"(?:#[^\n]*\n|\n)*1(?:-\d+)?(?:\t[^\t\n]+){9}\n")


def read_text(source: Source, blocks: Iterator[bytes], line: int) -> Annotations:
    batches = numbered_lines(blocks, source.name, line)
    return Annotations(source.name, (list(itertools.starmap(Record, one)) for one in batches))


def read_words(source: Source, blocks: Iterator[bytes], line: int) -> Annotations:
    """A treebank's words will do as well."""
    head = next(blocks, b"")
    batches = numbered_lines(itertools.chain([head], blocks), source.name, line)
    if _CONLLU.match(head):
        return Annotations(source.name, [list(_treebank(itertools.chain.from_iterable(batches)))])
    return Annotations(source.name, ([_record(n, t.split()) for n, t in one] for one in batches))


def _record(line: int, words: list[str]) -> Record:
    bounds = itertools.pairwise(itertools.accumulate(map(len, words), initial=0))
    return Record(line, "".join(words), [Span(start, end, "", line) for start, end in bounds])


def _treebank(lines: Iterable[tuple[int, str]]) -> Iterator[Record]:
    for _, block in itertools.groupby(lines, lambda line: not line[1].strip()):
        rows = [(n, found[1]) for n, text in block if (found := re.match(r"\d+\t([^\t]+)", text))]
        if rows:
            yield _record(rows[0][0], [word for _, word in rows])
