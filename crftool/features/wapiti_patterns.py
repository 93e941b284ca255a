"""Wapiti's %t and %m: its small regular expressions, on bytes and ASCII, with their quirks."""

from __future__ import annotations

import functools
import itertools
import re
import string
from collections.abc import Callable, Iterator
from typing import NamedTuple

from crftool.corpus.patterns import Pattern, SlowPattern
from crftool.errors import quoted
from crftool.features.syntax import Line

LONGEST_PATTERN = 200  # items; `_length` recurses once for each
MOST_ATTEMPTS = 200_000  # of `_length`, on one word

_CLASSES = {
    b"a": string.ascii_letters,
    b"d": string.digits,
    b"l": string.ascii_lowercase,
    b"p": string.punctuation,
    b"s": string.whitespace,
    b"u": string.ascii_uppercase,
    b"w": string.ascii_letters + string.digits,
}
_ITEM = re.compile(rb"(\\.|.)([*?]?)", re.DOTALL)
_REPEATS = {b"": b"", b"?": b"?", b"*": b"*?"}  # ? is greedy, but * takes as little as it can


class WapitiPattern(NamedTuple):
    regex: Pattern
    atoms: tuple[tuple[bytes, bytes], ...]  # what each matches, and how it repeats
    items: tuple[tuple[re.Pattern[bytes], bytes], ...]  # those, compiled if it miscounts
    miscounts: bool  # whether Wapiti can overstate the length of a match


@functools.lru_cache(1024)
def compile_pattern(text: bytes) -> WapitiPattern:
    """Raises ValueError for what Wapiti would refuse."""
    anchored = text.startswith(b"^")
    written = _ITEM.findall(text, int(anchored))
    if len(written) > LONGEST_PATTERN:
        raise ValueError(f"the pattern {quoted(text)} is too long; shorten it")
    if any(atom in (b"*", b"?") for atom, _ in written):
        raise ValueError(f"a * or ? in {quoted(text)} repeats nothing; put a backslash before it")
    atoms = [(_atom(atom), repeat) for atom, repeat in written]
    if to_end := written[-1:] == [(b"$", b"")]:
        atoms[-1] = (rb"\Z", b"")
    regex = rb"\A" * anchored + b"".join(atom + _REPEATS[repeat] for atom, repeat in atoms)
    repeats = [repeat for _, repeat in atoms]
    miscounts = b"?" in repeats[: -1 - to_end]
    items = tuple((re.compile(atom, re.DOTALL), repeat) for atom, repeat in atoms if miscounts)
    return WapitiPattern(Pattern(b"(?s)" + regex), tuple(atoms), items, miscounts)


def _atom(text: bytes) -> bytes:
    if text == b".":
        return text
    if members := _CLASSES.get(text[1:].lower()):
        return b"[%s%s]" % (b"^" * text.isupper(), re.escape(members.encode()))
    return re.escape(text[-1:])


def _length(pattern: WapitiPattern, value: bytes, begin: int) -> int:
    """Wapiti's length of the match at `begin`.

    Where an optional item is taken and then given up, the items tried after it stay counted.
    """

    attempts = itertools.count()

    def attempt(item: int, at: int, counted: int) -> tuple[bool, int]:
        if next(attempts) > MOST_ATTEMPTS + len(value):
            raise SlowPattern.on(value)
        if item == len(pattern.items):
            return True, counted
        atom, repeat = pattern.items[item]
        if atom.pattern == rb"\Z":
            return at == len(value), counted
        if repeat == b"*":
            while not (result := attempt(item + 1, at, counted))[0]:
                counted += 1
                if not atom.match(value, at):
                    return False, counted
                at += 1
            return result
        if not atom.match(value, at):
            return attempt(item + 1, at, counted) if repeat else (False, counted + 1)
        matched, counted = attempt(item + 1, at + 1, counted + 1)
        return attempt(item + 1, at, counted - 1) if repeat and not matched else (matched, counted)

    return attempt(0, begin, 0)[1]


def wapiti_function(name: str, text: bytes) -> Callable[[bytes], bytes | None]:
    """`name` is t, T, m or M. The last two may end in -within or -overrun: see `with_overruns`."""
    pattern = compile_pattern(text)
    search = pattern.regex.search
    if name in ("t", "T"):
        return lambda value: b"true" if search(value) else b"false"
    name, _, case = name.partition("-")

    def match(value: bytes) -> bytes | None:
        begin, end = found.span() if (found := search(value)) else (0, 0)
        if found and pattern.miscounts:
            end = begin + _length(pattern, value, begin)
        if case and (end > len(value)) != (case == "overrun"):
            return None
        return value[begin:end].lower() if name == "M" else value[begin:end]

    return match


def with_overruns(line: Line) -> Iterator[Line]:
    """The line, and a shorter one for each %m at which Wapiti may cut the observation off.

    A match whose overstated length passes the end of the token takes in the C string's
    terminator. Exactly one of these lines has a value at each token.
    """
    macros = list(line.macros)
    for place, macro in enumerate(line.macros):
        followed = place + 1 < len(macros) or line.literals[-1]
        if not followed or macro.function not in ("m", "M"):
            continue
        if isinstance(macro.argument, bytes) and compile_pattern(macro.argument).miscounts:
            last = macro._replace(function=f"{macro.function}-overrun")
            literals = (*line.literals[: place + 1], b"")
            yield line._replace(literals=literals, macros=(*macros[:place], last))
            macros[place] = macro._replace(function=f"{macro.function}-within")
    yield line._replace(macros=tuple(macros))
