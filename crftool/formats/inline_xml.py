"""Inline XML with any names: a root, an element for each record, and fields inside that."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.sources import Source
from crftool.corpus.text.characters import has_unspaced_script
from crftool.corpus.text.records import DOCUMENT_KEY, Annotations, Record, Span
from crftool.errors import counted, quoted, warn
from crftool.formats import other_keys
from crftool.formats.opening import Lookahead, Opening
from crftool.formats.xml_tree import NO_ROOT, Element, parsed

if TYPE_CHECKING:
    from crftool.corpus.predictions import Labellings

ROOT, RECORD = "tagged", "record"  # as crftool writes them
NAMELESS = "span"  # the element of a field whose type is in its attribute
EXCEPTIONS = 0.01  # the share of words that may be outside, or share a field, if each has its own
_TAG = rb"<[^\s<>/][^<>]*>"
_PROLOG = rb'<\?xml|<!--|<!DOCTYPE[^\n]*[>\["]'
_INLINE = re.compile(rb"[^\s>][ \t]*</[^\s<>]+>|<!(?:DOCTYPE|ENTITY)\s")
_WORD = re.compile(r"\s*\S+\s*")
_ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;"}
# Parsers or readers of lines would change the first; XML has no way at all to write the second.
_BREAKS, _FORBIDDEN = "\n\r\x85\u2028\u2029", "\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff"
_IN_TEXT = re.compile(f"[&<>{_BREAKS}{_FORBIDDEN}]")
_IN_ATTRIBUTE = re.compile(f'[&<>"\t{_BREAKS}{_FORBIDDEN}]')


def claims(ahead: Lookahead, name: str) -> bool:
    """Lines that are one tag tell nothing, since column files have them too."""
    has_prolog = has_text = False
    for number, line in enumerate(map(bytes.strip, ahead.lines())):
        has_prolog |= re.match(_PROLOG, line) is not None
        if not number and not (has_prolog or line.endswith(b">") or re.match(_TAG * 2, line)):
            return False
        if _INLINE.search(line):
            return True
        if b"\t" in line and b"<" not in line:
            return False
        has_text |= bool(line) and not line.startswith(b"<")
        if has_text and not line and not has_prolog:
            break
    return name.lower().endswith(".xml")


def read(source: Source, ahead: Lookahead, opening: Opening) -> Annotations:
    root = parsed(b"".join(ahead.rest()), source, ahead.line)
    elements = _records_in(root)
    _warn_of_mixed([field for element in elements for field in element.children], source.name)
    # A program that writes no white space between any elements has none to give back.
    is_packed = not any(isinstance(part, str) for element in elements for part in element.content)
    records = [_record(element, is_packed) for element in elements]
    if root.name not in (NO_ROOT, ROOT, RECORD) and _has_a_field_a_word(records):
        records = list(map(_with_runs_joined, records))
    if taken := opening.purpose.output_keys:
        others = (_others(element, taken) for element in elements)
        records = [one._replace(others=own) for one, own in zip(records, others, strict=True)]
    return Annotations(source.name, [records])


def _others(element: Element, taken: Iterable[str]) -> str:
    opens = {DOCUMENT_KEY: True} if DOCUMENT_KEY in element.attributes else {}
    return other_keys.pasted(other_keys.encoded(element.attributes | opens), [*taken])


def _warn_of_mixed(fields: list[Element], file: str) -> None:
    """Of a name that has the attribute on some fields only, and so gives two kinds of type."""
    by_name: dict[str, tuple[list[Element], list[Element]]] = {}
    for field in fields:
        if field.content:
            by_name.setdefault(field.name, ([], []))[_attribute(field) is None].append(field)
    for name, (typed, plain) in by_name.items():
        if typed and plain:
            odd = min(plain, typed, key=len)[0]
            warn(
                f"{file}:{odd.line}: {quoted(name)} has the attribute `type` on"
                f" {counted(len(typed), 'field')} and lacks it on {len(plain):,}, so the type here"
                f" is {quoted(_type(odd))}; if that is a slip, give it to all of them or to none"
            )
            return


def _attribute(field: Element) -> str | None:
    return field.attributes.get("type", field.attributes.get("TYPE"))


def _type(field: Element) -> str:
    """No other element has a say, so it is the same in every file."""
    given = _attribute(field)
    return given or ("" if field.name == NAMELESS and given == "" else field.name)


def _records_in(root: Element) -> list[Element]:
    """Its children; or the root itself if it is a lone record, or what its children only wrap."""
    level = root.children
    is_flat = not any(element.children for element in level)
    is_record = root.name == RECORD or len({element.name for element in level}) > 1
    if root.name != NO_ROOT and (root.has_text or (is_flat and is_record)):
        return [root]
    while not any(element.has_text for element in level):
        below = [child for element in level for child in element.children]
        are_groups = len(below) > len(level) or len(level) == 1
        are_alike = len({child.name for child in below}) == 1
        if not (are_groups and are_alike and any(child.children for child in below)):
            break
        level = below
    return level


class _Text:
    """Of one record. A gap in the layout is a space, except beside a script that uses none."""

    def __init__(self) -> None:
        self.parts: list[str] = []
        self.length, self.has_gap = 0, False
        self.solid = 0  # where the last part ends that is not white space

    def add(self, written: str) -> None:
        for number, part in enumerate(re.split(r"(?<!\s)\s*\n\s*", written)):
            self.has_gap |= number > 0
            if not (part := part if self.parts else part.lstrip()):
                continue
            ends = self.parts[-1][-1] + part[0] if self.parts and self.has_gap else " "
            is_spaced = ends.split() == [ends] and not has_unspaced_script(ends)
            self.parts.append(" " * is_spaced + part)
            self.length, self.has_gap = self.length + len(self.parts[-1]), False
            self.solid = self.solid if part.isspace() else self.length


def _record(element: Element, is_packed: bool) -> Record:
    text, spans = _Text(), list[Span]()
    stack = [(element, 0, iter(element.content))]  # and not recursion, whose depth is limited
    while stack:
        field, start, rest = stack[-1]
        if isinstance(part := next(rest, None), str):
            text.add(part)
        elif part:
            stack.append((part, text.length, iter(part.content)))
        else:
            stack.pop()
            text.has_gap |= not field.content or (is_packed and len(stack) == 1)
            if stack and text.solid > start:  # a field with more than white space
                spans.append(Span(start, text.length, _type(field), field.line))
    whole = "".join(text.parts).rstrip()
    # Of two fields with one text, the outer must come first.
    kept = [span._replace(end=min(span.end, len(whole))) for span in reversed(spans)]
    kept.sort(key=lambda span: span.start)
    return Record(element.line, whole, kept, opens_document=DOCUMENT_KEY in element.attributes)


def _has_a_field_a_word(records: list[Record]) -> bool:
    """As in parserator's files, where a name of two words is two elements."""
    words = sum(len(record.text.split()) for record in records)
    lone = (_WORD.fullmatch(one.text, s.start, s.end) for one in records for s in one.spans or ())
    return sum(map(bool, lone)) >= (1 - EXCEPTIONS) * words


def _with_runs_joined(record: Record) -> Record:
    joined = list(itertools.islice(record.spans or (), 1))
    for span in itertools.islice(record.spans or (), 1, None):
        end = joined[-1].end
        follows = span.start >= end and record.text[end : end + 1].isspace()
        if span.type == joined[-1].type and follows and not record.text[end : span.start].strip():
            joined[-1] = joined[-1]._replace(end=span.end)
        else:
            joined.append(span)
    return record._replace(spans=joined)


def write(found: Labellings, corpus: Corpus) -> bytes:
    """Each line is one whole element, so that it can be parsed as soon as it arrives."""
    assert corpus.token_offsets
    begins, ends = (at.tolist() for at in found.characters(corpus.token_offsets))
    tags = list(map(_tags, found.types))
    spans = zip(begins, ends, map(tags.__getitem__, found.span_types.tolist()), strict=True)
    texts, counts = corpus.token_offsets.texts(found.owners), np.diff(found.span_starts).tolist()
    marks = [f' {DOCUMENT_KEY}="true"' * opens for opens in found.open_documents(corpus).tolist()]
    return "".join(
        f"<{RECORD}{mark}>{_marked_up(text, itertools.islice(spans, count))}</{RECORD}>\n"
        for text, count, mark in zip(texts, counts, marks, strict=True)
    ).encode(errors="replace")


def _marked_up(text: str, spans: Iterable[tuple[int, int, tuple[str, str]]]) -> str:
    """Outer spans come first. Elements cannot cross, so a span that crosses another is parted."""
    escaped, at = _escaped if _IN_TEXT.search(text) else str, 0
    parts, stack = list[str](), list[tuple[int, tuple[str, str]]]()
    for begin, end, tags in itertools.chain(spans, [(len(text), len(text), ("", ""))]):
        while stack and (first := min(stack))[0] <= begin:
            parts.append(escaped(text[at : first[0]]))
            at, crossing = first[0], []
            while True:
                parts.append((inner := stack.pop())[1][1])
                if inner is first:
                    break
                crossing += [inner] * (inner[0] > at)
            for inner in reversed(crossing):
                parts.append(inner[1][0])
                stack.append(inner)
        parts += escaped(text[at:begin]), tags[0]
        at = begin
        stack.append((end, tags))
    return "".join(parts)


def _tags(kind: str) -> tuple[str, str]:
    """Beyond ASCII, XML's editions disagree on what a name is."""
    if re.fullmatch(r"(?!(?i:xml))[A-Za-z_][A-Za-z\d_.-]*", kind, re.ASCII):
        return f"<{kind}>", f"</{kind}>"
    return f'<{NAMELESS} type="{_IN_ATTRIBUTE.sub(_escape, kind)}">', f"</{NAMELESS}>"


def _escaped(text: str) -> str:
    return _IN_TEXT.sub(_escape, text)


def _escape(match: re.Match[str]) -> str:
    if (character := match[0]) in _BREAKS + "\t":
        return f"&#{ord(character)};"
    return _ESCAPES.get(character, " " if character.isspace() else "\ufffd")
