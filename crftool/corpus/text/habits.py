"""How some data are cut and labelled, so that text which goes with them can be read alike."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.options import Needs
from crftool.corpus.roles import labelled
from crftool.corpus.schemes import chunk_types, spelling_of
from crftool.corpus.text.suiting import tokeniser_for
from crftool.corpus.text.tokeniser import Habits, Tokeniser
from crftool.errors import collecting_warnings


def needs_like(needs: Needs, corpus: Corpus | None) -> Needs:
    """For held-out text."""
    return needs if corpus is None else replace(needs, habits=lambda: habits_of(corpus, needs))


def habits_of(corpus: Corpus, needs: Needs) -> Habits:
    with collecting_warnings():  # they will be given when it is used
        corpus = labelled(corpus, needs.label_column, may_move=not needs.as_crfpp)
    labels, ids = corpus.labels()
    # In IOB1 a chunk begins with I, unless it follows one of its type.
    letters = np.array([label[:1] for label in labels])[ids]
    openers = letters[1:][letters[:-1] == b"O"]
    is_iob1 = bool((openers == b"I").sum() > (openers == b"B").sum())
    habits = spelling_as(labels, tokeniser_for(corpus) or Tokeniser(), is_iob1)
    is_last = corpus.label_columns == (corpus.columns - 1,)
    return habits._replace(columns=corpus.columns) if needs.reads_only_word and is_last else habits


def spelling_as(labels: Sequence[bytes], tokeniser: Tokeniser, is_iob1: bool = False) -> Habits:
    spelling = spelling_of(label.decode(errors="replace") for label in labels)
    if not spelling:
        return Habits(tokeniser, None if chunk_types(labels) else "")
    if not (used := {letter for letter, _ in spelling.parts.values()} - {"O"}):
        return Habits(tokeniser)
    inside = "M" if "M" in used else "I"
    ends = "LU" if used & {*"LU"} else "ES" if used & {*"ES"} else inside + "B"
    return Habits(tokeniser, f"{inside}B{ends}", is_iob1)
