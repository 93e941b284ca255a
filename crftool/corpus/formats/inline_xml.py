"""Inline XML with any names: a root, an element for each record, and fields inside that."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from typing import Any, NamedTuple, NoReturn

from crftool.corpus.sources import Source
from crftool.corpus.text.characters import has_unspaced_script
from crftool.corpus.text.records import Annotations, Record, Span
from crftool.errors import DataError, quoted

NAMELESS = "span"  # the element of a field whose type is in its attribute
EXCEPTIONS = 0.01  # the share of words that may be outside, or share a field, if each has its own
_OPENING = re.compile(rb"\s*(?:<[?!]|<[^\s<>/][^<>]*>[^\n]*(?<=>)[ \t]*\n|(?:<[^\s<>/][^<>]*>){2})")
# Column files have tags too, but on lines of their own.
_INLINE = re.compile(rb"[^\s>][ \t]*</[^\s<>]+>|<!(?:DOCTYPE|ENTITY)\s")


class _Element(NamedTuple):
    name: str
    type: str | None  # its attribute of that name
    line: int
    content: list[Any]  # strings and elements

    @property
    def children(self) -> list[_Element]:
        return [part for part in self.content if not isinstance(part, str)]

    @property
    def has_text(self) -> bool:
        return any(isinstance(part, str) and not part.isspace() for part in self.content)


def claims(head: bytes, name: str) -> bool:
    is_named = name.lower().endswith(".xml") and not re.search(rb"\n[^\s<][^\n<]*\t", head)
    return bool(_OPENING.match(head) and (is_named or _INLINE.search(head)))


def read(source: Source, blocks: Iterator[bytes], line: int) -> Annotations:
    elements = _records_in(_parsed(b"".join(blocks), source, line))
    fields = [field for element in elements for field in element.children if field.content]
    by_attribute = all(field.type for field in fields)
    # A program that writes no white space between any elements has none to give back.
    is_packed = not any(isinstance(part, str) for element in elements for part in element.content)
    records = [_record(element, by_attribute, is_packed) for element in elements]
    if _has_a_field_a_word(records):
        records = list(map(_with_runs_joined, records))
    return Annotations(source.name, [records])


def _parsed(data: bytes, source: Source, first_line: int, adds_root: bool = False) -> _Element:
    from xml.parsers import expat

    # Text that has been converted is UTF-8, whatever it declares.
    parser, stack = expat.ParserCreate(source.encoding and "utf-8"), [_Element("", None, 0, [])]
    first_line += data.count(b"\n", 0, len(data) - len(data := data.lstrip()))

    def line() -> int:
        return first_line + parser.CurrentLineNumber - 1

    def begin(name: str, attributes: dict[str, str]) -> None:
        kind = attributes.get("type", attributes.get("TYPE"))
        stack[-1].content.append(element := _Element(name, kind, line(), []))
        stack.append(element)

    def refuse(entity: str, *_: object) -> NoReturn:
        raise DataError(
            f"{source.name}:{line()}: the entity {quoted(entity)} is refused, since one can expand"
            " without bound or read another file; write its text in its place"
        )

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = begin, lambda _: stack.pop()
    parser.CharacterDataHandler = lambda text: stack[-1].content.append(text)
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse
    try:
        parser.Parse(
            re.sub(rb"^(<\?xml.*?>)?", rb"\1<_>", data) + b"</_>" if adds_root else data, True
        )
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        is_next = (
            data[parser.ErrorByteIndex :].startswith(f"<{stack[0].children[0].name}".encode())
            if stack[0].children
            else False
        )
        if cause == expat.errors.XML_ERROR_JUNK_AFTER_DOC_ELEMENT and is_next and not adds_root:
            root = _parsed(data, source, first_line, adds_root=True)  # as `tag` writes records
            return root
        raise DataError(
            f"{source.name}:{line()}: this is not well-formed XML ({cause}); mend it, with &amp;"
            " and &lt; for & and <, and give --encoding if it is not UTF-8"
        ) from None
    except (ValueError, LookupError):
        raise DataError(
            f"{source.name}:{first_line}: the encoding that it declares cannot be read from there;"
            " name it with --encoding"
        ) from None
    return stack[0].children[0]


def _records_in(root: _Element) -> list[_Element]:
    """Its children; or the root itself if it is a lone record, or what its children only wrap."""
    level = root.children
    is_flat = not any(element.children for element in level)
    if root.name != "_" and (root.has_text or (is_flat and len({e.name for e in level}) > 1)):
        return [root]
    while not any(element.has_text for element in level):
        below = [child for element in level for child in element.children]
        if len({child.name for child in below}) != 1 or not any(c.children for c in below):
            break
        level = below
    return level


def _record(element: _Element, by_attribute: bool, is_packed: bool) -> Record:
    """A line break and its indentation are one space."""
    parts: list[str] = []
    spans: list[Span] = []
    length, stack = 0, [(element, 0, iter(element.content))]
    while stack:
        field, start, rest = stack[-1]
        if (part := next(rest, None)) is None:
            stack.pop()
            is_typed = field.type is not None and (by_attribute or field.name == NAMELESS)
            if stack and length > start:
                spans.append(
                    Span(start, length, str(field.type) if is_typed else field.name, field.line)
                )
            part = " " * (
                is_packed and len(stack) == 1 and not has_unspaced_script("".join(parts[-1:]))
            )
        elif not isinstance(part, str):
            stack.append((part, length, iter(part.content)))
            continue
        parts.append(re.sub(r"(?<!\s)\s*\n\s*", " ", part) if "\n" in part else part)
        length += len(parts[-1])
    whole = "".join(parts)
    text, lead = whole.strip(), len(whole) - len(whole.lstrip())
    spans = [
        span._replace(start=max(span.start - lead, 0), end=min(span.end - lead, len(text)))
        for span in reversed(spans)  # so that of two with one text the outer is first
        if whole[span.start : span.end].strip()
    ]
    return Record(element.line, text, sorted(spans, key=lambda span: span.start))


def _has_a_field_a_word(records: list[Record]) -> bool:
    """As in parserator's files, where a name of two words is two elements."""
    words = sum(len(record.text.split()) for record in records)
    fields = (one.text[s.start : s.end] for one in records for s in one.spans or ())
    return sum(len(field.split()) == 1 for field in fields) >= (1 - EXCEPTIONS) * words


def _with_runs_joined(record: Record) -> Record:
    joined = list(itertools.islice(record.spans or (), 1))
    for span in itertools.islice(record.spans or (), 1, None):
        if span.type == joined[-1].type and record.text[joined[-1].end : span.start].isspace():
            joined[-1] = joined[-1]._replace(end=span.end)
        else:
            joined.append(span)
    return record._replace(spans=joined)
