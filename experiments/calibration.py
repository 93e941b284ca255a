"""make calibration: how often a span is right at each confidence, and what a threshold routes."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import crftool
from experiments.common import corpus, folder, read_sentences, report, table
from experiments.fields import SEEDS, fields_of, folds, words_of, write_records

BANDS = 0.0, 0.5, 0.9, 0.99, 1.01
THRESHOLDS = 0.0, 0.9, 0.99


class Record(NamedTuple):
    spans: list[tuple[float, bool]]  # each one's confidence, and whether it is right
    is_right: bool  # so that no span is missing either


def judged(confidences: dict[tuple[int, int, str], float], truth: set) -> Record:
    return Record([(p, span in truth) for span, p in confidences.items()], {*confidences} == truth)


def addresses(out: Path) -> Iterator[Record]:
    """By cross-validation, on the first folds of `make fields`."""
    for train, test in folds(SEEDS[0]):
        model = crftool.learn("fields", write_records(out / "train.xml", train))
        for record in test:
            spans = model.tag_text(" ".join(words := words_of(record)))
            found = {(s["start_char"], s["end_char"], s["type"]): s["confidence"] for s in spans}
            yield judged(found, fields_of(words, [field.tag for field in record]))


def entities() -> Iterator[Record]:
    """The sentences of the test set, each with its document's past."""
    model, test = crftool.learn("ner", corpus("conll2003/eng.train")), corpus("conll2003/eng.testb")
    for rows, spans in zip(read_sentences(test), model.spans_many(test), strict=True):
        found = {(s["start"], s["end"], s["type"]): s["confidence"] for s in spans}
        yield judged(found, set(chunks([row[-1] for row in rows])))


def chunks(labels: list[str]) -> Iterator[tuple[int, int, str]]:
    """Of IOB1 or IOB2."""
    cuts = [t for t in range(1, len(labels)) if labels[t] != f"I{labels[t - 1][1:]}"]
    runs = itertools.pairwise([0, *cuts, len(labels)])
    return ((start, end, labels[start][2:]) for start, end in runs if labels[start] != "O")


def tables(title: str, records: list[Record]) -> str:
    spans, bands, routes = [span for record in records for span in record.spans], [], []
    for low, high in itertools.pairwise(BANDS):
        sure, right = zip(*(span for span in spans if low <= span[0] < high), strict=True)
        means = (f"{sum(part) / len(part):.1%}" for part in (sure, right))
        bands.append([f"{low:g} to {min(high, 1):g}", len(sure), *means])
    for least in THRESHOLDS:
        kept = [one.is_right for one in records if all(p >= least for p, _ in one.spans)]
        routes.append(
            [least, f"{1 - len(kept) / len(records):.1%}", f"{sum(kept) / len(kept):.1%}"]
        )
    return "\n".join(
        [
            table([f"{title}: confidence", "Spans", "Mean confidence", "Right"], bands),
            table([f"{title}: threshold", "Records sent on", "The rest, wholly right"], routes),
        ]
    )


def main() -> None:
    out = folder("calibration")
    found = {"Addresses": addresses(out), "Entities": entities()}
    report(out / "results.md", "\n".join(tables(name, list(own)) for name, own in found.items()))


if __name__ == "__main__":
    main()
