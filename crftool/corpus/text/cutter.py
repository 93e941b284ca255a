"""Records of text to pieces, so that nothing downstream can tell them from columns."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from crftool.corpus import limits
from crftool.corpus.cells import Cells
from crftool.corpus.corpus import Format
from crftool.corpus.piece import Piece
from crftool.corpus.sources import Source
from crftool.corpus.strings import Spans, Strings
from crftool.corpus.text.passages import Passages, fit_for_cell
from crftool.corpus.text.records import Annotations, Record
from crftool.corpus.text.spans import Misfits, labels_for, suitable_rule
from crftool.corpus.text.tokeniser import CHARACTERS, WORDS, Habits, Tokeniser
from crftool.errors import DataError
from crftool.kernels.arrays import offsets


class TextFile(NamedTuple):
    format: str
    source: Source
    annotations: Annotations

    @property
    def has_tokens(self) -> bool:
        """Whether it begins with some that are ready cut. It must be held."""
        return any(record.columns for batch in self.annotations.batches for record in batch[:1])

    def held(self) -> TextFile:
        """Read to its end, as one batch."""
        records = list(itertools.chain.from_iterable(self.annotations.batches))
        return self._replace(annotations=self.annotations._replace(batches=[records]))


def usual_habits(files: Sequence[TextFile]) -> Habits:
    """Those that suit these files, which are held."""
    if files[0].format == "words":
        return Habits(Tokeniser(CHARACTERS))
    records = (one for file in files for batch in file.annotations.batches for one in batch)
    labelled = [record for record in records if record.spans]
    return Habits(Tokeniser(suitable_rule(labelled) if labelled else WORDS))


class Cutter:
    """Cuts any number of files alike. Call `finish` after the last."""

    def __init__(
        self, habits: Callable[[], Habits], rule: str | None, tokens: Sequence[str] = ()
    ) -> None:
        """`habits` is asked once there is text to cut. The text may have these `tokens`."""
        self._habits, self._rule, self._expected = cache(habits), rule, tokens
        self._misfits = Misfits()

    @cached_property
    def _tokeniser(self) -> Tokeniser:
        return self._habits().tokeniser.with_rule(self._rule)

    def all_pieces(self, file: TextFile) -> Iterator[Piece]:
        """Of the only file."""
        yield from self.pieces(file)
        self.finish()

    def pieces(self, file: TextFile) -> Iterator[Piece]:
        is_labelled = False
        for batch in file.annotations.batches:
            # Prodigy gives a record with no spans no key for them.
            is_labelled = is_labelled or any(record.spans is not None for record in batch)
            for names, run in itertools.groupby(batch, lambda record: tuple(record.columns or ())):
                records = list(run)
                if names:
                    yield self._with_tokens(file, records, names)
                else:
                    yield self._with_text(file, records, is_labelled)

    def finish(self) -> None:
        if self._misfits:
            self._misfits.report(self._tokeniser)

    def _with_text(self, file: TextFile, records: list[Record], is_labelled: bool) -> Piece:
        passages = self._cut([record.text for record in records])
        columns = [passages.cells()]
        if is_labelled:
            name = file.annotations.spans_name or file.annotations.name
            labels, ids = labels_for(passages, records, self._habits(), name, self._misfits)
            text, begins, ends = _cells(labels)
            columns = [*columns * (self._habits().columns - 1), Spans(text, begins[ids], ends[ids])]
        names = ("token", *[""] * (len(columns) - 2), "label")[: len(columns)]
        form = Format(file.format, names, found_word=0, is_text=True, tokeniser=self._tokeniser)
        return _piece(file, records, passages, columns, form)

    def _cut(self, texts: list[str]) -> Passages:
        if self._expected and (passages := Passages.following(texts, self._expected)):
            self._expected = self._expected[len(passages.begins) :]
            return passages
        return Passages.cut(texts, self._tokeniser)

    def _with_tokens(self, file: TextFile, records: list[Record], names: tuple[str, ...]) -> Piece:
        tokens, *tags = ([(one.columns or {})[name] for one in records] for name in names)
        glue = "" if all(len(token) == 1 for token in itertools.chain(*tokens)) else " "
        passages = Passages.of_tokens(tokens, glue, [one.text for one in records])
        columns = [passages.cells(), *(_cells([*itertools.chain(*lists)]) for lists in tags)]
        return _piece(
            file, records, passages, columns, Format(file.format, names, found_word=0, is_text=True)
        )


def _cells(values: list[str]) -> Spans:
    encoded = {value: fit_for_cell(value).encode() for value in set(values)}
    return Strings.of(map(encoded.__getitem__, values)).spans()


def _piece(
    file: TextFile, records: list[Record], passages: Passages, columns: list[Spans], form: Format
) -> Piece:
    tokens, width, name = len(passages.begins), len(columns), file.annotations.name
    spans = columns[0]
    if width > 1:
        shifts = offsets(np.array([len(column.text) for column in columns]))[:-1]
        texts, begins, ends = zip(*columns, strict=True)
        spans = Spans(
            np.concatenate(texts), *((np.stack(a, 1) + shifts).ravel() for a in (begins, ends))
        )
    starts = passages.sentence_starts(form.tokeniser)
    lines = np.repeat([record.line for record in records], np.diff(passages.first_tokens))
    if (long := np.diff(starts) > limits.MOST_SEQUENCE_LINES).any():
        raise DataError(
            f"{name}:{lines[starts[long.argmax()]]}: this record is over the limit of"
            f" {limits.MOST_SEQUENCE_LINES:,} tokens; break it up"
        )
    rows = np.arange(tokens)
    cells = Cells(spans, np.arange(tokens + 1) * width, np.full(tokens, width))
    piece = Piece(
        name, 0, cells, rows, starts, rows[:0], width, form, lines=lines, passages=passages
    )
    piece.encoding = file.source.encoding
    if file.annotations.spans_name:
        piece.documents = rows[:1]
    elif form.tokeniser and form.tokeniser.cuts_sentences:
        piece.documents = np.searchsorted(starts, passages.sentence_starts()[:-1])
    return piece
