"""Raw text: a record on each line."""

from __future__ import annotations

from crftool.corpus.sources import Source
from crftool.corpus.text.records import Annotations, as_lines
from crftool.formats.opening import Lookahead, Opening


def read(source: Source, ahead: Lookahead, opening: Opening) -> Annotations:
    return Annotations(source.name, as_lines(ahead.rest(), source.name, ahead.line))
