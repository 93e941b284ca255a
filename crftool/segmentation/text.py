"""Sentences as arrays of words, and the stories that they form."""

from __future__ import annotations

import unicodedata
from dataclasses import dataclass, replace

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.strings import Strings
from crftool.kernels.arrays import Bools, Ints, Longs, offsets

_POSSESSIVE = ("'s", "’s")
NUMBER = b"<number>"
SHAPES = (b"a", b"A", b"0", b".")  # lower case, capitalised, a number, anything else


@dataclass(eq=False)
class Text:
    """A form is a distinct string between spaces."""

    terms: Strings  # (forms,): each in lower case, without the punctuation around it
    words: Strings  # (forms,): likewise, but NUMBER for any number
    shapes: Ints  # (forms,): which of SHAPES
    forms: Ints  # (tokens,)
    starts: Longs  # (sentences + 1,)
    opens: Bools  # (sentences,): whether each begins a story

    @classmethod
    def of(cls, corpus: Corpus) -> Text:
        """From a corpus of one column, whose documents are the stories."""
        analysed = [_analyse(form) for form in corpus.vocabulary.tolist()]
        opens = np.zeros(corpus.sentences, np.bool_)
        opens[:1] = opens[corpus.documents] = True
        return cls(
            Strings.of(term for term, _ in analysed),
            Strings.of(NUMBER if shape == b"0" else term for term, shape in analysed),
            np.array([SHAPES.index(shape) for _, shape in analysed], np.int32),
            corpus.ids[:, 0],
            corpus.starts,
            opens,
        )

    @property
    def sentences(self) -> int:
        return len(self.opens)

    @property
    def lengths(self) -> Longs:
        return np.diff(self.starts)

    @property
    def sentence_of(self) -> Longs:
        """(tokens,)"""
        return np.repeat(np.arange(self.sentences), self.lengths)

    @property
    def story_of(self) -> Longs:
        """(sentences,)"""
        return np.cumsum(self.opens) - 1

    def select(self, kept: Bools) -> Text:
        """The sentences of some whole stories."""
        forms = self.forms[np.repeat(kept, self.lengths)]
        return replace(
            self, forms=forms, starts=offsets(self.lengths[kept]), opens=self.opens[kept]
        )

    def folds(self, count: int) -> list[Bools]:
        """Masks of the sentences in up to `count` runs of whole stories."""
        stories = int(self.opens.sum())
        count = min(count, stories)
        fold_of = self.story_of * count // stories
        return [fold_of == fold for fold in range(count)]


def _analyse(form: bytes) -> tuple[bytes, bytes]:
    """A form's term and its shape. Bytes that are not UTF-8 pass unchanged."""
    written = form.decode("utf-8", "surrogateescape")
    core = written
    if not written.isalnum():
        marks = "".join(c for c in set(written) if unicodedata.category(c)[0] in "PS")
        core = written.strip(marks)
        core = (core[:-2] if core.endswith(_POSSESSIVE) else core) or written
    first = core[0]
    shape = b"A" if first.isupper() else b"0" if first.isdigit() else b"a"
    return core.lower().encode("utf-8", "surrogateescape"), shape if first.isalnum() else b"."
