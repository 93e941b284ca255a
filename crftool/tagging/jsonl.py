"""Tagged sentences as lines of JSON, in UTF-8."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.evaluation import text
from crftool.tagging.decoder import Decoded, Decoder

DECIMALS = 6
# JSON allows these raw, but terminals obey some, and some readers end a line at others.
_UNSAFE = re.compile("[\x7f-\x9f\u2028\u2029]")
_encode = json.JSONEncoder(ensure_ascii=False, check_circular=False).encode


def format_jsonl(decoder: Decoder, corpus: Corpus, decoded: Decoded) -> bytes:
    """A line for each path. The decoder's options must ask for `marginals` and `spans`."""
    starts = corpus.starts[decoded.first : decoded.last + 1]
    ids = corpus.ids[starts[0] : starts[-1], corpus.word_column]
    distinct, which = np.unique(ids, return_inverse=True)
    words = [text.decoded(w) for w in corpus.vocabulary.take(distinct).tolist()]
    lengths = np.diff(starts)[decoded.sentences]
    ends = np.cumsum(lengths)
    places = np.repeat(starts[decoded.sentences + 1] - starts[0] - ends, lengths)
    places += np.arange(len(places))  # the token at each place of the paths
    tokens = [words[i] for i in which[places].tolist()]
    labels = [decoder.names[i] for i in decoded.labels.tolist()]
    confidences = _rounded(decoded.marginals[places, decoded.labels])
    records: list[dict[str, Any]] = [
        {
            "tokens": tokens[end - length : end],
            "labels": labels[end - length : end],
            "confidences": confidences[end - length : end],
            "probability": probability,
            "spans": [],
        }
        for length, end, probability in zip(
            lengths.tolist(), ends.tolist(), _rounded(decoded.probabilities), strict=True
        )
    ]
    if len(decoded.ranks):
        for record, rank in zip(records, decoded.ranks.tolist(), strict=True):
            record["rank"] = rank
    for path, span in spans_of(decoder, decoded, [record["tokens"] for record in records]):
        records[path]["spans"].append(span)
    lines = "".join(_encode(record) + "\n" for record in records)
    return _UNSAFE.sub(lambda match: f"\\u{ord(match[0]):04x}", lines).encode(errors="replace")


def spans_of(
    decoder: Decoder, decoded: Decoded, tokens: list[list[str]]
) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each chunk, with the number of its path. `tokens` are those of each path."""
    if (chunks := decoded.chunks) is None or not decoder.chunker:
        return
    sure = chunks.probabilities
    columns = (chunks.paths, chunks.begins, chunks.ends, chunks.types)
    for path, start, end, kind, confidence in zip(
        *(column.tolist() for column in columns),
        [None] * len(chunks.paths) if sure is None else _rounded(sure),
        strict=True,
    ):
        span = {"start": start, "end": end, "type": decoder.chunker.types[kind]}
        yield path, span | {"text": " ".join(tokens[path][start:end]), "confidence": confidence}


def _rounded(probabilities: Any) -> list[float]:
    return np.minimum(probabilities.astype(np.float64), 1).round(DECIMALS).tolist()
