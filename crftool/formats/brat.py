"""brat's standoff format: an .ann file of spans, beside the .txt file that they point into."""

from __future__ import annotations

import bisect
import functools
import itertools
import os
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from crftool.corpus.sources import MARKS, Source, decoded
from crftool.corpus.text.records import Annotations, LineFault, Record, Span, numbered_lines
from crftool.corpus.text.units import CODE_POINTS, UTF16, effective, places
from crftool.errors import DataError, counted, quoted, warn
from crftool.formats.opening import Lookahead, Opening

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


def read(source: Source, ahead: Lookahead, opening: Opening) -> Annotations:
    """A fault spoils the whole document, whose other offsets cannot be trusted."""
    name = re.sub(r"(\.\w+)?(\.gz|\.bz2|\.xz)?$", ".txt", source.name, count=1)
    lines = itertools.chain.from_iterable(numbered_lines(ahead.rest(), source.name, ahead.line))
    try:
        entities = _entities(lines)
        text, entities = _fitted(_text(name, source), entities, name, opening.options.offsets)
    except LineFault as fault:
        if opening.purpose.needs_labels:
            return Annotations(name, [[Record(fault.line, "", fault=fault.cause)]], source.name)
        text, entities = _fitted(_text(name, source), [], name, None)
    broken = [one.fragments[0].line for one in entities if _has_gaps(one, text)]
    if broken and opening.purpose.needs_labels:
        warn(
            f"{source.name}:{broken[0]}: {counted(len(broken), 'span')} with gaps, which labels"
            " cannot express, so each fragment is a span; to keep one whole, give it the gap too"
        )
    spans = [span for one in entities for span in _joined(one, text)]
    return Annotations(name, [_by_line(text, spans)], spans_name=source.name)


def _entities(lines: Iterable[tuple[int, str]]) -> list[_Entity]:
    """brat leaves a CR in the text of a span over several lines, which then ends a line here."""
    entities: list[_Entity] = []
    may_go_on = False
    for number, line in lines:
        if found := _ENTITY.fullmatch(line.strip()):
            pairs = (map(int, fragment.split()) for fragment in found[2].split(";"))
            entities.append(_Entity([Span(a, b, found[1], number) for a, b in pairs], found[3]))
        elif _OTHER.match(line) or not line.strip():
            may_go_on &= not line.strip()
            continue
        elif may_go_on:
            entities[-1] = entities[-1]._replace(quote=f"{entities[-1].quote} {line}")
        else:
            remedy = "write one as T1<tab>Person 0 3<tab>Ada"
            raise LineFault(number, f"{quoted(line)} is no annotation of brat's; {remedy}")
        fragments, quote = entities[-1]
        may_go_on = 0 < len(quote or "") < sum(span.end - span.start for span in fragments)
    return entities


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


def _fitted(
    text: str, entities: list[_Entity], text_name: str, unit: str | None
) -> tuple[str, list[_Entity]]:
    """The text as it was annotated, and its spans in code points.

    Editors and git change line ends, before the annotation or after it. INCEpTION counts UTF-16.
    """
    plain = re.sub("\r\n?", "\n", text)
    forms = [text, plain, plain.replace("\n", "\r\n")]
    forms += [form[1:] for form in forms if form.startswith("\ufeff")]
    units = [unit] if unit else [CODE_POINTS, UTF16]
    ways = dict.fromkeys((form, effective(one, form)) for one in units for form in forms)
    trials = ((form, _moved(entities, form, one)) for form, one in ways)
    best, entities = max(trials, key=lambda trial: sum(one.is_in(trial[0]) for one in trial[1]))
    if misfit := next((one for one in entities if not one.is_in(best)), None):
        start, end, _, line, _ = misfit.fragments[0]
        raise LineFault(
            line,
            f"the span is {quoted(misfit.quote or '')}, but {text_name} has"
            f" {quoted(best[start:end])} at {start} to {end}; give the text that was annotated",
        )
    return best.replace("\ufeff", " ", 1) if best.startswith("\ufeff") else best, entities


def _moved(entities: list[_Entity], text: str, unit: str) -> list[_Entity]:
    if unit == CODE_POINTS:
        return entities
    index = functools.partial(bisect.bisect_left, places(text, unit).tolist())
    return [
        _Entity([Span(index(span.start), index(span.end), *span[2:]) for span in spans], quote)
        for spans, quote in entities
    ]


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
