"""The dense blocks that a template gives a corpus, and their scores under a model's weights."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from crftool.corpus.blocks import ENCODED, TOKEN_VECTORS, Block
from crftool.corpus.corpus import Corpus
from crftool.errors import DataError, UsageError
from crftool.features.attributes import numbering
from crftool.features.macros import Macros, padding_for, rows_read
from crftool.features.template import Template
from crftool.kernels.arrays import Array, Floats2, Ints

MOST_AHEAD = 1 << 21  # scores of one block's rows


def blocks_of(template: Template, corpus: Corpus) -> list[Block]:
    """Those that it came with, the encoder's, and those of the template's %vector lines."""
    given = (block.size for block in corpus.blocks if block.prefix == TOKEN_VECTORS)
    check_token_vectors(template, next(given, 0))
    corpus = with_encoded(template, corpus)
    return [*corpus.blocks, *_word_vectors(template, template.view_of(corpus))]


def with_encoded(template: Template, corpus: Corpus) -> Corpus:
    """With the encoder's block, if the template has one, so that the encoder need not run again."""
    if not (record := template.encoder) or any(one.prefix == ENCODED for one in corpus.blocks):
        return corpus
    from crftool.features.encoder import encoder_for

    block = encoder_for(record).block(template.view_of(corpus), record.column)
    return replace(corpus, blocks=(*corpus.blocks, block))


def check_token_vectors(template: Template, size: int) -> None:
    """`size` is that of the ones that the user gave, or 0."""
    if size == (wanted := template.token_vectors):
        return
    if not size:
        raise UsageError(
            f"the model was trained with token vectors of {wanted:,} numbers; give those of these"
            " data with --token-vectors"
        )
    if not wanted:
        raise UsageError("the model was trained without --token-vectors; leave them out")
    raise DataError(
        f"the token vectors have {size:,} numbers each, but the model was trained on {wanted:,};"
        " make them as for training"
    )


def _word_vectors(template: Template, corpus: Corpus) -> list[Block]:
    """Lines that differ only in their offset share their rows."""
    if not template.vector_lines:
        return []
    macros = Macros(template, corpus, padding_for(template, template.vector_lines))
    looked_up: dict[object, tuple[Floats2, Ints]] = {}
    blocks = []
    for line in template.vector_lines:
        [macro] = line.macros
        if (key := (macro.column, macro.argument)) not in looked_up:
            looked_up[key] = macros.vectors(macro)
        (rows, own), (read, beyond) = looked_up[key], rows_read(corpus, macro, 0, corpus.sentences)
        which = np.where(beyond == 0, own[read], -1).astype(np.int32)
        blocks.append(Block(b"".join(line.literals), rows, which))
    return blocks


def block_scorer(blocks: Sequence[Block], weights: Sequence[Floats2]) -> Callable[[slice], Floats2]:
    """From some tokens to their scores. The weights of a block are those of its `names`."""

    def products(block: Block, own: Floats2, rows: Array) -> Floats2:
        """And last, zeros for the tokens that have no vector."""
        centre = own[block.size :].sum(axis=0)
        found = [some @ own[: block.size] + centre for some in block.read(rows)]
        return np.vstack([*found, np.zeros_like(centre)])

    # A word's vector is multiplied once, for all its tokens.
    ahead = [
        products(block, own, np.arange(height))
        if (height := block.rows.shape[0]) < min(len(block.which), MOST_AHEAD // own.shape[1])
        else None
        for block, own in zip(blocks, weights, strict=True)
    ]

    def scores(tokens: slice) -> Floats2:
        total = np.zeros((tokens.stop - tokens.start, weights[0].shape[1]), np.float32)
        for block, own, known in zip(blocks, weights, ahead, strict=True):
            which = block.which[tokens]
            if known is None:
                known, which = products(block, own, which[which >= 0]), numbering(which >= 0)
            total += known.take(which, axis=0)
        return total

    return scores
