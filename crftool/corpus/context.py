"""Tokens among their neighbours, as reports show them."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.display import shown
from crftool.corpus.span_encodings import unescaped
from crftool.kernels.arrays import Longs

REACH = 5  # tokens on each side; twice as many if they are characters


class Wording(NamedTuple):
    word: Callable[[int], str]  # of a token
    starts: Longs  # of the sentences
    glue: str = " "

    @classmethod
    def of(cls, corpus: Corpus, glue: str = " ") -> Wording:
        """Tokens that came as attributes have no words, and are numbered within their sentence."""
        starts, corpus = corpus.starts, unescaped(corpus)

        def word(token: int) -> str:
            if corpus.items:
                return f"#{token - starts[np.searchsorted(starts, token, 'right') - 1]}"
            return shown(corpus.cell(token, corpus.word_column))

        return cls(word, starts, glue)

    def words(self, begin: int, end: int) -> list[str]:
        return list(map(self.word, range(begin, end)))

    def text(self, begin: int, end: int) -> str:
        return self.glue.join(self.words(begin, end))

    def around(self, begin: int, end: int | None = None) -> str:
        """One token, or those up to the end, in brackets."""
        end, reach = end or begin + 1, REACH if self.glue else 2 * REACH
        sentence = int(np.searchsorted(self.starts, begin, "right")) - 1
        low, high = self.starts[sentence : sentence + 2].tolist()
        first, last = max(low, begin - reach), min(high, end + reach)
        before = ["..."] * (first > low) + self.words(first, begin)
        after = self.words(end, last) + ["..."] * (last < high)
        return self.glue.join([*before, f"[{self.text(begin, end)}]", *after])
