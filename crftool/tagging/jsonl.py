"""Labellings as lines of JSON."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from json.encoder import encode_basestring
from typing import Any

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.text.passages import Passages
from crftool.evaluation.text import decoded
from crftool.kernels.arrays import Array, Longs, distinct
from crftool.tagging.labellings import Labellings

DECIMALS = 6
# JSON allows these raw, but terminals obey some, and some readers end a line at others.
_UNSAFE = re.compile("[\x7f-\x9f\u2028\u2029\ud800-\udfff]")

Keys = dict[str, list[Any]]  # each with its value in every object


def format_jsonl(found: Labellings, corpus: Corpus, is_predicted: bool = True) -> str:
    """Predictions must have their marginals. Each distinct value is encoded only once."""
    starts, tokens = found.starts, corpus.ids[found.tokens, corpus.word_column]

    def words(ids: Array) -> list[str]:
        return list(map(decoded, corpus.vocabulary.take(ids).tolist()))

    passages = corpus.passages
    keys: Keys = {"text": _strings(passages.texts(found.owners))} if passages else {}
    keys["tokens"] = _arrays(_by_id(tokens, lambda ids: _strings(words(ids))), starts)
    keys["labels"] = _arrays(np.array(_strings(found.names), object)[found.labels].tolist(), starts)
    if is_predicted:
        keys["confidences"] = _arrays(_probabilities(found.confidences), starts)
        keys["probability"] = _probabilities(found.probabilities)
    spans = _span_keys(found, [] if passages else _by_id(tokens, words), passages)
    spans |= {key: _strings(spans[key]) for key in ("type", "text")}
    if is_predicted:
        spans["confidence"] = _probabilities(found.span_confidences) or ["null"] * len(
            spans["type"]
        )
    keys["spans"] = _arrays(_objects(spans), found.span_starts)
    return _lines(keys | ({"rank": found.ranks.tolist()} if len(found.ranks) else {}))


def format_spans(found: Labellings, passages: Passages) -> str:
    """The text and its spans, under the keys of both doccano (`label`) and Prodigy (`spans`)."""
    begins, ends = (at.tolist() for at in found.characters(passages))
    types = np.array(_strings(found.types), object)[found.span_types].tolist()
    triples = [f"[{a}, {b}, {kind}]" for a, b, kind in zip(begins, ends, types, strict=True)]
    spans, starts = _objects({"start": begins, "end": ends, "label": types}), found.span_starts
    texts = _strings(passages.texts(found.owners))
    return _lines(
        {"text": texts, "label": _arrays(triples, starts), "spans": _arrays(spans, starts)}
    )


def spans_of(
    found: Labellings, tokens: Sequence[str], passages: Passages | None
) -> list[dict[str, Any]]:
    """The same spans for Python."""
    keys = _span_keys(found, tokens, passages)
    sure = (_millionths(found.span_confidences) / 10**DECIMALS).tolist()
    keys["confidence"] = sure or [None] * len(found.span_begins)
    return [dict(zip(keys, values, strict=True)) for values in zip(*keys.values(), strict=True)]


def _span_keys(found: Labellings, tokens: Sequence[str], passages: Passages | None) -> Keys:
    """Of all the labellings. `tokens` has every place, unless there are passages."""
    begins, ends = found.span_begins, found.span_ends
    origins = np.repeat(found.starts[:-1], np.diff(found.span_starts))
    keys: Keys = {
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
    return keys


def _strings(texts: Iterable[str]) -> list[str]:
    return list(map(encode_basestring, texts))


def _probabilities(values: Array) -> list[str]:
    return _by_id(_millionths(values), lambda some: [*map(repr, (some / 10**DECIMALS).tolist())])


def _millionths(probabilities: Array) -> Longs:
    return np.rint(np.minimum(probabilities.astype(np.float64), 1) * 10**DECIMALS).astype(np.int64)


def _by_id(ids: Array, encode: Callable[[Array], list[str]]) -> list[str]:
    used = distinct(ids)
    return np.array(encode(used), object)[np.searchsorted(used, ids)].tolist()


def _arrays(values: list[str], starts: Longs) -> list[str]:
    return [f"[{', '.join(values[a:b])}]" for a, b in itertools.pairwise(starts.tolist())]


def _objects(keys: Keys, end: str = "") -> list[str]:
    """Of values that are JSON already."""
    form = "{" + ", ".join(f'"{key}": %s' for key in keys) + "}" + end
    return [form % values for values in zip(*keys.values(), strict=True)]


def _lines(keys: Keys) -> str:
    lines = "".join(_objects(keys, "\n"))
    if lines.isascii() and "\x7f" not in lines:
        return lines
    return _UNSAFE.sub(lambda match: f"\\u{ord(match[0]):04x}", lines)
