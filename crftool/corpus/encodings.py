"""The form in which a model must see text: its accents composed, or in the model's own bytes."""

from __future__ import annotations

import codecs
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.schema import ASCII, LEGACY, UTF8
from crftool.corpus.strings import Strings, Vocabulary
from crftool.errors import DataError, UsageError, quoted
from crftool.kernels.arrays import Longs
from crftool.lazy import cached_property

NAME_IT = "name the encoding with --encoding, such as --encoding cp1252 or gbk"


def codec(encoding: str | None) -> str:
    """The Python codec that gives the characters of a corpus or model with this `encoding`."""
    return "latin-1" if encoding == LEGACY else encoding or UTF8


def codec_name(declared: str) -> str:
    """Python's own name for an encoding that the user gave."""
    try:
        "a".encode(declared)  # refuses codecs that are not for text, such as base64
        name = codecs.lookup(declared).name
    except (LookupError, ValueError):
        raise UsageError(
            f"--encoding is {quoted(declared)}, which is not an encoding;"
            " try utf-8, latin-1, cp1252, euc-jp, shift-jis, gbk or big5"
        ) from None
    return UTF8 if name == "utf-8-sig" else name


def is_legacy(encoding: str | None) -> bool:
    """Whether it names an encoding, and no form of Unicode."""
    return encoding not in (None, ASCII, LEGACY) and not str(encoding).startswith("utf-")


def is_utf8(text: bytes) -> bool:
    return text.decode(errors="ignore").encode() == text


def composed(text: str) -> str:
    if text.isascii():
        return text
    import unicodedata

    return unicodedata.normalize("NFC", text)


def decomposed(text: bytes) -> bytes:
    import unicodedata

    characters = unicodedata.normalize("NFD", text.decode(UTF8, "surrogateescape"))
    return characters.encode(UTF8, "surrogateescape")


def beyond_ascii(strings: Strings) -> Longs:
    """The strings that are not ASCII."""
    if strings.text.max(initial=0) < 0x80:
        return np.empty(0, np.int64)
    filled = np.flatnonzero(strings.lengths())  # empty strings would confuse reduceat
    return filled[np.maximum.reduceat(strings.text, strings.starts[filled]) >= 0x80]


class NonAscii:
    """The strings that are not ASCII, and which of those are not UTF-8 either."""

    def __init__(self, strings: Strings) -> None:
        self.ids = beyond_ascii(strings)
        self._own = own = strings.take(self.ids) if len(self.ids) else None
        self.text = np.insert(own.text, own.starts[1:-1], ord("\n")).tobytes() if own else b""
        self.invalid = self.ids[:0]
        if not is_utf8(self.text):
            self.invalid = self.ids[[not is_utf8(value) for value in self.values]]

    @cached_property
    def values(self) -> list[bytes]:
        return self._own.tolist() if self._own else []

    @property
    def encoding(self) -> str:
        """Of a model that holds them. A few damaged words do not make it unfit for Unicode."""
        if not len(self.ids):
            return ASCII
        return LEGACY if 2 * len(self.invalid) >= len(self.ids) else UTF8


def first_use(corpus: Corpus, ids: Longs) -> str:
    """`file:line: 'value'` for the first cell that holds one of these values."""
    wanted = np.zeros(len(corpus.vocabulary), np.bool_)
    wanted[ids] = True
    if corpus.items and (found := wanted[corpus.items.ids]).any():
        token = int(np.searchsorted(corpus.items.starts, at := found.argmax(), "right")) - 1
        return f"{corpus.where(token)}: {quoted(corpus.vocabulary[corpus.items.ids[at]])}"
    token, column = divmod(int(wanted[corpus.ids].argmax()), corpus.columns)
    return f"{corpus.where(token)}: {quoted(corpus.cell(token, column))}"


def check_utf8(corpus: Corpus) -> None:
    """Of lists from Python. Files are checked as they are read."""
    if len(invalid := NonAscii(corpus.vocabulary).invalid):
        raise DataError(f"{first_use(corpus, invalid)} is not UTF-8; decode it, and give a str")


def for_model(corpus: Corpus, encoding: str | None, byte_exact: bool = False) -> Corpus:
    """As a model must see it whose attributes are in `encoding`."""
    found, declared = NonAscii(corpus.vocabulary), corpus.schema.source_encoding
    if encoding != LEGACY:
        return corpus if byte_exact else with_accents_composed(corpus, found)
    if len(found.ids) and is_legacy(declared):
        # The model's encoding has no name, so the one that the user gives is taken for it.
        corpus = _rewritten(corpus, found, lambda value: value.decode().encode(str(declared)))
    elif len(found.ids) and declared and not len(found.invalid):
        raise DataError(
            f"{first_use(corpus, found.ids)} is Unicode, but the model was trained on a legacy"
            " encoding that was not named; train it again with --encoding, or give it columns in"
            " that encoding, as iconv writes them"
        )
    return corpus.with_schema(encoding=LEGACY)


def with_accents_composed(corpus: Corpus, found: NonAscii) -> Corpus:
    """Attributes that came with the data are names, and stay as they are."""

    def compose(value: bytes) -> bytes:
        return composed(value.decode(UTF8, "surrogateescape")).encode(UTF8, "surrogateescape")

    if corpus.items or compose(found.text) == found.text:
        return corpus
    accents = "decomposed" if decomposed(found.text) == found.text else "mixed"
    return _rewritten(corpus, found, compose).with_schema(accents=accents)


def _rewritten(corpus: Corpus, found: NonAscii, change: Callable[[bytes], bytes]) -> Corpus:
    """With `change` made to each value that is not ASCII. Values that become equal share an id."""
    both = Strings.join([corpus.vocabulary, Strings.of(map(change, found.values))])
    order = np.arange(len(corpus.vocabulary))
    order[found.ids] = len(order) + np.arange(len(found.ids))
    vocabulary = Vocabulary()
    renumbered = vocabulary.add(both.take(order).spans())
    items = corpus.items and corpus.items._replace(ids=renumbered[corpus.items.ids])
    return replace(corpus, vocabulary=vocabulary.strings(), ids=renumbered[corpus.ids], items=items)
