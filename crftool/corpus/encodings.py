"""What encoding text is in, and the form in which a model must see it."""

from __future__ import annotations

import codecs
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.strings import Strings, Vocabulary
from crftool.errors import DataError, UsageError, quoted, warn
from crftool.kernels.arrays import Longs

UTF8 = "utf-8"
ASCII = "ascii"
LEGACY = "legacy"  # not UTF-8, and not declared: bytes pass unchanged
# Up to a fifth of the characters of GBK or EUC-JP are valid UTF-8 by chance. So many in a row
# are not.
SURE_BYTES = 6
_ALL_BUT_CONTINUATIONS = bytes(range(0x80)) + bytes(range(0xC0, 0x100))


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


def is_unicode(encoding: str | None) -> bool:
    return encoding is not None and encoding.startswith("utf-")


def is_utf8(text: bytes, final: bool = True) -> bool:
    """Unless `final`, the last character may be cut short."""
    try:
        codecs.utf_8_decode(text, "strict", final)
    except UnicodeDecodeError:
        return False
    return True


def is_surely_utf8(text: bytes) -> bool:
    return is_utf8(text, False) and len(text.translate(None, _ALL_BUT_CONTINUATIONS)) >= SURE_BYTES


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


class Survey:
    """The strings that are not ASCII, and which of those are not UTF-8 either."""

    def __init__(self, strings: Strings) -> None:
        self.ids = beyond_ascii(strings)
        self.values = strings.take(self.ids).tolist() if len(self.ids) else []
        self.text = b"\n".join(self.values)
        self.invalid = self.ids[:0]
        if not is_utf8(self.text):
            self.invalid = self.ids[[not is_utf8(value) for value in self.values]]

    @property
    def encoding(self) -> str:
        """A few damaged values do not make UTF-8 text legacy."""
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


def for_model(
    corpus: Corpus,
    encoding: str | None,
    byte_exact: bool,
    report: Callable[[str], None] = warn,
) -> Corpus:
    """The corpus as a model must see it whose attributes are in `encoding`.

    That is UTF8, LEGACY, ASCII for a model that has met nothing else, or None if it is unknown.
    Accents are composed unless `byte_exact`. Doubts go to `report`; a sure mismatch is an error.
    """
    survey = Survey(corpus.vocabulary)
    if encoding == LEGACY:
        return replace(_as_legacy(corpus, survey, report), encoding=LEGACY)
    if not corpus.tokens or survey.encoding == ASCII:
        return corpus
    if len(survey.invalid) and encoding is not None:
        fault = f"{first_use(corpus, survey.invalid)} is not UTF-8"
        remedy = "name the text's encoding with --encoding, such as --encoding latin-1"
        if encoding == UTF8 and survey.encoding == LEGACY:
            raise DataError(f"{fault}, but the model was trained on UTF-8; {remedy}")
        if encoding == UTF8 or not byte_exact:
            report(f"{fault}, so its label may be worse; {remedy}")
    if survey.encoding == LEGACY:
        return replace(corpus, encoding=LEGACY)
    return corpus if byte_exact else with_accents_composed(corpus, survey)


def with_accents_composed(corpus: Corpus, survey: Survey) -> Corpus:
    """Attributes that came with the data are names, and stay as they are."""

    def compose(value: bytes) -> bytes:
        return composed(value.decode(UTF8, "surrogateescape")).encode(UTF8, "surrogateescape")

    if corpus.items or compose(survey.text) == survey.text:
        return corpus
    accents = "decomposed" if decomposed(survey.text) == survey.text else "mixed"
    return replace(_rewritten(corpus, survey, compose), accents=accents)


def _as_legacy(corpus: Corpus, survey: Survey, report: Callable[[str], None]) -> Corpus:
    declared = corpus.source_encoding
    if not corpus.tokens or survey.encoding == ASCII:
        return corpus
    if declared not in (None, ASCII, LEGACY) and not is_unicode(declared):
        # The model's encoding has no name, so the one that the user gives is taken for it.
        return _rewritten(corpus, survey, lambda value: value.decode().encode(str(declared)))
    if declared != LEGACY and survey.encoding == UTF8:
        message = (
            f"{first_use(corpus, survey.ids)} is Unicode, but the model was trained on a legacy"
            " encoding that was not named; convert the text to that with iconv, or train again"
            " with --encoding"
        )
        if declared or is_surely_utf8(survey.text):
            raise DataError(message)
        report(message)
    return corpus


def _rewritten(corpus: Corpus, survey: Survey, change: Callable[[bytes], bytes]) -> Corpus:
    """With `change` made to each value that is not ASCII. Values that become equal share an id."""
    both = Strings.join([corpus.vocabulary, Strings.of(map(change, survey.values))])
    order = np.arange(len(corpus.vocabulary))
    order[survey.ids] = len(order) + np.arange(len(survey.ids))
    vocabulary = Vocabulary()
    renumbered = vocabulary.add(both.take(order).spans())
    items = corpus.items and corpus.items._replace(ids=renumbered[corpus.items.ids])
    return replace(corpus, vocabulary=vocabulary.strings(), ids=renumbered[corpus.ids], items=items)
