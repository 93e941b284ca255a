"""A word's earlier mentions in its document (Ratinov and Roth, 2009, "context aggregation"),
and the words that open the document, which tell its topic.

Only earlier sentences count, so a sentence can be labelled as soon as it arrives.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.schema import LEGACY
from crftool.corpus.strings import Strings
from crftool.features.syntax import Line
from crftool.kernels.arrays import Bools, Ints, Longs2, ranges
from crftool.kernels.text.hashing import ABSENT

# Saved models rest on these.
REACH = 1000  # tokens
MENTIONS = 3

APART = 1 / 3  # the share of the training sentences


def by_mention(line: Line) -> Iterator[Line]:
    """A line that reads the past becomes one for each token that it reads."""
    for nth in range(MENTIONS if line.reads_past else 1):
        macros = (macro._replace(nth=nth) if macro.reads_past else macro for macro in line.macros)
        yield line._replace(macros=tuple(macros))


def earlier_mentions(corpus: Corpus, ids: Ints) -> Longs2:
    """(MENTIONS, tokens): the latest tokens with the same id, or ABSENT.

    Each sentence before the first document stands alone.
    """
    found = np.full((MENTIONS, corpus.tokens), ABSENT, np.int64)
    sentences = np.repeat(np.arange(corpus.sentences), np.diff(corpus.starts))
    documents = np.searchsorted(corpus.documents, np.arange(corpus.sentences), "right")[sentences]
    tokens = np.flatnonzero((documents > 0) & (ids >= 0))
    tokens = tokens[np.argsort(ids[tokens], kind="stable")]
    groups = (documents[tokens] << 32) + ids[tokens]
    opens = (np.diff(groups, prepend=-1) != 0) | (np.diff(sentences[tokens], prepend=-1) != 0)
    places = np.maximum.accumulate(np.arange(len(tokens)) * opens)  # of the first in its sentence
    for row in found:
        places = places - 1
        before = tokens[nearest := places.clip(0)]
        counts = (places >= 0) & (groups[nearest] == groups) & (tokens - before <= REACH)
        row[tokens[counts]] = before[counts]
    return found


def openings(corpus: Corpus) -> Longs2:
    """(MENTIONS, tokens): the first tokens of the document, for all but its first sentence."""
    sentences = np.arange(corpus.sentences)
    firsts = np.append(corpus.documents, -1)[
        np.searchsorted(corpus.documents, sentences, "right") - 1
    ]
    tokens = corpus.starts[firsts] + np.arange(MENTIONS)[:, None]
    counts = (firsts >= 0) & (firsts < sentences) & (tokens < corpus.starts[firsts + 1])
    return np.where(counts, tokens, ABSENT).repeat(np.diff(corpus.starts), axis=1)


def kept_apart(corpus: Corpus) -> Bools:
    """(tokens,): in the sentences that training sees without their past.

    Or else a model would lean on it, and do badly on text with no marks. A sentence's own words
    decide, so that the choice is the same on a cluster.
    """
    words = corpus.vocabulary.keys()[corpus.ids[:, corpus.word_column]] >> 20
    draws = np.add.reduceat(words, corpus.starts[:-1]) % 101
    return (draws < 101 * APART).repeat(np.diff(corpus.starts))


def with_past(corpus: Corpus) -> Corpus:
    """As one corpus, with the sentences of its `past` first. It is no use for messages."""
    if (past := corpus.past) is None:
        return corpus
    columns, shift = min(past.columns, corpus.columns), np.int32(len(past.vocabulary))
    return replace(
        corpus,
        vocabulary=Strings.join([past.vocabulary, corpus.vocabulary]),
        ids=np.vstack([past.ids[:, :columns], corpus.ids[:, :columns] + shift]),
        starts=np.append(past.starts, corpus.starts[1:] + past.tokens),
        documents=np.append(0, corpus.documents + past.sentences),
        schema=corpus.schema._replace(encoding=LEGACY)
        if past.encoding == LEGACY
        else corpus.schema,
        past=None,
    )


def past_after(corpus: Corpus) -> Corpus | None:
    """What the sentences that follow it can reach, if they go on with its last document."""
    whole = with_past(corpus)
    if not len(whole.documents):
        return None
    within = np.searchsorted(whole.starts, whole.tokens - REACH, "right") - 1
    first = whole.documents[-1]
    starts, tokens = ranges(whole.starts, np.r_[first, max(within, first + 1) : whole.sentences])
    used, ids = np.unique(whole.ids[tokens], return_inverse=True)
    cells, vocabulary = ids.reshape(len(tokens), -1).astype(np.int32), whole.vocabulary.take(used)
    return replace(whole, vocabulary=vocabulary, ids=cells, starts=starts)
