"""Tagged sentences as crf_test prints them."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from crftool.corpus.batch import Batch
from crftool.corpus.cells import DOCUMENT_MARK
from crftool.corpus.corpus import Corpus
from crftool.corpus.predictions import Decoded
from crftool.corpus.strings import Strings
from crftool.kernels.arrays import Longs, cut, offsets
from crftool.kernels.text.output import PROBABILITY_BYTES, Paths, Sheet, write_columns

BATCH_BYTES = 1 << 21  # -n and -v2 multiply the text, so it is written a few paths at a time
BATCH_TOKENS = 1 << 16
MARK_LABEL = b"O"


def write(
    batch: Batch,
    corpus: Corpus,
    parts: Iterable[Decoded],
    labels: Strings,
    verbosity: int,
    mark: bytes,
) -> Iterator[bytes]:
    """Each row of `corpus` with its label, among the lines that were no rows.

    -DOCSTART- gets the label `mark`. Where the corpus has no columns, comments are left out.
    """
    kept = {} if batch.schema.is_conllu else _kept_lines(batch, corpus.columns > 0, mark)
    lines, texts = list(kept), list(kept.values())
    tokens = np.searchsorted(batch.rows, np.array(lines, np.int64))
    following = np.searchsorted(batch.starts, tokens, "right") - 1  # the sentence of the next row
    rows_before = (tokens - batch.starts[following]).tolist()
    done = int(np.searchsorted(tokens, 0, "right"))
    yield b"".join(texts[:done])
    for decoded in parts:
        if done == len(lines):
            yield from (text for _, text, _ in _paths(corpus, decoded, labels, verbosity))
            continue
        # A line stands after the last path of the sentence before it, or in the first of its own.
        paths = np.searchsorted(decoded.sentences, following - decoded.first)
        homes = (paths - np.equal(rows_before, 0)).tolist()
        due = int(np.searchsorted(tokens, batch.starts[decoded.last], "right"))
        for first, text, ends in _paths(corpus, decoded, labels, verbosity):
            at = 0
            while done < due and (home := homes[done] - first) < len(ends):
                end = resume = int(ends[home])
                if rows_before[done]:
                    path = text[ends[home - 1] if home else 0 : end]
                    rows = path.split(b"\n", rows_before[done] + bool(len(decoded.probabilities)))
                    end = resume = end - len(rows[-1])
                elif batch.rows[tokens[done] - 1] == lines[done] - 1:
                    end -= 1  # with no blank line above it, one in the output would shift the rest
                yield text[at:end] + texts[done]
                at, done = resume, done + 1
            yield text[at:]


def _kept_lines(batch: Batch, with_cells: bool, mark: bytes) -> dict[int, bytes]:
    """In order, each with the blank line that follows it, if one does."""
    cells = batch.cells
    kept = {line: text for line, text in batch.comments.items() if text and with_cells}
    for line in set(batch.marks.tolist()) - batch.comments.keys():
        kept[line] = b"\t".join([*(cells.line(line) if with_cells else []), mark])
    blanks = {line for line in kept if line + 1 < len(cells.filled) and not cells.filled[line + 1]}
    return {line: kept[line] + (b"\n\n" if line in blanks else b"\n") for line in sorted(kept)}


def _paths(
    corpus: Corpus, decoded: Decoded, labels: Strings, verbosity: int
) -> Iterator[tuple[int, bytes, Longs]]:
    """Batches of paths: the number of the first, their text, and where each one's ends."""
    starts = corpus.starts[decoded.first : decoded.last + 1]
    ids = np.ascontiguousarray(corpus.ids[starts[0] : starts[-1]])
    starts = starts - starts[0]
    label_bytes = len(labels.text) + PROBABILITY_BYTES + 2
    label_bytes += (verbosity >= 2) * (len(labels.text) + len(labels) * (PROBABILITY_BYTES + 2))
    words, names = corpus.vocabulary.padded(), labels.padded()
    sheet = Sheet(words, ids, starts, names, decoded.marginals, verbosity, label_bytes)
    positions = offsets(np.diff(starts)[decoded.sentences])
    first, room = 0, BATCH_BYTES
    while first < len(decoded.sentences):
        out, ends = np.empty(room, np.uint8), np.empty(len(decoded.sentences) - first, np.int64)
        paths = Paths(
            decoded.sentences[first:],
            decoded.labels[positions[first] :],
            decoded.ranks[first:],
            decoded.probabilities[first:],
        )
        if count := write_columns(sheet, paths, out, ends):
            yield first, out[: ends[count - 1]].tobytes(), ends[:count]
        first, room = first + count, room if count else 2 * room


def labelled_order(corpus: Corpus) -> list[int]:
    """The columns that are written: the word first, and the labels last."""
    labels = corpus.label_columns
    return [*(c for c in range(corpus.word_column, corpus.columns) if c not in labels), *labels]


def write_labelled(corpus: Corpus) -> Iterator[bytes]:
    """Data with their own labels, and tabs between cells."""
    labels, order = corpus.label_columns, labelled_order(corpus)
    cells, starts, opening = (
        corpus.vocabulary.tolist(),
        corpus.starts,
        set(corpus.documents.tolist()),
    )
    fillers = [MARK_LABEL if column in labels else b"-X-" for column in order[1:]]
    mark = b"\t".join([DOCUMENT_MARK, *fillers]) + b"\n\n"
    for first, last in cut(starts, BATCH_TOKENS):
        ids = corpus.ids[starts[first] : starts[last], order].tolist()
        rows = (b"\t".join([cells[i] for i in row]) + b"\n" for row in ids)
        lengths = enumerate(np.diff(starts[first : last + 1]).tolist(), first)
        yield b"".join(
            mark * (number in opening) + b"".join(itertools.islice(rows, length)) + b"\n"
            for number, length in lengths
        )
