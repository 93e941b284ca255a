"""Labels that can be learnt, but are probably slips."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.formats.conllu import NEVER_EMPTY
from crftool.corpus.formats.headers import LABEL_NAME, named_by
from crftool.corpus.schemes import chunk_types, is_chunk_cell, spelling_of
from crftool.errors import quoted
from crftool.evaluation.chunks import Chunker, detect_scheme
from crftool.evaluation.text import decoded
from crftool.kernels.arrays import Ints
from crftool.tagging.constraints import rules_of

USUAL_SHARE = 0.8  # of the tokens


class Oddity(NamedTuple):
    kind: str
    tokens: list[int]  # where each case begins
    first: str  # what is wrong with the first, and the remedy

    def message(self, corpus: Corpus) -> str:
        more = f" (and {len(self.tokens) - 1:,} more)" if self.tokens[1:] else ""
        return f"{corpus.where(self.tokens[0])}{more}: {self.first}"


def _are_mostly_chunks(labels: list[bytes], ids: Ints) -> bool:
    fitting = np.array(list(map(is_chunk_cell, labels)))
    is_usual = fitting[ids].mean() >= USUAL_SHARE
    return bool(chunk_types(itertools.compress(labels, fitting) if is_usual else labels))


def stray_labels(corpus: Corpus, explained: Collection[bytes] = ()) -> Iterator[Oddity]:
    """But for those that --missing and --either have `explained`."""
    labels, ids = corpus.labels()
    names, column = list(map(decoded, labels)), corpus.format.name_of(corpus.label_column)
    strays: dict[str, str] = {}
    if corpus.format.is_conllu and column in NEVER_EMPTY:
        strays["_"] = f"in CoNLL-U it means that no {column.upper()} is given; give --missing _"
    if not spelling_of(names) and _are_mostly_chunks(labels, ids):
        forced = spelling_of(names, "bio")
        for name in forced.assumed if forced else ():
            mark = f"--missing {quoted(name)}" if name else "--missing"
            strays[name] = f"it marks no chunk; correct it or, if it means 'not known', give {mark}"
    counts = np.bincount(ids)
    for number, name in enumerate(names):
        if LABEL_NAME.fullmatch(name.lower()) and counts[number] <= len(corpus.files) + 1:
            row = corpus.vocabulary.take(corpus.ids[np.argmax(ids == number)]).tolist()
            if name in strays or named_by(b"\t".join(row), b"\t").is_sure:
                strays[name] = "its row seems to be a header; remove that"
        if name in strays and labels[number] not in explained and len(labels) > 1:
            tokens = np.flatnonzero(ids == number).tolist()
            yield Oddity(
                "stray label", tokens, f"{quoted(name)} is read as a label, but {strays[name]}"
            )


def ill_formed_chunks(corpus: Corpus) -> Iterator[Oddity]:
    labels, ids = corpus.labels()
    names = list(map(decoded, labels))
    spelling = spelling_of(names) or (
        spelling_of(names, "bio") if _are_mostly_chunks(labels, ids) else None
    )
    if not spelling or not (chunker := Chunker(names, spelling)).opens.any():
        return
    scheme = detect_scheme(names, ids, corpus.starts, spelling) or ""
    needs, offers, may_stop = (part[ids] for part in rules_of(chunker, scheme))
    offered, goes_on = np.roll(offers, 1), np.roll(needs >= 0, -1)
    offered[corpus.starts[:-1]], goes_on[corpus.starts[1:] - 1] = -1, False
    is_loose = (needs >= 0) & (needs != offered)
    if tokens := np.flatnonzero(is_loose | ~(may_stop | goes_on)).tolist():
        fault = "continues no chunk of its type" if is_loose[tokens[0]] else "leaves its chunk open"
        problem = f"{quoted(names[ids[tokens[0]]])} {fault}, which is ill-formed in {scheme}"
        yield Oddity("ill-formed chunk", tokens, f"{problem}; correct it, or the label beside it")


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
