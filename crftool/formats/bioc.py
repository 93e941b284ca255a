"""BioC, in XML or JSON: passages of text, and annotations that stand apart from them."""

from __future__ import annotations

import bisect
import contextlib
import re
from collections.abc import Iterator
from typing import Any

from crftool.corpus.labels import UNKNOWN
from crftool.corpus.options import Purpose
from crftool.corpus.sources import Source
from crftool.corpus.text.records import Annotations, Record, Span, batched
from crftool.corpus.text.units import AFTER_NEWLINES, CODE_POINTS, UTF8_BYTES
from crftool.errors import counted, quoted, warn
from crftool.formats import jsonl, other_keys
from crftool.formats.opening import LOOK_BYTES, Lookahead, Opening
from crftool.formats.xml_tree import Element, parsed

LISTS = "document", "passage", "sentence", "annotation", "location"  # in JSON, each ends in s


def claims(ahead: Lookahead, name: str) -> bool:
    """A stream of columns may begin with a tag too, and is not waited for."""
    head = b""
    for line in ahead.lines():
        if not head and not re.match(
            rb"\s*<(?:\?xml |!DOCTYPE |!-- .*-->|collection|document)", line
        ):
            return False
        if line.strip() and b"<" not in line and b"<source>" not in head:
            return False
        head += line[:LOOK_BYTES]
        root = re.search(rb"<(\w+)", head)
        if root and root[1] not in (b"collection", b"document"):
            return False
        if b"<offset>" in line or b"</document>" in line:
            break
    return b"<passage" in head and b"<offset>" in head


def read(source: Source, ahead: Lookahead, opening: Opening) -> Annotations:
    if not next(ahead.lines(), b"").lstrip().startswith(b"<"):
        return jsonl.read(source, ahead, opening)
    root = parsed(b"".join(ahead.rest()), source, ahead.line)
    records = records_of(_as_json(root), source.name, root.line, opening.purpose)
    return Annotations(source.name, batched(records), units=(*AFTER_NEWLINES, UTF8_BYTES))


def records_of(value: dict[str, Any], name: str, line: int, purpose: Purpose) -> Iterator[Record]:
    """Of a collection or a document: one for each passage, or for each of its sentences."""
    broken: list[int] = []
    for document in _inside(value, "documents") if "documents" in value else [value]:
        for reads_spans in dict.fromkeys([purpose.reads_spans, purpose.needs_labels]):
            with contextlib.suppress(
                KeyError, TypeError, ValueError, AttributeError, OverflowError
            ):
                yield from list(_document(document, line, broken, reads_spans, purpose))
                break
        else:
            fault = "this document is not sound BioC; give each passage its `offset`, and each"
            fault += " location its `offset` and `length`, as whole numbers"
            yield Record(_line(document, line), "", opens_document=True, fault=fault)
    if broken and purpose.needs_labels:
        warn(
            f"{name}:{broken[0]}: {counted(len(broken), 'span')} with several locations, which"
            " labels cannot express, so each is a span; to keep one whole, give it one location"
        )


def _document(
    document: dict[str, Any], line: int, broken: list[int], reads_spans: bool, purpose: Purpose
) -> Iterator[Record]:
    passages = _inside(document, "passages")
    sentences = [_inside(passage, "sentences") for passage in passages]
    parts = [
        part
        for passage, own in zip(passages, sentences, strict=True)
        for part in ([passage] if passage.get("text") else own)
    ]
    parts.sort(key=lambda part: int(part["offset"]))
    starts, spans = [int(part["offset"]) for part in parts], [list[Span]() for _ in parts]
    holders = [document, *passages, *(one for own in sentences for one in own)]
    homes = {id(part): number for number, part in enumerate(parts)}
    for holder in holders if parts and reads_spans else ():
        home = homes.get(id(holder))  # passages may all begin at 0
        for one in _inside(holder, "annotations"):
            infons, places = one.get("infons") or {}, _inside(one, "locations")
            if infons.get("CompositeRole") == "IndividualMention":  # a part of another span
                continue
            own, quote = _line(one, line), one.get("text")
            quote = quote if type(quote) is str and len(places) == 1 else None
            broken += [own] * (len(places) > 1)
            for start, length in ((int(x["offset"]), int(x["length"])) for x in places):
                at = max(bisect.bisect(starts, start) - 1, 0) if home is None else home
                start, kind = start - starts[at], str(infons.get("type") or UNKNOWN).strip()
                if length:  # or else it is of the whole document
                    spans[at].append(Span(start, start + length, kind, own, quote))
    for number, (part, listed) in enumerate(zip(parts, spans, strict=True)):
        text, found = part.get("text") or "", list(dict.fromkeys(listed))
        if type(text) is not str:
            raise TypeError(quoted(str(text)))
        record = Record(_line(part, line), text, found, opens_document=not number, unit=CODE_POINTS)
        if purpose.output_keys:
            keys = {
                "id": document.get("id"),
                "offset": starts[number],
                "infons": part.get("infons"),
            }
            keys = {key: value for key, value in keys.items() if value not in (None, {})}
            record = record._replace(others=other_keys.pasted(other_keys.encoded(keys)))
        yield record


def _inside(value: dict[str, Any], key: str) -> list[Any]:
    found = value.get(key) or []
    return found if type(found) is list else [found]


def _line(value: Any, usual: int) -> int:
    return value.get(0, usual) if type(value) is dict else usual


def _as_json(element: Element, depth: int = len(LISTS)) -> dict[Any, Any]:
    """With its line under the key 0, which JSON cannot have."""
    value: dict[Any, Any] = {0: element.line, "infons": {}} | element.attributes
    for child in element.children:
        if child.name in LISTS and depth:
            value.setdefault(f"{child.name}s", []).append(_as_json(child, depth - 1))
        else:
            text = "".join(part for part in child.content if isinstance(part, str))
            holder = value["infons"] if child.name == "infon" else value
            holder[child.attributes.get("key", child.name)] = text
    return value
