"""The lists and tables that flags add to a template, with the lines that read them."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.text.tokeniser import Tokeniser
from crftool.errors import UsageError, counted, warn
from crftool.features.name_lists import lists_in, read_names
from crftool.features.parsing import Listed
from crftool.features.template import Template
from crftool.machine import Pool
from crftool.options import flag
from crftool.training.clustering.raw_text import RawText
from crftool.training.monitor import Monitor
from crftool.training.options import TABLES, Options

# In these lines N is a number, C the word's column, and T a table's name in quotes.
NEAR_LINES = """\
UclassN:%class[-1..1,C,T]
"""
CLASS_LINES = (
    NEAR_LINES
    + "UclassN-lower:%class[0,%lower[0,C],T]|%shape[0,C]\n"
    + "".join(
        f'UclassN-{side}:%class[{sign}{far},C,T]|%re[0,%shape[0,C],"^A"]\n'
        for side, sign in (("before", "-"), ("after", ""))
        for far in range(2, 7)
    )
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
EMBEDDING_LINES = """\
UvectorN:%vector[-2..2,C,T]
"""
# The token's own place is given twice, which lets it weigh more.
LIST_LINES = """\
UlistN:%in[-1..1,%lower[0,C],T]
UlistN-again:%in[0,%lower[0,C],T]
UlistN-shape:%in[0,%lower[0,C],T]|%shape[0,C]
"""
FEW_TOKENS = 10_000  # of raw text


class Added(NamedTuple):
    name: bytes  # that a line can hold
    table: Listed
    lines: str
    least: float = 0.02  # share of the tokens; a table that covers less is likely the wrong one


def read_tables(
    template: Template,
    options: Options,
    monitor: Monitor,
    encoding: str | None,
    tokeniser: Tokeniser | None = None,
    corpus: Corpus | None = None,
) -> list[Added]:
    """`encoding` and `tokeniser` are those of the data. A cluster has no `corpus`."""
    given = next((name for name in (*TABLES, "encoder") if getattr(options, name)), None)
    if given and template.takes_attributes:
        raise UsageError(
            f"{flag(given)} reads words, and these data are attributes; add classes to those, and"
            " give vectors with --token-vectors"
        )
    tokeniser, found = tokeniser or Tokeniser(), list[Added]()

    def add(more: Sequence[Added]) -> None:
        """A model that is being adapted may have them already, with these lines."""
        for added in more:
            name, table, lines, _ = added
            taken = {**template.lists, **{one.name: one.table for one in found}}
            while name in taken and not _are_alike(table, taken[name]):
                name += b"+"
            read = rb'(?m)^%s\d+\b.*"%s"' % (lines.partition("N")[0].encode(), re.escape(name))
            if not (re.search(read, template.text) or any(one.name == name for one in found)):
                found.append(added._replace(name=name, table=taken.get(name, table)))

    for paths, has_classes in ((options.classes, True), (options.vectors, False)):
        for path in paths:
            monitor.stage(f"reading {os.path.basename(path)}")
            add([_from_file(path, has_classes, template, encoding)])
    for path in itertools.chain(*map(lists_in, options.list)):
        add([Added(_name_of(path), read_names(path, encoding, tokeniser), LIST_LINES)])
    if options.unlabelled:
        labels = frozenset(corpus.labels()[0] if corpus else ())
        add(_learnt(options, monitor, RawText(tokeniser, encoding, labels)))
    for name in options.embeddings:
        assert corpus
        taken = [*template.lists, *(one.name for one in found)]
        found += _embedded(name, template, taken, corpus, options, monitor)
    return found


def with_tables(template: Template, tables: Sequence[Added], corpus: Corpus) -> Template:
    """Each one's lines take the first number that no line of their kind has."""
    if not tables:
        return template
    text, column = "", template.column_of_word(corpus)
    for name, _, lines, _ in tables:
        used = re.findall(
            rf"{lines.partition('N')[0]}(\d+)", template.text.decode("latin-1") + text
        )
        number = next(n for n in itertools.count(1) if str(n) not in used)
        values = {"N": number, "C": column, "T": f'"{name.decode()}"'}
        text += lines.translate({ord(mark): str(value) for mark, value in values.items()})
    return template.extended(text.encode(), {one.name: one.table for one in tables})


def _name_of(path: str) -> bytes:
    name = os.path.basename(os.path.abspath(path))
    return re.sub(r"[^\w.+-]", "_", name).encode()


def _are_alike(one: Listed, other: Listed) -> bool:
    if type(one) is not type(other) or not hasattr(one, "to_arrays"):
        return one == other
    pairs = zip(one.to_arrays().values(), other.to_arrays().values(), strict=True)  # type: ignore[union-attr]
    return all(len(a) == len(b) and np.array_equal(a[:], b[:]) for a, b in pairs)


def _from_file(path: str, has_classes: bool, template: Template, encoding: str | None) -> Added:
    from crftool.features.table_files import read_classes, read_vectors

    if not has_classes:
        return Added(_name_of(path), read_vectors(path, encoding), VECTOR_LINES)
    table = read_classes(path, encoding)
    lines = CLASS_LINES + PATH_LINES * table.has_paths + EARLIER_LINES * template.reads_past
    return Added(_name_of(path), table, lines)


def _learnt(options: Options, monitor: Monitor, raw: RawText) -> list[Added]:
    from tqdm import tqdm

    from crftool.training.clustering.neighbours import count_neighbours
    from crftool.training.clustering.spectral import word_classes

    monitor.stage("reading the raw text")
    texts = itertools.chain.from_iterable(map(raw.cut, options.unlabelled))
    hidden = monitor.is_quiet or None  # and otherwise it shows only on a terminal
    with tqdm(desc="counting", unit=" tokens", unit_scale=True, leave=False, disable=hidden) as bar:
        found = count_neighbours(texts, raw.tokeniser, bar.update)
    message = f"the raw text has {counted(found.tokens, 'token')}"
    if found.tokens < FEW_TOKENS:
        warn(f"{message}, which is too few to tell much of any word; give --unlabelled more")
    else:
        monitor.note(f"{message}; learning classes for its words")
    tables = word_classes(found, Pool(options.thread), monitor.stage)
    return [Added(b"unlabelled-%d" % len(one.classes), one, NEAR_LINES, 0.2) for one in tables]


def _embedded(
    name: str,
    template: Template,
    taken: Sequence[bytes],
    corpus: Corpus,
    options: Options,
    monitor: Monitor,
) -> Iterator[Added]:
    from crftool.features.piece_files import read_pieces
    from crftool.training.clustering.embeddings import embeddings_of

    monitor.stage(f"reading the table of {name}")
    table, own = read_pieces(name), _name_of(name)
    monitor.note(f"embeddings of {table.origin.name}, revision {table.origin.revision}")
    if any(one.origin == table.origin for one in template.embeddings.values()):
        return
    while own in taken:
        own += b"+"
    monitor.stage("clustering words")
    words = corpus.values(corpus.word_column)
    embeddings = embeddings_of(table, words, corpus.encoding, Pool(options.thread))
    yield Added(own, embeddings, EMBEDDING_LINES, 0.8)
    for classes in embeddings.clusterings:
        yield Added(b"%s:%d" % (own, classes.number), classes, NEAR_LINES)
