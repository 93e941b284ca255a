"""Sentences as Python lists, in which a row is observations and then a label."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

import crftool

Sentences = Sequence[Sequence[Sequence[str]]]
LOSSES = ("joint", "marginal")


def mistakes(model: crftool.Model, test: Sentences, decode: str = "posterior") -> np.ndarray:
    """(tokens,): whether each is labelled wrongly."""
    found = model.tag_many([[row[:-1] for row in rows] for rows in test], decode=decode)
    return np.concatenate(found) != column(test, -1)


def column(sentences: Sentences, number: int) -> np.ndarray:
    return np.array([row[number] for rows in sentences for row in rows])
