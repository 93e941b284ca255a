"""What the training data say about each token's label."""

from __future__ import annotations

import os
from typing import NamedTuple

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.encodings import LEGACY, codec
from crftool.errors import DataError, quoted, warn
from crftool.kernels.arrays import Bools2, Ints


class Targets(NamedTuple):
    labels: list[bytes]  # sorted by their bytes
    # (targets, labels): the labels that each target allows. The first are the labels themselves.
    allowed: Bools2
    ids: Ints  # (tokens,): each token's target


class Marks(NamedTuple):
    missing: str | None = None
    either: str | None = None


def read_targets(corpus: Corpus, marks: Marks, labels: list[bytes] | None = None) -> Targets:
    """`labels` fixes the set of labels, and must include all that the corpus has."""
    distinct, which = corpus.distinct(corpus.label_column)
    written = distinct.tolist()
    meanings = [meaning(text, marks, corpus.encoding) for text in written]
    for i, named in enumerate(meanings):
        if b"" in named and len(named) > 1:
            raise DataError(
                f"{corpus.where(int(np.argmax(which == i)))}: {quoted(written[i])} lacks a label"
                f" on one side of {quoted(marks.either or '')}; complete it, or give --either"
                " a separator that no label contains"
            )
    if labels is None:
        labels = sorted(frozenset[bytes]().union(*meanings))
        _check_marks(corpus, marks, written, meanings)
    numbers = {frozenset([label]): i for i, label in enumerate(labels)}
    sets = [named or frozenset(labels) for named in meanings]
    ids = np.array([numbers.setdefault(named, len(numbers)) for named in sets], np.int32)
    allowed = np.zeros((len(numbers), len(labels)), np.bool_)
    for named, target in numbers.items():
        allowed[target, [numbers[frozenset([label])] for label in named]] = True
    return Targets(labels, allowed, ids[which])


def meaning(text: bytes, marks: Marks, encoding: str = "utf-8") -> frozenset[bytes]:
    """The labels that a cell of the label column names: none if the label is unknown."""
    mark, separator = (
        None if setting is None else _as_written(setting, encoding) for setting in marks
    )
    named = frozenset(text.split(separator) if separator else [text])
    if text == mark or mark in named:
        return frozenset()
    # A bare separator must not pass for one empty label.
    return named | {text} if text and named == {b""} else named


def _as_written(setting: str, encoding: str) -> bytes:
    """Where the data's encoding is not known, the bytes that the user typed."""
    if encoding == LEGACY:
        return os.fsencode(setting)
    return setting.encode(codec(encoding), "backslashreplace")


def _check_marks(
    corpus: Corpus, marks: Marks, written: list[bytes], meanings: list[frozenset[bytes]]
) -> None:
    name = corpus.files[0][1]
    if marks.missing is not None:
        mark = quoted(marks.missing)
        if not any(meanings):
            raise DataError(
                f"{name}: every label is the --missing mark {mark}, so there is nothing to learn;"
                " label some tokens, or check --label-column"
            )
        if all(meanings):
            warn(f"{name}: no label is the --missing mark {mark}; check its spelling")
    if marks.either and not any(
        _as_written(marks.either, corpus.encoding) in text for text in written
    ):
        warn(f"{name}: no label has the --either separator {quoted(marks.either)}")
