"""The lists and tables that flags add to a template, with the lines that read them."""

from __future__ import annotations

import glob
import itertools
import os
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.sources import read_text
from crftool.corpus.text.tokeniser import Tokeniser
from crftool.errors import DataError, UsageError, counted, quoted, warn
from crftool.features.parsing import Listed
from crftool.features.template import Template
from crftool.features.wordlists import WordList
from crftool.machine import Pool
from crftool.options import flag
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


def read_tables(
    template: Template,
    options: Options,
    monitor: Monitor,
    encoding: str | None,
    tokeniser: Tokeniser | None = None,
    corpus: Corpus | None = None,
) -> list[Added]:
    """`encoding` and `tokeniser` are those of the data. Only --embeddings needs the `corpus`."""
    given = next((name for name in (*TABLES, "encoder") if getattr(options, name)), None)
    if given and template.takes_attributes:
        raise UsageError(
            f"{flag(given)} reads words, and these data are attributes; add classes to those, and"
            " give vectors with --token-vectors"
        )
    tokeniser, found = tokeniser or Tokeniser(), list[Added]()

    def add(more: Sequence[Added]) -> None:
        """A model that is being adapted may have them already."""
        for name, table, lines in more:
            taken = {**template.lists, **{one.name: one.table for one in found}}
            while name in taken and not _are_alike(table, taken[name]):
                name += b"+"
            found.extend([Added(name, table, lines)] * (name not in taken))

    for paths, has_classes in ((options.classes, True), (options.vectors, False)):
        for path in paths:
            monitor.stage(f"reading {os.path.basename(path)}")
            add([_from_file(path, has_classes, template, encoding)])
    for path in itertools.chain(*map(_lists_in, options.list)):
        add([Added(_name_of(path), _list_of(path, encoding, tokeniser), LIST_LINES)])
    if options.unlabelled:
        add(_learnt(options, monitor, encoding, tokeniser))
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
    for name, _, lines in tables:
        used = re.findall(
            rf"{lines.partition('N')[0]}(\d+)", template.text.decode("latin-1") + text
        )
        number = next(n for n in itertools.count(1) if str(n) not in used)
        values = {"N": number, "C": column, "T": f'"{name.decode()}"'}
        text += lines.translate({ord(mark): str(value) for mark, value in values.items()})
    return template.extended(text.encode(), {one.name: one.table for one in tables})


def _name_of(path: str) -> bytes:
    name = os.path.basename(os.path.abspath(path))
    return re.sub(r"[^\w.+-]", "_", name, flags=re.ASCII).encode()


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


def _lists_in(path: str) -> list[str]:
    if not os.path.isdir(path):
        return [path]
    if not (names := sorted(glob.glob("*.txt", root_dir=path))):
        raise DataError(f"{path}: this folder has no list named *.txt; name the lists themselves")
    return [os.path.join(path, name) for name in names]


def _list_of(path: str, encoding: str | None, tokeniser: Tokeniser) -> WordList:
    """Each name as it is written, and as the data would have cut it."""
    from crftool.corpus.text.token_offsets import TokenOffsets

    text, shown = read_text(path, encoding), "<stdin>" if path == "-" else path
    if found := re.search(rb'(?m)^(?!# )[ \t]*(?:\S[^\t\n]*\t[ \t]*\S|[\[{] *["{]).*', text):
        line = text.count(b"\n", 0, found.end()) + 1
        raise DataError(
            f"{shown}:{line}: {quoted(found[0].strip())} is more than a name; put only a name on"
            " each line, and give --list a file for each type"
        )
    if not (names := WordList.of(text).text.decode().splitlines()):
        raise DataError(f"{shown}: this list has no names; put one on each line")
    cut = TokenOffsets.cut(names, tokeniser)
    words, bounds = cut.words(), itertools.pairwise(cut.first_tokens.tolist())
    return WordList.of("\n".join([*names, *(" ".join(words[a:b]) for a, b in bounds)]).encode())


def _learnt(
    options: Options, monitor: Monitor, encoding: str | None, tokeniser: Tokeniser
) -> list[Added]:
    from tqdm import tqdm

    from crftool.training.clustering.neighbours import count_neighbours
    from crftool.training.clustering.spectral import word_classes

    monitor.stage("reading the raw text")
    hidden = monitor.is_quiet or None  # and otherwise it shows only on a terminal
    with tqdm(desc="counting", unit=" tokens", unit_scale=True, leave=False, disable=hidden) as bar:
        found = count_neighbours(options.unlabelled, tokeniser, encoding, bar.update)
    message = f"the raw text has {counted(found.tokens, 'token')}"
    if found.tokens < FEW_TOKENS:
        warn(f"{message}, which is too few to tell much of any word; give --unlabelled more")
    else:
        monitor.note(f"{message}; learning classes for its words")
    tables = word_classes(found, Pool(options.thread), monitor.stage)
    return [Added(b"unlabelled-%d" % len(one.classes), one, NEAR_LINES) for one in tables]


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
    yield Added(own, embeddings, EMBEDDING_LINES)
    for classes in embeddings.clusterings:
        yield Added(b"%s:%d" % (own, classes.number), classes, NEAR_LINES)
