"""The formats that give one line to each sentence, or to each record of running text."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.text.passages import Passages
from crftool.corpus.text.tokeniser import CHARACTERS, Tokeniser
from crftool.evaluation.chunks import Chunker
from crftool.kernels.arrays import Longs
from crftool.tagging.decoder import Decoded
from crftool.tagging.jsonl import format_jsonl, format_spans
from crftool.tagging.labellings import Labellings, by_record
from crftool.tagging.markup import format_words, format_xml

_OF_TEXT = {"spans": format_spans, "words": format_words, "xml": format_xml}


class Lines:
    """Writes labels with these names. May be shared between threads."""

    def __init__(self, names: Sequence[str], chunker: Chunker | None) -> None:
        self._names, self._chunker = names, chunker

    def labellings(
        self,
        parts: Iterable[Decoded],
        starts: Longs,
        passages: Passages | None = None,
        tokeniser: Tokeniser | None = None,
    ) -> Iterator[Labellings]:
        """Of each sentence, or of each of the passages, which that tokeniser may have cut."""

        def of(part: Decoded) -> Labellings:
            return Labellings.of(part, starts, self._names, self._chunker, passages is not None)

        if passages is None:
            return map(of, parts)
        none = np.empty(0, np.int32)
        found = by_record(map(of, parts), passages, of(Decoded(0, 0, none, none)))
        are_words = self._chunker and self._chunker.types == [""]
        if are_words and tokeniser and tokeniser.rule == CHARACTERS:
            return (one.parted_at_spaces(passages) for one in found)
        return found

    def texts(
        self, form: str, corpus: Corpus, parts: Iterable[Decoded], is_predicted: bool = True
    ) -> Iterator[str]:
        """All but `jsonl` need the corpus to have its passages."""
        passages = corpus.passages
        for found in self.labellings(parts, corpus.starts, passages, corpus.format.tokeniser):
            if form == "jsonl":
                yield format_jsonl(found, corpus, is_predicted)
            else:
                assert passages
                yield _OF_TEXT[form](found, passages)
