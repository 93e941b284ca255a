"""What a tokeniser needs to know of each character."""

from __future__ import annotations

import numpy as np

from crftool.kernels.arrays import Array, Bools, Bytes, Longs, distinct, offsets

# UNSPACED letters are of scripts that put no space between words. A FLAG is half of one.
SPACE, LETTER, DIGIT, UNSPACED, SYMBOL, FLAG, MARK = range(1, 8)
ZERO_WIDTH_SPACE, ZERO_WIDTH_JOINER = 0x200B, 0x200D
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
_known = np.zeros(0x110000, np.uint8)  # filled as characters are met


def codes_of(text: str) -> Array:
    if text.isascii():
        return np.frombuffer(text.encode(), np.uint8)
    return np.frombuffer(text.encode("utf-32-le", "surrogatepass"), np.uint32)


def kinds_of(codes: Array) -> Bytes:
    kinds = _known.take(codes)
    if kinds.all():
        return kinds
    for code in distinct(codes[kinds == 0].astype(np.int32)).tolist():
        _known[code] = _kind(code)
    return _known.take(codes)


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


def clinging(codes: Array, kinds: Bytes) -> Bools:
    """Which code points are one character with the one before, as a reader sees it.

    These are the grapheme clusters of Unicode's annex 29, less its rules for Indic conjuncts.
    """
    clings = np.zeros(len(codes), np.bool_)
    if kinds.max(initial=0) < FLAG:
        return clings
    is_joined = (codes[:-1] == ZERO_WIDTH_JOINER) & (kinds[1:] == SYMBOL) & (codes[1:] > 0x2100)
    clings[1:] = ((kinds[1:] == MARK) & (kinds[:-1] != SPACE)) | is_joined
    places, is_flag = np.arange(len(codes)), kinds == FLAG
    in_run = places - np.maximum.accumulate(np.where(is_flag, -1, places))
    return clings | (is_flag & (in_run % 2 == 0))


def has_unspaced_script(text: str) -> bool:
    return not text.isascii() and bool((kinds_of(codes_of(text)) == UNSPACED).any())


def byte_offsets(text: str) -> Longs:
    """In UTF-8, of each character and of the end."""
    codes = codes_of(text)
    return offsets(np.int8(1) + (codes >= 0x80) + (codes >= 0x800) + (codes >= 0x10000))
