"""Puts breaks into text as it arrives, holding only a window of it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crftool.corpus.encodings import is_legacy
from crftool.corpus.schema import LEGACY
from crftool.corpus.sources import Source, as_utf8
from crftool.kernels.arrays import Floats
from crftool.segmentation.adaptive import HISTORY, Likelihoods
from crftool.segmentation.reading import tokenise
from crftool.segmentation.segmenter import Segmenter
from crftool.segmentation.text import Text
from crftool.tagging.model_input import ModelInput

# Sentences on each side of a decision. The features reach 9, and the chain soon forgets.
MARGIN = 30
MOST_SENTENCES = 4096  # decided at a time


class Stretch(NamedTuple):
    """Consecutive sentences that have been decided."""

    lines: list[bytes]  # as they were read, without their ends
    probabilities: Floats  # of a break before each; 1 for the text's first
    likelihoods: Likelihoods | None


class Splitter:
    def __init__(self, segmenter: Segmenter, path: str, encoding: str | None = None) -> None:
        self.segmenter = segmenter
        self._input = ModelInput(segmenter.model)
        self.source = Source(path, encoding)
        self._lines: list[bytes] = []
        self._numbers: list[int] = []  # of those lines in the file
        self._done = 0  # how many of them have been given out

    def stretches(self) -> Iterator[Stretch]:
        """Blank lines in the input are dropped, and are no evidence."""
        # An early model may hold bytes in an encoding that was never named.
        number, passes = 0, self.segmenter.model.schema.encoding == LEGACY
        for block in self.source if passes else as_utf8(self.source, self.source.name):
            for line in block.split(b"\n")[:-1]:
                number += 1
                if line.strip():
                    self._lines.append(line)
                    self._numbers.append(number)
                    if len(self._lines) - self._done == MOST_SENTENCES + MARGIN:
                        yield from self._decide(len(self._lines) - MARGIN)
            yield from self._decide(len(self._lines) - MARGIN)
        yield from self._decide(len(self._lines))

    def with_breaks(self, threshold: float | None) -> Iterator[tuple[bytes, Stretch]]:
        """Each stretch as text: in the input's encoding, but UTF-8 for any form of Unicode."""
        least = self.segmenter.threshold if threshold is None else threshold
        for count, stretch in enumerate(self.stretches()):
            breaks = stretch.probabilities > least
            breaks[0] &= count > 0
            pairs = zip(breaks.tolist(), stretch.lines, strict=True)
            text = b"".join(b"\n" * opens + line + b"\n" for opens, line in pairs)
            if (encoding := self.source.encoding) and is_legacy(encoding):
                text = text.decode().encode(encoding)
            yield text, stretch

    def _decide(self, end: int) -> Iterator[Stretch]:
        if end <= self._done:
            return
        text = self._text()
        probabilities, likelihoods = self.segmenter.judge(text)
        probabilities[0] = 1
        new = slice(self._done, end)
        if likelihoods:
            likelihoods = Likelihoods._make(column[new] for column in likelihoods)
        yield Stretch(self._lines[new], probabilities[new], likelihoods)
        # The margin's own first sentence needs a full history of words.
        history_begin = text.starts[max(end - MARGIN, 0)] - HISTORY
        dropped = max(int(np.searchsorted(text.starts, history_begin, "right")) - 1, 0)
        del self._lines[:dropped], self._numbers[:dropped]
        self._done = end - dropped

    def _text(self) -> Text:
        corpus = tokenise([(self.source.name, b"\n".join([*self._lines, b""]))])
        lines = np.array(self._numbers, np.int32)[corpus.lines - 1]
        corpus = replace(corpus, lines=lines).with_schema(source_encoding=self.source.encoding)
        return Text.of(self._input.adapt(corpus))
