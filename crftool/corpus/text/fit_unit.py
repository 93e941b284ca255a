"""Finds the unit under which a file's spans fit its text, and moves them to code points."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crftool.corpus.text.characters import codes_of, kinds_of
from crftool.corpus.text.records import EXACT, Annotations, Record, Span
from crftool.corpus.text.units import CODE_POINTS, effective, places
from crftool.errors import DataError, quoted, warn
from crftool.kernels.text.tokens import DIGIT, LETTER, MARK

# What a span costs a unit if it ends inside a word, as true ones sometimes do; and if it is absurd.
ODD, ABSURD = 1, 3
SAMPLE_RECORDS, OFTEN = 200, 0.1  # if so many other records have an odd span, oddness tells little
_REMEDY = "correct its offsets, which count from 0 with the end excluded"


class _Reading(NamedTuple):
    """Of one record in one unit."""

    record: Record
    cost: int = 0
    outcome: list[tuple[int, int]] | None = None  # its spans, less white space at their ends


@dataclass
class _Doubtful:
    """A record on which the units disagree."""

    readings: dict[str, _Reading]
    record: Record | None = None  # once one is chosen

    def rivals(self, unit: str, among: Iterable[str]) -> list[str]:
        return [one for one in among if self.readings[one].outcome != self.readings[unit].outcome]


class _Contest:
    """Between the units, over the records of one file that show the same tool, or none."""

    def __init__(self, name: str, units: Sequence[str], usual: str | None) -> None:
        self._name, self._costs = name, dict.fromkeys(units, 0)
        self._usual = usual if usual in units else None
        self._plain: list[Record] = []  # some on which they agree
        self._open: list[_Doubtful] = []
        self._tied: list[str] = []  # the units that could not settle those
        self._first: _Doubtful | None = None
        self._lost: dict[str, tuple[_Doubtful, str]] = {}  # by a record that was read otherwise

    def read(self, record: Record) -> Record | _Doubtful:
        if record.text.isascii() and "\n" not in record.text:
            return self._read_plain(record, CODE_POINTS)
        own = {unit: effective(unit, record.text) for unit in self._costs}
        if len(distinct := {*own.values()}) == 1:
            return self._read_plain(record, distinct.pop())
        found = {unit: _read(record, unit) for unit in distinct}
        one, first = _Doubtful({unit: found[own[unit]] for unit in own}), next(iter(own))
        if not one.rivals(first, own):
            return one.readings[first].record
        for unit in own:
            self._costs[unit] += one.readings[unit].cost
        self._first = self._first or one
        self._open.append(one)
        return one

    def _read_plain(self, record: Record, unit: str) -> Record:
        if len(self._plain) < SAMPLE_RECORDS:
            self._plain.append(record)
        return _moved(record, unit)[0]

    def settle(self) -> bool:
        """In a stream, as soon as the records so far leave one reading. `close` checks that."""
        if not self._open:
            return True
        likely = self._likely(0)
        is_clear = self._usual == min(likely, key=self._costs.__getitem__)
        if not is_clear and likely != self._tied:
            is_clear = not any(one.rivals(likely[0], likely) for one in self._open)
        self._tied = [] if is_clear else likely
        if is_clear:
            self._choose(likely[0])
        return is_clear

    def close(self) -> None:
        if not self._first:
            return
        odd = sum(_read(one, CODE_POINTS).cost > 0 for one in self._plain)
        best, *others = self._likely(margin=(ABSURD - ODD) * (odd > OFTEN * len(self._plain)))
        for one in () if best == self._usual else self._open:
            if rivals := one.rivals(best, others):
                raise self._doubt(one, best, rivals[0])
        if best in self._lost:
            raise self._doubt(self._lost[best][0], best, self._lost[best][1])
        usual, record = self._usual or CODE_POINTS, self._first.readings[best].record
        is_close = self._usual or self._costs[usual] <= ODD
        is_quoted = all(span.quote for span in record.spans or ())
        if self._first.rivals(best, [usual]) and is_close and not is_quoted:
            warn(
                f"{self._name}:{record.line}: these offsets fit {best} better than {usual}, so they"
                f" are read so; give --offsets {best} to confirm that, or --offsets {usual}"
            )
        self._choose(best)

    def _likely(self, margin: int) -> list[str]:
        """The tool's unit first, if one odd span is all that stands against it; then the best."""
        costs, usual = self._costs, self._usual
        most = 2 * min(costs.values()) + margin
        kept = [unit for unit, cost in costs.items() if cost <= most + ODD * (unit == usual)]
        return sorted(kept, key=lambda unit: (unit != usual, costs[unit]))

    def _choose(self, unit: str) -> None:
        for one in self._open:
            one.record = one.readings[unit].record
            self._lost = dict.fromkeys(one.rivals(unit, self._costs), (one, unit)) | self._lost
        self._open = []

    def _doubt(self, one: _Doubtful, unit: str, rival: str) -> DataError:
        ours, theirs = one.readings[unit], one.readings[rival]
        return DataError(
            f"{self._name}:{ours.record.line}: a span is {_differing(ours, theirs)} if its offsets"
            f" count {unit}, but {_differing(theirs, ours)} if they count {rival}, and the file's"
            f" spans leave that in doubt; give --offsets {unit} or --offsets {rival}"
        )


def in_code_points(file: Annotations, given: str | None, is_stream: bool) -> Iterator[list[Record]]:
    """A span that is not in its text is its record's fault. A stream waits while units tie."""
    contests: dict[str | None, _Contest] = {}
    held: list[Record | _Doubtful] = []
    for batch in file.batches:
        ready: list[Record] = []
        for record in batch:
            found: Record | _Doubtful = record
            if record.spans:
                if not (contest := contests.get(record.unit)):
                    fixed = CODE_POINTS if record.unit == EXACT else given
                    units = [fixed] if fixed else file.units
                    contest = contests[record.unit] = _Contest(file.name, units, record.unit)
                found = contest.read(record)
            if not held and isinstance(found, Record):
                ready.append(found)
                continue
            held.append(found)
            if is_stream and all([one.settle() for one in contests.values()]):
                ready += _chosen(held)
                held = []
        yield ready
    for contest in contests.values():
        contest.close()
    yield _chosen(held)


def if_they_fit(record: Record, given: str | None) -> Record:
    """For spans that are not needed: they hold nothing back, and are dropped if they are bad."""
    if not record.spans:
        return record
    unit = CODE_POINTS if record.unit == EXACT else given or record.unit or CODE_POINTS
    moved = _moved(record, effective(unit, record.text))[0]
    return record._replace(spans=None) if moved.fault else moved


def _chosen(held: list[Record | _Doubtful]) -> list[Record]:
    return list(filter(None, (one if isinstance(one, Record) else one.record for one in held)))


def _trimmed(text: str, span: Span) -> tuple[int, int]:
    own = text[span.start : span.end]
    start = span.end - len(own.lstrip())
    return start, start + len(own.strip())


def _moved(record: Record, unit: str) -> tuple[Record, int]:
    """In code points, or with its fault; and how many of its offsets are inside a character."""
    text, spans, inside = record.text, record.spans or (), 0
    where = None if unit == CODE_POINTS else places(text, unit)
    size = len(text) if where is None else int(where[-1])
    for span in spans:
        if not 0 <= span.start <= span.end <= size:
            fault = f"the span {span.start} to {span.end} is not within the text's {size:,}"
            return record._replace(fault=f"{fault}; {_REMEDY}"), 0
    if where is not None:
        given = np.array([span[:2] for span in spans])
        inside = int(np.count_nonzero(where[found := np.searchsorted(where, given)] != given))
        spans = [Span(a, b, *span[2:]) for span, (a, b) in zip(spans, found.tolist(), strict=True)]
        record = record._replace(spans=spans)
    for span in spans:
        if span.quote is not None and not _is_quote(span.quote, own := text[span.start : span.end]):
            fault = f"the span {quoted(span.quote)} has the offsets of {quoted(own)}"
            return record._replace(fault=f"{fault}; {_REMEDY}"), 0
    return record, inside


def _read(record: Record, unit: str) -> _Reading:
    record, inside = _moved(record, unit)
    text, spans, cost = record.text, record.spans or (), ABSURD * inside
    if record.fault:
        return _Reading(record, ABSURD * len(spans))
    outcome = [_trimmed(text, span) for span in spans]
    if bare := [own for own, span in zip(outcome, spans, strict=True) if span.quote is None]:
        kinds = kinds_of(codes_of(f" {text} ")).tolist()
        for start, end in bare:
            is_odd = _is_inside(*kinds[start : start + 2]) or _is_inside(*kinds[end : end + 2])
            cost += ABSURD if start == end else ODD * is_odd
    return _Reading(record, cost, outcome)


def _is_inside(before: int, after: int) -> bool:
    """Of a word or a number. A span may well end between the two, as in 20mg."""
    return after == MARK or before == after in (LETTER, DIGIT)


def _is_quote(quote: str, found: str) -> bool:
    """Label Studio writes a line break as \\n, and PubTator a quotation mark as a space."""
    if quote == found or quote.split() == found.split():
        return True
    one, other = (re.sub(r'\\n|["\s]', "", text) for text in (quote, found))
    return one == other


def _differing(reading: _Reading, other: _Reading) -> str:
    """Its first span that the other lacks."""
    theirs = set(other.outcome or ())
    own = (reading.record.text[a:b] for a, b in reading.outcome or () if (a, b) not in theirs)
    return next(map(quoted, own), "not in the text")
