"""What the tests of templates share."""

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.features.expansion import Expansion
from crftool.features.listing import attribute_names


def corpus_of(text, documents=()):
    """From sentences such as "He PRP, ran VBD | Go VB"."""
    corpus = Corpus.of([[r.split() for r in s.split(b", ")] for s in text.encode().split(b" | ")])
    corpus.documents = np.array(documents, np.int64)
    return corpus


def expanded(template, corpus, edges=False):
    """Each token's attribute names, after checking that the keys are the hashes of the names."""
    expansion = Expansion(template, corpus, edges)
    keys = expansion.keys(0, corpus.sentences).ravel()
    places = np.flatnonzero(keys >= 0)
    assert expansion.names(places).keys().tolist() == keys[places].tolist()
    assert len(expansion.line_numbers) == expansion.width
    return attribute_names(expansion, 0, corpus.sentences)
