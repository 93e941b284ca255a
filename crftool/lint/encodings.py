"""Text that may not be in the encoding that it is taken for."""

from __future__ import annotations

from crftool.corpus.corpus import Corpus
from crftool.corpus.encodings import NAME_IT, NonAscii, first_use, is_legacy, is_utf8
from crftool.corpus.schema import LEGACY, UTF8

# Up to a fifth of the characters of GBK or EUC-JP are valid UTF-8 by chance. So many are not.
SURE_BYTES = 12


def encoding_warning(corpus: Corpus, model: str | None) -> str | None:
    """`model` is the encoding of the attributes that it will meet; None in training."""
    found, declared = NonAscii(corpus.vocabulary), corpus.schema.source_encoding
    if is_legacy(declared):
        written = found.text.decode(errors="ignore").encode(str(declared), "ignore")
        if is_utf8(written) and sum(byte >= 0x80 for byte in written[:9999]) >= SURE_BYTES:
            return (
                f"{corpus.files[0][1]}: read as {declared}, but looks like UTF-8; check --encoding"
            )
    elif len(found.invalid) and model != LEGACY:
        fault = f"{first_use(corpus, found.invalid)} is not UTF-8"
        if model is None and corpus.encoding == LEGACY:
            return (
                f"{fault}, so bytes pass unchanged, and the model will fit only text in this same"
                f" encoding; {NAME_IT}"
            )
        if model in (None, UTF8):
            whose = "the model was trained on UTF-8" if model else "most of the text is"
            return f"{fault}, though {whose}; mend it, or {NAME_IT}"
    elif model == LEGACY and len(found.ids) and not (declared or len(found.invalid)):
        return (
            f"{first_use(corpus, found.ids)} may be UTF-8, but the model was trained on a legacy"
            " encoding that was not named; if so, train it again with --encoding, or convert the"
            " text with iconv"
        )
    return None
