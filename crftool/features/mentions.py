"""A word's earlier mentions in its document (Ratinov and Roth, 2009, "context aggregation").

Only earlier sentences count, so a sentence can be labelled as soon as it arrives.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.encodings import LEGACY
from crftool.corpus.strings import Strings
from crftool.kernels.arrays import Ints, Longs2
from crftool.kernels.text.hashing import ABSENT

# Saved models rest on these.
REACH = 1000  # tokens
MENTIONS = 3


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
        encoding=past.encoding if past.encoding == LEGACY else corpus.encoding,
        past=None,
    )


def past_after(corpus: Corpus) -> Corpus | None:
    """What the sentences that follow it can reach, if they go on with its last document."""
    whole = with_past(corpus)
    if not len(whole.documents):
        return None
    within = np.searchsorted(whole.starts, whole.tokens - REACH, "right") - 1
    past = whole.between(max(int(within), int(whole.documents[-1])), whole.sentences)
    used, ids = np.unique(past.ids, return_inverse=True)
    cells = ids.reshape(past.ids.shape).astype(np.int32)
    return replace(past, vocabulary=past.vocabulary.take(used), ids=cells, blocks=())
