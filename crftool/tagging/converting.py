"""Writes labelled data in the formats that `tag` writes its own labels in."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.formats.inline_xml import ROOT
from crftool.corpus.text.suiting import joined, tokeniser_for
from crftool.errors import DataError
from crftool.evaluation.chunks import chunker_of
from crftool.evaluation.text import decoded
from crftool.kernels.arrays import cut
from crftool.tagging.decoder import Decoded
from crftool.tagging.lines import Lines

BATCH_TOKENS = 1 << 16


def converted(corpus: Corpus, form: str) -> Iterator[bytes]:
    """The corpus has its roles. A single column is words with no labels."""
    if corpus.items:
        raise DataError(f"{corpus.where(0)}: these are attributes, and have no words to write")
    if form == "columns":
        return _columns(corpus)
    labels, ids = (
        corpus.labels() if corpus.columns > 1 else ([b"O"], np.zeros(corpus.tokens, np.int32))
    )
    names, starts = list(map(decoded, labels)), corpus.starts
    if corpus.passages is None:
        tokeniser = tokeniser_for(corpus)
        corpus = replace(corpus, passages=joined(corpus, tokeniser.glue if tokeniser else " "))
    parts = (
        Decoded(
            first, last, np.arange(last - first, dtype=np.int32), ids[starts[first] : starts[last]]
        )
        for first, last in cut(starts, BATCH_TOKENS)
    )
    lines = Lines(names, chunker_of(names))
    texts: Iterable[str] = lines.texts(form, corpus, parts, is_predicted=False)
    if form == "xml":
        texts = itertools.chain([f"<{ROOT}>\n"], texts, [f"</{ROOT}>\n"])
    return (text.encode(errors="replace") for text in texts)


def _columns(corpus: Corpus) -> Iterator[bytes]:
    """The word first and the labels last, with tabs between the cells."""
    labels, word = corpus.label_columns, corpus.word_column
    order = [*(column for column in range(word, corpus.columns) if column not in labels), *labels]
    cells, starts = corpus.vocabulary.tolist(), corpus.starts
    for first, last in cut(starts, BATCH_TOKENS):
        ids = corpus.ids[starts[first] : starts[last], order].tolist()
        rows = (b"\t".join([cells[i] for i in row]) + b"\n" for row in ids)
        lengths = np.diff(starts[first : last + 1]).tolist()
        yield b"".join(b"".join(itertools.islice(rows, length)) + b"\n" for length in lengths)
