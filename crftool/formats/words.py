"""Words with spaces between them, a sentence on each line."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.sources import Source
from crftool.corpus.strings import Spans
from crftool.corpus.text.records import Annotations, Record, Span, numbered_lines
from crftool.formats.opening import Lookahead, Opening
from crftool.formats.pieces import Items, lines_of, plain
from crftool.kernels.arrays import Bools

if TYPE_CHECKING:
    from crftool.corpus.predictions import Labellings


def read(source: Source, ahead: Lookahead, opening: Opening) -> Annotations:
    """A treebank's words will do as well."""
    first = next((line for line in ahead.lines() if line and not line.startswith(b"#")), b"")
    batches = numbered_lines(ahead.rest(), source.name, ahead.line)
    if re.fullmatch(rb"1(?:-\d+)?(?:\t[^\t]+){9}", first):
        return Annotations(source.name, [list(_treebank(itertools.chain.from_iterable(batches)))])
    return Annotations(source.name, ([_record(n, t.split()) for n, t in one] for one in batches))


def write(found: Labellings, corpus: Corpus) -> bytes:
    """Each span is a word, and so is each token outside the spans. White space parts any word."""
    token_offsets, starts = corpus.token_offsets, found.starts
    assert token_offsets
    opens = _word_edges(found)
    if not token_offsets.utf8:  # its tokens may hold white space, and what is between them may not
        edges = np.flatnonzero(opens)
        firsts, lasts = found.tokens[edges[:-1]], found.tokens[edges[1:] - 1]
        words = token_offsets.slices(token_offsets.begins[firsts], token_offsets.ends[lasts])
        bounds = itertools.pairwise(np.searchsorted(edges, starts).tolist())
        lines = "".join(" ".join(" ".join(words[a:b]).split()) + "\n" for a, b in bounds)
        return lines.encode(errors="replace")
    begins, ends = map(found.at_places, token_offsets.utf8[1:])
    opens[1:-1] |= begins[1:] != ends[:-1]
    edges = np.flatnonzero(opens)
    spans = Spans(token_offsets.utf8.text, begins.take(edges[:-1]), ends.take(edges[1:] - 1))
    line = Items(np.searchsorted(edges, starts), [plain(spans)], " "), "\n"
    return lines_of(line, len(found.owners)).text.tobytes()


def _word_edges(found: Labellings) -> Bools:
    """For each place and for the end, whether no span goes on over it."""
    begins, ends, size = found.span_begins, found.span_ends, len(found.tokens) + 1
    if len(begins) and (begins[0], ends[-1]) == (0, size - 1) and (begins[1:] == ends[:-1]).all():
        opens = np.zeros(size, np.bool_)
        opens[0] = opens[ends] = True
        return opens
    steps = np.bincount(begins + 1, minlength=size) - np.bincount(ends, minlength=size)
    return np.cumsum(steps) == 0


def _record(line: int, words: list[str]) -> Record:
    bounds = itertools.pairwise(itertools.accumulate(map(len, words), initial=0))
    return Record(line, "".join(words), [Span(start, end, "", line) for start, end in bounds])


def _treebank(lines: Iterable[tuple[int, str]]) -> Iterator[Record]:
    for _, block in itertools.groupby(lines, lambda line: not line[1].strip()):
        rows = [(n, found[1]) for n, text in block if (found := re.match(r"\d+\t([^\t]+)", text))]
        if rows:
            yield _record(rows[0][0], [word for _, word in rows])
