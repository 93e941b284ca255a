"""Spans of characters to a label for each token."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from crftool.corpus.chunks import spelled
from crftool.corpus.label_scheme import LabelScheme
from crftool.corpus.labels import UNKNOWN
from crftool.corpus.text.characters import codes_of, kinds_of
from crftool.corpus.text.records import Record, Span
from crftool.corpus.text.token_offsets import TokenOffsets
from crftool.corpus.text.tokeniser import CHARACTERS, Tokeniser
from crftool.errors import Located, counted, quoted, warn
from crftool.kernels.arrays import Bools, Ints, Longs, offsets
from crftool.kernels.text.tokens import SPACE

PLACES_SHOWN = 10
OFF, OVERLAPPING = "span off token boundaries", "overlapping span"


class Placed(NamedTuple):
    """Spans on tokens. All arrays are (spans,)."""

    spans: list[Span]
    starts: Longs  # in the whole text, less any white space at their ends
    ends: Longs
    firsts: Longs
    lasts: Longs  # one past; the same as the first if it covers no token
    is_exact: Bools

    @classmethod
    def on(cls, token_offsets: TokenOffsets, records: Sequence[Record]) -> Placed:
        spans = [span for record in records for span in record.spans or ()]
        shifts = np.repeat(token_offsets.record_begins, [len(one.spans or ()) for one in records])
        starts = np.array([span.start for span in spans], np.int64) + shifts
        ends = np.array([span.end for span in spans], np.int64) + shifts
        solid = offsets(kinds_of(codes_of(token_offsets.text)) != SPACE)
        is_blank = solid[starts] == solid[ends]
        loose = np.flatnonzero(~is_blank & (solid[ends] - solid[starts] < ends - starts))
        starts[loose] = np.searchsorted(solid, solid[starts[loose]], "right") - 1
        ends[loose] = np.searchsorted(solid, solid[ends[loose]])
        firsts = np.searchsorted(token_offsets.ends, starts, "right")
        lasts = np.searchsorted(token_offsets.begins, ends)
        lasts = np.where(is_blank, firsts, np.maximum(firsts, lasts))
        is_exact = firsts < lasts
        at = np.flatnonzero(is_exact)
        is_exact[at] = (solid[token_offsets.begins[firsts[at]]] == solid[starts[at]]) & (
            solid[token_offsets.ends[lasts[at] - 1]] == solid[ends[at]]
        )
        return cls(spans, starts, ends, firsts, lasts, is_exact)

    def partings(self) -> Longs:
        """Where tokens must be cut, since one span ends in them and another then begins."""
        off = ~self.is_exact & (self.firsts < self.lasts)
        openings = sorted(zip(self.firsts[off].tolist(), self.starts[off].tolist(), strict=True))
        closings = sorted(zip((self.lasts[off] - 1).tolist(), self.ends[off].tolist(), strict=True))
        latest, earliest = dict(openings), dict(reversed(closings))
        cuts = {at for token, at in closings if at <= latest.get(token, -1)}
        cuts |= {at for token, at in openings if at >= earliest.get(token, at + 1)}
        return np.array(sorted(cuts), np.int64)


class Misfits:
    """Counts the spans that labels cannot keep as they are, to report them once."""

    def __init__(self) -> None:
        self._places: dict[str, list[str]] = {}
        self._examples: dict[str, str] = {}

    def add(self, name: str, kind: str, span: Span, text: str) -> None:
        self._places.setdefault(kind, []).append(f"{name}:{span.line}")
        self._examples.setdefault(kind, text)

    def report(self, tokeniser: Tokeniser) -> None:
        finer = ", or give a finer --tokens, such as characters" * (tokeniser.rule != CHARACTERS)
        faults = {
            OFF: f"not on token boundaries (--tokens {quoted(tokeniser.rule)[1:-1]}), so each is"
            f" widened to whole tokens, or left out if it has none; correct them{finer}",
            OVERLAPPING: "left out for overlapping one at least as long, since a token has one"
            " label; to keep both kinds, train a model for each",
        }
        for kind, places in self._places.items():
            others = list(dict.fromkeys(places))[1:]
            shown = ", ".join(others[:PLACES_SHOWN])
            rest = " and more, which `check --json` lists" * bool(others[PLACES_SHOWN:])
            message = (
                f"{places[0]}: {counted(len(places), 'span')}, such as"
                f" {quoted(self._examples[kind])}, {'are' if places[1:] else 'is'} {faults[kind]}"
                + f". The others are at {shown}{rest}"
                * bool(others)
            )
            warn(Located.of(message, kind, places))


def labels_for(
    token_offsets: TokenOffsets,
    records: Sequence[Record],
    placed: Placed,
    scheme: LabelScheme,
    report: Callable[[str, Span, str], None],
) -> tuple[list[str], Ints, Bools]:
    """Labels, which each token has, and which tokens go on with a span."""
    spans, _, _, firsts, lasts, is_exact = placed
    kept = _without_overlaps(placed, tokens := len(token_offsets.begins))
    lost = np.flatnonzero(~kept & (firsts < lasts))
    if len(lost) or not is_exact.all():
        texts = [record.text for record in records for _ in record.spans or ()]
        for kind, numbers in ((OFF, np.flatnonzero(~is_exact)), (OVERLAPPING, lost)):
            for number in numbers.tolist():
                span = spans[number]
                report(kind, span, texts[number][span.start : span.end])
    types = {UNKNOWN: 0}
    kinds = np.array([types.setdefault(span.type, len(types)) for span in spans], np.int32)[kept]
    firsts, lasts = firsts[kept], lasts[kept]
    labels, ids = spelled(scheme, list(types), (firsts, lasts, kinds), token_offsets.first_tokens)
    labels[1:5] = [UNKNOWN] * 4  # the four roles of the first type
    is_partial = np.repeat([one.is_partial for one in records], np.diff(token_offsets.first_tokens))
    ids[is_partial & (ids == 0)] = 1
    steps = np.bincount(firsts + 1, minlength=tokens + 1) - np.bincount(lasts, minlength=tokens + 1)
    return labels, ids, np.cumsum(steps) > 0


def _without_overlaps(placed: Placed, tokens: int) -> Bools:
    """Which spans are kept: the longest, and of equals the one that is listed first."""
    _, starts, ends, firsts, lasts, _ = placed
    kept = firsts < lasts
    depth = np.cumsum(
        np.bincount(firsts, minlength=tokens + 1) - np.bincount(lasts, minlength=tokens + 1)
    )
    crowded = offsets(depth > 1)
    clashing = np.flatnonzero(crowded[firsts] < crowded[lasts]).tolist()
    is_taken = np.zeros(tokens, np.bool_)
    for number in sorted(clashing, key=lambda one: starts[one] - ends[one]):
        own = is_taken[firsts[number] : lasts[number]]
        kept[number] = not own.any()
        own |= kept[number]
    return kept
