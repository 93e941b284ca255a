"""Writes CoNLL-U again in valid form, with its comments, ranges and empty nodes."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from crftool.corpus.batch import Batch
from crftool.corpus.schema import CONLLU_COLUMNS
from crftool.corpus.span_encodings import KEY_PREFIX, with_item
from crftool.errors import DataError
from crftool.formats.conllu.text import TEXT, running_text
from crftool.formats.conllu.writer import Cells, as_file, tidy

NAMES = "id", *CONLLU_COLUMNS
MISC = NAMES.index("misc")
_DECLARATION = re.compile(r"# *global\.columns\b")


class Sentence(NamedTuple):
    line: int
    comments: list[str]
    rows: list[list[str]]  # with the NAMES; any other columns have become items of MISC


def rewritten(batch: Batch, cells: Cells) -> bytes:
    """Comments that end the batch get no blank line, since they belong to the next sentence."""
    given = zip(*cells.values(), strict=True) if cells else itertools.repeat(())
    lines, texts = list[str](), list[str]()
    for number, sentence in enumerate(_sentences(batch)):
        words = [row for row in sentence.rows if row[0].isdigit()]
        _check_numbers(sentence, batch.name)
        for row, values in zip(words, given, strict=False):
            for name, value in zip(cells, values, strict=True):
                if name in NAMES:
                    row[NAMES.index(name)] = value
                else:
                    row[MISC] = with_item(row[MISC], name.removeprefix(KEY_PREFIX), value)
        lines += itertools.filterfalse(_DECLARATION.match, sentence.comments)
        if words and not any(map(TEXT.match, sentence.comments)):
            texts = texts or running_text(batch).texts()
            lines.append(f"# text = {tidy('form', texts[number])}")
        lines += ["\t".join(map(tidy, NAMES, row)) for row in sentence.rows] + [""] * bool(words)
    return as_file(f"{line}\n" for line in lines)


def without_last_comments(texts: Iterable[bytes]) -> Iterator[bytes]:
    """A valid file has none that no sentence follows."""
    held = b""
    for text in texts:
        whole, end, held = (held + text).rpartition(b"\n\n")
        yield whole + end


def _sentences(batch: Batch) -> Iterator[Sentence]:
    """The last has no rows if the batch ends in comments."""
    cells, names = batch.cells, batch.schema.column_names
    values = b"\n".join(cells.spans.take(np.arange(cells.firsts[-1])).tolist()).decode().split("\n")
    is_plus, found = names != CONLLU_COLUMNS, Sentence(batch.first_line, [], [])
    for line, (begin, end) in enumerate(itertools.pairwise(cells.firsts.tolist()), found.line):
        row = values[begin:end]
        if row and row[0][:1] == "#":
            found.comments.append(" ".join(row))
        elif any(row):
            found.rows.append(_usual(row, names) if is_plus else row)
        elif found.rows:
            yield found
            found = Sentence(line + 1, [], [])
    if found.rows or found.comments:
        yield found


def _usual(row: list[str], names: tuple[str, ...]) -> list[str]:
    cells = dict(zip(names, row[1:], strict=True))
    usual = [row[0], *(cells.pop(name, "_") for name in CONLLU_COLUMNS)]
    for name, value in cells.items():
        usual[MISC] = with_item(usual[MISC], name, value)
    return usual


def _check_numbers(sentence: Sentence, name: str) -> None:
    words = empty = covered = 0
    is_sound = True
    for number in (row[0] for row in sentence.rows):
        first, _, last = number.partition("-")
        if last:
            is_sound &= covered < int(first) == words + 1 <= int(last)
            covered = int(last)
        elif "." in number:
            is_sound &= number == f"{words}.{(empty := empty + 1)}"
        else:
            is_sound &= number == str(words := words + 1)
            empty = 0
    if sentence.rows and not (is_sound and max(covered, 1) <= words):
        raise DataError(
            f"{name}:{sentence.line}: the IDs of this sentence are out of order; number its words"
            " from 1, put each range before its own words, and end the sentence with a blank line"
        )
