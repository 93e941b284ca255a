"""Writes CoNLL-U that UD's validator accepts at its first level, from data in any format."""

from __future__ import annotations

import itertools
import json
import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.display import shown
from crftool.corpus.encodings import composed
from crftool.corpus.labels import JOINT, in_valid_order, lists_features
from crftool.corpus.schema import CONLLU, CONLLU_COLUMNS, Schema
from crftool.corpus.span_encodings import KEY_PREFIX, with_item
from crftool.corpus.strings import Strings
from crftool.corpus.text.token_offsets import TokenOffsets
from crftool.errors import UsageError, count_columns, quoted
from crftool.formats.conllu.filling import LABEL_KEY
from crftool.formats.conllu.text import NO_SPACE
from crftool.formats.other_keys import written_in
from crftool.kernels.arrays import Array, distinct

UPOS = b"ADJ ADP ADV AUX CCONJ DET INTJ NOUN NUM PART PRON PROPN PUNCT SCONJ SYM VERB X _".split()
MAY_HAVE_SPACES = "form", "lemma", "misc"

Cells = Mapping[str, list[str]]  # of each word, by the name of a column or by `misc:KEY`


def names_for(labels: Sequence[bytes], schema: Schema, given: Sequence[str] = ()) -> list[str]:
    """Where each column of these labels goes: as is given, as it was read, or by its kind."""
    names, schemes = list[str](), schema.schemes
    learnt = list(map(_own, schema.label_names))
    given = [CONLLU.name_of(int(name)) if name.isdecimal() else name for name in given]
    if slips := [x for x in given if x.lower() != _own(x).lower() and _own(x) not in learnt]:
        raise UsageError(
            f"CoNLL-U has no column {quoted(slips[0])}; give --label-column with one of"
            f" {', '.join(CONLLU_COLUMNS[1:])}, or with misc:KEY for an item of MISC"
        )
    if given and len(given) != len(schemes):
        raise UsageError(
            f"the model's labels have {count_columns(len(schemes))}; give --label-column as many"
        )
    if given or learnt:
        return learnt if {*map(_own, given)} in (set(), {*learnt}) else list(map(_own, given))
    by_column = zip(*(label.split(JOINT, len(schemes) - 1) for label in labels), strict=True)
    columns = zip(by_column, schemes, schema.label_columns or [schema.columns], strict=True)
    for number, (cells, scheme, column) in enumerate(columns, 1):
        name = "upos" if {*cells} <= {*UPOS} else "feats" if lists_features({*cells}) else "xpos"
        if (header := schema.name_of(column).lower()) in CONLLU_COLUMNS[1:-1]:
            name = header
        if scheme.marks_spans or name in names or re.search(r"\s", shown(b"".join(cells))):
            name = f"{KEY_PREFIX}{LABEL_KEY}{number if schemes[1:] else ''}"
        names.append(name)
    return names


def label_cells(names: Sequence[str], labels: Strings, ids: Array) -> Cells:
    which = np.searchsorted(used := distinct(ids), ids)
    rows = [label.split(JOINT, len(names) - 1) for label in labels.take(used).tolist()]
    return {name: _fit(name, [row[at] for row in rows], which) for at, name in enumerate(names)}


def with_other_cells(
    cells: Cells, corpus: Corpus, names: Mapping[int, str], taken: Iterable[int] = ()
) -> Cells:
    """The columns after the word, by these names or their header's, or else by their numbers."""
    found, schema = {}, corpus.schema
    for column in sorted({*range(corpus.word_column + 1, corpus.columns)} - {*taken}):
        name = _own(names.get(column) or re.sub(r"[\s=|]", "_", schema.name_of(column)))
        if name in found or name in cells or name.removeprefix(KEY_PREFIX).isdecimal():
            name = f"{KEY_PREFIX}Column{column}"
        values, which = corpus.distinct(column)
        which[corpus.ids[:, column] < 0] = len(values)  # where a short row has ended
        found[name] = _fit(name, [*values.tolist(), b"_"], which)
    return {**found, **cells}


def _own(name: str) -> str:
    is_column = name.lower() in CONLLU_COLUMNS[1:]
    return name.lower() if is_column else KEY_PREFIX + name.removeprefix(KEY_PREFIX)


def _fit(name: str, values: Sequence[bytes], which: Array) -> list[str]:
    cells = map(shown, map(in_valid_order, values) if name == "feats" else values)
    return np.array([tidy(name, cell) for cell in cells], object)[which].tolist()


def tidy(name: str, cell: str) -> str:
    return (" " if name.partition(":")[0] in MAY_HAVE_SPACES else "_").join(cell.split()) or "_"


def write(corpus: Corpus, cells: Cells) -> bytes:
    """Of words that stand in running text."""
    places, starts = corpus.token_offsets, corpus.starts
    if not corpus.tokens:
        return b""
    assert places
    values, which = corpus.distinct(corpus.word_column)
    columns = {"form": _fit("form", values.tolist(), which), **cells}
    firsts, touches = places.first_words(), places.touches_next()
    ranges = np.flatnonzero(np.diff(firsts) > 1)
    begins, lasts = firsts[ranges], firsts[ranges + 1] - 1
    range_ends, touches[lasts] = np.where(touches[lasts], NO_SPACE, "_").tolist(), False
    misc = columns.get("misc") or ["_"] * corpus.tokens
    for name in (name for name in cells if name.startswith(KEY_PREFIX)):
        key = itertools.repeat(name.removeprefix(KEY_PREFIX))
        misc = list(map(with_item, misc, key, cells[name]))
    for at in np.flatnonzero(touches).tolist():
        misc[at] = NO_SPACE if misc[at] == "_" else with_item(misc[at], *NO_SPACE.split("="))
    numbers = np.arange(1, corpus.tokens + 1) - starts[:-1].repeat(np.diff(starts))
    inner = (columns.get(name) or itertools.repeat("_") for name in CONLLU_COLUMNS[:-1])
    rows = list(map("\t".join, zip(map(str, numbers.tolist()), *inner, misc, strict=False)))
    for at, last, end in zip(begins.tolist(), lasts.tolist(), range_ends, strict=True):
        form = places.text[places.begins[at] : places.ends[at]]
        rows[at] = f"{numbers[at]}-{numbers[last]}\t{form}\t" + "_\t" * 7 + f"{end}\n{rows[at]}"
    texts = places.slices(places.begins[starts[:-1]], places.ends[starts[1:] - 1])
    bounds = zip(_openings(corpus, places), texts, starts.tolist(), starts[1:].tolist())  # noqa: B905
    return as_file(
        f"{opening}# text = {tidy('form', text)}\n" + "\n".join(rows[begin:end]) + "\n\n"
        for opening, text, begin, end in bounds
    )


def _openings(corpus: Corpus, places: TokenOffsets) -> list[str]:
    """The comments before each sentence's text. A record's other keys stand before its first."""
    firsts, found = corpus.starts[:-1], [""] * corpus.sentences
    records, tokeniser = places.records_of(firsts), corpus.schema.tokeniser
    are_paragraphs = tokeniser and tokeniser.cuts_sentences and corpus.schema.is_cut
    for at in () if are_paragraphs else corpus.documents.tolist():
        found[at] = "# newdoc\n"
    opens = np.flatnonzero(places.first_tokens[records] == firsts)
    for at in opens.tolist() if are_paragraphs or corpus.others else ():
        found[at] += "# newpar\n" * bool(are_paragraphs)
        members = corpus.others[records[at]][:-2] if corpus.others else ""
        for key, value in written_in(f"{{{members}}}").items():
            text = json.loads(value) if value.startswith('"') else value
            found[at] += " ".join(f"# {key} = {text}".split()) + "\n"
    return found


def as_file(texts: Iterable[str]) -> bytes:
    return composed("".join(texts)).encode(errors="replace")
