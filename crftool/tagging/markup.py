"""Labellings as text again: with spaces between the words, or with XML around the spans."""

from __future__ import annotations

import itertools
import re

import numpy as np

from crftool.corpus.formats.inline_xml import NAMELESS, RECORD
from crftool.corpus.text.passages import Passages
from crftool.kernels.arrays import offsets
from crftool.tagging.labellings import Labellings

_ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;"}
# Parsers or readers of lines would change the first; XML has no way at all to write the second.
_BREAKS, _FORBIDDEN = "\n\r\x85\u2028\u2029", "\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff"
_IN_TEXT = re.compile(f"[&<>{_BREAKS}{_FORBIDDEN}]")
_IN_ATTRIBUTE = re.compile(f'[&<>"\t{_BREAKS}{_FORBIDDEN}]')


def format_words(found: Labellings, passages: Passages) -> str:
    """Each span is a word, and so is each token outside the spans."""
    steps = np.zeros(len(found.tokens) + 1, np.int8)
    steps[found.span_begins + 1] += 1
    steps[found.span_ends] -= 1
    opens = np.cumsum(steps) == 0
    firsts = np.flatnonzero(opens)
    begins, ends = found.tokens[firsts[:-1]], found.tokens[firsts[1:] - 1]
    words = passages.slices(passages.begins[begins], passages.ends[ends])
    bounds = itertools.pairwise(offsets(opens)[found.starts].tolist())
    return "".join(" ".join(" ".join(words[a:b]).split()) + "\n" for a, b in bounds)


def format_xml(found: Labellings, passages: Passages) -> str:
    """Each line is one whole element, so that it can be parsed as soon as it arrives."""
    tags = list(map(_tags, found.types))
    begins, ends = (at.tolist() for at in found.characters(passages))
    spans = zip(begins, ends, found.span_types.tolist(), strict=True)
    parts = []
    counts = np.diff(found.span_starts).tolist()
    for text, count in zip(passages.texts(found.owners), counts, strict=True):
        escaped, at = _escaped if _IN_TEXT.search(text) else str, 0
        parts.append(f"<{RECORD}>")
        for begin, end, kind in itertools.islice(spans, count):
            opening, closing = tags[kind]
            parts += escaped(text[at:begin]), opening, escaped(text[begin:end]), closing
            at = end
        parts += escaped(text[at:]), f"</{RECORD}>\n"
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
