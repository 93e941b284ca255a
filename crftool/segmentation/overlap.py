"""How much the sentences on the two sides of each gap share their words."""

from __future__ import annotations

import numpy as np

from crftool.corpus.strings import Vocabulary
from crftool.kernels.arrays import Array, Doubles, Doubles2, Longs
from crftool.segmentation.lexicon import StoryLexicon
from crftool.segmentation.text import SHAPES, Text

REACH = 8  # sentences between two mentions that still count as a link
BLOCKS = ((1, 1), (2, 2), (4, 4), (1, 4), (4, 1))  # sentences before and after the gap
MEASURES = (
    *(f"overlap{before}:{after}" for before, after in BLOCKS),
    *("dip", "lean", "old", "recurring", "introduced", "old-names", "introduced-names", "links"),
)
RARE = 0.6  # on the scale of StoryLexicon.rarity


def overlap_measures(text: Text, lexicon: StoryLexicon) -> dict[str, Doubles]:
    """Numbers for the gap before each sentence. Words are weighted by their rarity."""
    count = text.sentences
    terms = Vocabulary().add(text.terms.spans()).astype(np.int64)[text.forms]
    # A mention is a term in a sentence; those of one term are consecutive.
    keys, tokens = np.unique(terms * count + text.sentence_of, return_index=True)
    term, sentence = np.divmod(keys, count)
    weight = lexicon.rarity[lexicon.term_ids(text)[tokens]]
    products = _products(term, sentence, weight, count)
    measures = {
        f"overlap{before}:{after}": _cosine(products, before, after) for before, after in BLOCKS
    }
    wide = measures["overlap2:2"]
    measures["dip"] = wide - np.minimum(_shifted(wide, -1), _shifted(wide, 1))
    measures["lean"] = measures["overlap4:1"] - _shifted(measures["overlap1:4"], 1)

    linked = (np.diff(term) == 0) & (np.diff(sentence) <= REACH)
    is_old, recurs = np.append(False, linked), np.append(linked, False)
    rare = weight >= RARE
    name = (text.shapes[text.forms[tokens]] == SHAPES.index(b"A")) & rare

    def total(values: Array) -> Doubles:
        return np.bincount(sentence, values, count).astype(np.float64)

    mass = total(weight**2) + 1e-9
    measures["old"] = total(weight**2 * is_old) / mass
    measures["recurring"] = total(weight**2 * recurs) / mass
    measures["introduced"] = total(weight**2 * (recurs & ~is_old))
    measures["old-names"] = total(name & is_old)
    measures["introduced-names"] = total(name & recurs & ~is_old)
    measures["links"] = _shifted(np.cumsum(total(rare & recurs) - total(rare & is_old)), -1)
    return measures


def _products(term: Longs, sentence: Longs, weight: Doubles, count: int) -> Doubles2:
    """(REACH, sentences): the inner product of each sentence with the one that far after it."""
    products = np.zeros(REACH * count)
    for lag in range(min(REACH, len(term))):
        first, second = slice(len(term) - lag), slice(lag, None)
        distance = sentence[second] - sentence[first]
        near = np.flatnonzero((term[first] == term[second]) & (distance < REACH))
        cells = distance[near] * count + sentence[near]
        products += np.bincount(cells, weight[near] ** 2, len(products))
    return products.reshape(REACH, count)


def _cosine(products: Doubles2, before: int, after: int) -> Doubles:
    def inner(left: range, right: range) -> Doubles:
        parts = (_shifted(products[abs(a - b)], min(a, b)) for a in left for b in right)
        return sum(parts, np.zeros(products.shape[1]))

    left, right = range(-before, 0), range(after)
    return inner(left, right) / np.sqrt(inner(left, left) * inner(right, right) + 1e-9)


def _shifted(values: Doubles, offset: int) -> Doubles:
    """values[i + offset], and 0 beyond the ends."""
    return np.pad(values, REACH)[REACH + offset :][: len(values)]
