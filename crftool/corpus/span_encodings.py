"""Labels that a file does not simply write in a column: brackets, numbered spans, keys of MISC."""

from __future__ import annotations

import itertools
import re

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.label_scheme import chunk_types
from crftool.corpus.labels import JOINT
from crftool.errors import counted, warn
from crftool.kernels.arrays import Ints

KEY_PREFIX = "misc:"  # of the name of a column that is made from a key
BAR = r"\p"  # as UD writes one in a value of MISC
# WebAnno's marks for no annotation, and for one without this feature; and the columns of a chain.
NO_SPAN, NO_VALUE = b"_", b"*"
CHAIN_TYPE, CHAIN_LINK = ".referenceType", ".referenceRelation"
_BRACKET = re.compile(rb"\(([^\s()*]+)(?:\*|\*?(\)))|\*(\))?")
_STACKED = re.compile(rb"((?:\\.|\\$|[^\\|])+?)(?:\[(\d+)\])?(?:\||$)")
_ESCAPE = re.compile(rb"\\([\\\[\]|_;*]|->)")


def as_chunks(corpus: Corpus, column: int) -> Corpus:
    """With that column in IOB2, if it marks spans in brackets or as WebAnno does.

    Data with few spans or none do not show that, so there the schema's `span_encoding` counts.
    """
    schema = corpus.schema
    if column in schema.span_columns:
        rest = tuple(other for other in schema.span_columns if other != column)
        return _from_webanno(corpus, column).with_schema(span_columns=rest)
    if schema.has_records or schema.is_conllu or corpus.items:
        return corpus
    if schema.format == "webanno" and column < len(schema.column_names):
        return _without_notation(corpus, column)
    if _BRACKET.fullmatch(corpus.cell(0, column)):
        return _from_brackets(corpus, column)
    # Columns that were cut out of a WebAnno file have lost its first lines.
    if b"_" not in (values := corpus.values(column).tolist()):
        return corpus
    is_expected = schema.span_encoding == "webanno" and not chunk_types(values)
    if is_expected or re.search(rb"\w\[\d+\]$", b"\n".join(values), re.MULTILINE):
        return _from_webanno(corpus, column).with_schema(span_encoding="webanno")
    return corpus


def _from_brackets(corpus: Corpus, column: int) -> Corpus:
    """`(PER*`, `*`, `*)` and `(LOC)`. Brackets that nest or do not match are left as they are."""
    values, which = corpus.distinct(column)
    found = [match for value in values.tolist() if (match := _BRACKET.fullmatch(value))]
    is_expected = corpus.schema.span_encoding == "brackets"
    if len(found) < len(values) or not (is_expected or any(match[1] for match in found)):
        return corpus
    opens = np.array([bool(match[1]) for match in found])[which]
    closes = np.array([bool(match[2] or match[3]) for match in found])[which]
    depth = np.cumsum(opens) - np.cumsum(closes) + closes
    faults = (depth > 1) | (depth < closes)
    faults[corpus.starts[1:] - 1] |= (depth > closes)[corpus.starts[1:] - 1]
    if faults.any():
        warn(
            f"{corpus.where(int(faults.argmax()))}: the brackets in column {column} nest or do not"
            " match here, so they are labels as written; pair them up to have them read as chunks"
        )
        return corpus
    opener = which[np.maximum.accumulate(np.where(opens, np.arange(corpus.tokens), 0))]
    labels = [prefix + (match[1] or b"") for match in found for prefix in (b"I-", b"B-")]
    which = np.where(depth, 2 * opener + opens, len(labels))
    return corpus.with_column(column, [*labels, b"O"], which).with_schema(span_encoding="brackets")


def entries(cell: bytes) -> list[tuple[bytes, bytes]]:
    """The annotations in a cell of WebAnno's: each value, still escaped, and any number."""
    return [] if cell == NO_SPAN else _STACKED.findall(cell)


def without_escapes(text: bytes) -> bytes:
    return _ESCAPE.sub(rb"\1", text)


def _without_notation(corpus: Corpus, column: int) -> Corpus:
    """Of a layer that gives each token a tag."""
    values, which = corpus.distinct(column)
    cells = values.tolist()
    tags = [without_escapes(re.sub(rb"(?<=.)\[\d+\](?=\||$)", b"", cell)) for cell in cells]
    return corpus if tags == cells else corpus.with_column(column, tags, which)


def _stacks(corpus: Corpus, column: int) -> tuple[list[list[tuple[bytes, bytes]]], Ints]:
    """The `entries` of a column's distinct cells, and which each token has."""
    name = corpus.schema.name_of(column)
    link = corpus.schema.named(name.removesuffix(CHAIN_TYPE) + CHAIN_LINK)
    if not name.endswith(CHAIN_TYPE) or link is None or link >= corpus.columns:
        values, which = corpus.distinct(column)
        return list(map(entries, values.tolist())), which
    # The number of a mention is its whole chain's, so only its link tells it from the next.
    cells, which = corpus.labels([column, link])
    pairs = (zip(*map(entries, cell.split(JOINT)), strict=False) for cell in cells)
    return [[(kind, at) for (kind, _), (at, _) in pair] for pair in pairs], which


def _from_webanno(corpus: Corpus, column: int) -> Corpus:
    """`_` is no span, and `PER[1]` on several rows is one. Of overlaps, the longest wins."""
    stacks, which = _stacks(corpus, column)
    layer = corpus.schema.name_of(column).partition(".")[0].encode()
    labels, ids, lost = {b"O": 0}, np.zeros(corpus.tokens, np.int32), []
    for begin, end in itertools.pairwise(corpus.starts.tolist()):
        spans: dict[object, tuple[bytes, list[int]]] = {}
        for token, stack in enumerate(map(stacks.__getitem__, which[begin:end].tolist()), begin):
            for place, (kind, number) in enumerate(stack):
                name = layer if kind == NO_VALUE else without_escapes(kind)
                tokens = spans.setdefault(number or (token, place), (name, []))[1]
                tokens += [token] * (tokens[-1:] != [token])
        for name, tokens in sorted(spans.values(), key=lambda span: -len(span[1])):
            if ids[tokens].any():
                lost.append(tokens[0])
                continue
            ids[tokens[0]] = labels.setdefault(b"B-" + name, len(labels))
            if tokens[1:]:
                ids[tokens[1:]] = labels.setdefault(b"I-" + name, len(labels))
    firsts = np.setdiff1d(corpus.starts[1:-1], corpus.starts[corpus.documents])
    if crossing := [
        token
        for token in firsts[ids[firsts] > 0].tolist()
        if any(number for _, number in {*stacks[which[token]]} & {*stacks[which[token - 1]]})
    ]:
        warn(
            f"{corpus.where(crossing[0])}: a span goes on from the sentence before, so it is read"
            f" as two (in {counted(len(crossing), 'place')}); to keep it whole, remove the blank"
            " line between the sentences"
        )
    if lost:
        warn(
            f"{corpus.where(min(lost))}: spans overlap here, and a token has one label, so the"
            f" longest are kept, and {counted(len(lost), 'span')} left out; to keep both kinds,"
            " give each its own layer"
        )
    return corpus.with_column(column, labels, ids)


def unescaped(corpus: Corpus) -> Corpus:
    """WebAnno puts a backslash before its reserved characters, in words too."""
    if corpus.schema.format != "webanno" or not corpus.tokens:
        return corpus
    words, which = corpus.distinct(column := corpus.word_column)
    return corpus.with_column(column, map(without_escapes, words.tolist()), which)


def items_of(cell: bytes) -> dict[bytes, bytes]:
    """Each `Key=Value` of a cell of MISC."""
    items = (item.split(b"=", 1) for item in cell.split(b"|") if b"=" in item)
    return {key: value.replace(BAR.encode(), b"|") for key, value in items}


def misc_keys(corpus: Corpus) -> dict[str, set[bytes]]:
    """The keys of CoNLL-U's MISC, each with its values."""
    if (misc := corpus.schema.misc) is None:
        return {}
    values: dict[bytes, set[bytes]] = {}
    for cell in corpus.values(misc).tolist():
        for key, value in items_of(cell).items():
            values.setdefault(key, set()).add(value)
    return {key.decode(errors="replace"): found for key, found in sorted(values.items())}


def with_key(corpus: Corpus, name: str) -> Corpus:
    """With a new last column of that key's values, if MISC has it and no column has its name.

    A token without the key is O among chunks, and otherwise `_`.
    """
    if corpus.schema.named(name) is not None or name.isdecimal():
        return corpus
    keys, wanted = misc_keys(corpus), name.removeprefix(KEY_PREFIX)
    key = wanted if wanted in keys else next((k for k in keys if k.lower() == wanted.lower()), "")
    if not key:
        return corpus
    absent = b"O" if chunk_types(keys[key]) or keys[key] == {b"O"} else b"_"
    cells, which = corpus.distinct(corpus.column("misc", ""))
    values = [items_of(cell).get(key.encode()) or absent for cell in cells.tolist()]
    names = (*corpus.schema.column_names, KEY_PREFIX + key)
    return corpus.with_column(corpus.columns, values, which).with_schema(column_names=names)


def with_item(misc: str, key: str, value: str) -> str:
    """A cell of MISC, with this value for that key; `_` is none. Its other items stay."""
    items = [item for item in misc.split("|") if item != "_"]
    at = [item.partition("=")[0] for item in [*items, key]].index(key)
    items[at : at + 1] = [] if value == "_" else [f"{key}={value.replace('|', BAR)}"]
    return "|".join(items) or "_"
