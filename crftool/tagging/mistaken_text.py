"""Tells raw text that is given where a token a line is needed."""

from __future__ import annotations

import itertools

from crftool.corpus.formats.setting import first_lines
from crftool.corpus.options import TEXT_INPUTS
from crftool.corpus.text.characters import has_unspaced_script
from crftool.corpus.text.tokeniser import CHARACTERS, WORDS
from crftool.errors import DataError, quoted
from crftool.features.template import PATTERNLESS
from crftool.model.model import Model
from crftool.tagging.raw import LONGEST_WORD, is_unsegmented, tokeniser_of

Rows = list[list[str]]


def doubt_of_rows(model: Model, name: str, head: bytes) -> str | None:
    """From the first lines of a file. Raises DataError if they are surely raw text."""
    lines = [line for line in first_lines(head, 1 << 12) if not line.startswith((b"#", b"<"))]
    # Without patterns, Wapiti reads any number of words on a row as its features.
    if any(b"\t" in line for line in lines) or model.template.dialect in PATTERNLESS:
        return None
    every = [[cell.decode(errors="replace") for cell in line.split()] for line in lines]
    rows = [row for row in every if row and row[0] != "-DOCSTART-"]
    labels = {cell.decode(errors="replace") for label in model.labels for cell in label.split()}
    if not rows or 2 * sum(not labels.isdisjoint(row[1:][-2:]) for row in rows) > len(rows):
        return None
    widths = sorted(map(len, rows))
    usual = widths[len(widths) // 2]
    is_wide, is_uneven = usual > model.columns_needed, 2 * widths.count(usual) <= len(rows)
    knows_text = model.data_format in TEXT_INPUTS and model.label_column == 1
    are_words = is_wide and (knows_text or _are_words(rows))
    line = head[: head.find(next(filter(None, lines)))].count(b"\n") + 1
    message = (
        f"{name}:{line}: {quoted(' '.join(rows[0]), 40)} seems to be raw text, where a token a line"
        " is needed; give --text to have it cut into tokens, or --input columns if these are rows"
    )
    # Rows of one width may have columns that the model does not read, but come as sentences.
    runs = [len(list(run)) for is_row, run in itertools.groupby(every, bool) if is_row]
    is_ended = not all(every)
    are_sentences = is_ended and max(runs) > 1
    is_sure = is_uneven or (knows_text and len(rows) == 1 and not is_ended)
    if (are_words and is_sure) or _are_unsegmented(model, rows, are_sentences):
        raise DataError(message)
    # A lone row that is wider than this is doubted once it has been read.
    is_news = len(rows) > 1 or usual <= max(model.learnt_columns, default=usual) + 2
    return message if are_words and is_news and not are_sentences else None


def _are_words(rows: Rows) -> bool:
    """And not tags or numbers."""
    later = [cell for row in rows for cell in row[1:]]
    plain = (cell.rstrip(".,;:!?") for cell in later)
    return 2 * sum(cell.isalpha() and not cell.isupper() for cell in plain) > len(later)


def _are_unsegmented(model: Model, rows: Rows, are_sentences: bool) -> bool:
    long = [row[0] for row in rows if len(row[0]) > 2 and "\ufffd" not in row[0]]
    if 2 * len(long) <= len(rows):
        return False
    is_plain = len(rows) > 1 or long[0][-1] in "。！？" or len(long[0]) > 2 * LONGEST_WORD
    if is_plain and 2 * sum(map(is_unsegmented, long)) > len(rows):  # one long row may be a name
        return True
    # Only for such text is it worth searching a model that has no tokeniser.
    is_unspaced = has_unspaced_script("".join(long))
    if are_sentences or not (own := tokeniser_of(model) if is_unspaced else model.tokeniser):
        return False
    return own.rule == CHARACTERS or (is_unspaced and own.rule == WORDS and not own.joiners)
