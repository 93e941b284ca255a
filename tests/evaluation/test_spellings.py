"""Chunks score the same however they are spelled, and other labels are not taken for chunks."""

import json
import random

import pytest
from shell import crftool as run
from test_eval import random_sentences, with_errors

import crftool

SPELLINGS = {
    "underscore": lambda x: x.replace("-", "_"),
    "en dash": lambda x: x.replace("-", "\u2013"),
    "minus": lambda x: x.replace("-", "\u2212"),
    "suffix": lambda x: "-".join(x.split("-")[::-1]),
    "suffix and underscore": lambda x: "_".join(x.split("-")[::-1]),
    "lower case": str.lower,
    "OTHER": lambda x: "OTHER" if x == "O" else x,
    "blank": lambda x: "_" if x == "O" else x,
    "any other word": lambda x: "Nichts" if x == "O" else x,
}


def grobid(label):
    return "<other>" if label == "O" else "I-" * (label[0] == "B") + f"<{label[2:]}>"


def respelled(sentences, spell):
    return [list(map(spell, labels)) for labels in sentences]


@pytest.mark.parametrize(
    ("scheme", "spell"),
    [*((s, spell) for s in ("IOB2", "BIOES") for spell in SPELLINGS.values()), ("IOB2", grobid)],
)
def test_a_spelling_does_not_change_the_score(scheme, spell):
    rng = random.Random(0)
    truth = random_sentences(scheme, ["-PER", "-LOC"], rng)
    predicted = with_errors(truth, rng)
    usual = crftool.evaluate(truth, predicted)
    scores = crftool.evaluate(respelled(truth, spell), respelled(predicted, spell))
    assert scores.chunked and list(scores.types.values()) == list(usual.types.values())
    assert scores.sentence_accuracy == sum(map(list.__eq__, truth, predicted)) / len(truth)


@pytest.mark.parametrize(
    "labels",
    ["NN VB O", "S M L", "NN-S NN", "E_X S_Y", "a b", "person-other O", "I M O", "E I", "B E E S"],
)
def test_other_labels_are_scored_as_tokens(labels):
    assert not crftool.evaluate([labels.split()], [labels.split()]).chunked


@pytest.mark.parametrize(
    ("labels", "advice", "chunks"),
    [
        ("B-X I-X - O B-X _ I-Y B-Y", "--scheme bio", 4),
        ("street street city city zip", "--scheme io", 3),
        ("PER PER NONE LOC", "--scheme io", 2),
    ],
)
def test_labels_that_mark_no_chunks_are_named_with_a_flag_that_scores_chunks(
    labels, advice, chunks
):
    text = "".join(f"w {label} {label}\n" for label in labels.split()).encode()
    assert f"give {advice}" in run("eval", stdin=text).stderr.decode()
    assert not run("eval", "--scheme", "tokens", stdin=text).stderr
    assert json.loads(run("eval", "--json", *advice.split(), stdin=text).stdout)["true"] == chunks


def test_flags_that_cannot_apply():
    assert b"--scheme io" in run("eval", "--scheme", "bio", stdin=b"a X X\n", status=2).stderr
    assert b"check its spelling" in run("eval", "--outside", "Z", stdin=b"a B-X B-X\n").stderr
    run("eval", "--scheme", "tokens", "--outside", "X", stdin=b"a X X\n", status=2)
    assert crftool.evaluate([["A", "A", "x"]], [["A", "x", "x"]], outside="x").f1 == 0


def test_a_header_is_never_scored_in_silence():
    rows = b"a NN NN\nb VB VB\n" * 6
    assert run("eval", stdin=b"word gold pred\n" + rows).stdout.startswith(b"processed 12 ")
    assert b"--skip-header" in run("eval", stdin=b"Wort Soll Ist\n" + rows).stderr
    assert not run("eval", "--skip-header", stdin=b"Wort Soll Ist\n" + rows).stderr


def test_two_predicted_columns_are_not_scored_against_each_other():
    rows = b"a B-X O B-X O\nb O B-Y O B-Y\nc O O O O\n"
    assert b"give --label-column 1,2 to score that" in run("eval", stdin=rows, status=1).stderr
    assert b"FB1: 100.00" in run("eval", "--label-column", "1,2", stdin=rows).stdout


def test_tag_finds_spans_and_keeps_rules_in_any_spelling(tmp_path):
    rows = [["Ana", "PER-B"], ["Roe", "PER-I"], ["left", "OTHER"]]
    model = crftool.learn("U:%x[0,0]\nB\n", [rows], cost=50)
    assert model.tag(["Roe"]) == ["PER-I"] != model.tag(["Roe"], constrain="bio")
    model.save(tmp_path / "m")
    found = json.loads(
        run("tag", "-m", tmp_path / "m", "--format", "jsonl", stdin=b"Ana\nRoe\n").stdout
    )
    assert [(span["type"], span["text"]) for span in found["spans"]] == [("PER", "Ana Roe")]


def test_words_in_capitals_are_not_scored_as_the_truth():
    words = "THE OLD MILL AT KELL BAY WAS SOLD TO A MAN FROM ULM ."
    text = "".join(f"{word} {'.' if word == '.' else 'NN'}\n" for word in words.split())
    assert b"seems to hold words" in run("eval", stdin=text.encode(), status=1).stderr
