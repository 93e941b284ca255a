"""JSON: text with spans (doccano, Prodigy, spaCy), or tokens with tags (Hugging Face, crftool)."""

from __future__ import annotations

import itertools
import json
import re
from collections.abc import Callable, Iterable, Iterator
from json.encoder import encode_basestring
from typing import Any, TypeGuard

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.display import shown
from crftool.corpus.label_scheme import type_of
from crftool.corpus.predictions import MILLION, Labellings, millionths
from crftool.corpus.sources import Source, decoded
from crftool.corpus.text.records import DOCUMENT_KEY, Annotations, Record, Span, numbered_lines
from crftool.errors import DataError, counted, quoted, warn
from crftool.formats.opening import Lookahead
from crftool.kernels.arrays import Array, Longs, distinct

# In each list, the first that a record has is read.
TEXT_KEYS = "text", "data", "content", "sentence"
TOKEN_KEYS = "tokens", "words"
TAG_KEYS = "ner_tags", "labels", "tags", "label", "upos", "pos_tags"
SPAN_KEYS = "label", "entities", "labels", "annotations", "spans", "ents"
# A key that tells the tool, and the key that it edits: Prodigy, and doccano with relations or not.
EDITED = {"answer": "spans", "relations": "entities", "id": "label"}
OFFSET_KEYS = ("start_char", "end_char"), ("start_offset", "end_offset"), ("start", "end")
TYPE_KEYS = "label", "type", "entity_group", "entity", "tag"
_OPENING = re.compile(rb'\s*(?:\[\s*)?(?:\{\s*"[^"\n]*"\s*:|\[\s*"(?:[^"\\\n]|\\.)*"\s*,\s*[{\[])')
_ONE_VALUE = re.compile(rb"\s*(?:\[\s*[{\[]|\{[ \t]*\n)")  # an array of records, or an indented one
_BETWEEN = re.compile(r"[\s,]*")
# JSON allows these raw, but terminals obey some, and some readers end a line at others.
_UNSAFE = re.compile("[\x7f-\x9f\u2028\u2029\ud800-\udfff]")

Keys = dict[str, list[Any]]  # each with its value in every object


def claims(ahead: Lookahead, name: str) -> bool:
    head = _first_lines(ahead)
    return bool(_OPENING.match(head) and re.match(rb"[^\n]*[,{}\[\]][ \t]*\n", head))


def read(source: Source, ahead: Lookahead) -> Annotations:
    is_one_value = _ONE_VALUE.match(_first_lines(ahead)) is not None
    return Annotations(source.name, _Reader(source.name).batches(ahead, is_one_value))


def _first_lines(ahead: Lookahead) -> bytes:
    """As far as the first that has more than opening brackets, or than a text before its spans."""
    head = b""
    for line in ahead.lines():
        head += line + b"\n"
        if not re.fullmatch(rb'[\s{\[]*|[\s\[]*"(?:[^"\\]|\\.)*",\s*', head):
            break
    return head


class _Fault(Exception):
    pass


class _Reader:
    def __init__(self, name: str) -> None:
        self.name = name
        self._tag_keys: list[str] | None = None
        self._skipped: list[int] = []
        self._warned: set[str] = set()

    def batches(self, ahead: Lookahead, is_one_value: bool) -> Iterator[list[Record]]:
        blocks, line = ahead.rest(), ahead.line
        if is_one_value:
            yield self._records(self._values(decoded(b"".join(blocks), self.name, line), line))
        for lines in numbered_lines(blocks, self.name, line):
            yield self._records(one for n, text in lines for one in self._values(text, n))
        if self._skipped:
            warn(
                f"{self.name}:{self._skipped[0]}: {counted(len(self._skipped), 'record')} left out,"
                " since the `answer` is not `accept`; to use one, remove that key"
            )

    def _values(self, text: str, first_line: int) -> Iterator[tuple[int, Any]]:
        """The records in it, or in the one array that it is, each with its line."""
        array = re.match(r"\s*\[(?=\s*[{\[])", text)
        at, end = array.end() if array else 0, len(text.rstrip())
        line, counted_to, decode = first_line, 0, json.JSONDecoder().raw_decode
        end -= bool(array) and text[end - 1] == "]"
        while (at := _BETWEEN.match(text, at).end()) < end:  # type: ignore[union-attr]
            line, counted_to = line + text.count("\n", counted_to, at), at
            try:
                value, at = decode(text, at)
            except json.JSONDecodeError as error:
                raise DataError(
                    f"{self.name}:{first_line + error.lineno - 1}: this is not valid JSON:"
                    f" {error.msg.removesuffix(' at')}, at column {error.colno}; mend it, with one"
                    " whole record on each line, or give --input columns"
                ) from None
            except (ValueError, RecursionError):
                raise DataError(
                    f"{self.name}:{line}: this record is nested too deeply, or has a number that is"
                    " too long; mend it"
                ) from None
            yield line, value

    def _records(self, values: Iterable[tuple[int, Any]]) -> list[Record]:
        records = []
        for line, value in values:
            if _is_refused(value):
                self._skipped.append(line)
                continue
            try:
                records.append(self._record(value, line))
            except _Fault as fault:
                raise DataError(f"{self.name}:{line}: {fault}") from None
        return records

    def _record(self, value: Any, line: int) -> Record:
        if isinstance(value, list) and len(value) == 2:  # spaCy's pair
            rest = value[1] if isinstance(value[1], dict) else {"entities": value[1]}
            value = rest | {"text": value[0]}
        if not isinstance(value, dict):
            raise _Fault(f'{_shown(value)} is no record; write one such as {{"text": ...}}')
        text = next((value[k] for k in TEXT_KEYS if isinstance(value.get(k), str)), None)
        words = next((key for key in TOKEN_KEYS if _is_list_of(value.get(key), str)), None)
        opens_document = value.get(DOCUMENT_KEY) is True
        keys = [key for key in SPAN_KEYS if _is_list_of(value.get(key), list, dict)]
        if words and (text is None or keys in ([], ["spans"]) or not value[words]):
            columns = self._columns(value, words, line)
            if len(columns) > 1 or not any(value[key] for key in keys):
                return Record(line, text or "", None, columns, opens_document)
        if text is None:
            raise _Fault(
                f"this record has the keys {quoted(', '.join(value), 200)}; give it `text` and"
                " spans in its characters, or `tokens` and a list of as many `tags`"
            )
        if not keys:
            self._warn_of_unread(value, line)
        # Prodigy gives a record with no spans no key for them.
        spans = self._spans(value, keys, text, line) if keys else [] if "answer" in value else None
        return Record(line, text, spans, None, opens_document)

    def _spans(self, value: dict[str, Any], keys: list[str], text: str, line: int) -> list[Span]:
        """A tool passes on the keys that it does not edit, so those may be out of date."""

        def under(key: str) -> list[Span]:
            kept = (one for one in value[key] if not _is_refused(one))
            return list(dict.fromkeys(_span(one, text, line) for one in kept))

        edited = next((k for mark, k in EDITED.items() if mark in value and k in keys), None)
        if edited and (value[edited] or edited != "label" or {*keys} <= {"label", "spans"}):
            return under(edited)
        key = next((key for key in keys if value[key]), keys[0])
        spans = under(key)
        if other := next((k for k in keys if k != key and {*under(k)} != {*spans}), None):
            self._warn(
                "keys",
                f"{self.name}:{line}: `{key}` and `{other}` disagree, and `{key}` is read; remove"
                " the one that is out of date",
            )
        return spans

    def _columns(self, value: dict[str, Any], words: str, line: int) -> dict[str, list[str]]:
        """Every list with an item for each token is a column."""
        tokens = value[words]
        if self._tag_keys is None and tokens:
            self._tag_keys = _tag_keys(value, words)
        columns = {words: tokens}
        for key in self._tag_keys or ():
            tags: Any = value.get(key)
            if tags is None and key == (self._tag_keys or [])[-1]:
                tags = next((value[other] for other in TAG_KEYS if other in value), None)
            if not _is_list_of(tags, str, int) or len(tags) != len(tokens):
                found = f"{len(tags):,} items" if _is_list_of(tags, str, int) else _shown(tags)
                raise _Fault(
                    f"there are {counted(len(tokens), 'token')}, but `{key}` has {found}; give"
                    " each token a string or an integer there"
                )
            columns[key] = list(map(str, tags))
        if len(columns) > 1 and tokens:
            self._warn_of_tags(value, key, tags, line)
        return columns

    def _warn_of_tags(self, value: dict[str, Any], key: str, tags: list[Any], line: int) -> None:
        if isinstance(tags[0], int):
            self._warn(
                "integers",
                f"{self.name}:{line}: the tags in `{key}` are integers, and are kept as labels,"
                " such as '0'; to get spans, export their names instead, such as B-PER",
            )
        elif _is_list_of(spans := value.get("spans"), dict) and not _agree(tags, spans):
            self._warn(
                "spans",
                f"{self.name}:{line}: `{key}` and `spans` disagree, and `{key}` is read; if you"
                f" have corrected the spans, remove `{key}` and `tokens`",
            )

    def _warn_of_unread(self, value: dict[str, Any], line: int) -> None:
        if key := next((key for key in SPAN_KEYS if value.get(key)), None):
            self._warn(
                "unread",
                f"{self.name}:{line}: `{key}` is {_shown(value[key])}, which is no list of spans,"
                ' so it is not read; write spans as in [[0, 3, "PER"]]',
            )

    def _warn(self, topic: str, message: str) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            warn(message)


def _is_refused(value: Any) -> bool:
    """In Prodigy: a record, or a span."""
    return isinstance(value, dict) and value.get("answer") in ("reject", "ignore")


def _tag_keys(value: dict[str, Any], words: str) -> list[str]:
    """With that of the labels last: entities if there are any, and rather names than integers."""
    lists = [k for k in value if k not in (words, "spans") and _is_list_of(value[k], str, int)]
    named = [key for key in lists if value[key] and re.search(r"(^|_)ner(_|$)", key)]
    named.sort(key=lambda key: (isinstance(value[key][0], int), key not in TAG_KEYS))
    label = [*named, *(key for key in TAG_KEYS if key in lists and value[key])][:1]
    return [*(k for k in lists if k not in label and len(value[k]) == len(value[words])), *label]


def _span(given: Any, text: str, line: int) -> Span:
    start = end = kind = quote = None
    if isinstance(given, list) and len(given) >= 3:
        start, end, kind = given[:3]
    elif isinstance(given, dict):
        start, end = next((map(given.get, k) for k in OFFSET_KEYS if k[0] in given), (None, None))
        kind = next((given[key] for key in TYPE_KEYS if key in given), None)
        quote = given.get("text")
    if not (type(start) is type(end) is int and type(kind) in (str, int)):
        raise _Fault(
            f'{_shown(given)} is no span; write one as [0, 3, "PER"], or with the keys `start`,'
            " `end` and `label`"
        )
    remedy = "offsets count the characters (code points) of the text from 0, with the end excluded"
    if not 0 <= start <= end <= len(text):
        raise _Fault(f"the span {start} to {end} is not within the text's {len(text):,}; {remedy}")
    if isinstance(quote, str) and quote.split() != text[start:end].split():
        found = quoted(text[start:end])
        raise _Fault(f"the span {quoted(quote)} has the offsets of {found}; {remedy}")
    return Span(start, end, str(kind).strip(), line)


def _agree(tags: list[str], spans: list[dict[str, Any]]) -> bool:
    """As in crftool's own output, where spans count tokens."""
    types: dict[int, str] = {}
    for span in spans:
        if not (type(span.get("start")) is type(span.get("end")) is int and "type" in span):
            return True
        types |= dict.fromkeys(range(len(tags))[span["start"] : span["end"]], str(span["type"]))
    return all(
        types[at] in tag if at in types else not type_of(tag)
        for at, tag in enumerate(map(str, tags))
    )


def _is_list_of(value: Any, *kinds: type) -> TypeGuard[list[Any]]:
    return type(value) is list and {*map(type, value)} <= {*kinds}


def _shown(value: Any) -> str:
    return quoted(json.dumps(value, ensure_ascii=False))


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
    triples = [f"[{a}, {b}, {kind}]" for a, b, kind in zip(begins, ends, types, strict=True)]
    spans, starts = _objects({"start": begins, "end": ends, "label": types}), found.span_starts
    texts = _strings(corpus.token_offsets.texts(found.owners))
    keys = {"text": texts, "label": _arrays(triples, starts), "spans": _arrays(spans, starts)}
    return _lines(keys, found, corpus)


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
    pairs = zip(_objects(keys, ""), found.open_documents(corpus), strict=True)
    lines = "".join(text + ends[opens] for text, opens in pairs)
    if lines.isascii() and "\x7f" not in lines:
        return lines
    return _UNSAFE.sub(lambda match: f"\\u{ord(match[0]):04x}", lines)
