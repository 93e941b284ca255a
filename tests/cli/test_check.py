"""`crftool check`, and the line that `learn` prints."""

import json

import pytest
from shell import crftool

ODD = """Ana B-PER
Roe I-PER
left O

Ana B-PER
Roe I-ORG
left O

word label
in -
Oslo I-LOC
now _
"""


def check(text, *flags):
    return json.loads(crftool("check", "--json", *flags, stdin=text.encode()).stdout)


def test_oddities_have_their_lines():
    found = [(one["kind"], one["places"]) for one in check(ODD)["oddities"]]
    assert found == [
        ("stray label", ["<stdin>:9"]),
        ("stray label", ["<stdin>:10"]),
        ("stray label", ["<stdin>:12"]),
        ("ill-formed chunk", ["<stdin>:6", "<stdin>:11"]),
        ("conflicting sentence", ["<stdin>:6"]),
    ]
    text = crftool("check", stdin=ODD.encode()).stdout.decode()
    assert "seems to be a header" in text and "'I-ORG' here, and 'I-PER' at <stdin>:2" in text
    assert "'-' is read" in text and "'-' is read" not in str(check(ODD, "--missing", "-"))


@pytest.mark.parametrize(
    ("labels", "scheme", "ill_formed"),
    [
        ("B-X I-X O B-X B-Y", "IOB2", []),
        ("I-X I-X B-X O I-X O I-Y O B-Y", "IOB1", [9]),
        ("S-X B-X E-X B-X O E-X B-X", "BIOES", [4, 6, 7]),
        ("X_U X_B X_L X_L", "BILOU with suffixes", [4]),
        ("B-X I-X OTHER", "IOB2, with 'OTHER' for O", []),
        ("NN VB NN", None, []),
    ],
)
def test_chunks_are_judged_in_their_own_scheme(labels, scheme, ill_formed):
    found = check("".join(f"w{n % 2} {label}\n" for n, label in enumerate(labels.split())))
    places = [place for one in found["oddities"] for place in one["places"]]
    assert (found["scheme"], places) == (scheme, [f"<stdin>:{line}" for line in ill_formed])


def test_sound_data_are_described(corpora):
    path = corpora("ptb-sample/train.txt")
    found = json.loads(crftool("check", "--json", path).stdout)
    assert (found["tokens"], len(found["labels"]), found["oddities"]) == (47_052, 45, [])
    assert crftool("check", path).stdout.endswith(b"nothing is odd\n")


@pytest.mark.parametrize("flags", [[], ["--scheduler", "local", "-p1"]])
def test_learn_says_in_one_line_how_it_read(flags, tmp_path):
    (tmp_path / "data").write_text("# x = 1\n1 in O\n2 Oslo B-LOC\n3 now O\n\n1 so O\n2 it O\n")
    done = crftool("learn", *flags, "ner", "data", "m", cwd=tmp_path)
    assert [line for line in done.stderr.decode().splitlines() if "--threshold" not in line] == [
        "crftool: read columns: 2 sentences, 5 tokens, 1 other line skipped; word in column 1:"
        " 'in'; label in column 2: 'B-LOC', one of 2 values; scheme: IOB2"
    ]
    assert not crftool("learn", "-q", "ner", "data", "m", cwd=tmp_path).stderr
