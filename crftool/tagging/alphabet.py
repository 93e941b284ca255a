"""The letters that a tagger has met, with all that its template's macros can tell of each."""

from __future__ import annotations

import itertools
import unicodedata
from collections.abc import Callable, Sequence
from operator import add

import numpy as np

from crftool.corpus.patterns import Pattern
from crftool.corpus.strings import Strings
from crftool.corpus.text.characters import codes_of, text_of
from crftool.features.functions import kind_in_shape
from crftool.kernels.arrays import Longs, distinct, reserved
from crftool.kernels.simd import MODULUS
from crftool.kernels.tagging import words
from crftool.kernels.tagging.words import CAPITAL, LONGEST, ODD, SMALL, UNKNOWN
from crftool.kernels.text.hashing import BASE

MOST_LETTERS = 1 << 15  # any more are ODD
_NOTHING, _SEVERAL = "\ud800", "\ud801"  # in place of a form; as letters they are odd
_ROW = 2 + LONGEST
_ASCII = bytes(range(128)).decode()
_POWERS = list(itertools.accumulate([BASE] * 4 * LONGEST, lambda a, b: a * b % MODULUS, initial=1))


class Alphabet:
    def __init__(self, patterns: Sequence[Pattern], steps: int, has_classes: bool) -> None:
        self._patterns, self._has_classes = patterns, has_classes
        self._characters = ["", ""]  # by number, after UNKNOWN and ODD
        self.letters = words.Letters(
            reserved(0x110000, dtype=np.uint16),
            reserved(MOST_LETTERS, words.CLASSES + len(patterns), dtype=np.int64),
            np.array(_POWERS, np.int64),
            np.zeros((steps, _ROW), np.int32),
        )
        self._spelt = self.letters.spelt.ravel().data
        self.letters.fields[:2] = [[UNKNOWN], [ODD]]

    def value(self, step: int) -> str:
        """The one that the kernel has just spelt."""
        spelt, at = self._spelt, step * _ROW + 1
        return "".join(map(self._characters.__getitem__, spelt[at : at + spelt[at - 1]]))

    def learn(self, text: str) -> None:
        """Its characters, all at once, and those that a macro can make of them."""
        numbers, fields, first = self.letters.numbers, self.letters.fields, len(self._characters)
        new, forms, text = "", [""] * 3, text + _ASCII
        while len(codes := distinct((codes := codes_of(text))[numbers[codes] == UNKNOWN])):
            numbers[codes], text = ODD, text_of(codes)
            more = self._forms(text)
            new, forms, text = new + text, list(map(add, forms, more)), "".join(more)
        is_even = np.array([unicodedata.category(one) not in ("Cs", "Cn") for one in new])
        if self._has_classes:  # their words are composed, and an accent may compose with one case
            is_even &= [unicodedata.is_normalized("NFC", one) for one in new]
            is_even &= (codes_of(new) < 0x300) | (codes_of(new) > 0x36F)
        kept = np.flatnonzero(is_even)[: MOST_LETTERS - first]
        self._characters += (added := [new[at] for at in kept.tolist()])
        codes, own = codes_of(new)[kept], fields[first : first + len(kept)]
        numbers[codes] = own[:, words.ITSELF] = np.arange(first, first + len(kept))
        for at, form in zip((words.LOWER, words.TITLE, words.SHAPE), forms, strict=True):
            own[:, at] = numbers[(targets := codes_of(form)[kept])] * (targets != ord(_NOTHING))
        spelt = Strings.of(map(str.encode, added))
        own[:, words.KEY], own[:, words.BYTES] = spelt.keys(), spelt.lengths()
        own[:, words.CASE] = list(map(_case, added)) if self._has_classes else 0
        for at, pattern in enumerate(self._patterns, words.CLASSES):
            own[:, at] = codes if pattern.atoms is None else _classes(pattern, "".join(added))
        # A letter that leads to an odd one is odd, as is Σ, whose small form depends on its place.
        each = fields[:, words.ITSELF : words.CASE]
        is_odd = (each[own[:, words.ITSELF : words.CASE]] == ODD).any(axis=(1, 2))
        numbers[codes[is_odd | (codes == ord("Σ"))]] = ODD

    def _forms(self, text: str) -> list[str]:
        """Each character in lower case, in title case, and its shape."""
        title = _each(str.title, text) if self._has_classes else text
        return [_each(str.lower, text), title, _each(lambda one: kind_in_shape(ord(one)), text)]


def _each(form: Callable[[str], str], text: str) -> str:
    forms = list(map(form, text))
    if {*map(len, forms)} == {1}:
        return "".join(forms)
    return "".join(one if len(one) == 1 else _SEVERAL if one else _NOTHING for one in forms)


def _case(character: str) -> int:
    is_capital = character.istitle()
    return CAPITAL * is_capital + SMALL * (character.islower() or is_capital > character.isupper())


def _classes(pattern: Pattern, text: str) -> Longs:
    """A number for each character, which is the same for those that pass the same tests."""
    classes = np.ones(len(text), np.int64)
    for atom in pattern.atoms or ():
        classes *= 3  # past 39 tests it wraps round, and is then a hash
        classes[[match.start() for match in atom.finditer(text)]] += 1
    return classes
