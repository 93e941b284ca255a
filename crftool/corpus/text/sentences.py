"""Finds where sentences begin in prose. If unsure, it does not cut, since a cut ends any span."""

from __future__ import annotations

import re
from collections.abc import Collection

STOPS, WIDE_STOPS = ".!?…։؟۔।።", "。！？｡"  # after a wide one, no space is needed
CLOSERS = "\"'”’»)]」』）】"
_END = re.compile(
    f"[{STOPS}{WIDE_STOPS}\n](?!\0)(?: ?[{re.escape(CLOSERS)}](?!\\w)|[”’」』）】])*(\\s*)"
)
_NO_OPENERS = STOPS + WIDE_STOPS + ",;:)，、"
_LAST_WORD = re.compile(r"(?<![\w.])([^\W\d_]+(?:\.[^\W\d_]+)*|\d\d?) ?$")
# Initials, titles such as Dr and Mrs, and the likes of U.S and e.g
_SHORTENED = re.compile(r"[^\W\d_a-z][a-z]?|[A-Z][b-df-hj-np-tv-xz]+|(?:\w{1,2}\.)+\w|[a-z]")
LOOK_BACK = 20  # characters


def sentence_beginnings(text: str, abbreviations: Collection[str] = ()) -> list[int]:
    """But for the first: after a stop and a space, or after a blank line.

    A zero character is a known end, and is passed over quickly.
    """
    found = []
    for end in _END.finditer(text):
        (at, after), space = end.span(), end[1]
        if after == len(text):
            break
        if end[0].count("\n") > 1:
            found.append(after)
        elif text[at] == "\n" or text[after] in _NO_OPENERS:
            continue
        elif text[at] in WIDE_STOPS:
            found.append(after)
        elif space and not text[after].islower():
            word = _LAST_WORD.search(text, max(at - LOOK_BACK, 0), at) if text[at] == "." else None
            if not (word and _is_shortened(word[1], abbreviations)):
                found.append(after)
    return found


def _is_shortened(word: str, abbreviations: Collection[str]) -> bool:
    is_cased = word.lower() != word.upper()
    is_known = word.isdigit() or f"{word}." in abbreviations  # a small number may be an ordinal
    return is_known or (is_cased and _SHORTENED.fullmatch(word) is not None)


def ends_in_stop(sentence: str) -> bool:
    return sentence.rstrip(CLOSERS + " ").endswith((*STOPS, *WIDE_STOPS))
