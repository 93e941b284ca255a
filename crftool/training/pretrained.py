"""What --classes, --vectors, --token-vectors and --encoder add to a template and to its data."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crftool.corpus.blocks import TOKEN_VECTORS
from crftool.corpus.corpus import Corpus
from crftool.corpus.encodings import is_legacy
from crftool.corpus.token_vectors import TokenVectors
from crftool.errors import UsageError, counted, warn
from crftool.features.macros import Macros, padding_for
from crftool.features.tables import ClassTable, VectorTable
from crftool.features.template import Template
from crftool.features.template_files import BUNDLED_LISTS
from crftool.training.data.held_out import HeldOut
from crftool.training.monitor import Monitor
from crftool.training.options import Options

# The lines of a table. N is its number, C the word's column, and T its name in quotes.
CLASS_LINES = """\
UclassN:%class[-1..1,C,T]
UclassN-lower:%class[0,%lower[0,C],T]|%shape[0,C]
""" + "".join(
    f'UclassN-{side}:%class[{sign}{far},C,T]|%re[0,%shape[0,C],"^A"]\n'
    for side, sign in (("before", "-"), ("after", ""))
    for far in range(2, 7)
)
# The beginnings of a path are larger clusters (Miller, Guinness and Zamanian, 2004).
PATH_LINES = """\
UclassN-4:%prefix[-1..1,%class[0,C,T],4]
UclassN-6:%prefix[-1..1,%class[0,C,T],6]
UclassN-10:%prefix[-1..1,%class[0,C,T],10]
UclassN-lower6:%prefix[0,%class[0,%lower[0,C],T],6]|%shape[0,C]
UclassN-lower10:%prefix[0,%class[0,%lower[0,C],T],10]
"""
# For a template that reads earlier mentions already.
EARLIER_LINES = """\
UclassN-earlier-before:%earlier[0,%lower[0,C],%class[-1,C,T]]|%re[0,%shape[0,C],"^[Ax]"]
UclassN-earlier-after:%earlier[0,%lower[0,C],%class[1,C,T]]|%re[0,%shape[0,C],"^[Ax]"]
"""
VECTOR_LINES = """\
UvectorN:%vector[-1..1,C,T]
"""
SCARCELY = 0.02  # of the tokens: a flag's table that covers fewer is likely the wrong one

Tables = Mapping[bytes, ClassTable | VectorTable]


class Coverage(NamedTuple):
    """Of the data by one table. Those of a cluster's shards add up."""

    tokens: int
    covered_tokens: int
    words: int
    covered_words: int


def informed(
    template: Template,
    corpus: Corpus,
    options: Options,
    monitor: Monitor,
    held_out: HeldOut | None = None,
) -> tuple[Template, Corpus]:
    """The corpus has its roles. The data that are `held_out` get their vectors too."""
    corpus = with_token_vectors(corpus, options.token_vectors)
    size = _size_of_token_vectors(corpus)
    if held_out:
        held_out.corpus = with_token_vectors(held_out.corpus, options.dev_token_vectors)
        _check_held_out(size, _size_of_token_vectors(held_out.corpus))
    elif options.dev_token_vectors is not None:
        raise UsageError("--dev-token-vectors has no effect without --dev")
    declared = corpus.schema.source_encoding
    added = read_tables(template, options, monitor, declared if is_legacy(declared) else None)
    template = replace(with_tables(template, added, corpus), token_vectors=size)
    report_coverage(template, coverage(template, corpus), monitor, added)
    if options.encoder is None:
        return template, corpus
    from crftool.features.encoder import Encoder

    encoder = Encoder(options.encoder, threads=options.thread)
    record = encoder.record._replace(column=template.column_of_word(corpus))
    monitor.stage("encoding")
    monitor.note(f"encoder {record.name}, revision {record.revision}")

    def encoded(data: Corpus) -> Corpus:
        block = encoder.block(
            template.view_of(data), record.column, cached=True, quiet=monitor.is_quiet
        )
        return replace(data, blocks=(*data.blocks, block))

    if held_out:
        held_out.corpus = encoded(held_out.corpus)
    return replace(template, encoder=record), encoded(corpus)


def with_token_vectors(corpus: Corpus, path: str | None) -> Corpus:
    """Unless Python has given it arrays."""
    if path is None or _size_of_token_vectors(corpus):
        return corpus
    return TokenVectors(path).added_to(corpus)


def _size_of_token_vectors(corpus: Corpus) -> int:
    return sum(block.size for block in corpus.blocks if block.prefix == TOKEN_VECTORS)


def _check_held_out(size: int, held_out_size: int) -> None:
    if size and not held_out_size:
        raise UsageError("--dev needs token vectors too; give its own with --dev-token-vectors")
    if size != held_out_size:
        raise UsageError(
            f"--dev-token-vectors has {counted(held_out_size, 'number')} a token, but"
            f" --token-vectors has {size:,}; make them alike"
        )


def read_tables(
    template: Template, options: Options, monitor: Monitor, encoding: str | None
) -> Tables:
    """Those of the flags, under names that a line can hold. `encoding` is that of the data."""
    if template.takes_attributes and (options.classes or options.vectors or options.encoder):
        raise UsageError(
            "--classes, --vectors and --encoder read words, and these data are attributes; add"
            " the classes to those, and give vectors with --token-vectors"
        )
    if not (options.classes or options.vectors):
        return {}
    from crftool.features.table_files import read_classes, read_vectors

    tables: dict[bytes, ClassTable | VectorTable] = {}
    for paths, read in ((options.classes, read_classes), (options.vectors, read_vectors)):
        for path in paths:
            monitor.stage(f"reading {os.path.basename(path)}")
            name = re.sub(
                r"[^\w.+-]", "_", os.path.basename(os.path.abspath(path)), flags=re.ASCII
            ).encode()
            while name in tables or name in template.lists:
                name += b"+"
            tables[name] = read(path, encoding)
    return tables


def with_tables(template: Template, tables: Tables, corpus: Corpus) -> Template:
    """And the lines that read them."""
    if not tables:
        return template
    lines, counts = [], {ClassTable: 0, VectorTable: 0}
    for name, table in tables.items():
        counts[type(table)] += 1
        own = VECTOR_LINES
        if isinstance(table, ClassTable):
            own = CLASS_LINES + PATH_LINES * table.has_paths + EARLIER_LINES * template.reads_past
        column = template.column_of_word(corpus)
        values = {"N": counts[type(table)], "C": column, "T": f'"{name.decode()}"'}
        lines.append(own.translate({ord(mark): str(value) for mark, value in values.items()}))
    return template.extended("".join(lines).encode(), tables)


def coverage(template: Template, corpus: Corpus) -> dict[bytes, Coverage]:
    """For each of the user's tables, of what its first macro looks up."""
    if not (wanted := template.tables.keys() - {BUNDLED_LISTS}):
        return {}
    template.check_columns(corpus.columns, corpus.label_columns, corpus.word_column)
    lines = [line for line, _ in template.macros()]
    macros = Macros(template, template.view_of(corpus), padding_for(template, lines))
    found: dict[bytes, Coverage] = {}
    for _, macro in template.macros():
        name = macro.argument
        if macro.function in ("class", "vector") and isinstance(name, bytes) and name in wanted:
            wanted.remove(name)
            _, entries, ids = macros.entries(macro)
            is_known = entries >= 0
            covered = np.count_nonzero(np.append(is_known, False)[ids])
            found[name] = Coverage(len(ids), int(covered), len(entries), int(is_known.sum()))
    return found


def report_coverage(
    template: Template, found: Mapping[bytes, Coverage], monitor: Monitor, added: Tables
) -> None:
    """A template's own table may well be for a few words only."""
    for name, (tokens, covered, words, known) in found.items():
        table, shown = template.tables[name], name.decode(errors="replace")
        message = (
            f"{shown} has {counted(len(table), 'word')}, and covers {covered / tokens:.1%} of the"
            f" tokens and {known / max(words, 1):.1%} of the distinct words"
        )
        if covered <= SCARCELY * tokens * (name in added):
            warn(f"{message}; check its language, its encoding, and that the word comes first")
        else:
            monitor.note(message)
