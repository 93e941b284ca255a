"""Reads word classes and word vectors from the files in which they are published."""

from __future__ import annotations

import glob
import itertools
import json
import os
import re
import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from crftool.corpus.encodings import composed
from crftool.corpus.limits import LARGEST_NUMBER
from crftool.corpus.sources import Source, beside_data, read_text
from crftool.corpus.strings import Strings
from crftool.errors import DataError, NotText, counted, quoted, warn
from crftool.features.tables import ClassTable, VectorTable, checks_of, record_type
from crftool.features.wordlists import WordList
from crftool.kernels.arrays import Array, Floats, Floats2, Longs

VECTORS_AT_A_TIME = 4096  # the first so many also give each column's centre and spread
LEVELS = 127
SAMPLE_LINES = 1000
_CLASS_FORMS = "write `word<tab>class`, or Brown clusters as `bits<tab>word<tab>count`"
_VECTOR_FORMS = "write a word and its numbers on each line, with spaces between them"
_BITS = re.compile(rb"[01]+")

Numbered = tuple[int, bytes]  # a line, after its number


def read_classes(path: str, encoding: str | None = None) -> ClassTable:
    """`encoding` is that of the data, and is used if the file is not UTF-8."""
    source = Source(path)
    if os.path.isdir(path):
        words, classes = _from_lists(path, encoding)
    elif re.match(
        rb'\s*\{\s*("|\}\s*\Z)', text := beside_data(b"".join(source), source.name, encoding)
    ):
        words, classes = _from_json(text, source.name)
    else:
        words, classes = _from_lines(text, source.name)
    keys, kept = _keys_of(words, source.name)
    numbers: dict[bytes, int] = {}
    ids = [numbers.setdefault(classes[entry], len(numbers)) for entry in kept.tolist()]
    kind = np.uint16 if len(numbers) <= 1 << 16 else np.int32
    return ClassTable(keys, Strings.of(numbers), np.array(ids, kind))


def _from_lists(folder: str, encoding: str | None) -> tuple[list[bytes], list[bytes]]:
    """A word's class names the lists that have it, with a + for one that has it in a phrase."""
    found: dict[bytes, set[bytes]] = {}
    for file in glob.glob("*.txt", root_dir=folder):
        for entry in WordList.of(read_text(os.path.join(folder, file), encoding)).text.splitlines():
            name = os.fsencode(file.removesuffix(".txt")) + b"+" * (b" " in entry)
            for word in entry.split():
                found.setdefault(word, set()).add(name)
    return list(found), [b"/".join(sorted(names)) for names in found.values()]


def _from_json(text: bytes, name: str) -> tuple[list[bytes], list[bytes]]:
    """spaCy's integers are paths, read from the lowest bit, which has lost any last zeros."""
    try:
        table = json.loads(text.decode(errors="surrogateescape"))
    except (ValueError, RecursionError) as error:
        line, cause = getattr(error, "lineno", 1), getattr(error, "msg", "it is too large")
        raise DataError(
            f"{name}:{line}: this is not valid JSON: {cause}; give one object, from each word to"
            " its class"
        ) from None
    for word, value in table.items():
        if not (value is None or type(value) is str or (type(value) is int and value >= 0)):
            key = re.search(re.escape(json.dumps(word).encode()) + rb"\s*:", text)
            line = text.count(b"\n", 0, key.start() if key else 0) + 1
            raise DataError(
                f"{name}:{line}: the class of {quoted(word)} is {quoted(json.dumps(value))}; give"
                " a string, or an integer from 0 up"
            )
    values = set(filter(None, table.values()))
    depth = max((value.bit_length() for value in values if type(value) is int), default=0)
    names = {v: _utf8(v if type(v) is str else f"{v:0{depth}b}"[::-1]) for v in values}
    words = [_utf8(word) for word, value in table.items() if value]
    return words, [names[value] for value in table.values() if value]


def _utf8(text: str) -> bytes:
    return text.encode(errors="backslashreplace")


def _from_lines(text: bytes, name: str) -> tuple[list[bytes], list[bytes]]:
    """Most of the first lines decide how all are read."""
    lines = [(number, line) for number, line in enumerate(text.split(b"\n"), 1) if line.strip()]
    sample = [line for _, line in lines[:SAMPLE_LINES]]
    separator = b"\t" if 2 * sum(b"\t" in line.strip() for line in sample) >= len(sample) else None
    rows = [line.rstrip().split(separator) for line in sample]
    is_brown = 2 * sum(bool(_BITS.fullmatch(row[0])) for row in rows) > len(rows)
    width = 3 if is_brown and 2 * sum(len(row) > 2 for row in rows) >= len(rows) else 2
    words, classes = [], []
    for number, line in lines:
        cells, fault = [cell.strip() for cell in line.rstrip().split(separator)], None
        if len(cells) != width:
            fault = f"has {counted(len(cells), 'field')}, and not {width}"
        elif is_brown and not _BITS.fullmatch(cells[0]):
            fault = "does not start with a path of bits"
        elif width == 3 and not cells[2].isdigit():
            fault = "does not end in a count"
        elif not all(cells):
            fault = "has an empty field"
        if fault:
            hint = "; for word vectors, use --vectors" if len(cells) > 4 else ""
            raise DataError(f"{name}:{number}: {quoted(line)} {fault}; {_CLASS_FORMS}{hint}")
        words.append(cells[is_brown])
        classes.append(cells[not is_brown])
    return words, classes


def read_vectors(path: str, encoding: str | None = None) -> VectorTable:
    """The text format of word2vec and fastText, or GloVe's, which has no first line of sizes."""
    source = Source(path)
    name, lines = source.name, _filled_lines(source, encoding)
    head, promised = list(itertools.islice(lines, SAMPLE_LINES)), None
    widths = [len(line.split()) - 1 for _, line in head]
    size = max(widths, key=widths.count, default=0)
    sizes = re.fullmatch(rb"\s*(\d{1,12})\s+(\d{1,9})\s*", head[0][1]) if head else None
    if sizes and (widths[1:] != [1] * len(widths[1:]) or int(sizes[2]) == 1 or not widths[1:]):
        promised, size, head = int(sizes[1]), int(sizes[2]), head[1:]
    lines, words, parts = itertools.chain(head, lines), list[bytes](), list[Array]()
    centres = spreads = np.empty(0, np.float32)
    while some := list(itertools.islice(lines, VECTORS_AT_A_TIME)):
        own, numbers = _parse_vectors(some, max(size, 1), name)
        if not words:
            centres, spreads = numbers.mean(axis=0), numbers.std(axis=0)
            spreads[spreads == 0] = np.median(spreads) or 1
        words += own
        parts.append(_quantised(numbers, centres, spreads))
    keys, kept = _keys_of(words, name)
    if promised not in (None, len(words)):
        warn(
            f"{name}:1: this promises {promised:,} words, but there are {len(words):,}; unless you"
            " cut the file yourself, fetch it again"
        )
    records = np.concatenate(parts)
    parts.clear()
    return VectorTable(keys, records[kept], centres, spreads)


def _filled_lines(source: Source, encoding: str | None) -> Iterator[Numbered]:
    number = 1
    try:
        for block in source:
            lines = beside_data(block, source.name, encoding, number).split(b"\n")[:-1]
            yield from (pair for pair in enumerate(lines, number) if pair[1].strip())
            number += len(lines)
    except NotText:
        raise DataError(
            f"{source.name}: this is not text; save the vectors in word2vec's text format, or take"
            " fastText's .vec file. A .npy file with a row for each token is for --token-vectors"
        ) from None


def _parse_vectors(lines: Sequence[Numbered], size: int, name: str) -> tuple[list[bytes], Floats2]:
    words, rests = zip(*(_word_and_rest(line, size) for _, line in lines), strict=True)
    if (numbers := _numbers(rests, size)) is not None:
        return list(words), numbers
    (number, line), rest = next(
        pair for pair in zip(lines, rests, strict=True) if _numbers([pair[1]], size) is None
    )
    fields = rest.split()
    fault = f"has {counted(len(fields), 'number')} after its word, and not {size:,}"
    if len(fields) == size:
        wrong = next((field for field in fields if _numbers([field], 1) is None), rest)
        fault = f"has {quoted(wrong)}, which is not a number within ±{LARGEST_NUMBER:g}"
    hint = "; for word classes, use --classes" if size <= 2 else ""
    raise DataError(f"{name}:{number}: {quoted(line, 30)} {fault}; {_VECTOR_FORMS}{hint}")


def _word_and_rest(line: bytes, size: int) -> tuple[bytes, bytes]:
    """A word may hold spaces, as a few of GloVe's do, unless it would then end in a number."""
    word, *rest = line.strip().split(None, 1)
    if rest and rest[0].count(b" ") >= size:
        longer, *numbers = line.strip().rsplit(None, size)
        if longer != word and _numbers(longer.split()[-1:], 1) is None:
            return longer, b" ".join(numbers)
    return word, b"".join(rest)


def _numbers(rows: Sequence[bytes], size: int) -> Floats2 | None:
    """None unless each row has so many, and all are usable."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of empty rows, which the shape shows
            numbers = np.loadtxt(rows, np.float32, comments=None, ndmin=2, encoding="latin-1")
    except ValueError:
        return None
    is_sound = numbers.shape == (len(rows), size) and (abs(numbers) <= LARGEST_NUMBER).all()
    return numbers if is_sound else None


def _quantised(numbers: Floats2, centres: Floats, spreads: Floats) -> Array:
    records = np.empty(len(numbers), record_type(len(centres)))
    standard = (numbers - centres) / spreads
    records["step"] = steps = abs(standard).max(axis=1).clip(1e-30) / LEVELS
    records["levels"] = np.rint(standard / steps[:, None])
    records["check"] = checks_of(records)
    return records


def _keys_of(words: list[bytes], name: str) -> tuple[Longs, Longs]:
    """Ascending, each with the first of the entries that have it."""
    if not words:
        raise DataError(f"{name}: this table has no entries; check the name, or fetch it again")
    # JSON may have written an accent as an escape.
    words = [
        word if word.isascii() else composed(word.decode(errors="replace")).encode()
        for word in words
    ]
    return np.unique(Strings.of(words).keys(), return_index=True)
