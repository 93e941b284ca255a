"""Weights and tables of words as arrays, in which a text is known only by its key.

An attribute is its line's name and a text. Attributes with one text lie together, since a word
then needs one search for all its lines.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import cast

import numpy as np

from crftool.corpus.index import KeyIndex
from crftool.corpus.items import as_bytes
from crftool.corpus.strings import Spans, Strings
from crftool.features.attributes import Attributes
from crftool.features.embeddings import ZERO, Embeddings
from crftool.features.parsing import Vectors
from crftool.features.syntax import Line
from crftool.features.tables import ClassTable, VectorTable
from crftool.kernels.arrays import Array, Longs, offsets, ranges
from crftool.model.model import Model
from crftool.model.weights import WeightTable
from crftool.standalone.patterns import Inexpressible
from crftool.standalone.program import Json, as_text

MOST_SHORT_KEYS = 1 << 18  # of 48 bits; an unknown text passes for one of them once in a billion


def weights_of(
    attributes: Attributes, table: WeightTable, step: float, names: dict[bytes, bool]
) -> Json:
    """`names` says of each name whether any text follows it."""
    texts = _tests_of(attributes) if attributes.induced else attributes.names
    found = [np.concatenate(part) for part in zip(*_split(texts, names), strict=True)]
    has_weights = np.zeros(table.height, np.bool_)
    places = np.flatnonzero(table.values)
    rows, columns = table.locate(places)
    has_weights[rows] = True
    if not attributes.induced:
        found = [part[has_weights[found[0]]] for part in found]
    ids, numbers, keys = found
    index, order, lengths = _index(keys)
    described = index | {"texts": narrowest(lengths), "names": narrowest(numbers[order])}
    kept = ids[order]
    if attributes.members is not None:
        starts, members = attributes.members.starts.tolist(), attributes.members.ids.tolist()
        conjunctions = [members[a:b] for a, b in itertools.pairwise(starts)]
        described |= {"tests": narrowest(kept), "conjunctions": conjunctions}
        kept = np.arange(table.height)
    starts, entries = ranges(offsets(np.bincount(rows, minlength=table.height)), kept)
    values = table.values[places[entries]]
    steps = values / np.float32(step or 1)
    is_whole = (steps == np.rint(steps)).all() and abs(steps).max(initial=0) < 1 << 15
    return described | {
        "rows": narrowest(np.diff(starts)),
        "columns": narrowest(columns[entries]),
        "weights": steps.astype(np.int16) if is_whole else values,
        "step": step if is_whole and step else 1.0,
        "width": table.width,
    }


def tables_of(tables: Sequence[ClassTable | VectorTable | Embeddings]) -> list[Json]:
    """One with the words of the last has no hashes."""
    found = list(map(_table_of, tables))
    for own, (last, table) in zip(found[1:], itertools.pairwise(tables), strict=True):
        if table.keys is last.keys and isinstance(last, ClassTable):
            del own["lows"], own["highs"]
    return found


def _table_of(table: ClassTable | VectorTable | Embeddings) -> Json:
    index, order, lengths = _index(table.keys)
    order = order[offsets(lengths)[:-1]]
    if isinstance(table, ClassTable):
        classes = list(map(as_text, table.classes.tolist()))
        return index | {"ids": narrowest(table.ids[order]), "classes": classes}
    if isinstance(table, Embeddings):
        return index | {
            "rows": table.rows[order].ravel(),
            "size": table.size,
            "centres": [own.ravel() for own in table.centres],
            "lowers": table.origin.lowers,
            "strips_accents": table.origin.strips_accents,
        }
    records = table.checked(order)
    return index | {"steps": records["step"], "levels": records["levels"].ravel()}


def set_of(words: Iterable[str]) -> Json:
    return _index(Strings.of(map(as_bytes, words)).keys())[0]


def list_of(text: str) -> Json:
    """Its entries, and the first word of each that has several. Names may be private."""
    entries = text.split("\n")
    lengths = sorted({entry.count(" ") + 1 for entry in entries} - {1})
    firsts = {entry.partition(" ")[0] for entry in entries if " " in entry}
    return {"entries": set_of(entries), "firsts": set_of(firsts), "lengths": lengths}


def vector_weights(model: Model, line: Line) -> Array:
    """For each column: a weight for each of a word's levels, and last one for having a vector."""
    table = cast(Vectors, model.template.lists[cast(bytes, line.macros[0].argument)])
    cells = model.block_weights(b"".join(line.literals), table.size, True).astype(np.float64)
    spreads, centres = np.ones(table.size, np.float32), np.full(table.size, -ZERO, np.float32)
    if isinstance(table, VectorTable):
        spreads, centres = table.spreads, table.centres
    folded = np.vstack([cells[:-1] * spreads[:, None], cells[-1] + centres @ cells[:-1]])
    return folded.T.astype(np.float32).ravel()


def narrowest(numbers: Array) -> Array:
    """None may be negative."""
    return numbers.astype(np.min_scalar_type(int(numbers.max(initial=0))))


def _index(keys: Longs) -> tuple[Json, Longs, Longs]:
    """The distinct keys, by their low 32 bits; the order of all; and how many each one has."""
    highs = keys >> 32 if len(keys) > MOST_SHORT_KEYS else keys >> 32 & 0xFFFF
    turned = (keys & 0xFFFFFFFF) << 29 | highs
    found, lengths = np.unique(turned, return_counts=True)
    kind = np.uint32 if len(keys) > MOST_SHORT_KEYS else np.uint16
    index = {"lows": (found >> 29).astype(np.uint32), "highs": (found % (1 << 29)).astype(kind)}
    return index, np.argsort(turned, kind="stable"), lengths


def _split(attributes: Strings, names: dict[bytes, bool]) -> Iterator[tuple[Longs, Array, Longs]]:
    """Attributes, the number of a name that begins each, and the key of the rest."""
    yield (np.empty(0, np.int64),) * 3
    text, begins, ends = attributes.spans()
    index, have_text = KeyIndex(Strings.of(names).keys()), np.array([*names.values()], np.bool_)
    for length in sorted(set(map(len, names))):
        ids = np.flatnonzero(ends - begins >= length)
        numbers = index.find(Spans(text, begins[ids], begins[ids] + length).keys())
        ids, numbers = ids[numbers >= 0], numbers[numbers >= 0]
        fits = have_text[numbers] | (ends[ids] - begins[ids] == length)
        ids, numbers = ids[fits], numbers[fits]
        yield ids, numbers, Spans(text, begins[ids] + length, ends[ids]).keys()


def _tests_of(attributes: Attributes) -> Strings:
    """A model has only their keys, but its conjunctions are named after them."""
    runs = list({run for name in attributes.names.tolist() for run in _runs(name.split(b" & "))})
    found = dict(zip(attributes.index.find(Strings.of(runs).keys()).tolist(), runs, strict=True))
    if not found.keys() >= set(tests := range(len(attributes.index))):
        raise Inexpressible("its conjunctions do not name their tests; train it again")
    return Strings.of(found[test] for test in tests)


def _runs(parts: Sequence[bytes]) -> Iterator[bytes]:
    return (b" & ".join(parts[a:b]) for a, b in itertools.combinations(range(len(parts) + 1), 2))
