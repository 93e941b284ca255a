"""Where rows that are to be tagged have their word.

A flag or a header says so, or else the model's schema does. Row numbers, names of sentences and the
model's own labels are passed over. The first sentence shows which, and every later one must agree.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence

import numpy as np

from crftool.corpus.cells import DOCUMENT_MARK
from crftool.corpus.corpus import Corpus
from crftool.corpus.label_scheme import is_chunk_cell
from crftool.corpus.options import Purpose
from crftool.corpus.roles import MOST_LEADING_COLUMNS, are_spelled_out, row_number
from crftool.corpus.schema import FLAG, NUMBERING
from crftool.errors import DataError, quoted
from crftool.kernels.arrays import distinct

MOST_ROWS = 200
Columns = Sequence[Sequence[bytes]]  # of one sentence


def learnt_word(corpus: Corpus, purpose: Purpose) -> int | None:
    """The model's own, if these rows are like its data, and no content could have told it."""
    model, assumed = purpose.model, corpus.schema
    assert model
    word, missing = model.word_column, model.columns - corpus.columns
    if word + purpose.columns > corpus.columns or assumed.format != model.format:
        return None
    is_alike = (
        0 <= missing <= len(model.label_columns) * (word < min(model.label_columns, default=0))
    )
    is_kept = model.word_found_by == FLAG or (
        word and model.word_found_by != NUMBERING and is_alike
    )
    return word if is_kept and not _are_labels(_columns(corpus, 0)[word], purpose) else None


def first_word(corpus: Corpus, purpose: Purpose) -> int:
    """By the first sentence."""
    columns = _columns(corpus, 0)
    for at, cells in enumerate(columns[: corpus.columns - purpose.columns + 1]):
        # A lone I or O may well be a word.
        are_labels = (
            at == 0 and _are_labels(cells, purpose) and (len(cells) > 1 or len(cells[0]) > 2)
        )
        if not (
            are_labels or at == corpus.schema.sentence_column or _numbers(columns, at, purpose)
        ):
            if at and _are_words(columns, at, purpose):
                return at
            break
    return _numeric_word(columns, purpose)


def check_word(corpus: Corpus, word: int, purpose: Purpose, remedy: str) -> None:
    """Refuses the first sentence whose column 0 is not what `word` takes it for."""
    if corpus.columns <= purpose.columns:
        return
    firsts = corpus.ids[corpus.starts[:-1], 0]
    sentences = np.arange(len(firsts))
    if not word and len(corpus.vocabulary.text):  # few words begin as a label or a row number does
        typed = b"".join(label[:1] for label in purpose.labels if _is_typed(label))
        is_sign = np.zeros(256, np.bool_)
        is_sign[list(b"O0123456789" + typed)] = True
        text, starts = corpus.vocabulary.packed()
        leads, seconds = (text.take(starts[firsts] + n, mode="clip") for n in range(2))
        sentences = np.flatnonzero(is_sign[leads] | (seconds - ord("0") < 10))
    values = corpus.vocabulary.take(used := distinct(firsts := firsts[sentences])).tolist()
    if word:
        unsure = [
            not (_has_digit(v) or not v or v in purpose.labels or is_chunk_cell(v)) for v in values
        ]
    else:
        unsure = [_may_open(value, purpose) for value in values]
    for sentence in sentences[np.array(unsure, np.bool_)[np.searchsorted(used, firsts)]].tolist():
        leading, *others = _columns(corpus, sentence)
        if word:
            held = "no row numbers" if len({*leading} - {b""}) > 1 else None
        else:
            held = _no_words(leading, others[0], purpose)
        if held:
            start = int(corpus.starts[sentence])
            raise DataError(
                f"{corpus.where(start)}: the word is read from column {word}, which has"
                f" {quoted(corpus.cell(start, word))} here, but column 0 holds {held}; {remedy}"
            )


def may_lead(cell: object, below: object, labels: frozenset[bytes]) -> bool:
    """Whether a sentence whose first two rows begin so might have its word further right."""
    text = cell if isinstance(cell, bytes) else str(cell).encode(errors="replace")
    return cell == below or below == "" or _has_digit(text) or text in labels or not text


def has_word_first(rows: Sequence[bytes], columns: int, labels: frozenset[bytes]) -> bool:
    """Of a sentence with white space between its cells: whether no other column could hold it."""
    first, below, *_ = *(row.split(None, 1)[0] for row in rows[:2]), None, None
    if first is None or first.startswith((DOCUMENT_MARK, b"<")):
        return False
    if len(rows[0].split()) != columns or may_lead(first, below, labels):
        return False
    is_word = below is not None and re.fullmatch(rb"[A-Za-z]?[a-z]+", first)
    return bool(is_word) or not re.search(rb"[ \t].*[a-z\x80-\xff]", b"\n".join(rows))


def _columns(corpus: Corpus, sentence: int) -> Columns:
    rows = corpus.ids[corpus.starts[sentence] : corpus.starts[sentence + 1]][:MOST_ROWS]
    return [corpus.vocabulary.take(ids).tolist() for ids in rows.T[: MOST_LEADING_COLUMNS + 1]]


def _numbers(columns: Columns, at: int, purpose: Purpose) -> bool:
    """Whether a column counts the rows, or names their sentence or their document."""
    cells, model = columns[at], purpose.model
    numbers, is_named = list(map(row_number, cells)), all(_has_digit(x) or not x for x in cells)
    if {*cells[1:]} <= {cells[0], b""}:
        is_known = model is not None and at < model.word_column and (is_named or len(cells) > 1)
        if is_known or numbers[0] in (0, 1) or (is_named and len(cells) > 1):
            return True
        return (
            (is_named or len(cells) > 1)
            and at + 2 < len(columns)
            and _numbers(columns, at + 1, purpose)
        )
    # Not every step need rise: a range such as 3-4 stands before its own parts.
    rises = sum(one < other for one, other in itertools.pairwise(numbers))
    return (
        numbers[0] >= 0 and 3 * rises >= 2 * (len(cells) - 1) and 5 * numbers.count(-1) < len(cells)
    )


def _numeric_word(columns: Columns, purpose: Purpose) -> int:
    """Words that are all numbers show nothing, so the model's own column decides."""
    word = purpose.model.word_column if purpose.model and not purpose.model.tag_names else 0
    if word + purpose.columns > len(columns) or _are_labels(columns[word], purpose):
        return 0
    is_numbered = all(_numbers(columns, at, purpose) for at in range(word))
    return word if is_numbered and all(row_number(cell) >= 0 for cell in columns[word]) else 0


def _are_words(columns: Columns, at: int, purpose: Purpose) -> bool:
    """Or else the numbers before them are the words, as in `1 CD`, and these are their tags."""
    cells, model = columns[at], purpose.model
    if _are_labels(cells, purpose) or all(map(_is_tag, cells)):
        return False
    if are_spelled_out(cells) or (model is not None and model.word_column > 0):
        return True
    if len(cells) > 1:
        return len({*cells}) > 1 and row_number(columns[at - 1][0]) in (0, 1)
    return model is None or model.columns <= 2


def _is_tag(cell: bytes) -> bool:
    return cell.isdigit() or (cell != b"I" and is_chunk_cell(cell))


def _may_open(cell: bytes, purpose: Purpose) -> bool:
    """Whether a sentence's row numbers, or its chunk labels, could begin so."""
    is_label = cell in purpose.labels and (cell == b"O" or _is_typed(cell))
    return is_label or (len(cell) < 4 and row_number(cell) in (0, 1))


def _no_words(cells: Sequence[bytes], beside: Sequence[bytes], purpose: Purpose) -> str | None:
    """What a sentence plainly has in its first column, if the words are in the next."""
    is_worded = len({*beside}) > 2 or are_spelled_out(beside)
    if len(cells) < 2 or not is_worded or _are_labels(beside, purpose):
        return None
    if _are_labels(cells, purpose) and any(map(_is_typed, cells)):
        return "labels"
    numbers = list(map(row_number, cells))
    return "row numbers" if numbers == [numbers[0] + n for n in range(len(cells))] else None


def _is_typed(cell: bytes) -> bool:
    return len(cell) > 2 and is_chunk_cell(cell)


def _are_labels(cells: Sequence[bytes], purpose: Purpose) -> bool:
    return {*cells} <= purpose.labels


def _has_digit(cell: bytes) -> bool:
    return re.search(rb"\d", cell) is not None
