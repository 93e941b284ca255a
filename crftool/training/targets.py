"""What the training data say about each token's label."""

from __future__ import annotations

import os
from typing import NamedTuple

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.encodings import LEGACY, codec
from crftool.errors import DataError, UsageError, quoted, warn
from crftool.kernels.arrays import Bools2, Ints
from crftool.training.options import Options


class Targets(NamedTuple):
    labels: list[bytes]  # sorted by their bytes
    # (targets, labels): the labels that each target allows. The first are the labels themselves.
    allowed: Bools2
    ids: Ints  # (tokens,): each token's target


def column_number(corpus: Corpus, column: int | str, flag: str) -> int:
    """A column given by its number or, where the format has names, by its name."""
    if isinstance(column, str) and column.lower() in corpus.column_names:
        return corpus.column_names.index(column.lower())
    if str(column).isdecimal() and int(column) < corpus.columns:
        return int(column)
    names = f", or one of {', '.join(corpus.column_names)}" if corpus.column_names else ""
    raise UsageError(
        f"{flag} is {column}, but {corpus.files[0][1]} has {corpus.columns} columns;"
        f" give a number from 0 to {corpus.columns - 1}{names}"
    )


def label_column(corpus: Corpus, options: Options) -> int:
    if options.label_column is None:
        return corpus.default_label % corpus.columns
    return column_number(corpus, options.label_column, "--label-column")


def read_targets(corpus: Corpus, options: Options, labels: list[bytes] | None = None) -> Targets:
    """`labels` fixes the set of labels, and must include all that the corpus has."""
    distinct, which = corpus.distinct(label_column(corpus, options))
    written = distinct.tolist()
    meanings = [meaning(text, options, corpus.encoding) for text in written]
    for i, named in enumerate(meanings):
        if b"" in named and len(named) > 1:
            raise DataError(
                f"{corpus.where(int(np.argmax(which == i)))}: {quoted(written[i])} lacks a label"
                f" on one side of {quoted(options.either or '')}; complete it, or give --either"
                " a separator that no label contains"
            )
    if labels is None:
        labels = sorted(frozenset[bytes]().union(*meanings))
        _check_marks(corpus, options, written, meanings)
    numbers = {frozenset([label]): i for i, label in enumerate(labels)}
    sets = [named or frozenset(labels) for named in meanings]
    ids = np.array([numbers.setdefault(named, len(numbers)) for named in sets], np.int32)
    allowed = np.zeros((len(numbers), len(labels)), np.bool_)
    for named, target in numbers.items():
        allowed[target, [numbers[frozenset([label])] for label in named]] = True
    return Targets(labels, allowed, ids[which])


def meaning(text: bytes, options: Options, encoding: str = "utf-8") -> frozenset[bytes]:
    """The labels that a cell of the label column names: none if the label is unknown."""
    mark, separator = (
        None if setting is None else _as_written(setting, encoding)
        for setting in (options.missing, options.either)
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
    corpus: Corpus, options: Options, written: list[bytes], meanings: list[frozenset[bytes]]
) -> None:
    name = corpus.files[0][1]
    if options.missing is not None:
        mark = quoted(options.missing)
        if not any(meanings):
            raise DataError(
                f"{name}: every label is the --missing mark {mark}, so there is nothing to learn;"
                " label some tokens, or check --label-column"
            )
        if all(meanings):
            warn(f"{name}: no label is the --missing mark {mark}; check its spelling")
    if options.either and not any(
        _as_written(options.either, corpus.encoding) in text for text in written
    ):
        warn(f"{name}: no label has the --either separator {quoted(options.either)}")
