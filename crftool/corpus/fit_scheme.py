"""Decides the scheme of true labels, from the flags and from all of them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from crftool.corpus.chunks import Chunker
from crftool.corpus.display import shown
from crftool.corpus.label_scheme import (
    BARE,
    BLANKS,
    LETTERS,
    PREFIXED,
    RARE_JOINTS,
    SUFFIXED,
    LabelScheme,
    names_outside,
    type_of,
)
from crftool.corpus.options import LabelOptions
from crftool.errors import UsageError, quoted
from crftool.kernels.arrays import Array, Longs

SLIPS = 0.1  # the share of bare letters that may be strays, and of their chunks that may be wrong
_FIELD = re.compile(r"(I-)?<[^\t<>]+>")

Column = tuple[Sequence[str], "Array | None"]  # distinct labels, and each token's or -1


def fit_schemes(
    columns: Sequence[Column], starts: Longs | None, options: LabelOptions
) -> tuple[LabelScheme, ...]:
    """One for each column."""
    schemes = tuple(fit_scheme(labels, ids, starts, options) for labels, ids in columns)
    if options.scheme not in (None, "tokens") and not any(one.marks_spans for one in schemes):
        raise UsageError(
            f"--scheme is {options.scheme}, but no label has a prefix or suffix such as B-; for"
            f" labels such as {quoted(max(columns[0][0], key=len))}, give --scheme io or"
            " --scheme tokens"
        )
    return schemes


def schemes_of(
    labels: Sequence[bytes],
    cells: int = 1,
    options: LabelOptions = LabelOptions(),  # noqa: B008
) -> tuple[LabelScheme, ...]:
    """Of a model's labels alone, which have so many cells."""
    rows = [shown(label).split("\t", cells - 1) for label in labels]
    return fit_schemes([([row[at] for row in rows], None) for at in range(cells)], None, options)


def fit_scheme(
    labels: Sequence[str],
    ids: Array | None = None,
    starts: Longs | None = None,
    options: LabelOptions = LabelOptions(),  # noqa: B008
) -> LabelScheme:
    counts = Counter(labels)
    if ids is not None:
        totals = np.bincount(ids + 1, minlength=len(labels) + 1)[1:].tolist()
        counts = Counter({label: n for label, n in zip(labels, totals, strict=True) if n})
    given, outside = (options.scheme or "").upper(), options.outside
    active = [label for label in counts if label not in ("O", outside)]
    if given == "TOKENS":
        return LabelScheme()
    scheme, letters = _lettered(counts, outside, is_given=bool(given))
    may_be_io = outside and not (given or scheme.marks_spans)
    if given == "IO" or (may_be_io and {*map(type_of, active)} == {None}):
        return LabelScheme("IO", outside or _outside_among(counts))
    if given == "GROBID" or (not given and _are_fields(active, counts)):
        return LabelScheme("GROBID", outside or _outside_among(counts))
    if not active:
        return LabelScheme(given or "BIO", outside or "O")
    if not scheme.marks_spans:
        return scheme
    name = "BILOU" if letters & {*"LU"} else "BMES" if "M" in letters else "BIOES"
    scheme = scheme._replace(name=name if letters & {*"LUES"} else "BIO")
    if scheme.name == "BIO" and given in ("IOB1", "IOB2"):
        return scheme._replace(name=given)
    if ids is None or starts is None:
        return scheme
    chunker = Chunker.of([*labels, "O"], scheme)
    if scheme.joint and scheme.name != "BIO" and not given and _are_left_open(chunker, ids, starts):
        scheme = scheme._replace(name="BIO")
    if not (scheme.joint or given or _is_obeyed(chunker, ids, starts)):
        return LabelScheme()
    return (
        scheme._replace(name=_iob_variant(chunker, ids, starts)) if scheme.name == "BIO" else scheme
    )


def _is_obeyed(chunker: Chunker, ids: Array, starts: Longs) -> bool:
    """Whether nearly all chunks are well formed. A sentence may begin in the middle of one."""
    is_known, scheme = ids >= 0, chunker.scheme
    follows, precedes = np.roll(is_known, 1), np.roll(is_known, -1)
    follows[starts[starts < len(ids)]] = scheme.name != "BIO"
    names = ("IOB1", "IOB2") if scheme.name == "BIO" else (scheme.name,)
    found = (chunker._replace(scheme=scheme._replace(name=n)).faults(ids, starts) for n in names)
    faults = min(np.sum((loose & follows) | (unclosed & precedes)) for loose, unclosed in found)
    return bool(faults <= SLIPS * len(chunker.find(ids, starts)[0]))


def _are_left_open(chunker: Chunker, ids: Array, starts: Longs) -> bool:
    """Whether hardly a chunk ends in E or S. Then those letters are slips, and no scheme."""
    last = chunker.find(ids, starts)[1] - 1
    return bool(chunker.closes[ids[last]].sum() < SLIPS * len(last))


def _lettered(
    counts: Counter[str], outside: str | None, is_given: bool
) -> tuple[LabelScheme, set[str]]:
    """The commonest way of writing a letter, if enough labels have it; and the letters used."""

    def weight(way: dict[str, re.Match[str]]) -> float:
        """A rare joint counts less, so that the letter of E.coli-B is B."""
        return sum(counts[x] / (1 + (match["joint"] in RARE_JOINTS)) for x, match in way.items())

    ways = [
        {label: match for label in counts if label != outside and (match := way.fullmatch(label))}
        for way in (PREFIXED, SUFFIXED, BARE)
    ]
    if not (found := max(ways, key=weight)):
        return LabelScheme(), set()
    usual = found[max(found, key=counts.__getitem__)]
    letters = {match["letter"].upper() for match in found.values()}
    others = Counter({label: n for label, n in counts.items() if label not in found})
    is_bare, is_plain = usual.re is BARE, letters >= {"B", "I"}
    outside = outside or _outside_among(others, any_will_do=is_plain and not is_bare)
    if outside == "O" and "O" not in counts:
        outside = next((label for label, m in found.items() if m["type"] == "O"), outside)
    strays = [x for x in others if x != outside and x not in BLANKS and not names_outside(x)]
    share = sum(map(counts.__getitem__, strays)) / counts.total()
    # I, M and O are also parts of a protein, and S:nom is a noun.
    if is_bare or usual["joint"] in RARE_JOINTS:
        is_scheme = "B" in letters or (letters == {"I"} and outside in counts)
        fits = any(letters <= {*own} for own in LETTERS.values())
        is_sure = is_scheme and fits and share <= SLIPS and len(counts) > 1
    else:
        is_usual = all(re.match("[A-Z]-", label) for label in found)
        is_sure = (share < 0.5 or 2 * len(strays) <= len(found)) and bool(
            letters & {"B", "I"} or (not strays and (is_usual or outside in counts))
        )
    way = usual["joint"], usual.re is SUFFIXED, usual["letter"].islower()
    return LabelScheme("BIO", outside, *way) if is_sure or is_given else LabelScheme(), letters


def _outside_among(counts: Counter[str], any_will_do: bool = False) -> str:
    """The commonest label that can stand for O."""
    named = [label for label in counts if names_outside(label)]
    named = named or [label for label in counts if label in BLANKS or any_will_do]
    return max(named, key=lambda label: (counts[label], label == "O"), default="O")


def _are_fields(labels: list[str], counts: Counter[str]) -> bool:
    """GROBID begins a field with `I-<title>`, and goes on with `<title>`."""
    fields = list(filter(_FIELD.fullmatch, labels))
    is_usual = 2 * sum(map(counts.__getitem__, fields)) > counts.total()
    return {label[0] for label in fields} == {"I", "<"} and (is_usual or fields == labels)


def _iob_variant(chunker: Chunker, ids: Array, starts: Longs) -> str:
    """They have the same labels, and differ in what opens a chunk after one of another type."""
    begins, _, types = chunker.find(ids, starts)
    before = ids[begins - 1]
    is_first = np.zeros(len(ids) + 1, np.bool_)
    is_first[starts] = True
    apart = begins[is_first[begins] | ((chunker.type_of[before] != types) & (before >= 0))]
    return "IOB2" if 2 * chunker.opens[ids[apart]].sum() >= len(apart) else "IOB1"
