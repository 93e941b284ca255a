"""JSON: a record on each line, or an array of them."""

from __future__ import annotations

import itertools
import json
import re
from collections.abc import Callable, Iterable, Iterator
from json.encoder import encode_basestring
from typing import Any

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.display import shown
from crftool.corpus.predictions import MILLION, Labellings, millionths
from crftool.corpus.sources import Source, decoded
from crftool.corpus.text.records import (
    DOCUMENT_KEY,
    Annotations,
    LineFault,
    Record,
    batched,
    numbered_lines,
)
from crftool.corpus.text.units import USUAL, UTF16, in_unit
from crftool.errors import DataError
from crftool.formats.opening import LOOK_BYTES, Lookahead, Opening
from crftool.kernels.arrays import Array, Longs, distinct

_STRING = rb'"(?:[^"\\\n]|\\.)*"'
_OPENING = re.compile(  # an object, spaCy's pair, or a sentence of pairs
    rb"\s*(?:\[\s*(?:null\s*,\s*)*)?"
    rb'(?:\{\s*"[^"\n]*"\s*:|\[\s*%s\s*,\s*[{\[]|\[\s*\[\s*%s\s*,\s*")' % (_STRING, _STRING)
)
_ARRAY = r"\s*\[(?=\s*(?:[{\[]|null))"  # of records; a pair of a text and its spans is not one
_ONE_VALUE = re.compile(rf"{_ARRAY}|\s*\{{[ \t]*\n".encode())
_BETWEEN = re.compile(r"[\s,]*")
# JSON allows these raw, but terminals obey some, and some readers end a line at others.
_UNSAFE = re.compile("[\x7f-\x9f\u2028\u2029\ud800-\udfff]")

Keys = dict[str, list[Any]]  # each with its value in every object


def claims(ahead: Lookahead, name: str) -> bool:
    head = _first_lines(ahead)
    last = head[: head.find(b"\n")].rstrip(b" \t")[-1:]
    is_cut = re.match(rb'\{"\w+": ?["\[]', head) or re.search(r"\.jsonl?\b", name)
    return bool(_OPENING.match(head) and (last in b",{}[]" or is_cut))


def read(source: Source, ahead: Lookahead, opening: Opening) -> Annotations:
    return Annotations(source.name, _batches(ahead, opening), units=USUAL)


def _first_lines(ahead: Lookahead) -> bytes:
    """As far as the first that has more than opening brackets, or than a text before its spans."""
    head = b""
    for line in ahead.lines():
        head += line + b"\n"
        if len(line) > LOOK_BYTES or not re.fullmatch(
            rb'[\s{\[]*(?:null,\s*)?|[\s\[]*"(?:[^"\\]|\\.)*",\s*', line
        ):
            break
    return head


def _batches(ahead: Lookahead, opening: Opening) -> Iterator[list[Record]]:
    from crftool.formats.objects import ObjectReader

    is_one_value = _ONE_VALUE.match(_first_lines(ahead)) is not None
    reader, blocks, name, line = ObjectReader(opening), ahead.rest(), opening.name, ahead.line

    if is_one_value:
        values = _values(decoded(b"".join(blocks), name, line), line)
        try:  # a null is a text that NER Annotator has skipped
            found = (reader.records(*one) for one in values if one[0] is not None)
            yield from batched(itertools.chain.from_iterable(found))
        except LineFault as fault:  # there is no next record to go on from
            raise DataError(f"{name}:{fault.line}: {fault.cause}") from None
    for lines in numbered_lines(blocks, name, line):
        records: list[Record] = []
        for number, text in lines:
            try:
                for one in _alone(text, number) or _values(text, number):
                    records += reader.records(*one)
            except LineFault as fault:
                records.append(Record(number, "", fault=fault.cause))
        yield records
    reader.report()


def _alone(text: str, line: int) -> list[tuple[Any, int, int, str]]:
    """As `_values`, but sooner, if the line is just one object."""
    try:
        value, end = _decode(text)
    except (ValueError, RecursionError):
        return []
    return [(value, line, 0, text)] if end == len(text) and type(value) is dict else []


def _values(text: str, first_line: int) -> Iterator[tuple[Any, int, int, str]]:
    """Those in it, or in the one array that it is: each with its line, its number if it shares
    that, and its text.
    """
    array = text[:1] != "{" and re.match(_ARRAY, text)
    at, end = array.end() if array else 0, len(text.rstrip())
    line, counted_to, number = first_line, 0, 0
    end -= bool(array) and text[end - 1] == "]"
    while (at := _BETWEEN.match(text, at).end()) < end:  # type: ignore[union-attr]
        breaks, counted_to = text.count("\n", counted_to, at), at
        line, number = line + breaks, number + 1
        try:
            value, at = _decode(text, at)
        except json.JSONDecodeError as error:
            raise LineFault(
                first_line + error.lineno - 1,
                f"this is not valid JSON: {error.msg.removesuffix(' at')}, at column {error.colno};"
                " mend it, with one whole record on each line, or give --input columns",
            ) from None
        except (ValueError, RecursionError):
            raise LineFault(
                line, "this record is nested too deeply, or has a number that is too long; mend it"
            ) from None
        yield value, line, number if array and not breaks else 0, text[counted_to:at]


_decode = json.JSONDecoder().raw_decode


def write(found: Labellings, corpus: Corpus) -> str:
    """Each distinct value is encoded only once."""
    starts, tokens = found.starts, corpus.ids[found.tokens, corpus.word_column]

    def words(ids: Array) -> list[str]:
        return list(map(shown, corpus.vocabulary.take(ids).tolist()))

    token_offsets = corpus.token_offsets
    keys: Keys = {"text": _strings(token_offsets.texts(found.owners))} if token_offsets else {}
    keys["tokens"] = _arrays(_by_id(tokens, lambda ids: _strings(words(ids))), starts)
    keys["labels"] = _arrays(np.array(_strings(found.names), object)[found.labels].tolist(), starts)
    spans = found.span_keys([] if token_offsets else _by_id(tokens, words), token_offsets)
    spans |= {key: _strings(spans[key]) for key in ("type", "text")}
    if found.is_predicted:
        keys["confidences"] = _arrays(_probabilities(found.confidences), starts)
        keys["probability"] = _probabilities(found.probabilities)
        spans["confidence"] = _probabilities(found.span_confidences) or ["null"] * len(spans["end"])
    keys["spans"] = _arrays(_objects(spans), found.span_starts)
    return _lines(
        keys | ({"rank": found.ranks.tolist()} if len(found.ranks) else {}), found, corpus
    )


def write_spans(found: Labellings, corpus: Corpus) -> str:
    """The text and its spans, under the keys of both doccano (`label`) and Prodigy (`spans`)."""
    assert corpus.token_offsets
    begins, ends = (at.tolist() for at in found.characters(corpus.token_offsets))
    types = np.array(_strings(found.types), object)[found.span_types].tolist()
    spans, starts = _objects({"start": begins, "end": ends, "label": types}), found.span_starts
    texts = corpus.token_offsets.texts(found.owners)
    for text, (a, b) in zip(texts, itertools.pairwise(starts.tolist()), strict=True):
        if not text.isascii():  # doccano counts as JavaScript does
            begins[a:b], ends[a:b] = (in_unit(UTF16, text, at[a:b]) for at in (begins, ends))
    triples = [f"[{a}, {b}, {kind}]" for a, b, kind in zip(begins, ends, types, strict=True)]
    keys = {"label": _arrays(triples, starts), "spans": _arrays(spans, starts)}
    return _lines({"text": _strings(texts)} | keys, found, corpus)


def _strings(texts: Iterable[str]) -> list[str]:
    return list(map(encode_basestring, texts))


def _probabilities(values: Array) -> list[str]:
    return _by_id(millionths(values), lambda some: [*map(repr, (some / MILLION).tolist())])


def _by_id(ids: Array, encode: Callable[[Array], list[str]]) -> list[str]:
    used = distinct(ids)
    return np.array(encode(used), object)[np.searchsorted(used, ids)].tolist()


def _arrays(values: list[str], starts: Longs) -> list[str]:
    return [f"[{', '.join(values[a:b])}]" for a, b in itertools.pairwise(starts.tolist())]


def _objects(keys: Keys, end: str = "}") -> list[str]:
    """Of values that are JSON already."""
    form = "{" + ", ".join(f'"{key}": %s' for key in keys) + end
    return [form % values for values in zip(*keys.values(), strict=True)]


def _lines(keys: Keys, found: Labellings, corpus: Corpus) -> str:
    ends = "}\n", f', "{DOCUMENT_KEY}": true}}\n'
    texts = _objects(keys, "")
    if others := corpus.others:
        texts = [f"{{{others[n]}{x[1:]}" for n, x in zip(found.owners.tolist(), texts, strict=True)]
    pairs = zip(texts, found.open_documents(corpus), strict=True)
    lines = "".join(text + ends[opens] for text, opens in pairs)
    if lines.isascii() and "\x7f" not in lines:
        return lines
    return _UNSAFE.sub(lambda match: f"\\u{ord(match[0]):04x}", lines)
