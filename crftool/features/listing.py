"""A template's attributes at each token, as text."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from crftool.corpus.blocks import Block
from crftool.corpus.corpus import Corpus
from crftool.features.attributes import CHUNK_KEYS
from crftool.features.blocks import blocks_of
from crftool.features.expansion import Expansion
from crftool.features.template import Template
from crftool.kernels.arrays import cut
from crftool.kernels.text.hashing import ABSENT


def attribute_names(expansion: Expansion, first: int, last: int) -> list[list[bytes]]:
    """For each token of the sentences first..last. One from %num ends in `=` and its value."""
    present = expansion.keys(first, last) != ABSENT
    places = np.flatnonzero(present)
    names = expansion.names(places + expansion.places[first]).tolist()
    if (values := expansion.values(first, last)) is not None:
        for at in np.flatnonzero(np.isin(places % expansion.width, expansion.numeric_columns)):
            names[at] += _value(values.flat[places[at]])
    ends = np.cumsum(present.sum(axis=1)).tolist()
    return [names[begin:end] for begin, end in zip([0, *ends], ends, strict=False)]


def listing(template: Template, corpus: Corpus) -> Iterator[bytes]:
    """A line a token: its word, or its first column, and its attributes, with tabs between them."""
    if template.takes_attributes:
        yield from _given(corpus)
        return
    nodes, edges = Expansion(template, corpus), Expansion(template, corpus, edges=True)
    word = corpus.word_column * template.is_bundled
    blocks = blocks_of(template, corpus)
    width = nodes.width + edges.width + sum(block.size for block in blocks)
    for first, last in cut(corpus.starts, CHUNK_KEYS // max(width, 1)):
        starts = corpus.starts[first : last + 1]
        words = corpus.vocabulary.take(corpus.ids[starts[0] : starts[-1], word]).tolist()
        names = (attribute_names(expansion, first, last) for expansion in (nodes, edges))
        numbers = _numbers(blocks, starts[0], starts[-1])
        lines = [
            # Wapiti's * lines are among both.
            b"\t".join([word, *node, *own, *(name for name in edge if name[:1] != b"*")]) + b"\n"
            for word, own, node, edge in zip(words, numbers, *names, strict=True)
        ]
        for end in starts[1:] - starts[0]:
            lines[end - 1] += b"\n"
        yield b"".join(lines)


def _numbers(blocks: list[Block], begin: int, end: int) -> Iterator[list[bytes]]:
    """For each token, those of its vectors, to the few digits that a table keeps."""
    names = [block.names().tolist() for block in blocks]
    for token in range(begin, end):
        yield [
            b"%s=%.3g" % pair
            for block, own in zip(blocks, names, strict=True)
            if block.which[token] >= 0
            for pair in zip(own, block.rows[block.which[token : token + 1]][0], strict=False)
        ]


def _given(corpus: Corpus) -> Iterator[bytes]:
    """The label stands for the word, and a value is shown unless it is 1."""
    assert corpus.items
    names, ends = corpus.vocabulary.tolist(), set(corpus.starts.tolist())
    for token, label in enumerate(corpus.ids[:, 0].tolist()):
        _, ids, values = corpus.items.between(token, token + 1)
        own = [names[i] for i in ids.tolist()]
        for at in np.flatnonzero(values != 1):
            own[at] += _value(values[at])
        yield b"\t".join([names[label], *own]) + (b"\n\n" if token + 1 in ends else b"\n")


def _value(number: float) -> bytes:
    return b"=" + str(number).removesuffix(".0").encode()
