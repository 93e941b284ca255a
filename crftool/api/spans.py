"""Spans as Python's users get them: dicts with the keys of `tag --format jsonl`."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.predictions import MILLION, Labellings, labellings, millionths
from crftool.corpus.text.characters import has_unspaced_script
from crftool.corpus.text.tokeniser import WHITESPACE, Tokeniser
from crftool.errors import DataError, warn
from crftool.kernels.arrays import offsets
from crftool.lint.tagging import unsegmented_warning
from crftool.tagging import raw
from crftool.tagging.model_input import WINDOW, ModelInput
from crftool.tagging.tagger import Tagger

if TYPE_CHECKING:
    from crftool.corpus.text.token_offsets import TokenOffsets
    from crftool.tagging.tokens import Splitter

Spans: TypeAlias = "list[dict[str, Any]]"
BATCH_CHARACTERS = 1 << 17


def corpus_in(texts: list[str], tokeniser: Tokeniser) -> tuple[Corpus, TokenOffsets]:
    from crftool.corpus.text.token_offsets import TokenOffsets

    places = TokenOffsets.cut(texts, tokeniser)
    check_segmented(places.text, tokeniser)
    return raw.corpus_of_texts(places, places.sentence_starts(tokeniser)), places


def in_texts(
    texts: Iterable[str], tagger: Tagger, given: ModelInput, tokeniser: Tokeniser
) -> Iterator[Spans]:
    for batch in _batches(texts):
        corpus, places = corpus_in(batch, tokeniser)
        parts, text = tagger.decode(given.adapt(corpus)), places.text
        for found in labellings(
            parts, corpus.starts, tagger.names, tagger.chunkers, places, tokeniser
        ):
            bounds, types = found.span_starts, found.types
            counts = np.diff(bounds)
            firsts = np.repeat(found.starts[:-1], counts)
            origins = np.repeat(places.record_begins[found.owners], counts)
            lows, highs = found.characters(places)
            numbers = found.span_begins - firsts, found.span_ends - firsts, found.span_types
            columns = (a.tolist() for a in (*numbers, lows, highs, lows + origins, highs + origins))
            spans = [
                {
                    "start": start,
                    "end": end,
                    "type": types[kind],
                    "text": text[a:b],
                    "start_char": low,
                    "end_char": high,
                    "confidence": sure,
                }
                for sure, start, end, kind, low, high, a, b in zip(
                    _confidences(found), *columns, strict=True
                )
            ]
            yield from [spans[a:b] for a, b in itertools.pairwise(bounds.tolist())]


def tokens_in(texts: Iterable[str], splitter: Splitter, tokeniser: Tokeniser) -> Iterator[Spans]:
    from crftool.corpus.text.token_offsets import TokenOffsets
    from crftool.tagging.tokens import spans_of

    for batch in _batches(texts):
        pieces = TokenOffsets.cut(batch, tokeniser)
        corpus = raw.corpus_of_texts(pieces, pieces.windows(WINDOW))
        yield from spans_of(splitter.split(replace(corpus, token_offsets=pieces)))


def check_segmented(text: str, tokeniser: Tokeniser) -> None:
    may_be_unspaced = tokeniser.rule == WHITESPACE and has_unspaced_script(text)
    if may_be_unspaced and (message := unsegmented_warning(tokeniser, text.split())):
        warn(message)


def in_sentences(
    parts: Iterable[Labellings],
    words: Sequence[str] | None,
    lengths: list[int],
    marks: Sequence[int],
) -> list[Spans]:
    """Of sentences with these lengths, among whose rows the `marks` were -DOCSTART-."""
    starts, spans = offsets(np.array(lengths, np.int64)), list[Spans]([] for _ in lengths)
    rows = np.delete(np.arange(starts[-1]), list(marks))
    for found in parts:
        begins, sizes = found.tokens[found.span_begins], found.span_ends - found.span_begins
        owners = np.searchsorted(starts, rows[begins], "right") - 1
        columns = owners, rows[begins] - starts[owners], begins, sizes, found.span_types
        for sure, owner, start, at, size, kind in zip(
            _confidences(found), *(a.tolist() for a in columns), strict=True
        ):
            spans[owner].append(
                {
                    "start": start,
                    "end": start + size,
                    "type": found.types[kind],
                    "text": " ".join(words[at : at + size]) if words else None,
                    "confidence": sure,
                }
            )
    return spans


def _confidences(found: Labellings) -> list[float | None]:
    return (millionths(found.span_confidences) / MILLION).tolist() or [None] * len(found.span_ends)


def _batches(texts: Iterable[str]) -> Iterator[list[str]]:
    batch, size = [], 0
    for number, text in enumerate(texts):
        if not isinstance(text, str):
            raise DataError(f"text {number} (counting from 0) is {type(text).__name__}; give a str")
        batch.append(text)
        if (size := size + len(text) + 1) >= BATCH_CHARACTERS:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch
