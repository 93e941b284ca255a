"""Turns text into an ordinary corpus, with a row for each sentence, and writes its template.

Saved segmenters read these columns by number: a change here needs a new `storage.VERSION`.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.label_scheme import LabelScheme
from crftool.corpus.schema import Schema
from crftool.corpus.strings import Strings, Vocabulary
from crftool.features.template import Template, parse_template
from crftool.kernels.arrays import Array, Bools, Doubles, Longs, offsets
from crftool.segmentation.lexicon import UNKNOWN, StoryLexicon
from crftool.segmentation.overlap import overlap_measures
from crftool.segmentation.text import SHAPES, Text

EVIDENCE = ("relevance", "cues", "overlap")
CUE_WORDS = 2000  # the most widespread words may be cues
CUES_A_SENTENCE = 24
OPENING_WORDS = 6
OPENING_SHAPES = 4
CUTS = 7
NEARBY = (-1, 0, 1)


class Column(NamedTuple):
    name: str  # columns of one name together hold a set
    rows: Sequence[int]  # the nearby sentences at which it is read
    values: Strings
    ids: Array  # (sentences,)


def measure(
    text: Text, lexicon: StoryLexicon, relevance: Doubles | None, evidence: Collection[str]
) -> dict[str, Doubles]:
    """The evidence that is numeric, for each sentence."""
    measures = overlap_measures(text, lexicon) if "overlap" in evidence else {}
    if relevance is not None and "relevance" in evidence:
        measures["relevance"] = relevance
    # Rounded, so that a sum's last bits, which depend on the text around, decide no test.
    return {name: values.round(6) for name, values in measures.items()}


def choose_cuts(values: Doubles, opens: Bools) -> list[float]:
    """Quantiles, with the few sentences that open a story weighing as much as all the others."""
    order = np.argsort(values, kind="stable")
    mass = np.cumsum(1 / np.bincount(opens)[opens.astype(np.intp)][order])
    at = np.searchsorted(mass, np.linspace(0, mass[-1], CUTS + 2)[1:-1])
    return sorted({float(f"{value:.2g}") for value in values[order[at]]})


def columns_of(
    text: Text,
    lexicon: StoryLexicon,
    measures: Mapping[str, Doubles],
    cuts: Mapping[str, Sequence[float]],
    evidence: Collection[str],
) -> list[Column]:
    cues = _cue_columns(text, lexicon) if "cues" in evidence else ()
    return [*_cut_columns(measures, cuts), *cues]


def _cut_columns(
    measures: Mapping[str, Doubles], cuts: Mapping[str, Sequence[float]]
) -> Iterator[Column]:
    """A test for each side of each cut; the conjunction of two is a bin."""
    for name, values in measures.items():
        rows = (-2, -1, 0, 1, 2) if name == "relevance" else NEARBY
        for cut in cuts[name]:
            sides = Strings.of([b"<=%g" % cut, b">%g" % cut])
            yield Column(name, rows, sides, (values > cut).astype(np.int32))


def _cue_columns(text: Text, lexicon: StoryLexicon) -> Iterator[Column]:
    """Which words a sentence has, and how it begins and ends."""
    words, size = lexicon.ids(text), min(len(lexicon), CUE_WORDS)
    words = np.where(words < size, words, UNKNOWN)
    fillers = [b"<none%d>" % slot for slot in range(CUES_A_SENTENCE)]
    known = lexicon.words.names.take(np.arange(size)).tolist()
    values = Strings.of(b"=" + word for word in known + fillers)
    sentence, firsts = text.sentence_of, text.starts[:-1]
    early = np.arange(len(words)) - firsts[sentence] < OPENING_WORDS
    for name, rows, usable, slots in (
        ("word", NEARBY, words != UNKNOWN, CUES_A_SENTENCE),
        ("opening", (0, 1), (words != UNKNOWN) & early, OPENING_WORDS),
    ):
        tokens = np.flatnonzero(usable)
        tokens = np.sort(tokens[np.unique(sentence[tokens] * size + words[tokens], True)[1]])
        owner = sentence[tokens]
        slot = np.arange(len(tokens)) - offsets(np.bincount(owner))[owner]
        # Each empty slot has a value of its own, so that no test holds twice.
        table = np.tile(size + np.arange(slots)[:, None], text.sentences)
        table[slot[slot < slots], owner[slot < slots]] = words[tokens[slot < slots]]
        yield from (Column(name, rows, values, ids) for ids in table)

    def nth(place: int) -> Longs:
        return np.minimum(firsts + place, text.starts[1:] - 1)

    yield Column("first", NEARBY, values, words[nth(0)])
    yield Column("second", (0, 1), values, words[nth(1)])
    yield Column("last", (-1, 0), values, words[text.starts[1:] - 1])
    shapes, names = np.zeros(text.sentences, np.int64), [b"="]
    for place in range(OPENING_SHAPES):
        shapes = shapes * len(SHAPES) + text.shapes[text.forms[nth(place)]]
        names = [name + shape for name in names for shape in SHAPES]
        yield Column("shape", (0, 1), Strings.of(names), shapes)
    for length in (10, 15, 20, 25, 30):
        sides = Strings.of([b"<=%d" % length, b">%d" % length])
        yield Column("length", (-1, 0), sides, (text.lengths > length).astype(np.int32))


def as_corpus(columns: Sequence[Column], starts: Longs) -> Corpus:
    """Nearby sentences are copied into each row, so that tests reach past the end of a chain."""
    vocabulary = Vocabulary()
    distinct = {id(column.values): column.values for column in columns}
    numbers = {key: vocabulary.add(values.spans()) for key, values in distinct.items()}
    sentences = np.arange(starts[-1])
    read = [(column, row) for column in columns for row in column.rows]
    ids = np.empty((len(sentences), len(read)), np.int32)
    for at, (column, row) in enumerate(read):
        ids[:, at] = numbers[id(column.values)][column.ids].take(sentences + row, mode="clip")
    lines = np.arange(1, len(ids) + 1, dtype=np.int32)
    return Corpus(
        vocabulary.strings(),
        ids,
        starts,
        lines,
        [(0, "<sentences>")],
        schema=Schema(schemes=(LabelScheme(),)),
    )


def template_for(columns: Sequence[Column], chain: bool) -> Template:
    names = [f"{column.name}[{row}]" for column in columns for row in column.rows]
    lines = [f"U{name}%x[0,{number}]" for number, name in enumerate(names)]
    return parse_template("\n".join(["Ubias", *lines, "B" * chain]).encode(), "stories")
