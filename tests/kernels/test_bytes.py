"""The kernels that take many bytes at a time, against Python. As plain Python, they are also
bounds-checked.
"""

import itertools
import json
import random
import re

import numpy as np
import pytest

from crftool.corpus import cells, strings
from crftool.corpus.strings import Spans, Strings, Vocabulary
from crftool.formats import pieces
from crftool.formats.pieces import Items, fractions, integers, lines_of, plain, quoted
from crftool.kernels.text.hashing import key_of


@pytest.fixture(params=["compiled", "plain"], autouse=True)
def rounds(request, monkeypatch):
    if request.param == "compiled":
        return 300
    used = {cells: "split_fields", strings: "hash_spans copy_spans", pieces: "join_pieces"}
    for module, names in used.items():
        for name in names.split():
            monkeypatch.setattr(module, name, getattr(module, name).function)
    return 20


def test_fields_are_those_of_split(rounds):
    rng = random.Random(0)
    for size in [62, 63, 64, 127, 128, *rng.choices(range(300), k=rounds)]:
        weights = [rng.choice([1, 40]), 1, 1, 1, 1, 1]
        text = bytes(rng.choices(b"a\xe9\x08 \t\n", weights, k=size)) + b"\n"
        found, lines = cells.on_whitespace(text), text.split(b"\n")[:-1]
        assert [*map(found.line, range(len(found.filled)))] == [line.split() for line in lines]


def test_keys_and_copies_of_spans_of_every_length(rounds):
    rng = random.Random(1)
    for _ in range(rounds):
        text = bytes(rng.choices(b"\0\xff\x80ab", k=rng.randrange(90)))
        bounds = [sorted(rng.choices(range(len(text) + 1), k=2)) for _ in range(20)]
        spans = Spans(np.frombuffer(text, np.uint8), *np.array(bounds).T.copy())
        expected = [text[begin:end] for begin, end in bounds]
        assert spans.keys().tolist() == list(map(key_of, expected))
        assert spans.take(np.arange(20)).tolist() == expected


def test_a_vocabulary_numbers_strings_as_a_dict_does(rounds, monkeypatch):
    monkeypatch.setattr(strings, "MANY", 8)
    rng, vocabulary, numbers = random.Random(2), Vocabulary(), {}
    for _ in range(2):
        words = [
            bytes(rng.choices(b"\0\1\7a\xff", k=rng.randrange(10))) for _ in range(99 * rounds)
        ]
        expected = [numbers.setdefault(word, len(numbers)) for word in words]
        assert vocabulary.add(Strings.of(words).spans()).tolist() == expected
    assert vocabulary.strings().tolist() == list(numbers)
    assert vocabulary.with_keys().keys().tolist() == list(map(key_of, numbers))


def test_lines_are_what_json_writes(rounds, monkeypatch):
    monkeypatch.setattr(pieces, "ITEM_BYTES", 0)  # so that room runs out
    rng = random.Random(3)
    letters = [
        *map(chr, range(0xA2)),
        *"é東한\u2027\u2028\u2029\u202a\ud7ff\ud800\udfff🙂",
        "a" * 40,
    ]
    words = ["".join(rng.choices(letters, k=rng.randrange(9))) for _ in range(5 * rounds)]
    table = Strings.of(word.encode(errors="surrogatepass") for word in words).spans()
    starts = np.array([0, 0, *sorted(rng.choices(range(len(words)), k=rounds)), len(words)])
    which = np.array(rng.sample(range(len(words)), len(words)))
    numbers = np.array([rng.randrange(10 ** rng.randrange(18)) for _ in words])
    pairs = Items(starts, ["[", integers(numbers), ", ", *quoted(table, which), "]"])
    parts = ['{"é": [', Items(starts, quoted(table)), '], "pairs": [', pairs, "]}"]
    found = lines_of(parts, len(starts) - 1).tolist()
    for line, (begin, end) in zip(found, itertools.pairwise(starts), strict=True):
        own = [[int(numbers[at]), words[which[at]]] for at in range(begin, end)]
        text = json.dumps({"é": words[begin:end], "pairs": own}, ensure_ascii=False)
        unsafe = "[\x7f-\x9f\u2028\u2029\ud800-\udfff]"
        assert line.decode() == re.sub(unsafe, lambda match: f"\\u{ord(match[0]):04x}", text)


def test_fractions_are_what_repr_writes(rounds):
    numbers = [*range(4 * rounds), *range(0, 10**6 + 1, 10**3 if rounds > 99 else 10**5)]
    numbers += random.Random(4).choices(range(10**6), k=10 * rounds)
    found = lines_of([fractions(np.array(numbers))], len(numbers)).tolist()
    assert found == [repr(number / 10**6).encode() for number in numbers]


def test_lines_with_nothing_to_write():
    words = plain(Strings.of([]).spans())
    assert lines_of([Items(np.zeros(3, np.int64), [words]), "\n"], 2).tolist() == [b"\n", b"\n"]
    assert lines_of([words], 0).tolist() == []
