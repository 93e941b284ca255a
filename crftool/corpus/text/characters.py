"""What a tokeniser needs to know of each character."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from crftool.kernels.arrays import Array, Bools, Ints, Longs, distinct, reserved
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
_FLAGS = ((0x1F1E6, 0x1F1FF),)
_KINDS = {"L": LETTER, "Pc": LETTER, "Nl": LETTER, "N": DIGIT, "M": MARK, "Cf": MARK}  # by category
TRAITS, LOWERED = (reserved(0x110000, dtype=np.int32) for _ in range(2))  # filled as they are met


def codes_of(text: str) -> Array:
    if text.isascii():
        return np.frombuffer(text.encode(), np.uint8)
    return np.frombuffer(text.encode("utf-32-le", "surrogatepass"), np.uint32)


def text_of(codes: Array) -> str:
    return codes.astype("<u4").tobytes().decode("utf-32-le", "surrogatepass")


def kinds_of(codes: Array) -> Ints:
    meet(codes)
    return TRAITS.take(codes) & tokens.KIND


def meet(codes: Array) -> None:
    """Fills the tables for those that are new. Traits come last, as another thread may read."""
    if not len(codes := codes[TRAITS.take(codes) == 0]):
        return
    text = text_of(codes := distinct(codes))

    def where(test: Callable[[str], bool]) -> Bools:
        return np.fromiter(map(test, text), np.bool_, len(text))

    smalls, is_alphanumeric = list(map(str.lower, text)), where(str.isalnum)
    LOWERED[codes] = codes_of("".join([small[0] for small in smalls]))
    TRAITS[codes] = (
        np.where(where(str.isspace), SPACE, _kinds(text, codes))
        | [_ROLES.get(own, 0) for own in text]
        | tokens.ALPHA * where(str.isalpha)
        | tokens.LOWER * where(str.islower)
        | tokens.UPPER * where(str.isupper)
        | tokens.CASED * np.array(list(map(str.__ne__, smalls, map(str.upper, text))))
        | tokens.NUMERAL * where(str.isdigit)
        | tokens.WORDLIKE * (is_alphanumeric | (codes == ord("_")))
        | tokens.NAMING * (is_alphanumeric & ~where(str.isdecimal))
    )


def _kinds(text: str, codes: Array) -> Array:
    import unicodedata

    def within(ranges: Sequence[tuple[int, int]]) -> Bools:
        return (
            np.searchsorted((np.array(ranges) + np.array([0, 1])).ravel(), codes, "right") % 2 == 1
        )

    categories = map(unicodedata.category, text)
    kinds = np.array([_KINDS.get(name) or _KINDS.get(name[0], SYMBOL) for name in categories])
    kinds[(kinds == LETTER) & within(_UNSPACED)] = UNSPACED
    kinds[within(_MARKS)], kinds[within(_FLAGS)], kinds[codes == ZERO_WIDTH_SPACE] = (
        MARK,
        FLAG,
        SYMBOL,
    )
    return kinds


def has_unspaced_script(text: str) -> bool:
    return not text.isascii() and bool((kinds_of(codes_of(text)) == UNSPACED).any())


def ends_in_stop(sentence: str) -> bool:
    return sentence.rstrip(CLOSERS + " ").endswith((*STOPS, *WIDE_STOPS))


def byte_offsets(text: str) -> Longs:
    """In UTF-8, of each character and of the end."""
    data = np.frombuffer(f"{text} ".encode(errors="surrogatepass"), np.int8)
    return np.flatnonzero(data >= -0x40)  # all but the bytes that continue one
