"""Labels that can be learnt, but are probably slips."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from crftool.corpus.chunks import Chunker
from crftool.corpus.corpus import Corpus
from crftool.corpus.labels import Marks
from crftool.corpus.roles import LABEL_NAME, WORD_NAMES
from crftool.errors import quoted


class Oddity(NamedTuple):
    kind: str
    tokens: list[int]  # where each case begins
    first: str  # what is wrong with the first, and the remedy

    def message(self, corpus: Corpus) -> str:
        more = f" (and {len(self.tokens) - 1:,} more)" if self.tokens[1:] else ""
        return f"{corpus.where(self.tokens[0])}{more}: {self.first}"


def stray_labels(corpus: Corpus, marks: Marks) -> Iterator[Oddity]:
    """But for those that --missing and --either explain."""
    for column, scheme in zip(corpus.label_columns, corpus.schema.schemes, strict=True):
        names, ids = corpus.names_in(column)
        counts = np.bincount(ids)
        spellings = {scheme.parse(names[n]): names[n] for n in np.argsort(counts, kind="stable")}
        for number, name in enumerate(names):
            cell, fault = name.encode(errors="surrogateescape"), None
            usual = spellings[meaning := scheme.parse(name)]
            if scheme.has_letters and usual.lower() != name.lower() and not scheme.is_stray(usual):
                fault = f"it means the same as {quoted(usual)}; spell them alike"
            if scheme.name in ("IOB1", "IOB2") and meaning[0] in "ES":
                fault = f"the other labels are in {scheme.name}, which lacks its letter; correct it"
            if scheme.is_stray(name):
                mark = f"--missing {quoted(name)}" if name else "--missing"
                fault = (
                    "it marks no chunk, so it is outside all spans; correct it or, if it means"
                    f" 'not known', give {mark}"
                )
            if LABEL_NAME.fullmatch(name.lower()) and counts[number] <= len(corpus.files) + 1:
                word = corpus.cell(int(np.argmax(ids == number)), corpus.word_column)
                if fault or (
                    word.decode(errors="replace").lower() in WORD_NAMES and not name.isupper()
                ):
                    fault = "its row seems to be a header; remove that"
            if fault and marks.meaning(cell) == {cell} and len(names) > 1:
                tokens = np.flatnonzero(ids == number).tolist()
                yield Oddity(
                    "stray label", tokens, f"{quoted(cell)} is read as a label, but {fault}"
                )


def ill_formed_chunks(corpus: Corpus) -> Iterator[Oddity]:
    for column, scheme in zip(corpus.label_columns, corpus.schema.schemes, strict=True):
        names, ids = corpus.names_in(column)
        if not (chunker := Chunker.of(names, scheme)).opens.any():
            continue
        is_loose, is_open = chunker.faults(ids, corpus.starts)
        if tokens := np.flatnonzero(is_loose | is_open).tolist():
            fault = (
                "continues no chunk of its type" if is_loose[tokens[0]] else "leaves its chunk open"
            )
            problem = (
                f"{quoted(names[ids[tokens[0]]])} {fault}, which is ill-formed in {scheme.name}"
            )
            yield Oddity(
                "ill-formed chunk", tokens, f"{problem}; correct it, or the label beside it"
            )


def conflicting_sentences(corpus: Corpus) -> Iterator[Oddity]:
    words, (names, labels) = corpus.ids[:, corpus.word_column].copy(), corpus.labels()
    firsts: dict[bytes, int] = {}
    pairs = []
    for begin, end in itertools.pairwise(corpus.starts.tolist()):
        first = firsts.setdefault(words[begin:end].tobytes(), begin)
        if first != begin and (differs := labels[begin:end] != labels[first:][: end - begin]).any():
            pairs.append((begin + int(differs.argmax()), first + int(differs.argmax())))
    if pairs:
        here, there = pairs[0]
        word = quoted(corpus.cell(here, corpus.word_column))
        yield Oddity(
            "conflicting sentence",
            [token for token, _ in pairs],
            f"the same sentence is labelled in two ways: {word}"
            f" is {quoted(names[labels[here]])} here, and {quoted(names[labels[there]])} at"
            f" {corpus.where(there)}; correct the one that is wrong",
        )
