"""Stops at a record that cannot be read or, with --skip-bad, leaves it out and says so."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from crftool.corpus.text.records import Lines, Record
from crftool.errors import BadRecord, Located, counted, warn

BAD = "bad record"


def sound(
    batches: Iterable[Sequence[Record]], name: str, skips: bool
) -> Iterator[Sequence[Record]]:
    """The records before a fault come first, as they would from a pipe."""
    faults: list[BadRecord] = []
    has_good = opens = False
    for batch in batches:
        if isinstance(batch, Lines):  # which have no faults
            yield batch
            continue
        good = []
        for record in batch:
            if record.fault is None:
                good.append(record._replace(opens_document=True) if opens else record)
                has_good, opens = True, False
                continue
            which = f"in record {record.number:,}, " * bool(record.number)
            message = f"{name}:{record.line}: {which}{record.fault}"
            if not skips:  # if the first is bad, the whole file may be
                yield good
                raise BadRecord(message + ". --skip-bad leaves out such records" * has_good)
            faults.append(BadRecord(message))
            opens |= record.opens_document
        yield good
    report(faults)


def bad_records(warnings: Iterable[str]) -> list[str]:
    """The message of each that was left out."""
    reports = (one for one in warnings if isinstance(one, Located) and one.kind == BAD)
    return [message for one in reports for message in one.each]


def report(faults: list[BadRecord]) -> None:
    if faults:
        others = ", which `check` lists; this is the first" * bool(faults[1:])
        message = f"{counted(len(faults), 'bad record')} left out{others}: {faults[0].cause}"
        places, each = [fault.place for fault in faults], list(map(str, faults))
        warn(Located.of(f"{places[0]}: {message}", BAD, places, each))
