"""Word lists: where each token stands in an entry of one or more words."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from crftool.corpus.strings import Spans
from crftool.features.functions import value_function
from crftool.kernels.arrays import Bools, Ints, Longs
from crftool.kernels.text.hashing import MIXER
from crftool.lazy import cached_property

PLACES = (b"S", b"B", b"I", b"E")  # a whole entry; its first, an inner, and its last word


@dataclass(frozen=True)
class WordList:
    text: bytes  # an entry a line, one space between its words

    @classmethod
    def of(cls, text: bytes) -> WordList:
        """From a file's text, in which a line that starts with `# ` is a comment."""
        entries = {b" ".join(line.split()) for line in text.splitlines()}
        return cls(b"\n".join(sorted(e for e in entries if e and not e.startswith(b"# "))))

    def lowered(self, encoding: str | None) -> WordList:
        if encoding not in self._lowered:
            self._lowered[encoding] = WordList(
                value_function("lower", None, encoding)(self.text) or b""
            )
        return self._lowered[encoding]

    @cached_property
    def _lowered(self) -> dict[str | None, WordList]:
        return {}

    @cached_property
    def levels(self) -> list[tuple[Longs, Longs]]:
        """For 1, 2, ... words: sorted keys of such entries, and of the starts of longer ones."""
        text = np.frombuffer(self.text + b"\n", np.uint8)
        ends = np.flatnonzero((text == ord(" ")) | (text == ord("\n")))
        begins = np.append(0, ends[:-1] + 1)
        word_keys = Spans(text, begins, ends).keys()
        is_last = text[ends] == ord("\n")
        at = np.flatnonzero(np.append(True, is_last[:-1]))
        # A token with spaces in it may be a whole entry.
        whole = Spans(text, begins[at], ends[is_last]).keys()
        keys, levels = word_keys[at], list[tuple[Longs, Longs]]()
        while len(at):
            done = is_last[at]
            levels.append((np.sort(keys[done] if levels else whole), np.sort(keys[~done])))
            at = at[~done] + 1
            keys = keys[~done] * MIXER + word_keys[at]
        return levels

    def places(self, words: Longs, ids: Ints, starts: Longs) -> Ints:
        """(tokens,): each token's index in PLACES, or -1 if it is in no entry.

        `words` are the keys of distinct words, and `ids` say which one each token is. The longest
        entry that covers a token counts, and of those the earliest.
        """
        places = np.full(len(ids), -1, np.int32)
        singles, openings = self.levels[0]
        places[_among(words, singles)[ids]] = 0
        at = np.flatnonzero(_among(words, openings)[ids])
        keys, ends = words[ids[at]], starts[np.searchsorted(starts, at, "right")]
        for last, (entries, longer) in enumerate(self.levels[1:], 1):
            room = at + last < ends
            at, ends = at[room], ends[room]
            keys = keys[room] * MIXER + words[ids[at + last]]
            found = at[_among(keys, entries)]
            for word in range(last + 1 if len(found) else 0):
                places[found + word] = 1 if word == 0 else 3 if word == last else 2
            going = _among(keys, longer)
            at, ends, keys = at[going], ends[going], keys[going]
            if not len(at):
                break
        return places


def _among(keys: Longs, ordered: Longs) -> Bools:
    if not len(ordered):
        return np.zeros(len(keys), np.bool_)
    return ordered.take(np.searchsorted(ordered, keys), mode="clip") == keys
