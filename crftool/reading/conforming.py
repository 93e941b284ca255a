"""Brings one file of labelled data into the schema of the whole: its columns, and its spelling."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from crftool.corpus.chunks import Chunker, spelled
from crftool.corpus.corpus import Corpus
from crftool.corpus.label_scheme import LabelScheme
from crftool.corpus.labels import UNKNOWN, Marks
from crftool.corpus.options import Purpose, ReadOptions
from crftool.corpus.schema import Schema
from crftool.errors import DataError, count_columns, quoted
from crftool.kernels.arrays import Ints

FILLER = b"_"  # of a column that a file lacks, and that no template reads


def conformed(corpus: Corpus, whole: Schema, purpose: Purpose) -> Corpus:
    """The file has its roles and its schemes."""
    own = corpus.schema
    if (own.format == "attributes") != (whole.format == "attributes"):
        raise _unlike(corpus, whole, "attributes cannot join columns or text")
    if corpus.items:
        return corpus
    if (corpus.columns == 1) != (whole.columns == 1) or len(own.schemes) != len(whole.schemes):
        raise _unlike(corpus, whole, "give each file the same labels")
    for column, ours, theirs in zip(corpus.label_columns, own.schemes, whole.schemes, strict=True):
        is_odd = ours.marks_spans != theirs.marks_spans and LabelScheme("BIO") not in (ours, theirs)
        if is_odd and corpus.columns != whole.columns and not own.is_cut:
            raise _unlike(corpus, whole, "only one of them ends in chunk labels; give each its own")
        if (ours.has_letters and theirs.has_letters) or (
            purpose.adapts and ours.marks_spans and theirs.marks_spans
        ):
            corpus = respelled(corpus, column, ours, theirs, purpose.marks)
    sources = [_source(corpus, whole, purpose, column) for column in range(whole.columns)]
    if sources != list(range(corpus.columns)):
        filled = corpus.with_column(corpus.columns, [FILLER], np.zeros(corpus.tokens, np.int32))
        corpus = replace(filled, ids=np.ascontiguousarray(filled.ids[:, sources]))
    return corpus.with_schema(word_column=whole.word_column, label_columns=whole.label_columns)


def for_adapting(corpus: Corpus, old: Schema, marks: Marks, options: ReadOptions) -> Corpus:
    """With the old tokeniser, and its spans spelt in the old schemes."""
    schemes = list(corpus.schema.schemes)
    for at, (column, wanted) in enumerate(zip(corpus.label_columns, old.schemes, strict=False)):
        if (own := schemes[at]).marks_spans and wanted.marks_spans:
            if (
                own.name not in (wanted.name, "BIO")
                and known_labels(corpus, column, marks)[1].min() < 0
            ):
                raise DataError(
                    f"{corpus.where(0)}: these labels are in {own.name} and the model's in"
                    f" {wanted.name}, and incomplete ones cannot be respelt; give them in"
                    f" {wanted.name}"
                )
            corpus, schemes[at] = respelled(corpus, column, own, wanted, marks), wanted
        elif not (wanted.has_letters or options.scheme):  # which the labels alone would not show
            schemes[at] = wanted
    tokeniser = old.tokeniser.with_rule(options.tokens) if old.tokeniser else None
    return corpus.with_schema(
        schemes=tuple(schemes), tokeniser=tokeniser or corpus.schema.tokeniser
    )


def known_labels(corpus: Corpus, column: int, marks: Marks) -> tuple[list[str], Ints]:
    """A column's labels, with the id -1 for the tokens whose label is not simply given."""
    names, ids = corpus.names_in(column)
    if any(marks) or UNKNOWN in names:
        cells = (name.encode(errors="surrogateescape") for name in names)
        is_known = np.array([marks.meaning(cell) == {cell} for cell in cells])
        ids = np.where(is_known[ids], ids, -1)
    return names, ids


def _source(corpus: Corpus, whole: Schema, purpose: Purpose, column: int) -> int:
    """The file's column with the same role or name, or in the same place; -1 if it has none."""
    own, labels = corpus.schema, corpus.label_columns
    if column in whole.label_columns:
        return labels[whole.label_columns.index(column)]
    if column == whole.word_column and (not purpose.is_positional or own.has_records):
        return own.word_column
    name = "".join(whole.column_names[column : column + 1])
    if name and (named := own.named(name)) is not None and named not in labels:
        return named
    shift = 0 if purpose.is_positional else own.word_column - whole.word_column
    is_comparable = own.is_conllu == whole.is_conllu or not column
    if is_comparable and 0 <= column + shift < corpus.columns and column + shift not in labels:
        return column + shift
    if column - whole.word_column * (not purpose.is_positional) in purpose.reads:
        raise _unlike(corpus, whole, f"the template reads column {column} of those; add it here")
    return -1


def respelled(
    corpus: Corpus, column: int, own: LabelScheme, wanted: LabelScheme, marks: Marks
) -> Corpus:
    """With the same spans. A file with labels that are stray or partly known stays as it is."""
    is_alike = {own.name, wanted.name} == {"BIOES", "BMES"} and own[1:] == wanted[1:]
    if own == wanted or is_alike:
        return corpus
    names, ids = known_labels(corpus, column, marks)
    if ids.min() < 0 or any(map(own.is_stray, names)):
        return corpus
    chunker = Chunker.of(names, own)
    chunks = chunker.find(ids, corpus.starts)
    return corpus.with_names(column, *spelled(wanted, chunker.types, chunks, corpus.starts))


def _unlike(corpus: Corpus, whole: Schema, remedy: str) -> DataError:
    def form(schema: Schema) -> str:
        if schema.is_cut:
            return "text with spans" if schema.columns > 1 else "text with no spans"
        if schema.format in ("attributes", "conllu"):
            return "attributes" if schema.format == "attributes" else "CoNLL-U's columns"
        names = " ".join(schema.column_names)
        return count_columns(schema.columns) + (f" ({quoted(names, 200)})" if names else "")

    return DataError(
        f"{corpus.where(0)}: this file has {form(corpus.schema)}, but the other data have"
        f" {form(whole)}; {remedy}, and check the order of the arguments"
    )
