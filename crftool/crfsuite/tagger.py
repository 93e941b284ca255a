"""Tagger."""

from __future__ import annotations

import contextlib
import math
import operator
import os
import sys
import threading
from collections.abc import Iterable

import numpy as np

from crftool.api.data import Path
from crftool.api.model import Model
from crftool.corpus.items import Item, Items, as_text
from crftool.corpus.predictions import Decoded
from crftool.crfsuite.dump import ParsedDump, dump_lines, texts
from crftool.crfsuite.sequences import ItemSequence, items_of
from crftool.errors import ModelError, quoted
from crftool.files import check_record
from crftool.kernels.arrays import Floats2
from crftool.lazy import cached_property
from crftool.model.formats.crfsuite import parse
from crftool.model.storage import check_model, format_of, worded


class Opened:
    """A model's file, and all that follows from it."""

    def __init__(self, data: bytes, name: str) -> None:
        if (kind := format_of(data[:16])) != "crfsuite":
            remedy = "write it with `crftool convert --to crfsuite`" if kind else "check the name"
            raise ValueError(f"Invalid model file {name!r}: it is not CRFsuite's; {remedy}")
        self.data = data
        self.model: Model | None = None  # if it was trained on nothing
        try:
            with worded(name):
                self.header, self.contents = parse(memoryview(data))
                if len(self.contents.labels):
                    check_model(model := self.contents.to_model())
                    self.model = Model(model)
        except ModelError as error:
            raise ValueError(f"Invalid model file {error}") from None
        self._own = threading.local()
        self._latest: _Sentence | None = None
        self.numbers = {label: i for i, label in enumerate(texts(self.contents.labels))}

    @property
    def sentence(self) -> _Sentence | None:
        """The last that this thread set, or else any did. Threads often switch in our kernels."""
        return getattr(self._own, "sentence", self._latest)

    def set(self, xseq: Iterable[Item] | ItemSequence) -> _Sentence:
        sentence = _Sentence(items_of(xseq, keeps_zeros=False), self.model)
        self._own.sentence = self._latest = sentence
        return sentence

    def number(self, label: str) -> int:
        if (number := self.numbers.get(label if type(label) is str else as_text(label))) is None:
            raise RuntimeError(f"Failed to convert into label identifier: {as_text(label)}")
        return number

    def trained(self) -> Model:
        return _trained(self.model)


def _trained(model: Model | None) -> Model:
    if model is None:
        raise RuntimeError("this model has no labels to give; train it on some sentences")
    return model


class _Sentence:
    """Its probabilities are worked out when the first is asked for."""

    def __init__(self, items: Items, model: Model | None) -> None:
        self.items, self._model = items, model
        self._labels: list[str] = []
        self._scored: tuple[Decoded, Floats2] | None = None

    def labels(self) -> list[str]:
        self._labels = self._labels or _trained(self._model).tag(self.items)
        return self._labels.copy()

    def _scores(self) -> tuple[Decoded, Floats2]:
        self._scored = self._scored or _trained(self._model)._scored(self.items)
        return self._scored

    @cached_property
    def marginals(self) -> list[list[float]]:
        return self._scores()[0].marginals.tolist()

    def probability(self, labels: list[int]) -> float:
        """From that of the best path, and how far below it this one scores."""
        (best, scores), regret = self._scores(), 0.0
        if labels != best.labels.tolist():
            paths, edge = np.array([best.labels, labels]), _trained(self._model)._transitions
            totals = scores[np.arange(len(labels)), paths].sum(axis=1, dtype=float)
            totals += edge[paths[:, :-1], paths[:, 1:]].sum(axis=1, dtype=float)
            regret = max(totals[0] - totals[1], 0)
        return min(float(best.probabilities[0]), 1.0) * math.exp(-regret)


class Tagger:
    """Labels sentences with a model in CRFsuite's format."""

    _opened: Opened | None = None

    def open(self, name: Path | bytes) -> contextlib.closing[Tagger]:
        """Read a model's file. The result can stand in a `with`."""
        with open(name, "rb") as file:
            return self._use(Opened(file.read(), os.fsdecode(name)))

    def open_inmemory(self, value: bytes) -> contextlib.closing[Tagger]:
        """Take a model from the bytes of its file."""
        if not isinstance(value, bytes):
            raise TypeError(f"the model is {quoted(repr(value))}; give the bytes of its file")
        return self._use(Opened(value, "<bytes>"))

    def close(self) -> None:
        self._opened = None

    def labels(self) -> list[str]:
        return list(self._model().numbers)

    def set(self, xseq: Iterable[Item] | ItemSequence) -> None:
        """Choose the sentence that `tag`, `probability` and `marginal` are about."""
        self._model().set(xseq)

    def tag(self, xseq: Iterable[Item] | ItemSequence | None = None) -> list[str]:
        """The likeliest labels of this sentence, which is then set, or of the one that is set."""
        opened = self._model()
        sentence = opened.sentence if xseq is None else opened.set(xseq)
        return sentence.labels() if sentence and len(sentence.items) else []

    def probability(self, yseq: Iterable[str]) -> float:
        """Of these labels, for the sentence that is set."""
        opened, labels = self._model(), list(map(as_text, yseq))
        if not ((sentence := opened.sentence) and (tokens := len(sentence.items))):
            return 0.0
        if len(labels) != tokens:
            raise ValueError(
                f"The numbers of items and labels differ: |x| = {tokens}, |y| = {len(labels)}"
            )
        return sentence.probability(list(map(opened.number, labels)))

    def marginal(self, y: str, pos: int) -> float:
        """The probability of the label `y` at a token of the sentence that is set."""
        opened = self._model()
        if not ((sentence := opened.sentence) and (tokens := len(sentence.items))):
            return 0.0
        if not 0 <= operator.index(pos) < tokens:
            raise ValueError(f"The position, {pos}, is out of range of {tokens}")
        return sentence.marginals[pos][opened.number(y)]

    def info(self) -> ParsedDump:
        """The model's header, labels, attributes and weights."""
        if self._opened is None:
            raise RuntimeError("Tagger is closed")
        return ParsedDump.of(self._opened.header, self._opened.contents)

    def dump(self, filename: Path | bytes | None = None) -> None:
        """Write the model as text, to a file or to standard output."""
        lines = dump_lines(self.info())
        if filename is None:
            sys.stdout.writelines(lines)
            sys.stdout.flush()
            return
        check_record(os.fsdecode(filename), (), b"FILEHEADER = {", "a dump of a model")
        with open(filename, "w", encoding="utf-8", errors="surrogateescape") as file:
            file.writelines(lines)

    def _use(self, opened: Opened) -> contextlib.closing[Tagger]:
        self._opened = opened
        return contextlib.closing(self)

    def _model(self) -> Opened:
        if self._opened is None:
            raise ValueError("The tagger is not opened")
        return self._opened
