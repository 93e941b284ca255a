"""Cuts the raw text of --unlabelled into tokens, a little at a time."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from crftool.corpus.cells import count_lines
from crftool.corpus.sources import Source, beside_data
from crftool.corpus.text.tokeniser import Tokeniser
from crftool.errors import DataError, quoted
from crftool.files import files_in

if TYPE_CHECKING:
    from crftool.corpus.text.token_offsets import TokenOffsets

PART_BYTES = 1 << 20
SAMPLE_LINES, SAMPLE_BYTES = 200, 4096
WIDEST_ROW = 4  # of columns that only their layout shows to be such
_SIGNS = {
    "JSON": rb'\[?\s*\{\s*".*',
    "XML": rb"<\w+[^<>]*>.*</\w+>",
    "columns": rb"\d+(\t[^\t]+){4,}|\S+([ \t]+\S+)*[ \t]+(O|[BI]-\S+)",
}


class RawText(NamedTuple):
    """How the training data were read."""

    tokeniser: Tokeniser
    encoding: str | None = None
    labels: frozenset[bytes] = frozenset()

    def cut(self, path: str) -> Iterator[TokenOffsets]:
        """A file or a folder."""
        from crftool.corpus.text.token_offsets import JoinedLines, TokenOffsets

        tokens = lines = 0
        for file in files_in(path) if os.path.isdir(path) else [path]:
            for data in self._parts(Source(file)):
                text = TokenOffsets.cut(JoinedLines(data.decode(), data), self.tokeniser)
                tokens += len(text.begins)
                lines += int(np.count_nonzero(np.diff(text.first_tokens)))
                yield text
        if tokens < 1.5 * lines or not tokens:
            fault = "nearly every line has one token" if tokens else "there is no text"
            raise DataError(
                f"{Source(path).name}: {fault}, and --unlabelled learns from each"
                " word's neighbours; give a sentence or a paragraph on each line, with spaces"
                " between its words"
            )

    def _parts(self, source: Source) -> Iterator[bytes]:
        """Of whole lines. A very long one is broken at spaces."""
        source.holds_text, line, is_checked = True, 1, False
        for block in source:
            data, at = beside_data(block, source.name, self.encoding, line), 0
            if not is_checked and (is_checked := not data.isspace()):
                self._check(data, source.name, line)
            while at < len(data):
                ends = (data.rfind(mark, at, at + PART_BYTES) + 1 for mark in (b"\n", b" "))
                end = next(filter(None, ends), 0) or data.index(b"\n", at) + 1
                yield data[at : end - 1] + b"\n"
                at = end
            line += count_lines(block)

    def _check(self, data: bytes, name: str, first: int) -> None:
        """Labels would be taken for the commonest neighbours, and would leak into the classes."""
        sample = [line[:SAMPLE_BYTES].strip() for line in data.split(b"\n", SAMPLE_LINES)[:-1]]
        lines = {n: x for n, x in enumerate(sample, first) if x and not x.startswith(b"#")}
        found = {
            kind: [n for n in lines if re.fullmatch(_SIGNS[kind], lines[n])] for kind in _SIGNS
        }
        labels = {label for label in self.labels if re.search(rb"\w", label)}
        found["labelled data"] = [n for n in lines if re.split(rb"[\s,;/]", lines[n])[-1] in labels]
        widths = {len(line.split()) for line in lines.values()}
        are_sentences = b"" in sample[1:-1] and 3 * sample.count(b"") < len(lines)
        if are_sentences and len(widths) == 1 and 1 < min(widths) <= WIDEST_ROW:
            found["columns"] = list(lines)
        for kind, numbers in found.items():
            if 2 * len(numbers) > len(lines):
                raise DataError(
                    f"{name}:{numbers[0]}: {quoted(lines[numbers[0]], 40)} is a line of {kind}, and"
                    " --unlabelled takes raw text; give only the words, a sentence to a line"
                )
