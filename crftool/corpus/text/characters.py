"""What a tokeniser needs to know of each character."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from crftool.kernels.arrays import Array, Ints, Longs, distinct
from crftool.kernels.text import tokens
from crftool.kernels.text.tokens import DIGIT, FLAG, LETTER, MARK, SPACE, SYMBOL, UNSPACED

STOPS, WIDE_STOPS = ".!?…։؟۔।።", "。！？｡"  # after a wide one, no space is needed
CLOSERS = "\"'”’»)]」』）】"
ZERO_WIDTH_SPACE = 0x200B
_MEMBERS = {
    tokens.DOUBLES: ".-`'",
    tokens.DELICATE: ".'’",
    tokens.STOP: STOPS + WIDE_STOPS + "\n",
    tokens.WIDE_STOP: WIDE_STOPS,
    tokens.CLOSER: CLOSERS,
    tokens.SURE_CLOSER: "”’」』）】",
    tokens.NO_OPENER: STOPS + WIDE_STOPS + ",;:)，、",
}
_ROLES = {
    mark: sum(bit for bit, marks in _MEMBERS.items() if mark in marks)
    for mark in "".join(_MEMBERS.values())
}
_UNSPACED = (
    (0x0E00, 0x0EFF),  # Thai and Lao
    (0x1000, 0x109F),  # Myanmar
    (0x1780, 0x17FF),  # Khmer
    (0x3005, 0x312F),  # kana and bopomofo
    (0x31F0, 0x9FFF),  # Han, as are the next and the last
    (0xF900, 0xFAFF),
    (0xFF66, 0xFF9D),  # narrow kana
    (0x20000, 0x3FFFF),
)
# What extends a character though its category does not say so: Thai's and Lao's AM, the vowels and
# final consonants of decomposed Hangul, narrow voicing marks, and skin tones.
_MARKS = (0x0E33, 0x0E33), (0x0EB3, 0x0EB3), (0x1160, 0x11FF), (0xFF9E, 0xFF9F), (0x1F3FB, 0x1F3FF)
TRAITS, LOWERED = (np.zeros(0x110000, np.int32) for _ in range(2))  # filled as characters are met


def codes_of(text: str) -> Array:
    if text.isascii():
        return np.frombuffer(text.encode(), np.uint8)
    return np.frombuffer(text.encode("utf-32-le", "surrogatepass"), np.uint32)


def kinds_of(codes: Array) -> Ints:
    meet(distinct(codes[TRAITS.take(codes) == 0].astype(np.int32)).tolist())
    return TRAITS.take(codes) & tokens.KIND


def meet(codes: Iterable[int]) -> None:
    """Fills the tables. Traits come last, since another thread may be reading."""
    for code in codes:
        own = chr(code)
        LOWERED[code] = ord((small := own.lower())[0])
        TRAITS[code] = (
            _kind(code)
            | _ROLES.get(own, 0)
            | tokens.ALPHA * own.isalpha()
            | tokens.LOWER * own.islower()
            | tokens.UPPER * own.isupper()
            | tokens.CASED * (small != own.upper())
            | tokens.NUMERAL * own.isdigit()
            | tokens.WORDLIKE * (own.isalnum() or own == "_")
            | tokens.NAMING * (own.isalnum() and not own.isdecimal())
        )


def _kind(code: int) -> int:
    import unicodedata

    category = unicodedata.category(chr(code))
    if chr(code).isspace():
        return SPACE
    is_format = category == "Cf" and code != ZERO_WIDTH_SPACE
    if category[0] == "M" or is_format or any(low <= code <= high for low, high in _MARKS):
        return MARK
    if category[0] == "L" or category in ("Pc", "Nl"):
        return UNSPACED if any(low <= code <= high for low, high in _UNSPACED) else LETTER
    return DIGIT if category[0] == "N" else FLAG if 0x1F1E6 <= code <= 0x1F1FF else SYMBOL


def has_unspaced_script(text: str) -> bool:
    return not text.isascii() and bool((kinds_of(codes_of(text)) == UNSPACED).any())


def ends_in_stop(sentence: str) -> bool:
    return sentence.rstrip(CLOSERS + " ").endswith((*STOPS, *WIDE_STOPS))


def byte_offsets(text: str) -> Longs:
    """In UTF-8, of each character and of the end."""
    data = np.frombuffer(f"{text} ".encode(errors="surrogatepass"), np.int8)
    return np.flatnonzero(data >= -0x40)  # all but the bytes that continue one
