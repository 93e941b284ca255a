"""Puts labels into the columns of CoNLL-U, and leaves the rest of it as it is."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crftool.corpus.batch import Batch
from crftool.corpus.corpus import Corpus
from crftool.corpus.labels import JOINT, distinct_pairs, in_valid_order
from crftool.corpus.schema import CONLLU_COLUMNS, Schema
from crftool.corpus.span_encodings import KEY_PREFIX, misc_keys, with_item
from crftool.corpus.strings import Spans, Strings
from crftool.errors import UsageError, count_columns, quoted
from crftool.kernels.arrays import Array, Ints, distinct

LABEL_KEY = "Label"  # of MISC, for labels that have no column of their own


class Place(NamedTuple):
    """Where a cell of the label goes."""

    column: int
    key: bytes = b""  # of an item, if the column is MISC


def places_for(model: Schema, form: Schema, named: Sequence[str]) -> list[Place | None]:
    """Those that the user names, or else those that were learnt. None where the file has none."""
    learnt = model.label_names
    keys = {name.removeprefix(KEY_PREFIX).lower(): name for name in learnt}
    usual = Place(form.label_columns[0])
    if model.scheme.marks_spans and form.name_of(usual.column) == "upos" and form.misc is not None:
        usual = Place(form.misc, LABEL_KEY.encode())
    own = [_place(name, form) for name in learnt] or [usual]
    asked = [_place(keys.get(name.lower(), name), form) for name in named]
    return own if not asked or set(asked) == set(own) else asked


def _place(name: str, form: Schema) -> Place | None:
    column = int(name) if name.isdecimal() else form.named(name)
    if column is not None:
        return Place(column) if column < len(form.column_names) else None
    misc, is_column = form.misc, name.lower() in CONLLU_COLUMNS
    return (
        None if misc is None or is_column else Place(misc, name.removeprefix(KEY_PREFIX).encode())
    )


def check_places(model: Schema, opening: Corpus, named: Sequence[str]) -> None:
    """A new key must be written `misc:Key`, or else any slip of the pen would make one."""
    form, where, size = opening.schema, opening.where(0), len(model.schemes)
    places = places_for(model, form, named)
    known = {name.removeprefix(KEY_PREFIX).lower() for name in model.label_names}
    slips = [
        name
        for name in named
        if (place := _place(name, form)) and place.key.decode() == name
        if name.lower() not in known and name not in misc_keys(opening)
    ]
    if slips or None in places or Place(form.word_column) in places:
        wanted = quoted(",".join(slips or named or model.label_names))
        raise UsageError(
            f"{where}: there is no column {wanted} to fill; give --label-column with one of"
            f" {', '.join(name for name in form.column_names if name != 'form')}, or with misc:KEY"
            " for a new item of MISC; or give --format labels"
        )
    if len(set(places)) != size:
        raise UsageError(
            f"{where}: the model's labels have {count_columns(size)}; name as many of"
            f" CoNLL-U's to fill, as in --label-column {'upos,feats' if size > 1 else 'upos'}"
        )


def write(batch: Batch, labels: Ints, names: Strings, places: Sequence[Place | None]) -> bytes:
    """Comments, ranges and empty nodes stay as they are; one blank line ends each sentence."""
    cells = batch.cells
    text, begins, ends = cells.spans
    lines = np.flatnonzero(cells.filled)
    if not len(lines):
        return b""
    filled = sorted(_new_cells(batch, labels, names, places).items())
    written = Strings.join([Strings.of(values) for _, (values, _) in filled])
    source = np.concatenate([text, written.text, np.frombuffer(b"\n\n", np.uint8)])
    # Each line is spans of the source: its own text and the label's cells by turns, and its end.
    first, last = np.zeros((2, len(lines), 2 * len(filled) + 2), np.int64)
    first[:, 0], last[:, 0] = begins[cells.firsts[lines]], ends[cells.firsts[lines + 1] - 1]
    words, earlier = np.searchsorted(lines, batch.rows), 0
    for at, (column, (values, which)) in zip(range(0, 2 * len(filled), 2), filled, strict=True):
        replaced = cells.firsts[batch.rows] + batch.first_cell + column
        first[words, at + 2], last[words, at + 2] = ends[replaced], last[words, at]
        last[words, at] = begins[replaced]
        first[words, at + 1] = len(text) + written.starts[earlier + which]
        last[words, at + 1] = len(text) + written.starts[earlier + which + 1]
        earlier += len(values)
    first[:, -1] = len(source) - 2
    last[:, -1] = len(source) - (np.diff(lines, append=-1) == 1)
    return Spans(source, first.ravel(), last.ravel()).take(np.arange(first.size)).text.tobytes()


def _new_cells(
    batch: Batch, labels: Ints, names: Strings, places: Sequence[Place | None]
) -> dict[int, tuple[list[bytes], Array]]:
    """For each column that changes, its distinct cells, and which of them each token gets."""
    which = np.searchsorted(used := distinct(labels), labels)
    rows = [name.split(JOINT, len(places) - 1) for name in names.take(used).tolist()]
    found: dict[int, tuple[list[bytes], Array]] = {}
    for part, (column, key) in enumerate(filter(None, places) if len(labels) else ()):
        cells = [row[part] for row in rows]
        if not key:
            is_feats = batch.schema.name_of(column) == "feats"
            found[column] = list(map(in_valid_order, cells)) if is_feats else cells, which
            continue
        cell = batch.first_cell + column
        old, had = found.get(column) or batch.cells.distinct(batch.rows, cell)
        pairs, own = distinct_pairs(old, had, cells, which)
        # Latin-1 keeps every byte, whatever the file's encoding.
        texts = ([x.decode("latin-1") for x in (misc, key, value)] for misc, value in pairs)
        found[column] = [with_item(*three).encode("latin-1") for three in texts], own
    return found
