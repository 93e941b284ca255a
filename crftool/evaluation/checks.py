"""Stops or warns where a tagged file and its truth would give a misleading score."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.display import shown
from crftool.corpus.roles import Sample
from crftool.errors import DataError, UsageError, quoted, warn
from crftool.evaluation.tagged import SURELY_WRONG, TextColumn, differs, words_in
from crftool.lint.roles import entity_keys, types_in

_PROBABILITY = re.compile(r"(.+/)?[01]\.\d{6}")


def refuse_nested(tagged: Corpus, truth: Corpus) -> None:
    """If several columns of chunks were predicted, the last alone would give another score."""
    if tagged.columns == truth.columns + 1:  # the truth's rows, and one prediction
        return
    size, is_copied = 0, tagged.columns == truth.columns
    while size < min(tagged.columns, truth.columns):
        ours, theirs = (types_in(one, one.columns - 1 - size) for one in (tagged, truth))
        if not (theirs and (ours & theirs or not size)):
            break
        if size and is_copied and not differs(tagged, truth, truth.columns - 1 - size):
            break
        size += 1
    if size > 1:
        columns = ",".join(map(str, range(truth.columns - size, truth.columns)))
        raise UsageError(
            f"{tagged.where(0)}: the last {size} columns seem to be predictions of nested chunks;"
            f" give --label-column {columns} to score them all, or --label-column"
            f" {truth.columns - 1} to score the last"
        )


def check_own_truth(tagged: Corpus, columns: Sequence[int]) -> None:
    name, first_guess = tagged.files[0][1], tagged.columns - (len(columns) or 1)
    if tagged.schema.is_conllu:
        raise UsageError(
            f"{name}: tagged CoNLL-U holds only the predictions; give the original as --truth FILE"
        )
    if tagged.columns == 1:
        raise DataError(
            f"{tagged.where(0)}: there is one column, but truth and prediction need two;"
            " give the true labels as --truth FILE"
        )
    if columns and max(columns) >= first_guess:
        place = "the last column" if len(columns) == 1 else f"among the last {len(columns)} columns"
        raise UsageError(
            f"--label-column {max(columns)} is {place} of {name}, which holds the predictions;"
            " name the column of the true labels"
        )


def refuse_probabilities(tagged: Corpus) -> None:
    first, last = (shown(tagged.cell(0, at)) for at in (0, -1))
    if (found := _PROBABILITY.fullmatch(last)) and (found[1] or first == "#"):
        raise DataError(
            f"{tagged.where(0)}: {quoted(last)} is a probability, from `tag -v` or `-n`;"
            " tag again without those flags"
        )


def refuse_untouched_default(tagged: Corpus, truth: Corpus) -> None:
    """If `tag` filled another CoNLL-U column, the usual one would score 100%."""
    if differs(tagged, truth, truth.label_column):
        return
    for column, name in enumerate(truth.schema.column_names):
        if differs(tagged, truth, column):
            key = entity_keys(truth)[:1] if name == "misc" else []
            raise UsageError(
                f"{tagged.files[0][1]}: {truth.schema.column_names[truth.label_column]} is the same"
                f" as in {truth.files[0][1]}, but {name} differs; say which to score, as in"
                f" --label-column {''.join(key) or name}"
            )


def warn_of_untouched(tagged: Corpus, truth: Corpus, columns: Sequence[int]) -> None:
    same = [column for column in columns if not differs(tagged, truth, column)]
    if 0 < len(same) < len(columns) and truth.tokens >= SURELY_WRONG:
        warn(
            f"{tagged.files[0][1]}: {truth.schema.column_names[same[0]]} is the same as in"
            f" {truth.files[0][1]}, so it may not have been predicted; if so, leave it out of"
            " --label-column"
        )


def check_aligned(tagged: Corpus, truth: Corpus, guesses: int) -> None:
    remedy = "--truth must have the tagged text's tokens and sentences, in order"
    remedy += "; give the model's rule as --tokens" if truth.schema.is_cut else ""
    shared = min(tagged.tokens, truth.tokens)
    if min(tagged.columns, truth.columns) > guesses:
        numbers: dict[str, int] = {}
        firsts = [TextColumn.of(c, 0).numbered_by(numbers)[:shared] for c in (tagged, truth)]
        guessed = () if tagged.schema.is_conllu else range(tagged.columns - guesses, tagged.columns)
        ours, theirs = (
            w.numbered_by(numbers)[:shared] for w in (words_in(tagged, guessed), words_in(truth))
        )
        if (ours != theirs).any() and (Sample(tagged).counts(0) or (firsts[0] != firsts[1]).any()):
            token, words = int(np.argmax(ours != theirs)), list(numbers)
            raise DataError(
                f"{tagged.where(token)}: the token is {quoted(words[ours[token]])}, but"
                f" {truth.where(token)} has {quoted(words[theirs[token]])}; {remedy}"
            )
    if len(unmatched := np.setxor1d(tagged.starts, truth.starts)):
        if (token := unmatched[0]) < shared:
            raise DataError(
                f"{tagged.where(token)}: a sentence starts either here or at {truth.where(token)},"
                f" but not in both; {remedy}"
            )
        shorter, longer = sorted((tagged, truth), key=lambda corpus: corpus.tokens)
        raise DataError(f"{longer.where(shared)}: {shorter.files[0][1]} ends before this; {remedy}")
