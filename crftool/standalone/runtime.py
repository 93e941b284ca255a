"""crftool exports this tagger as one file, with a model in it. It needs only Python 3.10 or later.

    tag_text(text)   the spans in raw text, with their offsets and confidences
    tag(rows)        the label of each token of a sentence
    spans(rows)      the spans of a sentence
    marginals(rows)  for each token, the probability of every label

A row is a word, or a list of a token's columns. If the model has no template, it is a feature
dict. Run as a script, this reads lines of text and prints a JSON object for each.

Keep your own code in another file, since the next export replaces this one.
"""

# ruff: noqa: B905
# A keyword would slow every `zip`.

from __future__ import annotations

import re
import sys
import warnings
import zlib
from array import array
from binascii import a2b_base64
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from itertools import accumulate, groupby, pairwise, product, repeat
from math import dist, exp, frexp, trunc
from operator import add, getitem, mul, sub
from struct import Struct
from unicodedata import category, normalize

TYPE_CHECKING = False  # importing `typing` would take a fifth of the time to a first answer
if TYPE_CHECKING:
    from typing import Any

    Span = dict[str, Any]
    Value = str | None  # of a macro; None gives no attribute
    Read = tuple[int, str, int]  # a source, where its rows count from, and an offset
    Attributes = list[tuple[int, float]]  # rows of weights, each with a factor
    Place = tuple[int, int]  # where a token begins and ends
    Vector = Sequence[float]

__all__ = ["marginals", "spans", "tag", "tag_text"]


def tag_text(text: str) -> list[Span]:
    """Each span has `start` and `end`, which count tokens, `start_char` and `end_char`, which
    index the text, and `type`, `text` and `confidence`.
    """
    return _TAGGER.spans_in(text)


def tag(rows: Iterable[Any]) -> list[str]:
    """The label of each token of one sentence."""
    found: list[str] = []
    for _, lattice in _TAGGER.sentences(rows):
        found += map(_TAGGER.labels.__getitem__, lattice.labels()) if lattice else [_TAGGER.mark]
    return found


def spans(rows: Iterable[Any]) -> list[Span]:
    """The chunks of one sentence, if the labels mark any. They have no offsets in characters."""
    found, first = [], 0
    for own, lattice in _TAGGER.sentences(rows):
        for start, end, kind, sure in lattice.chunks() if lattice and _TAGGER.has_chunks else ():
            text = " ".join(row[0] for row in own[start:end]) if _TAGGER.columns else None
            places = {"start": first + start, "end": first + end}
            found.append({**places, "type": kind, "text": text, "confidence": sure})
        first += len(own)
    return found


def marginals(rows: Iterable[Any]) -> list[dict[str, float]]:
    """For each token of one sentence, the probability of every label."""
    found, names = [], _TAGGER.labels[: _TAGGER.learnt]
    for _, lattice in _TAGGER.sentences(rows):
        if lattice:
            found += [dict(zip(names, own)) for own in lattice.marginals()]
        else:
            found.append(dict.fromkeys(names, 0.0) | {_TAGGER.mark: 1.0})
    return found


# Tables


class _Memo(dict):  # type: ignore[type-arg]
    """The results of a function. When it is full it forgets them all, which changes no answer."""

    def __init__(self, function: Callable[[Any], Any], most: int = 1 << 14) -> None:
        self._function, self._most = function, most

    def __missing__(self, key: Any) -> Any:
        if len(self) >= self._most:
            self.clear()
        result = self[key] = self._function(key)
        return result


def _array(packed: Any) -> array[Any]:
    numbers = array(packed["type"], zlib.decompress(a2b_base64(packed["data"])))
    if sys.byteorder == "big":
        numbers.byteswap()
    return numbers


def _utf8(text: str) -> bytes:
    try:
        return text.encode("utf-8", "surrogateescape")
    except UnicodeError:  # half of a surrogate pair
        return text.encode("utf-8", "backslashreplace")


class _Index:
    """It has no text, but only a hash of each (Karp and Rabin, 1987)."""

    def __init__(self, table: Any) -> None:
        self._lows, self._highs = _array(table["lows"]), _array(table["highs"])
        self._mask = 256**self._highs.itemsize - 1

    def find(self, text: str) -> int | None:
        key, lows = 0, self._lows
        for byte in _utf8(text):
            key = (key * 0x0B5AD4ECEDA1CE2A + byte + 1) % 0x1FFFFFFFFFFFFFFF
        at = bisect_left(lows, low := key & 0xFFFFFFFF)
        while at < len(lows) and lows[at] == low:
            if self._highs[at] == key >> 32 & self._mask:
                return at
            at += 1
        return None

    def __contains__(self, text: str) -> bool:
        return self.find(text) is not None


class _WordTable(_Index):
    """Of classes or of vectors."""

    def __init__(self, table: Any) -> None:
        super().__init__(table)
        self.classes = table.get("classes")
        self.ids, self.steps, self.levels = (
            _array(table[name]) if name in table else array("B")
            for name in ("ids", "steps", "levels")
        )

    def find_word(self, word: str) -> int | None:
        """As it is written, capitalised or in lower case. A headline's is capitalised first."""
        word = normalize("NFC", word)
        forms = dict.fromkeys([_recased(word), word, word.capitalize(), word.lower()])
        return next((entry for entry in map(self.find, forms) if entry is not None), None)

    def class_of(self, _: int, word: str) -> Value:
        return None if (entry := self.find_word(word)) is None else self.classes[self.ids[entry]]

    def vector_of(self, word: str) -> tuple[Vector, float] | None:
        """Its numbers, and what they are to be multiplied by."""
        if (entry := self.find_word(word)) is None:
            return None
        size = len(self.levels) // len(self.steps)
        return self.levels[entry * size : (entry + 1) * size], self.steps[entry]


def _recased(word: str) -> str:
    return word.capitalize() if len(word) > 3 and word.isupper() else word


class _Embeddings(_Index):
    """A word's vector is the mean of its pieces', and its classes are the nearest centres."""

    def __init__(self, table: Any) -> None:
        super().__init__(table)
        self._table, self._rows, self._size = table, _array(table["rows"]), table["size"]
        self.vector_of = _Memo(self._composed).__getitem__

    def class_of(self, clustering: int, word: str) -> Value:
        if not (found := self.vector_of(word)):
            return None
        distances = list(map(dist, repeat(found[0]), self._centres[clustering]))
        return str(distances.index(min(distances)))

    @cached_property
    def _centres(self) -> list[list[Vector]]:
        numbers = (map(float, _array(own)) for own in self._table["centres"])
        return [list(zip(*[own] * self._size)) for own in numbers]

    def _composed(self, word: str) -> tuple[Vector, float] | None:
        word, size = _recased(normalize("NFC", word)), self._size
        word = word.lower() if self._table["lowers"] else word
        if self._table["strips_accents"]:
            word = "".join(c for c in normalize("NFD", word) if category(c) != "Mn")
        rows = [self._rows[at * size : (at + 1) * size] for at in self._pieces(_utf8(word))]
        means = ((2 * sum(column) + len(rows)) // (2 * len(rows)) for column in zip(*rows))
        return (tuple(map(float, means)), 1) if rows else None

    def _pieces(self, word: bytes) -> list[int]:
        """Each is the longest that fits. One that begins a word follows a space."""
        found, at = list[int](), 0
        while at < len(word) and len(found) < 16:
            opens = not at or (word[at - 1] < 0x80 and not word[at - 1 : at].isalnum())
            ends, after = range(min(at + 48, len(word)), at, -1), at + 1
            for lead, end in product((b" ", b"") if opens else (b"", b" "), ends):
                piece = self.find((lead + word[at:end]).decode("utf-8", "surrogateescape"))
                if piece is not None:
                    found, after = [*found, piece], end
                    break
            at = after
        return found


class _Weights:
    """An attribute is the name of a template's line and a text. It has a row of weights."""

    def __init__(self, table: Any, unit: float) -> None:
        self._index, self._names = _Index(table), _array(table["names"])
        self._texts, self._rows = (
            array("I", accumulate(_array(table[lengths]), initial=0))
            for lengths in ("texts", "rows")
        )
        self._columns, self._weights = _array(table["columns"]), _array(table["weights"])
        self._scale, self.width, self.lines = table["step"] / unit, table["width"], table["lines"]
        self.with_text = _Memo(self._with_text)
        # An induced model's attributes are tests, and its rows belong to conjunctions of those.
        self._tests = _array(table["tests"]) if "tests" in table else None
        self._conjunctions: dict[int, list[tuple[int, list[int]]]] = {}
        for row, tests in enumerate(table.get("conjunctions", ())):
            self._conjunctions.setdefault(tests[-1], []).append((row, tests))
        # One integer holds a score for every column, so that one addition adds them all.
        lane, self._bits = ("i", 32) if self._weights.typecode == "h" else ("q", 64)
        self._lanes = Struct(f"<{self.width}{lane}")
        self._signs = int.from_bytes((bytes(self._bits // 8 - 1) + b"\x80") * self.width, "little")

    def _with_text(self, text: str) -> dict[int, int]:
        """The attributes that have it, by their names."""
        if (entry := self._index.find(text)) is None:
            return {}
        begin, end = self._texts[entry : entry + 2]
        return dict(zip(self._names[begin:end], range(begin, end)))

    def rows_of(self, attributes: Attributes) -> Attributes:
        if self._tests is None:
            return attributes
        passed = {self._tests[attribute] for attribute, _ in attributes}
        likely = (one for test in passed for one in self._conjunctions.get(test, ()))
        return [(row, 1) for row, tests in likely if passed.issuperset(tests)]

    def add(self, scores: list[float], row: int, factor: float) -> None:
        for at in range(self._rows[row], self._rows[row + 1]):
            scores[self._columns[at]] += self._weights[at] * self._scale * factor

    def packed(self, row: int) -> int:
        total, scale = 0, self._scale
        for at in range(self._rows[row], self._rows[row + 1]):
            weight = self._weights[at] if self._bits == 32 else round(self._weights[at] * scale)
            total += weight << self._bits * self._columns[at]
        return total

    def unpacked(self, totals: Iterable[int]) -> list[Vector]:
        unpack, size, signs = self._lanes.unpack, self._lanes.size, self._signs
        return [unpack((total + signs ^ signs).to_bytes(size, "little")) for total in totals]


# Tokens and sentences

_STOPS, _WIDE_STOPS = ".!?…։؟۔।።", "。！？｡"  # after a wide one, no space is needed
_CLOSER = """[ \xa0\u202f]?["'”’»)\\]」』）】](?!\\w)|[”’」』）】]"""
_STOP = f"([{_STOPS}{_WIDE_STOPS}\n])(?!\0)(?:{_CLOSER})*(\\s*)"
_NAMING = r"[^\W\d_]"
_UNSPACED = (  # scripts that put no space between words
    *((0x0E00, 0x0EFF), (0x1000, 0x109F), (0x1780, 0x17FF), (0x3005, 0x312F)),
    *((0x31F0, 0x9FFF), (0xF900, 0xFAFF), (0xFF66, 0xFF9D), (0x20000, 0x3FFFF)),
)
# What extends a character though its category does not say so.
_MARKS = (0x0E33, 0x0E33), (0x0EB3, 0x0EB3), (0x1160, 0x11FF), (0xFF9E, 0xFF9F), (0x1F3FB, 0x1F3FF)
_KINDS = {"L": "letter", "Pc": "letter", "Nl": "letter", "N": "digit", "M": "mark", "Cf": "mark"}
_IN_WORD = "letter", "digit"


def _kind_of(character: str) -> str:
    code, name = ord(character), category(character)
    if character.isspace():
        return "space"
    if 0x1F1E6 <= code <= 0x1F1FF:
        return "flag"
    if any(low <= code <= high for low, high in _MARKS):
        return "mark"
    kind = "symbol" if code == 0x200B else _KINDS.get(name) or _KINDS.get(name[0], "symbol")
    is_unspaced = kind == "letter" and any(low <= code <= high for low, high in _UNSPACED)
    return "unspaced" if is_unspaced else kind


def _compiled(pattern: str) -> re.Pattern[str]:
    with warnings.catch_warnings():  # of what a future Python may do with [[ and the like
        warnings.simplefilter("ignore")
        return re.compile(pattern)


class _Tokeniser:
    def __init__(self, rules: Any) -> None:
        self._rule, self._joiners = rules["rule"], rules["joiners"]
        self._known = _Index(rules["known"])  # abbreviations and clitics
        self._keeps_breaks, self._cuts_sentences = rules["keeps_breaks"], rules["cuts_sentences"]
        self._pattern = _compiled(rules["pattern"] or r"\S+")
        self._kinds = _Memo(_kind_of)

    def tokens(self, text: str) -> list[Place]:
        """Where each begins and ends."""
        if self._rule in (None, "whitespace"):
            return [
                match.span()
                for match in self._pattern.finditer(text)
                if match[0].strip() or (self._keeps_breaks and "\n" in match[0])
            ]
        kinds = list(map(self._kinds.__getitem__, text))
        joined, in_word = self._join(text, kinds)
        if self._joiners:
            self._refine(text, joined, in_word)
        for at in range(1, len(text) if self._rule == "subwords" else 0):
            rises = text[at - 1].islower() and text[at].isupper()
            joined[at] &= not (rises or {kinds[at - 1], kinds[at]} == {*_IN_WORD})
        found: list[Place] = []
        for at, kind in enumerate(kinds):
            if kind != "space":
                goes_on = joined[at] and at and kinds[at - 1] != "space"
                found.append((found.pop()[0] if goes_on else at, at + 1))
        return found

    def _join(self, text: str, kinds: list[str]) -> tuple[list[bool], list[bool]]:
        """Whether each character is joined to the one before, and whether it is in a word.

        Accents and emoji are joined as in Unicode's annex 29. So are runs of letters and digits,
        numbers such as 1,024.5, and the likes of ... and --.
        """
        joined, in_word, has_words = [False], [False], self._rule != "characters"
        last, last_kind, earlier_kind, flags = "\n", "space", "space", 0
        for character, kind in zip(text, kinds):
            flags = flags + 1 if kind == "flag" else 0
            joins = (
                (kind == "mark" and last_kind != "space")
                or (kind == "symbol" and last == "\u200d" and character > "\u2100")
                or (kind == "flag" and flags % 2 == 0)
            )
            kind = last_kind if joins else kind
            if has_words and last_kind == "symbol":
                joins |= character == last and character in ".-`'"
                is_number = kind == earlier_kind == "digit" and last in ".,"
                is_inner = kind in _IN_WORD and earlier_kind in _IN_WORD and last in self._joiners
                if is_number or is_inner:
                    joined[-1] = in_word[-1] = True
            joined.append(joins or (has_words and in_word[-1] and kind in _IN_WORD))
            in_word.append(kind in _IN_WORD)
            last, last_kind, earlier_kind = character, kind, last_kind
        return [*joined[1:], False, False], in_word[1:]

    def _refine(self, text: str, joined: list[bool], in_word: list[bool]) -> None:
        """An abbreviation keeps its stop, and a known clitic becomes a token."""
        for stop in re.finditer(r"(?s)(?<=.)\.", text if "." in self._joiners else ""):
            at = begin = stop.start()
            if in_word[at - 1] and not in_word[at] and not joined[at + 1]:
                while joined[begin := begin - 1]:
                    pass
                joined[at] |= self._keeps_stop(text[begin : at + 1], text[at + 1 : at + 3])
        was_joined = joined.copy()
        for apostrophe in re.finditer("['’]", text if "'" in self._joiners else ""):
            at = apostrophe.start()
            begin, end = max(at - 1, 0), at + 2
            while was_joined[begin] and begin > at - 16:
                begin -= 1
            while was_joined[end] and end < at + 16:
                end += 1
            left, right = _lower(text[begin:at]), _lower(text[at + 1 : end] or "\n")
            if in_word[at] and f"{left[-1]}'{right}" in self._known:  # as in n't
                joined[at - 1] = False
            elif f"'{right}" in self._known:
                joined[at], joined[at + 1] = False, True
            elif f"{left}'" in self._known:
                joined[at], joined[at + 1] = True, False

    def _keeps_stop(self, word: str, after: str) -> bool:
        is_inner = word[-2].isalpha() and after.startswith((",", ";", ":", " .", " ,"))
        are_initials = re.fullmatch(rf"(?![a-z]\.\Z)({_NAMING}\.)+", word)
        return is_inner or bool(are_initials) or word in self._known

    def sentences(self, text: str, tokens: list[Place]) -> list[int]:
        """The first token of each, and then the end. If unsure, it does not cut."""
        firsts = {0, len(tokens)}
        for found in re.finditer(_STOP, text) if self._cuts_sentences else ():
            (stop, spaces), following = found.groups(), text[found.end() : found.end() + 1]
            cuts = (stop + spaces).count("\n") > 1
            if not cuts and stop != "\n" and following not in f"{_STOPS}{_WIDE_STOPS},;:)，、":
                cuts = stop in _WIDE_STOPS or bool(spaces and not following.islower())
                cuts = cuts and not (stop == "." and self._is_shortened(text, found.start()))
            if cuts:
                firsts.add(bisect_left(tokens, (found.end(), 0)))
        return sorted(firsts)

    def _is_shortened(self, text: str, stop: int) -> bool:
        """Whether the word before is a small number, an initial, a title or an abbreviation."""
        before = text[max(stop - 21, 0) : stop]
        found = re.search(r"([\w.]+) ?\n?\Z", before)
        if not found or len(found[0]) > 20:
            return False
        if not re.fullmatch(rf"{_NAMING}+(\.{_NAMING}+)*", word := found[1]):
            return word.isdecimal() and len(word) <= 2
        looks_short = re.fullmatch(r"[A-Z][b-df-hj-np-tv-xz]*|[^a-z][a-z]|([^.]{1,2}\.)*.", word)
        is_cased = any(letter.lower() != letter.upper() for letter in word)
        return bool(looks_short and is_cased) or word.isdigit() or f"{word}." in self._known


def _lower(word: str) -> str:
    """A sigma is final only as the last of several letters."""
    small = "".join(map(str.lower, word))
    return f"{small[:-1]}ς" if word[1:].endswith("Σ") else small


def _as_cell(token: str) -> str:
    """As training saw it in a column."""
    if token.isspace():
        return r"\n"
    return re.sub("[\ud800-\udfff]", "\ufffd", re.sub("[\t\n\r\0]", " ", token))


# Macros


def _shape_of(code: int) -> str:
    name = category(chr(code))
    shapes = {"Lu": "A", "Lt": "A", "Ll": "a", "Nd": "0", "L": "x", "M": ""}
    return shapes.get(name, shapes.get(name[0], chr(code)))


def _wapiti(pattern: Any, word: str) -> Value:
    """Wapiti's %t and %m, which work on bytes. An item that is given up may stay counted."""
    name, items, data = pattern["name"], pattern["items"], _utf8(word)

    def attempt(item: int, at: int, counted: int) -> tuple[bool, int]:
        if item == len(items):
            return True, counted
        members, repeats = items[item]
        if not members:
            return at == len(data), counted
        while repeats == "*" and not (result := attempt(item + 1, at, counted))[0]:
            if at == len(data) or members[data[at]] == "0":
                return False, counted + 1
            at, counted = at + 1, counted + 1
        if repeats == "*":
            return result
        if at == len(data) or members[data[at]] == "0":
            return attempt(item + 1, at, counted) if repeats else (False, counted + 1)
        matched, counted = attempt(item + 1, at + 1, counted + 1)
        return attempt(item + 1, at, counted - 1) if repeats and not matched else (matched, counted)

    tries = (
        (at, *attempt(0, at, 0)) for at in range(1 if pattern["is_anchored"] else len(data) + 1)
    )
    begin, matched, length = next((one for one in tries if one[1]), (0, False, 0))
    if name in ("t", "T"):
        return "true" if matched else "false"
    if name.endswith("-within" if begin + length > len(data) else "-overrun"):
        return None
    match = data[begin : begin + length]
    return (match.lower() if name[0] == "M" else match).decode("utf-8", "surrogateescape")


def _function(kind: str, argument: Any, tables: list[Any]) -> Callable[[str], Value]:
    """A macro that depends on one value alone."""
    if kind == "re":
        search = _compiled(argument).search
        return lambda word: found[0] if (found := search(word)) else None
    if kind == "class":
        table, clustering = argument
        return partial(tables[table].class_of, clustering)
    shapes = _Memo(_shape_of)
    functions: dict[str, Callable[[str], Value]] = {
        "x": str,
        "lower": str.lower,
        "shape": lambda word: "".join([own for own, _ in groupby(word.translate(shapes))]),
        "prefix": lambda word: word[:argument],
        "suffix": lambda word: word[-argument:],
        "X": lambda word: _utf8(word).lower().decode("utf-8", "surrogateescape"),
        "wapiti": partial(_wapiti, argument),
    }
    return functions[kind]


class _WordList:
    def __init__(self, table: Any) -> None:
        self._entries, self._firsts = (
            _Memo(_Index(table[name]).__contains__) for name in ("entries", "firsts")
        )
        self._lengths = table["lengths"]

    def places(self, words: Sequence[Any]) -> list[Value]:
        """The longest entry that covers a token counts, and of those the earliest."""
        found: list[Value] = [None if w is None or not self._entries[w] else "S" for w in words]
        firsts = [at for at, word in enumerate(words) if word is not None and self._firsts[word]]
        for length, at in product(self._lengths, firsts[::-1]):
            if len(run := words[at : at + length]) == length and None not in run:
                text = " ".join(run)
                if text.count(" ") == length - 1 and self._entries[text]:
                    found[at : at + length] = "B" + "I" * (length - 2) + "E"
        return found


class _Sentence:
    """It has a column for each source of values, with so many rows of padding at each end."""

    def __init__(self, rows: Sequence[Any], first: int, reach: int) -> None:
        self.rows, self._reach = rows, reach
        self.first = first  # its first token's place in the document
        self.columns: dict[int, Sequence[Any]] = {}

    def read(self, read: Read) -> Sequence[Any]:
        """At each token."""
        source, anchor, offset = read
        if anchor:
            return [self.at(read, 0)] * len(self.rows)
        first = self._reach + offset
        return self.columns[source][first : first + len(self.rows)]

    def at(self, read: Read, token: int) -> Any:
        source, anchor, offset = read
        origin = 0 if anchor == "first" else len(self.rows) - 1 if anchor else token
        return self.columns[source][self._reach + origin + offset]


def _from_document(kind: str, sentence: _Sentence, words: Sequence[Value], past: Any) -> list[Any]:
    """For each token, those that it reads elsewhere in the document; or %header's values.

    `past` is a dict, which this source keeps from one sentence to the next.
    """
    tokens = [(sentence, token) for token in range(len(sentence.rows))]
    if kind == "header":
        values = [word for word in dict.fromkeys(words) if word is not None]
        return [past.setdefault(kind, values[:64])] * len(tokens)
    if kind == "opening":
        opening = past.setdefault(kind, tokens[:3])
        return [opening if sentence.first else []] * len(tokens)
    pairs = list(zip(words, tokens))
    if kind == "first":
        return [[] if word is None else past.setdefault(word, [own]) for word, own in pairs]
    found = [
        [(other, at) for other, at in past.get(word, ()) if place - other.first - at <= 1000]
        for place, word in enumerate(words, sentence.first)
    ]
    for word, own in pairs:
        if word is not None:
            past[word] = [own, *past.get(word, ())][:3]
    return found


def _text_of(values: Sequence[Any], literals: Sequence[str]) -> str:
    return "".join(map(add, values, literals))


def _number(name: str, value: Any) -> float:
    try:
        is_odd = isinstance(value, str) and ("_" in value or not value.isascii())
        number = float("nan" if is_odd else value)
    except (TypeError, ValueError, OverflowError):
        number = float("nan")
    if not abs(number) <= 1e12:
        raise ValueError(f"{name} is {value!r}; give a number between -1e12 and 1e12")
    return number


def _named(item: Any, prefix: str = "") -> Iterator[tuple[str, float]]:
    """The attributes in a feature dict or a list, by python-crfsuite's rules."""
    if not isinstance(item, Mapping):
        if hasattr(item, "dtype") and item.dtype.kind in "biuf":  # one of NumPy's arrays
            item = {str(at): number for at, number in enumerate(item.ravel().tolist())}
        elif isinstance(item, str | bytes) or not isinstance(item, Iterable):
            raise TypeError(f"{item!r} is not a token's features; give a dict, or a list")
        else:
            yield from ((prefix + _name(name), 1) for name in item)
            return
    for key, value in item.items():
        name = prefix + (key if type(key) is str else _name(key))
        if isinstance(value, str | bytes):
            yield f"{name}:{_name(value)}", 1
        elif isinstance(value, bool):
            yield name, value
        elif isinstance(value, Mapping | list | set) or getattr(value, "ndim", 0) > 0:
            yield from _named(value, f"{name}:")
        else:
            yield name, _number(f"the feature {name!r}", value)


def _name(name: object) -> str:
    if isinstance(name, bytes):
        return name.decode("utf-8", "surrogateescape")
    if not isinstance(name, str):
        raise TypeError(f"{name!r} cannot name a feature; give a string")
    return str.__str__(name)


class _Template:
    """Gives the tokens of a sentence their attributes and their scores."""

    def __init__(self, model: Any) -> None:
        unit, padding = model["unit"], model["padding"]
        whole = accumulate(model["tables"], lambda last, own: own if "lows" in own else last | own)
        tables = [(_Embeddings if "rows" in one else _WordTable)(one) for one in whole]
        self.nodes, self.edges = _Weights(model["nodes"], unit), _Weights(model["edges"], unit)
        self._composes, self._takes_attributes = model["composes"], not model["columns"]
        self._reach, self._padding = len(padding) // 2, padding
        self._shared, self._offsets = model["shared"], model["offsets"]
        self._lists = list(map(_WordList, model["lists"]))
        self._steps, self._contexts, self._blank = [], [], []
        for source, (kind, reads, argument, of_word) in enumerate(model["sources"]):
            is_function = len(reads) == 1 and kind not in ("in", "header", "first", "earlier")
            function = _function(kind, argument, tables) if is_function else None
            self._blank.append(argument if kind == "constant" else None)
            if not of_word:
                self._contexts.append((source, kind, reads, argument, function))
            elif kind != "constant":
                self._steps.append((source, function, reads[0][0] if reads else argument))
        most = (1 << 20) // (self.nodes.width + 32)  # words to remember
        self._packed = _Memo(self.nodes.packed, most)
        self._groups = [
            (group["sources"], _Memo(partial(self._folded, group), most // 16))
            for group in model["groups"]
        ]
        self._lines, self._others = [], []  # the first kind are added by `map` and `sum` alone
        for line in self.nodes.lines:
            if line["number"] or line["many"] is not None or "tests" in model["nodes"]:
                self._others.append(line)
            else:
                scores = _Memo(partial(self._scores_of, line), most // 4)
                self._lines.append((line["reads"], scores.__getitem__))
        self._vectors = [
            (own["read"], _Memo(self._vector_scorer(own, tables[own["table"]], unit), most))
            for own in model["vectors"]
        ]
        self._words = _Memo(self._word, most)
        pads = list(map(self._summed, padding))
        self._before, self._after = pads[: self._reach], pads[self._reach :]
        # A word's scores at each offset are read as further sources, with negative numbers.
        self._sums = [(-1 - slot, "", offset) for slot, offset in enumerate(self._offsets)]
        self._sources = [*self._shared, *(source for source, _, _ in self._sums)]

    def sentence(self, rows: Sequence[Any], first: int, past: dict[int, Any]) -> _Sentence:
        """`first` counts the document's earlier tokens, and `past` is what it keeps of them."""
        own = [()] * len(rows) if self._takes_attributes else rows
        words = zip(*self._before, *map(self._words.__getitem__, own), *self._after)
        sentence = _Sentence(rows, first, self._reach)
        sentence.columns.update(zip(self._sources, words))
        for source, kind, reads, argument, function in self._contexts:
            values: Sequence[Any] = sentence.read(reads[0]) if reads else rows
            if kind == "in":
                values = self._lists[argument].places(values)
            elif kind == "told":
                mentions = (found[argument] if found[argument:] else None for found in values)
                values = [one and one[0].at(reads[1], one[1]) for one in mentions]
            elif function:
                values = [None if value is None else function(value) for value in values]
            elif kind != "every":
                values = _from_document(kind, sentence, values, past.setdefault(source, {}))
            column = [row[source] for row in self._padding]
            column[self._reach : self._reach] = values
            sentence.columns[source] = column
        return sentence

    def scores(self, sentence: _Sentence) -> list[Vector]:
        """Of each token, by column."""
        read, nodes = sentence.read, self.nodes
        parts: list[Iterable[int]] = list(map(read, self._sums))
        parts += [map(find, zip(*map(read, reads))) for reads, find in self._lines]
        if not (self._others or self._vectors or self._takes_attributes):
            return nodes.unpacked(map(sum, zip(*parts)))
        tokens = self.attributes(nodes, self._others, sentence)
        parts.append([sum(self._packed[row] for row, n in own if n == 1) for own in tokens])
        scores = list(map(list, nodes.unpacked(map(sum, zip(*parts)))))
        for own, attributes in zip(scores, tokens):
            for row, factor in attributes:
                if factor != 1:
                    nodes.add(own, row, factor)
        for words, vectors in self._vectors:
            for own, word in zip(scores, read(words)):
                if word is not None and (more := vectors[word]):
                    own[:] = map(add, own, more)
        return list(scores)

    def attributes(self, weights: _Weights, lines: Any, sentence: _Sentence) -> list[Attributes]:
        """Those that some lines give each token, with any that it came with."""
        found: list[Attributes] = [[] for _ in sentence.rows]
        if self._takes_attributes and weights is self.nodes:
            for own, item in zip(found, sentence.rows):
                for name, factor in _named(item):
                    if factor and 0 in (known := weights.with_text[name.partition("\0")[0]]):
                        own.append((known[0], factor))
        for line in lines:
            columns = list(map(sentence.read, line["reads"]))
            name, many = line["name"], line["many"]  # the latter is a read that gives a list
            for token, own in enumerate(found):
                if None in (values := [column[token] for column in columns]):
                    continue
                cell = sentence.at(line["number"], token) if line["number"] else 1
                factor = _number("a cell that %num reads", cell)
                for value in [None] if many is None else values[many]:
                    each = values if many is None else [*values[:many], value, *values[many + 1 :]]
                    if name in (known := weights.with_text[_text_of(each, line["literals"])]):
                        own.append((known[name], factor))
        return list(map(weights.rows_of, found))

    def _word(self, row: str | tuple[str, ...]) -> tuple[Any, ...]:
        cells = (row,) if isinstance(row, str) else row
        values: list[Any] = self._blank.copy()
        for source, function, given in self._steps:
            if function is None:
                values[source] = normalize("NFC", cells[given]) if self._composes else cells[given]
            elif values[given] is not None:
                values[source] = function(values[given])
        return self._summed(values)

    def _summed(self, values: list[Value]) -> tuple[Any, ...]:
        """The values that other tokens need, and then the word's scores at each offset."""
        sums, value_of = [0] * len(self._offsets), values.__getitem__
        for sources, folded in self._groups:
            for slot, scores in folded[tuple(map(value_of, sources))]:
                sums[slot] += scores
        return *map(value_of, self._shared), *sums

    def _folded(self, group: Any, values: tuple[Value, ...]) -> list[tuple[int, int]]:
        if None in values:
            return []
        known = self.nodes.with_text[_text_of(values, group["literals"])]
        return [(slot, self._packed[known[name]]) for name, slot in group["lines"] if name in known]

    def _scores_of(self, line: Any, values: tuple[Value, ...]) -> int:
        if None in values:
            return 0
        row = self.nodes.with_text[_text_of(values, line["literals"])].get(line["name"])
        return 0 if row is None else self._packed[row]

    def _vector_scorer(self, line: Any, table: Any, unit: float) -> Callable[[str], Vector]:
        weights = _array(line["weights"])
        size = len(weights) // self.nodes.width - 1

        def scores(word: str) -> Vector:
            if not (found := table.vector_of(word)):
                return []
            levels, step = found
            return [
                (sum(map(mul, levels, weights[at : at + size])) * step + weights[at + size]) / unit
                for at in range(0, len(weights), size + 1)
            ]

        return scores


# Lattices. Scores are counted in the model's unit.

_FORBIDDEN = -1e100
_SLACK = 5e-4  # the probability that the paths which a confidence leaves out may have, in all


class _Transitions:
    """The scores from the cells of one token to those of the next."""

    def __init__(self, rows: Sequence[Vector], chain: _Chain) -> None:
        self.rows, self.columns, self._unit = rows, list(zip(*rows)), chain.unit
        self._may_pack = not chain.threshold  # under which a probability's last digits can decide
        self.margins = _Memo(self._margins)

    def _margins(self, top: int) -> list[float]:
        """The most by which a step to each cell can beat one to this cell."""
        return [max(map(sub, column, self.columns[top])) for column in self.columns]

    @cached_property
    def forward(self) -> _Matrix:
        top, unit = max(map(max, self.rows)), self._unit
        rows = [[exp((score - top) * unit) for score in row] for row in self.rows]
        return _Matrix(rows, self._may_pack)

    @cached_property
    def backward(self) -> _Matrix:
        return _Matrix(list(zip(*self.forward.rows)), self._may_pack)


class _Matrix:
    """Of numbers from 0 to 1. Unless some are tiny, each row is also packed into one integer, which
    Python multiplies and adds five times as fast. Products then keep 16 bits.
    """

    def __init__(self, rows: Sequence[Vector], may_pack: bool) -> None:
        self.rows, self._columns = rows, list(zip(*rows))
        spread = max(map(sum, self._columns)) / (min(map(min, rows)) or 1e-300)
        self.is_packed, self._most = may_pack and spread < 2**36, 1.0
        if self.is_packed:
            bits = frexp(spread)[1] + 16
            spare = max(2 * bits - 56, 0) // 8  # the low bytes of a product, which are not read
            self._lanes = Struct("<" + f"{spare}xQ" * len(self._columns))
            self._most, top = 2.0**bits, 2.0 ** (63 + 8 * spare - bits)
            self._gain = top / 256**spare
            lanes = ((int(x * top).to_bytes(8 + spare, "little") for x in row) for row in rows)
            self._packed = [int.from_bytes(b"".join(row), "little") for row in lanes]

    def times(self, vector: Vector, rows: Sequence[int] | None = None) -> tuple[Vector, float]:
        """The vector times each column, all multiplied by a gain; and that gain.

        If it `is_packed`, the vector may have a number for only some rows.
        """
        factor = self._most / sum(vector)
        scaled = map(mul, vector, repeat(factor))
        if not self.is_packed:
            vector = list(scaled)
            return [sum(map(mul, vector, column)) for column in self._columns], factor
        packed = map(self._packed.__getitem__, rows) if rows else self._packed
        total = sum(map(mul, map(trunc, scaled), packed)).to_bytes(self._lanes.size, "little")
        return self._lanes.unpack(total), factor * self._gain


class _Chunker:
    """How labels mark chunks, by conlleval's rules."""

    def __init__(self, rules: Any) -> None:
        self.types, self.type_of = rules["types"], rules["type_of"]
        self._opens, self._closes = rules["opens"], rules["closes"]
        self.members, self.steps = _Memo(self._members), _Memo(self._steps)

    def goes_on(self, before: int, label: int) -> bool:
        is_same = self.type_of[before] == self.type_of[label]
        return is_same and not (self._closes[before] or self._opens[label])

    def chunks(self, labels: list[int]) -> list[tuple[int, int, int]]:
        cuts = [t for t in range(1, len(labels)) if not self.goes_on(labels[t - 1], labels[t])]
        runs = pairwise([0, *cuts, len(labels)])
        return [(a, b, kind) for a, b in runs if (kind := self.type_of[labels[a]]) >= 0]

    def _members(self, key: tuple[int, Sequence[int]]) -> list[int]:
        """The cells of a type, among those that show these labels."""
        kind, shown = key
        return [cell for cell, label in enumerate(shown) if self.type_of[label] == kind]

    def _steps(self, key: tuple[int, Sequence[int], Sequence[int]]) -> list[tuple[int, int]]:
        """The pairs of cells by which a chunk of a type goes on."""
        kind, before, after = key
        pairs = ((a, b) for a in self.members[kind, before] for b in self.members[kind, after])
        return [(a, b) for a, b in pairs if self.goes_on(before[a], after[b])]


class _Lattice:
    """For each token: the label that each cell shows, and its score. `edges[t]` leads to t + 1."""

    def __init__(
        self,
        chain: _Chain,
        shown: list[Sequence[int]],
        nodes: list[Vector],
        edges: list[_Transitions],
    ) -> None:
        self._chain, self._shown, self._nodes, self._edges = chain, shown, nodes, edges
        self.length, self._path = len(nodes), list[int]()
        self._factors: list[Vector] = []
        # At each token, the sums for its cells with their gain; and at last, that of all paths.
        self._forward: list[tuple[Vector, float]] = []
        self._backward: list[tuple[Vector, float, float]] = []

    def labels(self) -> list[int]:
        if self._chain.threshold:
            return self._by_threshold
        if self._chain.is_posterior:
            return [own.index(max(own)) for own in self.marginals()]
        if not self._path:
            self._search()
        return list(map(getitem, self._shown, self._path))

    def marginals(self) -> list[list[float]]:
        """For each token, by label."""
        self._sum()
        found = [[0.0] * self._chain.labels for _ in self._shown]
        for t, (sums, _, total) in enumerate(self._backward):
            for label, chance in zip(self._shown[t], map(mul, self._forward[t][0], sums)):
                found[t][label] += chance / total
        return found

    def probability(self) -> float:
        """That of its labels."""
        self._sum()
        pairs = zip(self._shown, self.labels())
        cells = [[cell for cell, one in enumerate(shown) if one == own] for shown, own in pairs]
        mass = self._forward[0][0]
        for t in range(1, len(cells)):
            mass = self._carried(mass, t, product(cells[t - 1], cells[t]))
        return sum(mass[cell] for cell in cells[-1]) / self._backward[-1][2]

    def chunks(self) -> list[tuple[int, int, str, float]]:
        """The start, end, type and probability of each, with the outer ones first."""
        self._sum()
        labels, found = self.labels(), dict[tuple[int, int, int], float]()
        for chunker in self._chain.chunkers:
            for start, end, kind in chunker.chunks(labels):
                found.setdefault((start, -end, kind), self._chance(chunker, start, end, kind))
        types = chunker.types
        return [(a, -b, types[kind], _rounded(p)) for (a, b, kind), p in sorted(found.items())]

    @cached_property
    def _by_threshold(self) -> list[int]:
        """The labels of the chunks that are likely enough; where they overlap, the likeliest."""
        rule, [chunker] = self._chain.threshold, self._chain.chunkers
        kinds, places = [-1] * (self.length + 1), [0] * self.length  # the latter in the spelling
        for _, start, end, kind in sorted(self._likely(chunker, rule["least"])):
            touches = kind in (kinds[start - 1], kinds[end])
            if max(kinds[start:end]) < 0 and not (touches and rule["gap"]):
                kinds[start:end] = [kind] * (end - start)
                places[start:end] = [4 * kind + 1] * (end - start)
                places[start] += 1
                places[end - 1] += 2
        for t, kind in enumerate(kinds[:-1] if rule["is_iob1"] else ()):
            places[t] -= kind >= 0 and places[t] % 2 == 0 and kinds[t - 1] != kind
        return list(map(rule["spelling"].__getitem__, places))

    def _likely(self, chunker: _Chunker, least: float) -> Iterator[tuple[float, int, int, int]]:
        """Each has its probability negated. A chunk is no likelier than its beginning."""
        shown, marginals = self._shown, self.marginals()

        def chance(mass: Vector, t: int, kind: int) -> float:
            sums, _, total = self._backward[t]
            return sum(mass[cell] * sums[cell] for cell in chunker.members[kind, shown[t]]) / total

        for start, own in enumerate(marginals):
            hopes = [0.0] * (len(chunker.types) + 1)
            for kind, marginal in zip(chunker.type_of, own):
                hopes[kind] += marginal
            for kind in (kind for kind, hope in enumerate(hopes[:-1]) if hope >= least):
                mass, end = self._opening(chunker, start, kind), start
                hope = chance(mass, start, kind)
                while hope >= least:
                    end, longer = end + 1, 0.0
                    if end < self.length:
                        steps = chunker.steps[kind, shown[end - 1], shown[end]]
                        longer = chance(mass := self._carried(mass, end, steps), end, kind)
                    if hope - longer >= least:
                        yield longer - hope, start, end, kind
                    hope = longer

    def _search(self) -> list[Vector]:
        """Viterbi's, from the end. It passes over the cells that no earlier cell can prefer.

        Returns each cell's best score from there on.
        """
        bests, rivals = [best := self._nodes[-1]], []
        for node, edge in zip(self._nodes[-2::-1], self._edges[::-1]):
            top = best.index(most := max(best))
            hopes = map(add, best, edge.margins[top])
            rivals.append(cells := [cell for cell, hope in enumerate(hopes) if hope >= most])
            step: Iterable[float] = edge.columns[top]
            for cell in cells:
                if cell != top:
                    lag, pairs = best[cell] - most, zip(step, edge.columns[cell])
                    step = [x if x >= y + lag else y + lag for x, y in pairs]
            bests.append(best := list(map(add, node, step)))
        bests.reverse()
        if min(map(max, bests)) < _FORBIDDEN / 2:
            raise ValueError("no labelling follows the transitions that the model allows")
        path = self._path = [best.index(max(best))]
        for edge, best, cells in zip(self._edges, bests[1:], rivals[::-1]):
            scores = [edge.rows[path[-1]][cell] + best[cell] for cell in cells]
            path.append(cells[scores.index(max(scores))])
        return bests

    def _sum(self) -> None:
        """Forward-backward. If the scores are too far apart for that, each cell's transitions are
        first made relative to its best way on, which changes no probability.
        """
        if self._backward or (self._sum_forward() and self._sum_backward(1e-100)):
            return
        bests = self._search()
        for t, edge in enumerate(self._edges):
            rows = (list(map(add, row, bests[t + 1])) for row in edge.rows)
            relative = [list(map(sub, row, repeat(max(row)))) for row in rows]
            self._edges[t] = _Transitions(relative, self._chain)
        self._nodes = [bests[0], *([0] * len(best) for best in bests[1:])]
        self._sum_forward()
        self._sum_backward(0.0)

    def _sum_forward(self) -> bool:
        unit, tops = self._chain.unit, list(map(max, self._nodes))
        self._factors = [
            [exp((x - top) * unit) for x in own] for own, top in zip(self._nodes, tops)
        ]
        self._forward = [(mass := self._factors[0], 1.0)]
        for edge, factors in zip(self._edges, self._factors[1:]):
            sums, gain = edge.forward.times(mass)
            self._forward.append((mass := list(map(mul, sums, factors)), gain))
            if sum(mass) < 1e-100:
                return False
        return min(tops) > _FORBIDDEN / 2

    def _sum_backward(self, trusted: float) -> bool:
        """False if the paths' total falls below what is trusted.

        Each token's probabilities are known as it is reached, so the least are left out.
        """
        sums: Vector = [1] * len(self._nodes[-1])
        gain, doubt, path, backward = 1.0, 0.0, [], []
        for t in range(self.length - 1, -1, -1):
            chances, factors = list(map(mul, sums, self._forward[t][0])), self._factors[t]
            if (total := sum(chances)) < trusted:
                return False
            backward.append((sums, gain, total))
            path.append(chances.index(most := max(chances)))
            doubt += 1 - most / total
            if t and (matrix := self._edges[t - 1].backward).is_packed:
                least = total * _SLACK / self.length / len(sums)
                cells = [cell for cell, chance in enumerate(chances) if chance > least]
                sums, gain = matrix.times([sums[cell] * factors[cell] for cell in cells], cells)
            elif t:
                sums, gain = matrix.times(list(map(mul, sums, factors)))
        self._backward = backward[::-1]
        if doubt < 0.499:  # then this path has over half of the probability, so it is the best
            self._path = path[::-1]
        return True

    def _chance(self, chunker: _Chunker, start: int, end: int, kind: int) -> float:
        """The paths on which the chunk goes on, less those on which it begins or ends elsewhere."""
        shown, mass, chance = self._shown, self._opening(chunker, start, kind), 0.0
        for t in range(start + 1, end):
            mass = self._carried(mass, t, chunker.steps[kind, shown[t - 1], shown[t]])
        sums, gain, total = self._backward[end - 1]
        for cell in chunker.members[kind, shown[end - 1]]:
            chance += mass[cell] * sums[cell]
        if end < self.length:
            rows, factors = self._edges[end - 1].forward.rows, self._factors[end]
            for a, b in chunker.steps[kind, shown[end - 1], shown[end]]:
                chance -= mass[a] * rows[a][b] * factors[b] * self._backward[end][0][b] * gain
        return chance / total

    def _opening(self, chunker: _Chunker, start: int, kind: int) -> Vector:
        """The forward sums, less the paths on which a chunk of the type has begun already."""
        shown, (mass, gain) = self._shown, self._forward[start]
        if start:
            rows, factors = self._edges[start - 1].forward.rows, self._factors[start]
            before, mass = self._forward[start - 1][0], list(mass)
            for a, b in chunker.steps[kind, shown[start - 1], shown[start]]:
                mass[b] -= before[a] * rows[a][b] * factors[b] * gain
        return mass

    def _carried(self, mass: Vector, t: int, steps: Iterable[tuple[int, int]]) -> list[float]:
        """To token t, by only these steps."""
        rows, factors, gain = self._edges[t - 1].forward.rows, self._factors[t], self._forward[t][1]
        carried = [0.0] * len(factors)
        for a, b in steps:
            carried[b] += mass[a] * rows[a][b] * factors[b] * gain
        return carried


def _rounded(probability: float) -> float:
    return max(round(probability * 1e6), 0) / 1e6


class _Chain:
    """Builds lattices. A transition is scored by the links between the units of its two states,
    which are each state itself and the parts of its label.
    """

    def __init__(self, model: Any) -> None:
        self._template = _Template(model)
        self.unit, self.labels = model["unit"], len(model["labels"])
        self.threshold = model["threshold"]
        self.is_posterior, self.chunkers = (
            model["is_posterior"],
            [*map(_Chunker, model["chunkers"])],
        )
        self._beam, self._units, self._columns = (
            model["beam"],
            model["units"],
            model["node_columns"],
        )
        self._states = range(len(self._units))
        self._is_plain = self._columns == [[state] for state in self._states]
        self._shown = self._states if model["shown"] == [*self._states] else tuple(model["shown"])
        self._ends = [
            (end, [0 if may else _FORBIDDEN for may in model[name]])
            for end, name in ((0, "may_start"), (-1, "may_stop"))
            if not all(model[name])
        ]
        starts, targets, columns = (
            _array(model[f"link_{x}"]) for x in ("starts", "targets", "columns")
        )
        self._links = [list(zip(targets[a:b], columns[a:b])) for a, b in pairwise(starts)]
        edges = self._template.edges
        is_fixed = not any(line["reads"] for line in edges.lines)
        self._fixed = self._edge_keys(_Sentence([()], 0, 0)) if is_fixed else []
        self._by_link = _Memo(self._link_scores, (1 << 20) // edges.width + 1)
        self._matrices = _Memo(
            lambda key: self._transitions(self._by_link[key], self._states, self._states),
            (1 << 18) // len(self._states) ** 2 + 1,
        )

    def lattice(self, rows: Sequence[Any], first: int, past: dict[int, Any]) -> _Lattice:
        template = self._template
        sentence = template.sentence(rows, first, past)
        nodes = template.scores(sentence)
        keys = self._fixed * len(rows) or self._edge_keys(sentence)
        if self._beam:
            return self._pruned(nodes, keys)
        if not self._is_plain:
            nodes = list(map(self._by_state, nodes))
        for end, mask in self._ends:
            nodes[end] = list(map(add, nodes[end], mask))
        edges = list(map(self._matrices.__getitem__, keys[1:]))
        return _Lattice(self, [self._shown] * len(rows), nodes, edges)

    def _edge_keys(self, sentence: _Sentence) -> list[Any]:
        """The attributes of the transition to each token."""
        edges = self._template.edges
        return list(map(tuple, self._template.attributes(edges, edges.lines, sentence)))

    def _by_state(self, scores: Vector) -> Vector:
        return [sum(map(scores.__getitem__, columns)) for columns in self._columns]

    def _link_scores(self, attributes: Attributes) -> Vector:
        scores = [0.0] * self._template.edges.width
        for row, factor in attributes:
            self._template.edges.add(scores, row, factor)
        return scores

    def _transitions(self, by_link: Vector, before: Any, after: Any) -> _Transitions:
        """In an exact lattice, a state may follow only one that has a link to it."""
        rows = []
        for state in before:
            by_unit = [0.0 if self._beam else _FORBIDDEN] * len(self._states)
            by_unit += [0.0] * (len(self._links) - len(by_unit))
            for target, _ in self._links[state]:
                by_unit[target] = 0.0
            for unit in self._units[state]:
                for target, column in self._links[unit]:
                    by_unit[target] += by_link[column]
            rows.append([sum(map(by_unit.__getitem__, self._units[other])) for other in after])
        return _Transitions(rows, self)

    def _pruned(self, scores: list[Vector], keys: list[Any]) -> _Lattice:
        """From the left, each token keeps the labels that look best after those of the last.

        A label's merit is the score of the best path to it, less that of the best to any.
        """
        shown: list[Sequence[int]] = []
        nodes: list[Vector] = []
        edges, merits = [], list[float]()
        for own, key in zip(scores, keys):
            hoped, before, by_link = list(own), shown[-1] if shown else (), self._by_link[key]
            for unit in self._units[before[0]] if before else ():
                for target, column in self._links[unit]:
                    hoped[target] += by_link[column]
            for label, merit in zip(before[1:], merits[1:]):
                for target, column in self._links[label] if merit * self.unit >= -8 else ():
                    hoped[target] = max(hoped[target], own[target] + merit + by_link[column])
            kept = sorted(self._states, key=self._by_state(hoped).__getitem__, reverse=True)
            node = {s: sum(map(own.__getitem__, self._columns[s])) for s in kept[: self._beam]}
            steps = self._transitions(by_link, before, node).columns if before else repeat(())
            best = {
                label: node[label] + max(map(add, merits, step), default=0)
                for label, step in zip(node, steps)
            }
            shown.append(labels := tuple(sorted(best, key=best.__getitem__, reverse=True)))
            nodes.append([node[label] for label in labels])
            merits = [best[label] - best[labels[0]] for label in labels]
            edges += [self._transitions(by_link, before, labels)] if before else []
        return _Lattice(self, shown, nodes, edges)


# Input and output


class _Tagger:
    def __init__(self, model: Any) -> None:
        self.labels, self.mark, self.columns = model["labels"], model["mark"], model["columns"]
        self.learnt = model["learnt"]  # so many of the labels; a threshold may add others
        self.has_chunks, self._are_words = model["has_chunks"], model["are_words"]
        self._tokeniser = model["tokeniser"] and _Tokeniser(model["tokeniser"])
        self._word, self._chain = model["word"], _Chain(model)
        self._reads_all = any(source[0] == "every" for source in model["sources"])

    def sentences(self, rows: Any) -> Iterator[tuple[list[Any], _Lattice | None]]:
        """The rows, and their lattice. A -DOCSTART- has none, and parts those around it."""
        rows = rows.items() if type(rows).__name__ == "ItemSequence" else rows  # of CRFsuite
        if isinstance(rows, str | bytes | Mapping) or not isinstance(rows, Iterable):
            raise TypeError("give a list with a row for each token, or give raw text to tag_text")
        given = map(_cells, rows) if self.columns else rows
        for is_mark, run in groupby(given, lambda row: self.columns and row[:1] == ("-DOCSTART-",)):
            own = list(run)
            if is_mark:
                yield from (([mark], None) for mark in own)
            else:
                own = self._narrowed(own) if self.columns else own
                yield own, self._chain.lattice(own, 0, {})

    def _narrowed(self, rows: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
        """To the columns that the model reads."""
        if (width := len(shortest := min(rows, key=len))) < self.columns:
            raise ValueError(
                f"the row {[*shortest]} is too short; the model reads {self.columns} columns"
            )
        word = self._word_column(rows, width) if self._word and width > self.columns else 0
        return rows if self._reads_all else [row[word : word + self.columns] for row in rows]

    def _word_column(self, rows: list[tuple[str, ...]], width: int) -> int:
        """The first, unless the rows are laid out as the training data's were."""
        word, least, most, are_numbered = self._word
        fits = least <= width <= most
        if fits and (not are_numbered or all(re.match("[0-9]", row[word - 1]) for row in rows)):
            return int(word)
        # Numbers of rows may follow the name of their sentence.
        first, after, *_ = *(cells for cells in zip(*rows) if len({*cells}) > 1), (), ()
        numbers = [int(cell) for cell in first if re.fullmatch("[0-9]{1,9}", cell)]
        counts = 2 * len(numbers) > len(rows) and all(b == a + 1 for a, b in pairwise(numbers))
        if are_numbered or (counts and after):
            raise ValueError(
                "it is not clear which column holds the words; give only the columns that the model"
                " reads, from the word on"
            )
        return 0

    def spans_in(self, text: str) -> list[Span]:
        places, words = self._tokens(text)
        found: list[Span] = []
        for first, lattice in self._lattices(text, places, words):
            found += self._spans(text, places, first, lattice)
        return found

    def record(self, text: str) -> dict[str, Any]:
        """As `crftool tag --text --format jsonl` prints it."""
        places, words = self._tokens(text)
        labels, confidences, probability, found = [], [], 1.0, []
        for first, lattice in self._lattices(text, places, words):
            probability *= lattice.probability()
            found += self._spans(text, places, first, lattice)
            for label, own in zip(lattice.labels(), lattice.marginals()):
                labels.append(self.labels[label])
                confidences.append(_rounded(own[label]))
        return {
            "text": text,
            "tokens": words,
            "labels": labels,
            "confidences": confidences,
            "probability": _rounded(probability),
            "spans": found,
        }

    def _tokens(self, text: str) -> tuple[list[Place], list[str]]:
        if not isinstance(text, str):
            raise TypeError(f"the text is {type(text).__name__}; give one string, as str")
        if not self._tokeniser:
            wanted = f"{self.columns} columns" if self.columns else "feature dicts"
            raise ValueError(
                f"the model reads {wanted}, and not raw text; import this file, and give them to"
                " its function `tag`"
            )
        places = self._tokeniser.tokens(text)
        words = [text[begin:end] for begin, end in places]
        return places, words if text.isprintable() else list(map(_as_cell, words))

    def _lattices(
        self, text: str, places: list[Place], words: list[str]
    ) -> Iterator[tuple[int, _Lattice]]:
        """Of one sentence at a time, each with its first token."""
        rows: list[Any] = [(word,) for word in words] if self._reads_all else words
        past: dict[int, Any] = {}
        for first, end in pairwise(self._tokeniser.sentences(text, places)):
            yield first, self._chain.lattice(rows[first:end], first, past)

    def _spans(self, text: str, places: list[Place], first: int, lattice: _Lattice) -> list[Span]:
        found = []
        for start, end, kind, sure in lattice.chunks():
            cuts = [first + start, first + end]
            if self._are_words:  # they were learnt from text that had lost its spaces
                cuts[1:1] = [t for t in range(*cuts)[1:] if places[t - 1][1] < places[t][0]]
            for a, b in pairwise(cuts):
                low, high = places[a][0], places[b - 1][1]
                found.append(
                    {
                        "start": a,
                        "end": b,
                        "type": kind,
                        "text": text[low:high],
                        "start_char": low,
                        "end_char": high,
                        "confidence": sure,
                    }
                )
        return found


def _cells(row: object) -> tuple[str, ...]:
    if isinstance(row, str | bytes):
        return (_name(row),)
    if isinstance(row, Mapping) or not isinstance(row, Iterable):
        raise TypeError(f"{row!r} cannot be a row; give a string, or a list of columns")
    return tuple(map(_cell, row))


def _cell(value: object) -> str:
    if isinstance(value, str | bytes):
        return _name(value)
    if not hasattr(value, "__float__"):
        raise TypeError(f"{value!r} cannot be a cell; give a string or a number")
    return str(value)


def _main() -> None:
    import argparse
    import json
    import signal

    parser = argparse.ArgumentParser(description="Tag each line of UTF-8 text, and print JSON.")
    parser.add_argument("files", metavar="FILE", nargs="*", default=["-"], help="else stdin")
    parser.add_argument("--format", choices=["jsonl"], help="the only one, and the default")
    paths = parser.parse_args().files
    for name in ("SIGINT", "SIGPIPE"):  # so that Ctrl-C and `| head` end it quietly
        signal.signal(getattr(signal, name, signal.SIGINT), signal.SIG_DFL)
    for path in paths:
        where = name = "<stdin>" if path == "-" else path
        try:
            source = 0 if path == "-" else path
            with open(source, encoding="utf-8-sig", errors="surrogateescape") as lines:
                for number, line in enumerate(lines, 1):
                    where = f"{name}:{number}"
                    if re.search("[\0\udc80-\udcff]", line):
                        raise ValueError("this is not text in UTF-8; unpack or convert it first")
                    record = {"file": name} if paths[1:] else {}
                    record |= _TAGGER.record(line.removesuffix("\n"))
                    printed = f"{json.dumps(record, ensure_ascii=False)}\n"
                    sys.stdout.buffer.write(printed.encode("utf-8", "backslashreplace"))
                    sys.stdout.buffer.flush()
        except (OSError, ValueError) as error:
            sys.exit(f"{parser.prog}: {where}: {getattr(error, 'strerror', error)}")


_MODEL: Any = None

if _MODEL:
    _TAGGER = _Tagger(_MODEL)
    del _MODEL
    if __name__ == "__main__":
        _main()
