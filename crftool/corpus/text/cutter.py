"""A tokeniser made ready for the kernels."""

from __future__ import annotations

import functools
import re

import numpy as np

from crftool.corpus.text import characters
from crftool.corpus.text.tokeniser import RULES, SUBWORDS, Tokeniser
from crftool.kernels.arrays import Longs
from crftool.kernels.runtime.jit import bound
from crftool.kernels.text.hashing import key_of
from crftool.kernels.text.sentence_ends import find_sentences
from crftool.kernels.text.tokens import SPARE, Places, Rules, cut_plainly, cut_tokens

INNER_STOP = re.compile(f"[{characters.STOPS}{characters.WIDE_STOPS}\n].")


@functools.lru_cache(16)
def rules_of(tokeniser: Tokeniser) -> Rules:
    """A pattern gets those of characters, which serve to find its sentences."""
    joiners = tokeniser.joiners_in_use
    characters.meet(np.arange(128))  # at once; a newline follows every text
    return Rules(
        RULES.index(tokeniser.rule if tokeniser.rule in RULES else RULES[-1]),
        characters.TRAITS,
        characters.LOWERED,
        np.array([*map(ord, joiners)], np.int32),
        np.array(sorted(key_of(map(ord, word)) for word in tokeniser.known), np.int64),
        "." in joiners,
        "'" in joiners,
    )


class Cutter:
    """With scratch for a text of `room` bytes, so it serves one thread at a time."""

    def __init__(self, tokeniser: Tokeniser, room: int) -> None:
        self.rules, self.room, self.text = rules_of(tokeniser), room, np.empty(room, np.uint8)
        kinds = (np.int64,) * 4 + (np.int32, np.uint8)
        self.places = Places(*(np.empty(room + SPARE, kind) for kind in kinds))  # type: ignore[arg-type]
        is_refined = (
            self.rules.keeps_stops or self.rules.parts_clitics or tokeniser.rule == SUBWORDS
        )
        self._cut = bound(
            cut_tokens if is_refined else cut_plainly, self.rules, self.text, self.places
        )
        self._view = self.text.data

    def cut(self, data: bytes) -> int:
        """Fills `places` from UTF-8, which may have surrogates. Returns how many tokens it has."""
        self._view[: len(data)] = data
        while (count := self._cut(len(data))) < 0:
            characters.meet(self.places.begins[:-count])
        return count


def sentence_beginnings(text: str, tokeniser: Tokeniser, are_lines: bool = False) -> Longs:
    """But for the first. If the records `are_lines`, a newline is a known end."""
    if not INNER_STOP.search(text):  # then a short text needs no kernel
        return np.empty(0, np.int64)
    codes = characters.codes_of(text + "\n" * SPARE).astype(np.int32)
    found, rules = np.empty(len(text) + 1, np.int64), rules_of(tokeniser)
    while (count := find_sentences(rules, codes, found, len(text), are_lines)) < 0:
        characters.meet(codes)
    return found[:count]
