"""Labellings as lines of JSON."""

from __future__ import annotations

import itertools
import json
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from crftool.corpus.text.passages import Passages
from crftool.kernels.arrays import Array, Longs
from crftool.tagging.labellings import Labellings

DECIMALS = 6
# JSON allows these raw, but terminals obey some, and some readers end a line at others.
_UNSAFE = re.compile("[\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_encode = json.JSONEncoder(ensure_ascii=False, check_circular=False).encode


def format_jsonl(
    found: Labellings, words: Sequence[str], passages: Passages | None, is_predicted: bool = True
) -> str:
    """`words` has every token. Predictions must have their marginals."""
    tokens = [words[i] for i in found.tokens.tolist()]
    labels = [found.names[i] for i in found.labels.tolist()]
    starts = found.starts
    keys: dict[str, Iterable[Any]] = {"text": passages.texts(found.owners)} if passages else {}
    keys |= {"tokens": _grouped(tokens, starts), "labels": _grouped(labels, starts)}
    if is_predicted:
        keys["confidences"] = _grouped(_rounded(found.confidences), starts)
        keys["probability"] = _rounded(found.probabilities)
    keys["spans"] = _grouped(spans_of(found, tokens, passages, is_predicted), found.span_starts)
    if len(found.ranks):
        keys["rank"] = found.ranks.tolist()
    return _lines(_objects(keys))


def spans_of(
    found: Labellings, tokens: Sequence[str], passages: Passages | None, is_predicted: bool = True
) -> list[dict[str, Any]]:
    """Of all the labellings. `tokens` has every place, unless there are passages."""
    begins, ends = found.span_begins, found.span_ends
    origins = np.repeat(found.starts[:-1], np.diff(found.span_starts))
    keys: dict[str, Iterable[Any]] = {
        "start": (begins - origins).tolist(),
        "end": (ends - origins).tolist(),
        "type": [found.types[i] for i in found.span_types.tolist()],
    }
    if passages:
        firsts, lasts = found.tokens[begins], found.tokens[ends - 1]
        keys["text"] = passages.slices(passages.begins[firsts], passages.ends[lasts])
        keys["start_char"], keys["end_char"] = (at.tolist() for at in found.characters(passages))
    else:
        bounds = zip(begins.tolist(), ends.tolist(), strict=True)
        keys["text"] = [" ".join(tokens[begin:end]) for begin, end in bounds]
    if is_predicted:
        keys["confidence"] = _rounded(found.span_confidences) or [None] * len(begins)
    return _objects(keys)


def format_spans(found: Labellings, passages: Passages) -> str:
    """The text and its spans, under the keys of both doccano (`label`) and Prodigy (`spans`)."""
    begins, ends = (at.tolist() for at in found.characters(passages))
    types = [found.types[i] for i in found.span_types.tolist()]
    spans, starts = _objects({"start": begins, "end": ends, "label": types}), found.span_starts
    triples = _grouped(list(zip(begins, ends, types, strict=True)), starts)
    texts = passages.texts(found.owners)
    return _lines(_objects({"text": texts, "label": triples, "spans": _grouped(spans, starts)}))


def _objects(keys: dict[str, Iterable[Any]]) -> list[dict[str, Any]]:
    return list(map(dict, map(zip, itertools.repeat(keys), zip(*keys.values(), strict=True))))


def _grouped(values: list[Any], starts: Longs) -> list[list[Any]]:
    return [values[begin:end] for begin, end in itertools.pairwise(starts.tolist())]


def _lines(records: Iterable[dict[str, Any]]) -> str:
    lines = "".join(_encode(record) + "\n" for record in records)
    if lines.isascii() and "\x7f" not in lines:
        return lines
    return _UNSAFE.sub(lambda match: f"\\u{ord(match[0]):04x}", lines)


def _rounded(probabilities: Array) -> list[float]:
    return np.minimum(probabilities.astype(np.float64), 1).round(DECIMALS).tolist()
