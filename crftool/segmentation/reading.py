"""Reads text that has a sentence a line, and blank lines between stories."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.encodings import NonAscii, for_model
from crftool.corpus.schema import UTF8
from crftool.corpus.sources import Source, as_utf8
from crftool.corpus.strings import Spans, Vocabulary
from crftool.errors import DataError
from crftool.files import expanded
from crftool.kernels.arrays import offsets
from crftool.kernels.text.splitting import Fields, split_fields

_LAST_SPACE = ord("\r")  # bytes.strip takes those from the tab to this


def tokenise(files: Sequence[tuple[str, bytes]]) -> Corpus:
    """Named texts of whole lines as one column of words, with the stories as its documents."""
    joined = b"".join(text + b"\n" for _, text in files)
    first_lines = offsets(np.array([text.count(b"\n") + 1 for _, text in files]))
    text = np.frombuffer(joined, np.uint8)
    begins, ends = np.empty((2, len(text) // 2 + 1), np.int64)
    line_starts = np.empty(first_lines[-1] + 1, np.int64)
    fields = split_fields(text, _LAST_SPACE, Fields(begins, ends, line_starts))
    lengths = np.diff(line_starts)
    filled = np.flatnonzero(lengths)
    numbers = filled + 1 - first_lines[np.searchsorted(first_lines, filled, "right") - 1]
    vocabulary = Vocabulary()
    ids = vocabulary.add(Spans(text, begins[:fields], ends[:fields]))
    return Corpus(
        vocabulary.strings(),
        ids.reshape(-1, 1),
        offsets(lengths[filled]),
        np.repeat(numbers, lengths[filled]).astype(np.int32),
        [(int(line_starts[at]), name) for at, (name, _) in zip(first_lines, files, strict=False)],
        np.flatnonzero(np.diff(filled, prepend=-2) > 1),
    )


def read_stories(paths: Sequence[str], encoding: str | None = None) -> Corpus:
    """Whole files, with accents composed. Each begins a story."""
    sources = [Source(path, encoding) for path in expanded(paths)]
    texts = [(one.name, b"".join(as_utf8([one.whole()], one.name))) for one in sources]
    if not (corpus := tokenise(texts)).tokens:
        names = ", ".join(source.name for source in sources)
        raise DataError(f"{names}: no sentences; give a text with one sentence a line")
    found = sources[0].encoding or NonAscii(corpus.vocabulary).encoding
    return for_model(corpus.with_schema(source_encoding=found), UTF8)


def check_same_sentences(truth: Corpus, guess: Corpus) -> None:
    remedy = "the two texts may differ only in their blank lines"
    marked = []
    for corpus in (truth, guess):
        keys = corpus.vocabulary.keys()[corpus.ids[:, 0]]
        keys[corpus.starts[:-1]] *= -1
        marked.append(keys)
    shared = min(truth.tokens, guess.tokens)
    if (differs := marked[0][:shared] != marked[1][:shared]).any():
        token = int(differs.argmax())
        raise DataError(f"{guess.where(token)}: this is not {truth.where(token)}; {remedy}")
    if truth.tokens != guess.tokens:
        longer, shorter = (truth, guess) if truth.tokens > shared else (guess, truth)
        raise DataError(f"{longer.where(shared)}: {shorter.files[0][1]} ends before this; {remedy}")
