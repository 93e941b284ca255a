"""The errors of a tagged file, by kind and in context."""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from crftool.corpus.chunks import Chunker
from crftool.corpus.context import Wording
from crftool.corpus.display import table
from crftool.evaluation.scores import scored_chunkers
from crftool.evaluation.tagged import Tagged

CHUNK_KINDS = MISSED, SPURIOUS, WRONG_TYPE, WRONG_EXTENT = (
    "missed",
    "spurious",
    "wrong type",
    "wrong extent",
)
WRONG_LABEL = "wrong label"


class Mistake(NamedTuple):
    """Those that are equal are listed as one."""

    kind: str
    true: str | None  # a chunk's type, or a label
    predicted: str | None
    text: str  # of the true chunk, or else of the predicted one
    found: tuple[str, ...] = ()  # the texts of the predicted chunks, if their extent is wrong


Placed = tuple[Mistake, int, int]  # with the first token of its text, and the one after the last


def error_report(tagged: Tagged, most: int) -> dict[str, Any]:
    """The count of each kind, and the `most` commonest errors, or all for 0."""
    words, ids = tagged.words
    wording = Wording(lambda token: words[ids[token]], tagged.starts)
    chunkers = scored_chunkers(tagged.labels, tagged.schemes, tagged.is_strict)
    each = [_of_chunks(tagged, one, wording) for one in chunkers] or [_of_tokens(tagged, wording)]
    places, confusions = defaultdict[Mistake, list[tuple[int, int]]](list), Counter[object]()
    kinds = dict.fromkeys(CHUNK_KINDS if chunkers else [WRONG_LABEL], 0)
    for mistake, begin, end in itertools.chain(*each):
        places[mistake].append((begin, end))
        confusions[mistake[:3]] += 1
        kinds[mistake.kind] += 1

    def described(mistake: Mistake) -> dict[str, Any]:
        begin, end = min(places[mistake])
        file, _, line = tagged.where(begin).rpartition(":")
        place = {"file": file, "line": int(line), "context": wording.around(begin, end)}
        return {"count": len(places[mistake]), **mistake._asdict(), **place}

    # Most errors are made once, so the commonest confusions lead among those.
    ranked = sorted(places, key=lambda m: (-len(places[m]), -confusions[m[:3]], min(places[m])))
    counts = {kind.replace(" ", "_"): count for kind, count in kinds.items()}
    return counts | {"commonest": list(map(described, ranked[: most or None]))}


def _of_tokens(tagged: Tagged, wording: Wording) -> Iterator[Placed]:
    for t in np.flatnonzero(tagged.truth != tagged.predicted).tolist():
        true, predicted = (tagged.labels[ids[t]] for ids in (tagged.truth, tagged.predicted))
        yield Mistake(WRONG_LABEL, true, predicted, wording.word(t)), t, t + 1


def _of_chunks(tagged: Tagged, chunker: Chunker, wording: Wording) -> Iterator[Placed]:
    """Each true chunk that is not found is one error, and so is each that overlaps no true one."""
    true, found = (chunker.find(ids, tagged.starts) for ids in (tagged.truth, tagged.predicted))
    chunks = [
        [(begin, end, chunker.types[kind]) for begin, end, kind in np.stack(side, axis=1).tolist()]
        for side in (true, found)
    ]
    firsts, lasts = np.searchsorted(found[1], true[0], "right"), np.searchsorted(found[0], true[1])
    is_touched = np.zeros(len(chunks[1]), np.bool_)
    for (begin, end, kind), first, last in zip(chunks[0], firsts, lasts, strict=True):
        is_touched[first:last] = True
        if (over := chunks[1][first:last]) == [(begin, end, kind)]:
            continue
        types, text = " ".join(dict.fromkeys(one[2] for one in over)), wording.text(begin, end)
        if not over:
            yield Mistake(MISSED, kind, None, text), begin, end
        elif over[0][:2] == (begin, end):
            yield Mistake(WRONG_TYPE, kind, types, text), begin, end
        else:
            texts = tuple(wording.text(low, high) for low, high, _ in over)
            yield Mistake(WRONG_EXTENT, kind, types, text, texts), begin, end
    for begin, end, kind in itertools.compress(chunks[1], ~is_touched):
        yield Mistake(SPURIOUS, None, kind, wording.text(begin, end)), begin, end


def as_lines(report: dict[str, Any]) -> list[str]:
    counts = (f"{key.replace('_', ' ')}: {n}" for key, n in report.items() if key != "commonest")
    rows = [
        (
            one["count"],
            f"{one['file']}:{one['line']}",
            one["kind"],
            *((one[side] or "-").replace("\t", " ") for side in ("true", "predicted")),
            one["context"]
            + ", found as" * bool(one["found"])
            + "".join(map(" [{}]".format, one["found"])),
        )
        for one in report["commonest"]
    ]
    headings = "times", "first at", "error", "true", "predicted", "context"
    return [
        "",
        f"errors: {'; '.join(counts)}",
        *(table([headings, *rows], "><<<<<") if rows else []),
    ]
