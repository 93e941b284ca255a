"""All that `crftool check` says of some data."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.reader import Needs, ReadOptions, read_corpus
from crftool.corpus.rivals import types_in
from crftool.corpus.roles import labelled
from crftool.errors import Located, collecting_warnings
from crftool.evaluation.chunks import Chunker
from crftool.evaluation.text import decoded
from crftool.tagging.constraints import training_scheme
from crftool.training.data import oddities
from crftool.training.data.checks import data_doubts, explained_labels
from crftool.training.data.reading import format_title, scheme_title
from crftool.training.data.targets import Marks

EXAMPLES = 4


def survey(
    paths: Sequence[str],
    reading: ReadOptions,
    label_column: str | None,
    dialect: str | None,
    marks: Marks,
) -> dict[str, Any]:
    """As JSON; docs/reference/output.md has the keys."""
    needs = Needs.without_template(label_column, dialect, labels=1)
    needs = replace(needs, attributes=None, reads_only_word=True)
    with collecting_warnings() as doubts:
        corpus = labelled(read_corpus(paths, reading, needs=needs), label_column, may_move=True)
    doubts += data_doubts(corpus, label_column is not None, ())
    if corpus.word_column in corpus.label_columns:
        doubts.append(
            f"{corpus.where(0)}: the words have no labels; to train, add a column of them"
        )
    found = itertools.chain(
        oddities.stray_labels(corpus, explained_labels(corpus, marks)),
        oddities.ill_formed_chunks(corpus),
        () if corpus.items else oddities.conflicting_sentences(corpus),
    )
    located = (d if isinstance(d, Located) else Located.of(d, "reading", []) for d in doubts)
    odd = [{"kind": d.kind, "message": d, "places": d.places} for d in located] + [
        {"kind": o.kind, "message": o.message(corpus), "places": list(map(corpus.where, o.tokens))}
        for o in found
    ]
    labels, ids = corpus.labels()
    names, scheme = list(map(decoded, labels)), training_scheme(corpus, labels)
    return {
        "format": corpus.format.name,
        "description": format_title(corpus.format),
        "encoding": corpus.source_encoding,
        "documents": len(corpus.documents),
        "sentences": corpus.sentences,
        "tokens": corpus.tokens,
        "skipped": corpus.skipped,
        "word_column": corpus.word_column,
        "label_columns": list(corpus.label_columns),
        "sentence_column": corpus.format.sentence_column,
        "columns": [_column(corpus, column) for column in range(corpus.columns)],
        "labels": sorted(names),
        "counts": dict(sorted(zip(names, np.bincount(ids).tolist(), strict=True))),
        "scheme": scheme_title(corpus, scheme) if scheme else None,
        "chunks": len(Chunker(names).find(ids, corpus.starts)[0]) if scheme else None,
        "oddities": odd,
    }


def _column(corpus: Corpus, column: int) -> dict[str, Any]:
    form = corpus.format
    roles = {
        form.sentence_column: "sentence",
        corpus.word_column: "attribute" if corpus.items else "word",
    }
    roles |= dict.fromkeys(corpus.label_columns, "label")
    examples = corpus.vocabulary.take(corpus.ids[:EXAMPLES, column]).tolist()
    return {
        "name": "".join(form.column_names[column : column + 1]) or None,
        "role": roles.get(column) or ("chunks" if types_in(corpus, column) else None),
        "values": len(corpus.distinct(column)[0]),
        "examples": list(map(decoded, examples)),
    }
