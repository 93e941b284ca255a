"""A pattern, and a character, mean to JavaScript what they do to Python; or it is refused."""

import json
import random
import re
import unicodedata
from dataclasses import replace

import numpy as np
import pytest
from random_models import random_model
from random_patterns import LETTERS, random_text, valid_patterns
from runtimes import assert_agrees, node

import crftool
from crftool.corpus.corpus import Corpus
from crftool.corpus.patterns import Pattern
from crftool.corpus.strings import Strings
from crftool.corpus.text.tokeniser import Tokeniser
from crftool.features.tables import ClassTable
from crftool.features.template import parse_template
from crftool.model.states import StateSpace
from crftool.standalone.patterns import Inexpressible, for_javascript, for_python

SEARCH = """
import { readFileSync } from "node:fs";
const found = JSON.parse(readFileSync(0)).map(([pattern, texts]) => texts.map((text) => [
  new RegExp(`^[^]*?(${pattern})`, "u").exec(text)?.[1] ?? null,
  [...text.matchAll(new RegExp(`(?:${pattern})?`, "gu"))].map(([match]) => match).filter(Boolean),
]));
console.log(JSON.stringify(found));
"""
CHOSEN = r"""(.)\1+ ^(?=.*(?P<c>\w)(?P=c)) (a|b*?)?b (a*)??b (?m)^b|a$ (?<![ab])\W*$ (?<=^.{1})..
    (?i)[^\Wa-k] (?a)\b\w [^\S\n] [\d.]+ (a)(?:b\1|\1) \U0001F600|[\U00010000-\U0010ffff]"""


def test_javascript_finds_what_python_does():
    rng, asked, expected = random.Random(0), [], []
    for plain in [*valid_patterns(rng, 1500), *map(re.compile, CHOSEN.split())]:
        try:
            respelt = for_javascript(plain.pattern)
        except Inexpressible:
            assert plain.pattern not in CHOSEN.split()
            continue
        count = 300 if plain.pattern in CHOSEN.split() else 12
        texts = [random_text(rng, LETTERS + "aab\n😀𝒜") for _ in range(count)]
        asked.append((respelt, texts))
        for text in texts:
            first, every = plain.search(text), [m[0] for m in plain.finditer(text) if m[0]]
            expected.append((plain.pattern, text, [first and first[0], every]))
    assert len(asked) > 1200
    found = (one for own in node(SEARCH, stdin=json.dumps(asked).encode()) for one in own)
    for (pattern, text, wanted), one in zip(expected, found, strict=True):
        assert one == wanted, (pattern, text)


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("(a)?(?(1)b|c)", "(?(1) has no counterpart"),
        (r"(a)?b\1", r"\1 could match other text"),
        (r"(a)|b\1", r"\1 could match other text"),
        (r"(?i)(a)\1", r"\1 could match other text"),
        ("(|a)+", "+ repeats what may be empty"),
        ("(?>a)", "(?> has no counterpart"),
        ("a++", "++ has no counterpart"),
    ],
)
def test_what_would_mean_something_else_is_refused(source, reason):
    with pytest.raises(Inexpressible, match=re.escape(reason)):
        for_javascript(source)


def test_python_is_given_only_what_its_oldest_version_knows():
    for source in ("(?>a)", "a{2}+"):
        with pytest.raises(Inexpressible, match=r"needs Python 3\.11"):
            for_python(source)
    assert for_python(r"a\z|\\z+?\z") == r"a\Z|\\z+?\Z"
    assert Pattern(for_python(r"[+]+\++")).search("++")


def settled_characters():
    """One in every run of characters that Python sees alike, and each that has a case.

    An engine with newer tables of Unicode gives a few old characters another category or case.
    """

    def kind(c):
        return unicodedata.category(c), c.isspace(), c.isdigit(), c.islower(), c.isupper()

    every = [c for c in map(chr, range(0x30000)) if unicodedata.category(c) not in ("Cn", "Cs")]
    kinds = list(map(kind, every))
    chosen = [
        c
        for c, before, own, after in zip(every, kinds[-1:] + kinds, kinds, kinds[1:], strict=False)
        if not before == own == after or c.lower() != c.upper() or ord(c) % 64 in (0, 63)
    ]
    facts = [[c, unicodedata.category(c), c.upper(), c.lower(), c.islower()] for c in chosen]
    script = r"""
    import { readFileSync } from "node:fs";
    const facts = JSON.parse(readFileSync(0));
    console.log(JSON.stringify(facts.filter(([c, name, upper, lower, small]) =>
      new RegExp(`\\p{${name}}`, "u").test(c) && c.toUpperCase() === upper &&
      c.toLowerCase() === lower && /\p{Lower}/u.test(c) === small).map(([c]) => c)));
    """
    settled = node(script, stdin=json.dumps(facts).encode())
    assert len(settled) > len(chosen) - 50
    return settled


@pytest.mark.filterwarnings("ignore::crftool.DataWarning")
@pytest.mark.parametrize("runtime", ["python", "node"])
def test_every_kind_of_character(runtime):
    characters = settled_characters()
    words = {form(c + "ΑΣΣΑΣ").encode() for c in characters for form in (str.capitalize, str.lower)}
    keys = np.unique(Strings.of(sorted(words)[::2]).keys())
    ids = np.arange(len(keys), dtype=np.uint16) % 3
    classes = ClassTable(keys, Strings.of([b"0", b"1", b"2"]), ids)
    lines = b'U0:%shape[0,0]\nU1:%lower[0,0]\nU2:%class[0,0,"c"]\nU3:%x[-1,0]\nB'
    template = parse_template(lines, find_list=lambda *_: classes)
    texts = [f"a{c}A {c}ΑΣΣΑΣ 1{c}2 {c}{c}. A {c}{c}{c}. {c}" for c in characters]
    rows = [[[word.encode()] for word in text.split()] for text in texts]
    model = random_model(template, Corpus.of(rows), StateSpace.plain(2), 1)
    tokeniser = Tokeniser("subwords", ".", cuts_sentences=True)
    model = replace(model, schema=model.schema._replace(tokeniser=tokeniser))
    calls = [("tag_text", " ".join(texts[at : at + 20])) for at in range(0, len(texts), 20)]
    assert_agrees(runtime, (crftool.Model(model), calls))
