"""The ways in which labels spell chunks."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

# Every scheme's prefixes, as BIOES spells them. M is the middle of a word in BMES.
ROLES = {"B": "B", "I": "I", "M": "I", "E": "E", "L": "E", "S": "S", "U": "S"}
# The schemes with prefixes are all read by the same rules.
SCHEMES = ("iob1", "iob2", "bio", "bioes", "bilou", "bmes", "io", "grobid", "tokens")
OUTSIDE_NAMES = frozenset(["o", "0", "other", "oth", "out", "outside", "none", "<other>"])
BLANKS = frozenset(["_", "-", "*"])  # may stand for O, where no label does
OUTSIDE = "O", ""
_DASH = "[-_\u2010-\u2015\u2212\uff0d]"
_PREFIXED = re.compile(f"(?P<letter>[BIMELSU])(?:{_DASH}(?P<type>[^\t]*))?", re.IGNORECASE)
_SUFFIXED = re.compile(f"(?P<type>[^\t]+){_DASH}(?P<letter>[BIMELSU])", re.IGNORECASE)
_FIELD = re.compile(r"(I-)?<[^\t<>]+>")


class Spelling(NamedTuple):
    """How some labels mark chunks."""

    parts: dict[str, tuple[str, str]]  # each label's letter, or O; and its type
    style: str  # "prefix", "suffix", "io" or "grobid"
    assumed: list[str]  # those that were taken for O


def spelling_of(
    labels: Iterable[str], scheme: str | None = None, outside: Collection[str] = ()
) -> Spelling | None:
    """None unless the labels mark chunks. Letters such as S, M and L alone do not.

    With a `scheme`, a label that does not fit it is outside. A label of several columns never fits.
    """
    names = set(labels)
    known = {name: OUTSIDE for name in names if name == "O" or name in outside}
    active = sorted(names - known.keys())
    if scheme == "tokens":
        return None
    if scheme == "io" or (scheme is None and outside and not any(map(part_of, active))):
        return _unprefixed(active, known, "io")
    if scheme == "grobid" or (scheme is None and _are_fields(active)):
        return _unprefixed(active, known, "grobid")
    if not active:
        return Spelling(known, "prefix", [])
    for style, pattern in (("prefix", _PREFIXED), ("suffix", _SUFFIXED)):
        found = {name: match for name in active if (match := pattern.fullmatch(name))}
        parts = {name: (m["letter"].upper(), m["type"] or "") for name, m in found.items()}
        others = [name for name in active if name not in found]
        rival = [name for name in others if _SUFFIXED.fullmatch(name)]
        if (scheme and len(parts) >= max(1, len(rival))) or _is_convincing(
            parts, others, bool(known)
        ):
            return Spelling(known | parts | dict.fromkeys(others, OUTSIDE), style, others)
    return None


def _is_convincing(parts: dict[str, tuple[str, str]], others: list[str], has_o: bool) -> bool:
    letters = {letter for letter, _ in parts.values()}
    if not others and all(name.partition("-")[0] in ROLES for name in parts):
        return any(name in ("B", "I") or "-" in name for name in parts)
    typed = {letter for letter, kind in parts.values() if kind}
    if not others:
        return bool(typed & {"B", "I"}) or (has_o and bool(typed or letters & {"B", "I"}))
    if has_o or others[1:]:
        return not has_o and bool(typed) and all(map(names_outside, others))
    if names_outside(others[0]) or others[0] in BLANKS:
        return bool(letters & {"B", "I"}) or bool(typed)
    return typed >= {"B", "I"}


def _are_fields(labels: list[str]) -> bool:
    """GROBID begins a field with `I-<title>`, and goes on with `<title>`."""
    return all(map(_FIELD.fullmatch, labels)) and {name[0] for name in labels} == {"I", "<"}


def _unprefixed(labels: list[str], known: dict[str, tuple[str, str]], style: str) -> Spelling:
    parts, assumed = dict(known), []
    for name in labels:
        kind = name[2:] if name.startswith(("B-", "I-")) else name
        if not known and (names_outside(kind) or kind in BLANKS):
            parts[name] = OUTSIDE
            assumed.append(name)
        else:
            parts[name] = "B" if style == "grobid" and kind != name else "I", kind
    return Spelling(parts, style, assumed)


def names_outside(label: str) -> bool:
    return label.lower() in OUTSIDE_NAMES


def part_of(label: str) -> tuple[str, str] | None:
    """The letter and the type of a label that looks like a chunk's even on its own."""
    if label in ROLES or label == "O":
        return label, ""
    match = _PREFIXED.fullmatch(label) or _SUFFIXED.fullmatch(label)
    return (match["letter"], match["type"]) if match and match["letter"] in ROLES else None


def is_chunk_cell(cell: bytes) -> bool:
    return part_of(cell.decode(errors="replace")) is not None


def chunk_types(cells: Iterable[bytes]) -> set[str]:
    """Empty unless these distinct cells mark chunks with types, but for a few strays."""
    names = [cell.decode(errors="replace") for cell in cells]
    parts = [part for part in map(part_of, names) if part and part[1]]
    strays = sum(not part_of(name) and name not in BLANKS for name in names)
    has_chunks = any(letter in "BISU" for letter, _ in parts) and 2 * strays <= len(parts)
    return {kind for _, kind in parts} if has_chunks else set()
