"""The letters that a tagger has met, with all that its template's macros can tell of each."""

from __future__ import annotations

import itertools
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from crftool.corpus.patterns import Pattern
from crftool.features.functions import shape
from crftool.kernels.arrays import Longs
from crftool.kernels.simd import MODULUS
from crftool.kernels.tagging import words
from crftool.kernels.tagging.words import CAPITAL, LONGEST, ODD, SMALL, UNKNOWN
from crftool.kernels.text.hashing import BASE, key_of

MOST_LETTERS = 1 << 15  # any more are ODD
_ASCII = bytes(range(128)).decode()
_POWERS = list(itertools.accumulate([BASE] * 4 * LONGEST, lambda a, b: a * b % MODULUS, initial=1))


class Alphabet:
    def __init__(self, patterns: Sequence[Pattern], steps: int, has_classes: bool) -> None:
        self._patterns, self._has_classes = patterns, has_classes
        self._characters = ["", ""]  # by number, after UNKNOWN and ODD
        self._numbers = {"": UNKNOWN}
        self.letters = words.Letters(
            np.zeros(0x110000, np.uint16),
            np.empty((MOST_LETTERS, words.CLASSES + len(patterns)), np.int64),
            np.array(_POWERS, np.int64),
            np.zeros((steps, 2 + LONGEST), np.int32),
        )
        self.letters.fields[:2] = [[UNKNOWN], [ODD]]

    def value(self, step: int) -> str:
        """The one that the kernel has just spelt."""
        length, *numbers = self.letters.spelt[step].tolist()
        return "".join(map(self._characters.__getitem__, numbers[:length]))

    def learn(self, text: Iterable[str]) -> None:
        """Its characters, all at once, and those that a macro can make of them."""
        numbers, first = self.letters.numbers, len(self._characters)
        new = [one for one in sorted({*text, *_ASCII}) if numbers[ord(one)] == UNKNOWN]
        forms = []
        for character in new:  # which grows
            if character in self._numbers:
                continue
            numbers[ord(character)] = ODD
            if len(self._characters) < MOST_LETTERS and (own := self._forms(character)):
                self._numbers[character] = len(self._characters)
                self._characters.append(character)
                forms.append(own)
                new += [form for form in own if form not in self._numbers]
        if not (added := self._characters[first:]):
            return
        fields = self.letters.fields[first : len(self._characters)]
        fields[:, : words.CLASSES] = list(map(self._fields, added, forms))
        codes, text = np.array(list(map(ord, added))), "".join(added)
        for at, pattern in enumerate(self._patterns, words.CLASSES):
            fields[:, at] = codes if pattern.atoms is None else _classes(pattern, text)
        # So is a letter that leads to an odd one, and Σ, whose small form depends on its place.
        each = self.letters.fields[:, words.ITSELF : words.CASE]
        is_odd = (each[each[fields[:, words.ITSELF]]] == ODD).any(axis=(1, 2)) | (codes == ord("Σ"))
        numbers[codes] = np.where(is_odd, ODD, fields[:, words.ITSELF])

    def _fields(self, character: str, forms: Sequence[str]) -> list[int]:
        data, is_capital = character.encode(), character.istitle()
        case = CAPITAL * is_capital + SMALL * (
            character.islower() or is_capital > character.isupper()
        )
        return [key_of(data), len(data), *[self._numbers.get(form, ODD) for form in forms], case]

    def _forms(self, character: str) -> tuple[str, ...]:
        """Itself, in lower case, in title case, and its shape; or none, if it is odd."""
        lower, title = character.lower(), character.title() if self._has_classes else character
        is_odd = (
            len(lower + title) != 2
            or unicodedata.category(character) in ("Cs", "Cn")
            # A table's words are composed, and an accent may compose with one case alone.
            or (self._has_classes and "\u0300" <= character <= "\u036f")
            or (self._has_classes and not unicodedata.is_normalized("NFC", character))
        )
        return () if is_odd else (character, lower, title, shape(character))


def _classes(pattern: Pattern, text: str) -> Longs:
    """A number for each character, which is the same for those that pass the same tests."""
    classes = np.ones(len(text), np.int64)
    for atom in pattern.atoms or ():
        classes *= 3  # past 39 tests it wraps round, and is then a hash
        classes[[match.start() for match in atom.finditer(text)]] += 1
    return classes
