"""A pattern means what it does to `re`, and cannot hang."""

import random
import re

import pytest
from random_patterns import random_text, valid_patterns
from shell import crftool as command

import crftool
from crftool.corpus.patterns import Pattern
from crftool.features.template_files import bundled_names, read_template

SLOW = "^(a|a)+$"


def test_the_limited_matcher_agrees_with_re():
    generator = random.Random(0)
    for plain in valid_patterns(generator, 1000):
        limited = Pattern(source := plain.pattern)._limited
        for _ in range(8):
            text = random_text(generator)
            ours, theirs = ([m.span() for m in one.finditer(text)] for one in (limited, plain))
            assert ours == theirs, (source, text)


@pytest.mark.parametrize(
    ("source", "text"),
    [
        ("^([A-Za-z]+-?)+$", "Donaudampfschifffahrtsgesellschaftskapitän"),
        (SLOW, "a" * 60 + "!"),
        ("(?x) (a+) # note\n +$", "a" * 60 + "!"),
        ("(a+)(?#note)+$", "a" * 60 + "!"),
        ("(a{1,9}){40}$", "a" * 90 + "!"),
        ("a?" * 40 + "a" * 40 + "$", "a" * 40 + "!"),
        ("(a|a)" * 40 + "$", "a" * 40 + "!"),
        (".*" * 8 + r"\d", "a" * 300),
        (r"a*\d", "a" * 200_000),
    ],
    ids=range(9),
)
def test_no_pattern_hangs(source, text):
    try:
        assert Pattern(source).search(text) is None
    except crftool.DataError as error:
        assert text[:20] in str(error)


@pytest.mark.parametrize(
    ("source", "text"),
    [
        (r"(?x)(a)\1 0", "aa0"),
        (r"(?P<n>a)(?P=n)+\1(?#)0", "aaaa0"),
        ("(?i)(diyarbakir)+", "DİYARBAKIR diyarbakır"),
        (rb"(?i)[a-c]\xe9+\w", b"B\xe9z b\xc9z"),
    ],
)
def test_patterns_that_the_libraries_read_differently(source, text):
    found = [match[0] for match in Pattern(source)._limited.finditer(text)]
    assert found and found == [match[0] for match in re.finditer(source, text)]


@pytest.mark.parametrize("source", [r"(?:\b){100000000}", "(?:a{10000}){10000}"])
def test_repeats_too_many_to_write_out_are_refused(source):
    with pytest.raises(ValueError, match="counted repeats"):
        Pattern(source)


def test_bundled_templates_need_no_time_limit_for_ordinary_words():
    for name in bundled_names():
        patterns = {m.argument for _, m in read_template(name).macros() if m.function == "re"}
        assert all(Pattern(pattern.decode())._longest >= 30 for pattern in patterns)


@pytest.mark.parametrize(
    "macro",
    [
        f'%re[0,0,"{SLOW}"]',
        f'%shape[0,%re[0,0,"{SLOW}"]]',
        '%m[0,0,"' + "a?" * 40 + "a" * 40 + '"]',
    ],
    ids=["re", "nested", "Wapiti's"],
)
def test_the_error_names_the_line_and_the_word(macro, tmp_path):
    word = "a" * 40 + "!"
    (tmp_path / "template").write_text(f"U0:%x[0,0]\nU1:{macro}\nB\n")
    message = f"template:2: the pattern takes too long on '{word}'"
    data = f"{word} X\nb Y\n".encode()
    done = command("learn", "template", "-", "model", stdin=data, cwd=tmp_path, status=1)
    assert message in done.stderr.decode()
    model = crftool.learn(tmp_path / "template", [[["b", "X"], ["c", "Y"]]])
    with pytest.raises(crftool.DataError, match=message):
        model.tag([word])


def test_a_slow_rule_for_tokens_is_an_error():
    model = crftool.learn("ner", [[["Ada", "B-PER"], ["wrote", "O"]]])
    with pytest.raises(crftool.DataError, match=r"--tokens .* takes too long on 'aaaa"):
        model.tag_text("a" * 60 + "!", tokens=SLOW)
