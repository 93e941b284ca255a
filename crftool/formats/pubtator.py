"""PubTator: a title, an abstract, and a line for each span."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable

from crftool.corpus.options import Purpose
from crftool.corpus.sources import Source
from crftool.corpus.text.records import Annotations, Record, Span, batched, numbered_lines
from crftool.corpus.text.units import CODE_POINTS, UTF8_BYTES, UTF16
from crftool.errors import quoted
from crftool.formats import other_keys
from crftool.formats.opening import Lookahead, Opening

_ID = re.compile(r"\s*([^\s|]*)")
_PASSAGE = re.compile(r"\s*[^\s|]+\|\w+\|(.*)")
_SPAN = re.compile(r"\S+\t(\d{1,15})\t(\d{1,15})\t([^\t]*)\t([^\t]*\S)")
_RELATION = re.compile(r"\S+\t[^\t\d][^\t]*\t")


def claims(ahead: Lookahead, name: str) -> bool:
    """Columns with bars between them may have a t too."""
    first, *rest = itertools.islice(ahead.lines(), 2)
    if not b"".join(rest).strip():  # a title alone
        return bool(re.match(rb"\d+\|t\|.* ", first))
    own = re.escape(first.strip().partition(b"|")[0])
    return bool(re.match(rb"\s*%s(?:\|a\||\t\d+\t\d+\t)" % own, b"".join(rest)))


def read(source: Source, ahead: Lookahead, opening: Opening) -> Annotations:
    documents = 0

    def document_of(numbered: tuple[int, str]) -> int:
        nonlocal documents
        documents += re.match(r"\s*[^\s|]+\|t\|", numbered[1]) is not None
        return documents

    lines = itertools.chain.from_iterable(numbered_lines(ahead.rest(), source.name, ahead.line))
    filled = (one for one in lines if one[1].strip())
    records = (_record(own, opening.purpose) for _, own in itertools.groupby(filled, document_of))
    return Annotations(source.name, batched(records), units=(CODE_POINTS, UTF16, UTF8_BYTES))


def _record(lines: Iterable[tuple[int, str]], purpose: Purpose) -> Record:
    """Offsets count one character between the title and the abstract."""
    passages, spans, first, own = [], [], 0, None
    for number, line in lines:
        first, name = first or number, _ID.findall(line)[0]
        own, fault = own or name, None
        if name != own and (_SPAN.match(line) or _PASSAGE.match(line)):
            fault = f"this line is of {quoted(name)}, but the title above it is of {quoted(own)}"
        elif span := _SPAN.match(line.lstrip()):
            spans.append(Span(int(span[1]), int(span[2]), span[4].strip(), number, span[3]))
        elif passage := _PASSAGE.match(line):
            passages.append(passage[1])
        elif not _RELATION.match(line):
            fault = f"{quoted(line)} is no line of PubTator's"
        if fault and (purpose.needs_labels or not re.match(r"\s*[^\s|]+\t", line)):
            remedy = "write a text as 7|t|Ada left, and a span as 7<tab>0<tab>3<tab>Ada<tab>Person"
            return Record(number, "", opens_document=True, fault=f"{fault}; {remedy}")
    # Spaces at the end of a title count, unless an editor has added them.
    texts = " ".join(passages), " ".join(map(str.rstrip, passages))
    text = max(texts, key=lambda text: sum(text[a:b] == quote for a, b, *_, quote in spans))
    others = other_keys.pasted(other_keys.encoded({"id": own})) if purpose.output_keys else ""
    return Record(first, text, spans, opens_document=True, unit=CODE_POINTS, others=others)
