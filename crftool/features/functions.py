"""The macros that depend on one value alone. Each runs once for each distinct value."""

from __future__ import annotations

import functools
import itertools
import os
import threading
import unicodedata
from collections.abc import Callable

import numpy as np

from crftool.corpus import encodings
from crftool.corpus.index import KeyIndex
from crftool.corpus.patterns import Pattern
from crftool.corpus.schema import LEGACY
from crftool.corpus.strings import Spans, Strings
from crftool.errors import quoted
from crftool.features.wapiti_patterns import compile_pattern, wapiti_function
from crftool.kernels.arrays import Bools, Bytes, Longs, offsets

# What one macro remembers of the values it has met.
MEMO_VALUES = 1 << 17
MEMO_BYTES = 1 << 21

Function = Callable[[bytes], bytes | None]  # None is no feature
Bulk = Callable[[Strings], Strings]


class _ShapeTable(dict[int, str]):
    def __missing__(self, code: int) -> str:
        category = unicodedata.category(chr(code))
        if category in ("Lu", "Lt", "Ll", "Nd"):
            kind = {"Ll": "a", "Nd": "0"}.get(category, "A")
        else:  # letters without case; accents and vowel signs belong to the letter before
            kind = {"L": "x", "M": ""}.get(category[0], chr(code))
        self[code] = kind
        return kind


_SHAPES = _ShapeTable()
kind_in_shape = _SHAPES.__getitem__  # of a code point


def shape(word: str) -> str:
    return "".join([kind for kind, _ in itertools.groupby(word.translate(_SHAPES))])


@functools.lru_cache(1024)
def regex_of(text: bytes) -> Pattern:
    pattern = text.decode(encodings.codec(None if encodings.is_utf8(text) else LEGACY))
    try:
        return Pattern(pattern)
    except ValueError as error:
        raise ValueError(
            f"the pattern {quoted(pattern)} is malformed: {error}; use Python's syntax"
        ) from None


def check_pattern(function: str, pattern: bytes) -> None:
    """Raises ValueError with the cause."""
    if function == "re":
        regex_of(pattern)
    else:
        compile_pattern(pattern)


def is_wapitis(name: str) -> bool:
    return name.partition("-")[0] in ("X", "t", "T", "m", "M")


def value_function(name: str, argument: int | bytes | None, encoding: str | None) -> Function:
    if name == "X":
        return bytes.lower
    if is_wapitis(name) and isinstance(argument, bytes):
        return wapiti_function(name, argument)
    codec = encodings.codec(encoding)
    on_text: Callable[[str], str | None]
    if isinstance(argument, bytes):
        search = regex_of(argument).search

        def on_text(word: str) -> str | None:
            return found[0] if (found := search(word)) else None

    elif isinstance(argument, int):
        part = slice(argument) if name == "prefix" else slice(-argument, None)

        def on_text(word: str) -> str | None:
            return word[part]

    else:
        on_text = str.lower if name == "lower" else shape

    def function(value: bytes) -> bytes | None:
        try:
            result = on_text(value.decode(codec, "surrogateescape"))
            return None if result is None else result.encode(codec, "surrogateescape")
        except UnicodeError:  # a legacy encoding may lack the lower-case letter
            return value

    return function


def ascii_function(name: str, argument: int | bytes | None) -> Bulk | None:
    """What `value_function` gives for ASCII, where a byte is a character, without a call each."""
    if name in ("lower", "X"):
        return lambda values: Strings(_array(values.text.tobytes().lower()), values.starts)
    if name == "shape":
        return _ascii_shapes
    if name not in ("prefix", "suffix") or not isinstance(argument, int):
        return None

    def affixes(values: Strings) -> Strings:
        text, begins, ends = values.spans()
        lengths = np.minimum(ends - begins, min(argument, len(text)))
        span = (begins, begins + lengths) if name == "prefix" else (ends - lengths, ends)
        return Spans(text, *span).take(np.arange(len(values)))

    return affixes


def _array(text: bytes) -> Bytes:
    return np.frombuffer(text, np.uint8)


def _ascii_shapes(values: Strings) -> Strings:
    table = "".join(_SHAPES[code] for code in range(128)).encode() * 2
    kinds = _array(values.text.tobytes().translate(table))
    opens = np.ones(len(kinds) + 1, np.bool_)  # a run
    opens[1:-1] = kinds[1:] != kinds[:-1]
    opens[values.starts] = True
    return Strings(kinds[opens[:-1]], offsets(opens)[values.starts])


class Memo:
    """A function with its recent results, so that `tag` pays for a word once, not once a batch."""

    def __init__(self, function: Function, on_ascii: Bulk | None = None) -> None:
        self.function, self.on_ascii = function, on_ascii
        self._lock = threading.Lock()
        self._text = np.empty(MEMO_BYTES, np.uint8)
        self._starts = np.zeros(MEMO_VALUES + 1, np.int64)
        self._present = np.empty(MEMO_VALUES, np.bool_)
        self._index = KeyIndex()

    def apply(self, values: Strings, keys: Longs) -> tuple[Strings, Bools]:
        """The result for each of the distinct `values`, and whether it has one."""
        with self._lock:
            ids = self._index.find(keys)
            if (ids < 0).any() and not self._learn(values, keys, np.flatnonzero(ids < 0)):
                self._index = KeyIndex()
                return self._compute(values)
            ids = self._index.find(keys)
            known = Spans(self._text, self._starts[:-1], self._starts[1:])
            return known.take(ids), self._present[ids]

    def _learn(self, values: Strings, keys: Longs, new: Longs) -> bool:
        """False if there is no room."""
        count, used = len(self._index), self._starts[len(self._index)]
        unseen = values.take(new)
        if count + len(new) > MEMO_VALUES or used + len(unseen.text) > MEMO_BYTES:
            return False
        results, present = self._compute(unseen)
        if used + len(results.text) > MEMO_BYTES:
            return False
        self._text[used : used + len(results.text)] = results.text
        self._starts[count : count + len(new) + 1] = used + results.starts
        self._present[count : count + len(new)] = present
        self._index.add(keys[new])
        return True

    def _compute(self, values: Strings) -> tuple[Strings, Bools]:
        order = np.arange(len(values))
        others = encodings.beyond_ascii(values) if self.on_ascii else order
        results = list(map(self.function, values.take(others).tolist()))
        present = np.ones(len(values), np.bool_)
        present[others] = [result is not None for result in results]
        strings = Strings.of([result or b"" for result in results])
        if not self.on_ascii:
            return strings, present
        order[others] = len(values) + np.arange(len(others))
        return Strings.join([self.on_ascii(values), strings]).take(order), present


@functools.lru_cache(128)
def memo(name: str, argument: int | bytes | None, encoding: str | None) -> Memo:
    return Memo(value_function(name, argument, encoding), ascii_function(name, argument))


if hasattr(os, "register_at_fork"):  # another thread may hold the lock of one
    os.register_at_fork(after_in_child=memo.cache_clear)
