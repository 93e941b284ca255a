"""JSON: a record on each line, or an array of them."""

from __future__ import annotations

import itertools
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.display import shown
from crftool.corpus.encodings import is_utf8
from crftool.corpus.predictions import Labellings, millionths
from crftool.corpus.sources import Source, decoded
from crftool.corpus.strings import Spans, Strings
from crftool.corpus.text.records import (
    DOCUMENT_KEY,
    Annotations,
    LineFault,
    Record,
    batched,
    numbered_lines,
)
from crftool.corpus.text.token_offsets import TokenOffsets
from crftool.corpus.text.units import USUAL
from crftool.errors import DataError
from crftool.formats.opening import LOOK_BYTES, Lookahead, Opening
from crftool.formats.pieces import Items, Part, fractions, integers, lines_of, plain, quoted
from crftool.kernels.arrays import Longs, ranges

_STRING = rb'"(?:[^"\\\n]|\\.)*"'
_OPENING = re.compile(  # an object, spaCy's pair, or a sentence of pairs
    rb"(?:\s*\{\s*\})+\s*\Z|\s*(?:\{\s*\}\s*)*(?:\[\s*(?:(?:null|\{\s*\})\s*,\s*)*)?"
    rb'(?:\{\s*"[^"\n]*"\s*:|\[\s*%s\s*,\s*[{\[]|\[\s*\[\s*%s\s*,\s*")' % (_STRING, _STRING)
)
_ARRAY = r"\s*\[(?=\s*(?:[{\[]|null))"  # of records; a pair of a text and its spans is not one
_ONE_VALUE = re.compile(rf"{_ARRAY}|\s*\{{[ \t]*\n".encode())
_BETWEEN = re.compile(r"[\s,]*")

Members = dict[str, Sequence[Part]]  # the parts of each one's value


def claims(ahead: Lookahead, name: str) -> bool:
    head = _first_lines(ahead)
    last = head[: head.find(b"\n")].rstrip(b" \t")[-1:]
    is_cut = re.match(rb'\{"\w+": ?["\[]', head) or re.search(r"\.jsonl?\b", name)
    return bool(_OPENING.match(head) and (last in b",{}[]" or is_cut))


def read(source: Source, ahead: Lookahead, opening: Opening) -> Annotations:
    return Annotations(source.name, _batches(ahead, opening), units=USUAL)


def _first_lines(ahead: Lookahead) -> bytes:
    """As far as the first that is more than brackets, or than a text before its spans."""
    head = b""
    for line in ahead.lines():
        head += line + b"\n"
        if len(line) > LOOK_BYTES or not re.fullmatch(
            rb'[\s{}\[,]*(?:null,\s*)?|[\s\[]*"(?:[^"\\]|\\.)*",\s*', line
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


def write(found: Labellings, corpus: Corpus) -> bytes:
    starts, ids = found.starts, found.at_places(corpus.ids[:, corpus.word_column])
    words, token_offsets = _as_unicode(corpus.vocabulary).spans(), corpus.token_offsets
    members: Members = {}
    origins = np.repeat(starts[:-1], np.diff(span_starts := found.span_starts))
    span: Members = {
        "start": [integers(found.span_begins - origins)],
        "end": [integers(found.span_ends - origins)],
        "type": quoted(_encoded(found.types), found.span_types),
    }
    if token_offsets:
        begins, ends = found.characters(token_offsets)
        texts, inner = _texts(found, token_offsets, begins, ends)
        members["text"], span["text"] = quoted(texts), quoted(inner)
        span |= {"start_char": [integers(begins)], "end_char": [integers(ends)]}
    else:
        bounds = np.c_[found.span_begins, found.span_ends].ravel()
        firsts, places = ranges(bounds, np.arange(0, len(bounds), 2))
        inner = lines_of([Items(firsts, [plain(words, ids[places])], " ")], len(origins)).spans()
        span["text"] = quoted(inner)
    members["tokens"] = _array(starts, quoted(words, ids))
    members["labels"] = _array(starts, quoted(_encoded(found.names), found.labels))
    if found.is_predicted:
        members["confidences"] = _array(starts, [fractions(millionths(found.confidences))])
        members["probability"] = [fractions(millionths(found.probabilities))]
        sure = millionths(found.span_confidences)
        span["confidence"] = [fractions(sure) if len(sure) else "null"]
    members["spans"] = _array(span_starts, ["{", *_inside(span), "}"])
    if len(found.ranks):
        members["rank"] = [integers(found.ranks)]
    return _lines(members, found, corpus)


def write_spans(found: Labellings, corpus: Corpus) -> bytes:
    """The text and its spans, under the keys of both doccano (`label`) and Prodigy (`spans`)."""
    assert corpus.token_offsets
    begins, ends = found.characters(corpus.token_offsets)
    texts, inner = _texts(found, corpus.token_offsets, begins, ends)
    kind, starts = quoted(_encoded(found.types), found.span_types), found.span_starts
    span: Members = {"start": [integers(begins)], "end": [integers(ends)], "label": kind}
    # doccano counts as JavaScript does, so a character of four bytes counts twice.
    wide, origins = np.flatnonzero(texts.text >= 0xF0), np.repeat(texts.begins, np.diff(starts))
    first, before, within = (np.searchsorted(wide, at) for at in (origins, *inner[1:]))
    begin, end = integers(begins + before - first), integers(ends + within - first)
    members: Members = {
        "text": quoted(texts),
        "label": _array(starts, ["[", begin, ", ", end, ", ", *kind, "]"]),
        "spans": _array(starts, ["{", *_inside(span), "}"]),
    }
    return _lines(members, found, corpus)


def _texts(
    found: Labellings, token_offsets: TokenOffsets, begins: Longs, ends: Longs
) -> tuple[Spans, Spans]:
    """Of the records, and of the spans that begin and end at those places in them."""
    firsts = token_offsets.record_begins[found.owners]
    lasts = token_offsets.record_ends[found.owners]
    origins, count = np.repeat(firsts, np.diff(found.span_starts)), len(firsts)
    text, begins, ends = token_offsets.in_utf8(
        np.append(firsts, origins + begins), np.append(lasts, origins + ends)
    )
    return Spans(text, begins[:count], ends[:count]), Spans(text, begins[count:], ends[count:])


def _encoded(texts: Iterable[str]) -> Spans:
    return Strings.of(text.encode(errors="surrogatepass") for text in texts).spans()


def _as_unicode(words: Strings) -> Strings:
    """As `shown` writes each."""
    if words.text.max(initial=0) < 0x80:
        return words
    leads = words.text.take(words.starts[:-1], mode="clip")
    if (leads >> 6 != 2).all() and is_utf8(words.text.tobytes()):
        return words
    return Strings.of(shown(word).encode() for word in words.tolist())


def _array(starts: Longs, item: Sequence[Any]) -> list[Part]:
    return ["[", Items(starts, item), "]"]


def _inside(members: Members) -> list[Part]:
    """Of an object."""
    return [part for key, value in members.items() for part in (", ", f'"{key}": ', *value)][1:]


def _lines(members: Members, found: Labellings, corpus: Corpus) -> bytes:
    ends = _encoded(["}\n", f', "{DOCUMENT_KEY}": true}}\n'])
    parts = ["{", *_inside(members), plain(ends, found.open_documents(corpus))]
    if corpus.others:
        parts.insert(1, plain(_encoded(corpus.others), found.owners))
    return lines_of(parts, len(found.owners)).text.tobytes()
