"""Small files share one batch, since most of what a small batch costs is setting it up."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from dataclasses import replace

import numpy as np

from crftool.corpus.batch import Batch
from crftool.corpus.cells import Cells
from crftool.corpus.strings import Spans
from crftool.errors import Error
from crftool.kernels.arrays import Longs, offsets

GROUP_BYTES = 1 << 17
GROUP_BATCHES = 500


def groups(paths: Iterable[str], read: Callable[[str], Iterable[Batch]]) -> Iterator[list[Batch]]:
    """In order. Nothing is held back for a pipe, nor lost to a fault that comes after it."""
    held: list[Batch] = []
    size, like = 0, None  # and the batch that the others must be like
    try:
        for path in paths:
            is_file = path != "-" and os.path.isfile(path)
            if held and not is_file:
                yield held
                held, size, like = [], 0, None
            for batch in read(path):
                own = len(batch.cells.spans.text)
                may_share = is_file and own < GROUP_BYTES and _may_share(batch)
                is_full = size >= GROUP_BYTES or len(held) >= GROUP_BATCHES
                if like and (is_full or not (may_share and _are_alike(like, batch))):
                    yield held
                    held, size, like = [], 0, None
                if not may_share:
                    yield [batch]
                    continue
                held.append(batch)
                size, like = size + own, like if like and len(like.rows) else batch
    except Error:
        if held:
            yield held
        raise
    if held:
        yield held


def _may_share(batch: Batch) -> bool:
    """A lone row may be a sentence, which has a warning of its own."""
    if batch.past or batch.items or batch.widths is not None:
        return False
    return batch.schema.has_records or (batch.schema.format == "columns" and len(batch.rows) != 1)


def _are_alike(one: Batch, other: Batch) -> bool:
    """Marks and comments alone go with any rows."""
    if one.schema.has_records or (len(one.rows) and len(other.rows)):
        return one.schema == other.schema
    return (one.schema.format, one.schema.source_encoding) == (
        other.schema.format,
        other.schema.source_encoding,
    )


def joined(parts: Sequence[Batch]) -> Batch:
    """Of files that were read alike, to be tagged as one. It is no use for messages."""
    first = next((part for part in parts if len(part.rows)), parts[0])

    def stacked(arrays: Iterable[Longs], shifts: Longs) -> Longs:
        arrays = list(arrays)
        return np.concatenate(arrays) + np.repeat(shifts[:-1], list(map(len, arrays)))

    def sums(arrays: Iterable[Sized], more: int = 0) -> Longs:
        return offsets(np.array(list(map(len, arrays))) + more)

    texts, begins, ends = zip(*(part.cells.spans for part in parts), strict=True)
    places, cells = sums(texts), sums(begins)
    spans = Spans(np.concatenate(texts), stacked(begins, places), stacked(ends, places))
    # A line that is neither blank nor a row follows each, so the writer sees no neighbours.
    gap = np.ones(int(first.token_offsets is None), np.int64)
    filled = np.concatenate([one for part in parts for one in (part.cells.filled, gap)])
    lines = sums((part.cells.filled for part in parts), len(gap))
    firsts = stacked((p.cells.firsts[: len(p.cells.filled) + len(gap)] for p in parts), cells)
    tokens, sentences = sums(p.rows for p in parts), sums((p.starts for p in parts), -1)
    records = [part.token_offsets for part in parts if part.token_offsets]
    others = [
        text
        for part, own in zip(parts, records, strict=False)
        for text in part.others or [""] * len(own.record_begins)
    ]
    return replace(
        first,
        cells=Cells(spans, np.append(firsts, cells[-1]), filled),
        rows=stacked((part.rows for part in parts), lines),
        starts=np.append(stacked((part.starts[:-1] for part in parts), tokens), tokens[-1]),
        marks=stacked((part.marks for part in parts), lines),
        opens_document=False,
        comments={
            at + line: text
            for part, at in zip(parts, lines.tolist(), strict=False)
            for line, text in part.comments.items()
        },
        token_offsets=records[0].join(records) if records else None,
        others=others if any(others) else None,
        lines=None,
        documents=stacked(map(_document_starts, parts), sentences),
    )


def _document_starts(batch: Batch) -> Longs:
    """Before the first mark each sentence stands alone, as a document of its own does."""
    marked = batch.sentences_after_marks() if len(batch.marks) else batch.documents
    if marked is None or not len(marked):
        return np.arange(min(len(batch.starts) - 1, 1 if batch.opens_document else len(batch.rows)))
    return np.concatenate([np.arange(1 if batch.opens_document else marked[0]), marked])
