"""brat's standoff format: an .ann file of spans, beside the .txt file that they point into."""

from __future__ import annotations

import bisect
import itertools
import os
import re
from collections.abc import Sequence
from typing import NamedTuple

from crftool.corpus.sources import MARKS, Source, decoded
from crftool.corpus.text.records import Annotations, Record, Span, numbered_lines
from crftool.errors import DataError, counted, quoted, warn
from crftool.formats.opening import Lookahead

_ENTITY = re.compile(r"T\S*\t(\S+) (\d{1,15} \d{1,15}(?:;\d{1,15} \d{1,15})*)(?:\t(.*))?")
_OTHER = re.compile(r"[REAMN#*]\S*\t")  # relations, events, attributes, links and notes


class _Entity(NamedTuple):
    fragments: list[Span]
    quote: str | None

    def is_in(self, text: str) -> bool:
        found = "".join(text[span.start : span.end] for span in self.fragments)
        fits = all(span.start <= span.end <= len(text) for span in self.fragments)
        return fits and (
            self.quote is None or "".join(found.split()) == "".join(self.quote.split())
        )


def claims(ahead: Lookahead, name: str) -> bool:
    """A document with no entities has an empty file."""
    lines = (line.decode(errors="replace") for line in ahead.lines())
    first = next(itertools.filterfalse(_OTHER.match, lines), "")
    return bool(re.match(r"T\d+\t\S+ \d+ \d+[;\t]", first)) or (name.endswith(".ann") and not first)


def annotation_files(paths: Sequence[str], is_brat: bool) -> list[str]:
    """A folder stands for its .ann files, and each of those for its .txt and settings."""
    found = []
    for path in paths:
        stem, extension = os.path.splitext(path)
        inside = (
            sorted(os.listdir(path)) if os.path.isdir(path) and os.access(path, os.R_OK) else []
        )
        own = [os.path.join(path, name) for name in inside if name.endswith(".ann")]
        found += own or [f"{stem}.ann" if is_brat and extension == ".txt" else path]
    stems = {path[:-4] for path in found if path.endswith(".ann")}
    others = {f"{stem}.txt" for stem in stems} | {p for p in found if stems and p.endswith(".conf")}
    kept = [path for path in found if path not in others]
    return list(dict.fromkeys(kept)) if is_brat else kept


def read(source: Source, ahead: Lookahead) -> Annotations:
    lines = itertools.chain.from_iterable(numbered_lines(ahead.rest(), source.name, ahead.line))
    entities = [_entity(text, source.name, n) for n, text in lines if not _is_other(text)]
    name = re.sub(r"(\.\w+)?(\.gz|\.bz2|\.xz)?$", ".txt", source.name, count=1)
    text = _text_that_fits(_text(name, source), entities, source.name, name)
    if broken := [one.fragments[0].line for one in entities if _has_gaps(one, text)]:
        warn(
            f"{source.name}:{broken[0]}: {counted(len(broken), 'span')} with gaps, which labels"
            " cannot express, so each fragment is a span; to keep one whole, give it the gap too"
        )
    spans = [span for one in entities for span in _joined(one, text)]
    return Annotations(name, [_by_line(text, spans)], spans_name=source.name)


def _is_other(line: str) -> bool:
    return not line.strip() or _OTHER.match(line) is not None


def _entity(line: str, name: str, number: int) -> _Entity:
    if not (found := _ENTITY.fullmatch(line.strip())):
        raise DataError(
            f"{name}:{number}: {quoted(line)} is no annotation of brat's; write one as"
            " T1<tab>Person 0 3<tab>Ada"
        )
    pairs = (map(int, fragment.split()) for fragment in found[2].split(";"))
    return _Entity([Span(start, end, found[1], number) for start, end in pairs], found[3])


def _text(path: str, source: Source) -> str:
    """With its line ends and byte order mark, which the offsets may count."""
    try:
        with open(path, "rb") as file:
            data = file.read()
    except OSError as error:
        raise DataError(
            f"{source.name}: these are brat's annotations, but their text {path} cannot be read:"
            f" {error.strerror}; name the .ann file, and put the .txt of the same name beside it"
        ) from None
    marked = next((MARKS[mark] for mark in MARKS if data.startswith(mark)), None)
    return decoded(data, path, encoding=marked or source.encoding or "utf-8")


def _text_that_fits(text: str, entities: list[_Entity], name: str, text_name: str) -> str:
    """Editors and git change line ends, before the annotation or after it."""
    plain = re.sub("\r\n?", "\n", text)
    forms = [text, plain, plain.replace("\n", "\r\n")]
    forms += [form[1:] for form in forms if form.startswith("\ufeff")]
    best = max(dict.fromkeys(forms), key=lambda form: sum(one.is_in(form) for one in entities))
    if misfit := next((one for one in entities if not one.is_in(best)), None):
        start, end, _, line = misfit.fragments[0]
        raise DataError(
            f"{name}:{line}: the span is {quoted(misfit.quote or '')}, but {text_name} has"
            f" {quoted(best[start:end])} at {start} to {end}; give the text that was annotated"
        )
    return best.replace("\ufeff", " ", 1) if best.startswith("\ufeff") else best


def _joined(entity: _Entity, text: str) -> list[Span]:
    """brat breaks a span at each end of a line."""
    first, last = entity.fragments[0], entity.fragments[-1]
    return entity.fragments if _has_gaps(entity, text) else [first._replace(end=last.end)]


def _has_gaps(entity: _Entity, text: str) -> bool:
    pairs = itertools.pairwise(entity.fragments)
    return any(one.end > other.start or text[one.end : other.start].strip() for one, other in pairs)


def _by_line(text: str, spans: list[Span]) -> list[Record]:
    """A record for each line, but one for all those that a span joins."""
    starts = [0, *(found.end() for found in re.finditer("\r\n?|\n", text))]
    crossed: set[int] = set()
    for span in spans:
        crossed.update(
            range(bisect.bisect(starts, span.start), bisect.bisect_left(starts, span.end))
        )
    lines = [line for line in range(len(starts)) if line not in crossed]
    begins = [starts[line] for line in lines]
    own: list[dict[tuple[int, int, str], Span]] = [{} for _ in lines]
    for span in spans:
        record = bisect.bisect(begins, span.start) - 1
        moved = span._replace(start=span.start - begins[record], end=span.end - begins[record])
        own[record].setdefault((moved.start, moved.end, moved.type), moved)
    records = []
    for line, begin, end, found in zip(lines, begins, [*begins[1:], len(text)], own, strict=True):
        if found or text[begin:end].strip():
            size = max(
                [len(text[begin:end].rstrip("\r\n")), *(span.end for span in found.values())]
            )
            records.append(Record(line + 1, text[begin : begin + size], list(found.values())))
    return records
