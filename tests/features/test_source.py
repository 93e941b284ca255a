"""Any source of attributes will do, not only a template."""

import numpy as np

from crftool.corpus.strings import Strings
from crftool.features.attributes import collect_attributes
from crftool.features.source import Observations
from crftool.kernels.arrays import offsets


class Dicts:
    """Each token is a dict of any size, from a name to a value."""

    numeric = True

    def __init__(self, sentences):
        self.sentences = sentences
        self.places = offsets(np.array([sum(map(len, tokens)) for tokens in sentences]))

    def _names(self, first, last):
        return Strings.of(n for tokens in self.sentences[first:last] for t in tokens for n in t)

    def observe(self, first, last):
        tokens = [token for tokens in self.sentences[first:last] for token in tokens]
        values = np.array([value for token in tokens for value in token.values()], np.float32)
        return Observations(
            offsets(np.array([*map(len, tokens)])), self._names(first, last).keys(), values
        )

    def names(self, places):
        return self._names(0, None).take(places)

    def rereadings(self):
        return ()


def as_dicts(attributes, matrix):
    rows = (matrix.between(t, t + 1) for t in range(matrix.height))
    return [
        dict(zip(attributes.names.take(r.ids).tolist(), r.values.tolist(), strict=True))
        for r in rows
    ]


def test_ragged_attributes_with_values(monkeypatch):
    monkeypatch.setattr("crftool.features.attributes.CHUNK_KEYS", 2)
    sentences = [[{b"a": 1.0, b"b": 2.5}, {}], [{}], [{b"c": 3.0, b"b": -1.0, b"a": 1.0}], [{}]]
    attributes, matrix = collect_attributes(Dicts(sentences), least=2)
    assert as_dicts(attributes, matrix) == [{b"a": 1, b"b": 2.5}, {}, {}, {b"b": -1, b"a": 1}, {}]
    unseen = attributes.matrix(Dicts([[{b"z": 1.0, b"b": 4.0}]]), 0, 1)
    assert as_dicts(attributes, unseen) == [{b"b": 4}]
