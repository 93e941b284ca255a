"""Python's regular expressions, respelt so that an export's runtime gives them the same meaning.

JavaScript's classes, anchors and letter cases all differ from Python's. So each test of one
character is run on every code point, and written out as the set that passed.
"""

from __future__ import annotations

import functools
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from crftool.corpus.patterns import CODE_POINTS, runs_matched, tokens_of
from crftool.errors import quoted

Edges = frozenset[int]  # the code points at which membership of a set changes

_WORD = r"[\p{L}\p{N}_]"
_BOUNDARY = f"(?:(?<={_WORD})(?!{_WORD})|(?<!{_WORD})(?={_WORD}))"
_LOOKS = "(?=", "(?!", "(?<=", "(?<!"


class Inexpressible(Exception):
    """With the reason, and the remedy."""


def for_python(source: str) -> str:
    """Fit for every version from 3.10."""
    parts = []
    for token, _ in tokens_of(source):
        if _never_backtracks(token):
            raise _refusal(source, f"{token[0]} needs Python 3.11")
        parts.append(token)
    for token in reversed(parts):
        if token[0] == r"\z":
            source = rf"{source[: token.start()]}\Z{source[token.end() :]}"
    return source


def for_javascript(source: str) -> str:
    """For the flag `u`."""
    return _Translator(source).alternatives({}).text


def _never_backtracks(token: re.Match[str]) -> bool:
    return token[0] == "(?>" or bool(token["repeat"] and token[0][1:].endswith("+"))


def _refusal(source: str, reason: str) -> Inexpressible:
    return Inexpressible(
        f"in the pattern {quoted(source)}, {reason}; write it another way, and train again"
    )


class _Item(NamedTuple):
    text: str
    may_be_empty: bool
    names: tuple[str, ...] = ()  # by which a group can be referred to, its number first


class _Translator:
    def __init__(self, source: str) -> None:
        self._source, self._tokens, self._groups = source, tokens_of(source), 0
        self._looks_behind = False

    def alternatives(self, outer: dict[str, _Item]) -> _Item:
        """Up to the end of a group. The `outer` groups are sure to have matched by here."""
        branches: list[list[_Item]] = [[]]
        for token, flags in self._tokens:
            items = branches[-1]
            if token[0] == ")":
                break
            if _never_backtracks(token):
                raise self._refusal(f"{token[0]} has no counterpart in JavaScript")
            if token[0] == "|":
                branches.append([])
            elif token["repeat"]:
                items[-1] = self._repeated(items[-1], token[0])
            elif not (token["flags"] and token[0].endswith(")")):
                matched = outer | {name: item for item in items for name in item.names}
                items.append(self._item(token, flags, matched))
        text = "|".join("".join(item.text for item in items) for items in branches)
        return _Item(text, any(all(item.may_be_empty for item in items) for items in branches))

    def _item(self, token: re.Match[str], flags: str, matched: dict[str, _Item]) -> _Item:
        text = token[0]
        if token["group"] or token["flags"]:
            return self._group(text, matched)
        if token["reference"]:
            group = matched.get(text[1:] if text[0] == "\\" else text[4:-1])
            if not group or "i" in flags or self._looks_behind:
                raise self._refusal(f"{text} could match other text in JavaScript")
            return _Item(rf"\k<g{group.names[0]}>", group.may_be_empty)
        anchor = _anchors("m" in flags, "a" in flags).get(text)
        return _Item(anchor or _character(text, flags), anchor is not None)

    def _group(self, opening: str, matched: dict[str, _Item]) -> _Item:
        if opening.startswith("(?("):
            raise self._refusal(f"{opening} has no counterpart in JavaScript")
        names: tuple[str, ...] = ()
        if opening == "(" or opening.startswith("(?P"):
            self._groups += 1
            names, opening = (str(self._groups), opening[4:-1]), f"(?<g{self._groups}>"
        elif opening not in _LOOKS:
            opening = "(?:"
        was_behind = self._looks_behind
        self._looks_behind |= opening in _LOOKS[2:]
        inner = self.alternatives(matched)
        self._looks_behind = was_behind
        return _Item(f"{opening}{inner.text})", inner.may_be_empty or opening in _LOOKS, names)

    def _repeated(self, item: _Item, repeat: str) -> _Item:
        """JavaScript rejects a round that matches nothing, which Python takes as the last."""
        if not item.may_be_empty:
            repeat = repeat.replace("{,", "{0,")
            return _Item(item.text + repeat, re.match(r"[*?]|\{0+[,}]", repeat) is not None)
        if repeat[0] != "?":
            raise self._refusal(f"{repeat} repeats what may be empty, which JavaScript does not")
        return _Item(f"(?:{item.text}|)" if repeat == "?" else f"(?:|{item.text})", True)

    def _refusal(self, reason: str) -> Inexpressible:
        return _refusal(self._source, reason)


def _anchors(is_multiline: bool, is_ascii: bool) -> dict[str, str]:
    boundary = r"\b" if is_ascii else _BOUNDARY
    on_nothing = "" if re.match(r"\B", "") else "|^$"  # it matches since Python 3.14
    return {
        "^": r"(?<![^\n])" if is_multiline else "^",
        "$": r"(?![^\n])" if is_multiline else r"(?=\n?$)",
        r"\A": "^",
        r"\Z": "$",
        r"\z": "$",
        r"\b": boundary,
        r"\B": f"(?!{boundary}{on_nothing})",
    }


def _character(atom: str, flags: str) -> str:
    """As the nearest of `_classes`, less the exceptions and with the additions."""
    is_literal = len(atom) == 1 and atom != "."
    if is_literal and "i" not in flags:
        return _spelt(ord(atom))
    own = _edges(re.escape(atom) if is_literal else atom, "".join(sorted({*flags} & {*"ais"})))
    name, edges = min(_classes(), key=lambda one: len(one[1] ^ own))
    ends = sorted(edges ^ own)
    pairs = zip(ends[::2], ends[1::2], strict=True)
    others = "".join(_spelt(a) + f"-{_spelt(b - 1)}" * (b - a > 1) for a, b in pairs)
    if not others or name in ("", "^"):
        return f"[{name}{others}]"
    return f"(?:(?![{others}])[{name}]|(?![{name}])[{others}])"


@functools.cache
def _edges(atom: str, flags: str) -> Edges:
    return frozenset(itertools.chain(*runs_matched(atom, flags)))


def _classes() -> Iterator[tuple[str, Edges]]:
    """What may stand between brackets."""
    word, digit = _edges(r"\w", ""), _edges(r"\d", "")
    for name, edges in (
        ("", Edges()),
        (r"\p{Nd}", digit),
        (_WORD[1:-1], word),
        (r"\p{L}\p{Nl}\p{No}_", word ^ digit),
    ):
        yield name, edges
        yield f"^{name}", edges ^ {0, CODE_POINTS}


def _spelt(code: int) -> str:
    return chr(code) if code < 0x80 and chr(code).isalnum() else rf"\u{{{code:x}}}"
