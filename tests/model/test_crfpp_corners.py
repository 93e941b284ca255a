"""What CRF++ accepts, beside the real programs."""

import re

import pytest
from shell import ROOT, crftool, peer

CASE = ROOT / "tests/cases/crf-test-uneven-rows"


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("corners") / "model"
    peer("crf_learn", "-t", CASE / "template", CASE / "train.txt", path)
    return path


def rounded(output):
    return re.sub(rb"(\.\d{3})\d{3}", rb"\1", output)


@pytest.mark.parametrize(
    ("text", "flags", "is_the_default"),
    [
        ("Mira NNP\nleft VBD\n", ["-v3"], True),
        ("Mira NNP a b\nOdo NNP\nleft VBD c\n", ["-v1"], True),
        ("Mira NNP\n Odo NNP\n\tto TO\nleft VBD\n\n", [], False),
        ("-DOCSTART- -X-\n\nMira NNP\n", ["-v1"], False),
        ("-DOCSTART- -X-\nOdo NNP\nleft VBD\n", ["-n2"], False),
        ("word pos\n#begin document\nMira NNP\n", [], False),
    ],
)
def test_the_output_is_crf_tests_by_default_or_with_a_flag(
    text, flags, is_the_default, model, tmp_path
):
    (path := tmp_path / "data").write_text(text)
    expected = rounded(peer("crf_test", *flags, "-m", model, path))
    assert rounded(crftool("tag", "--input", "crfpp", *flags, "-m", model, path).stdout) == expected
    assert (rounded(crftool("tag", *flags, "-m", model, path).stdout) == expected) == is_the_default


@pytest.mark.parametrize("flags", [["-p", "2"], ["-c", "3", "-f", "2", "-t"]])
def test_converting_takes_the_other_flags_of_crf_learn(flags, model, tmp_path):
    peer("crf_learn", "-C", *flags, f"{model}.txt", tmp_path / "theirs")
    done = crftool("learn", "-C", *flags, f"{model}.txt", tmp_path / "ours")
    assert (b"do nothing" in done.stderr) == ("-c" in flags)
    expected = peer("crf_test", "-m", tmp_path / "theirs", CASE / "train.txt")
    assert crftool("tag", "-m", tmp_path / "ours", CASE / "train.txt").stdout == expected


@pytest.mark.parametrize(
    "stray", ["%U1:%x[0,1]", "// a note", "/* a\n * b\n */", "use 5% of it", "%U1:%X[0,1]", "\x0c-"]
)
def test_stray_template_lines_are_skipped(stray, tmp_path):
    (template := tmp_path / "template").write_text(f"U0:%x[0,0]\n{stray}\nB\n")
    arguments = template, CASE / "train.txt", tmp_path / "m"
    done = crftool("learn", *arguments)
    assert b"template:2: " in done.stderr and b"is skipped" in done.stderr
    assert not crftool("tag", "-m", tmp_path / "m", CASE / "train.txt").stderr
    counts = [
        re.search(rb"features: +(\d+)", x)[1] for x in (done.stdout, peer("crf_learn", *arguments))
    ]
    assert counts[0] == counts[1]
