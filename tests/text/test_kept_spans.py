"""How text is cut loses and splits no span, and suits the text that a model will be given."""

import json
import random
import re

import pytest
from annotated import doccano, read
from shell import ROOT
from shell import crftool as run
from texts import save

import crftool

CASES, ENTITIES = ROOT / "tests/cases", ROOT / "data/entities/train.txt"


@pytest.fixture(scope="module")
def ner(tmp_path_factory):
    run("learn", "-q", "ner", ENTITIES, path := tmp_path_factory.mktemp("ner") / "model")
    return path


def phrases(*arguments, stdin=b""):
    return json.loads(run("eval", "--json", *arguments, stdin=stdin).stdout)["true"]


def spans_of(model, text):
    return [(span["text"], span["type"]) for span in model.tag_text(text)]


def test_many_spans_in_parts_of_words_make_the_rule_finer():
    path = CASES / "spans-inside-one-token/train.jsonl"
    rows, said = read(path)
    assert rows[0] == "ran/O 3/B-REPS x/I-REPS 400/B-EFFORT m/I-EFFORT today/O" and not said
    model = crftool.learn("ner", path, cost=50)
    assert spans_of(model, "ran 5x400m") == [("5x", "REPS"), ("400m", "EFFORT")]


def test_case_endings_are_cut_into_characters(tmp_path):
    path = save(tmp_path, doccano(["[L 서울]에서 [P 민수]가 왔다"] * 3))
    rows, [said] = read(path)
    assert rows[0].startswith("서/B-L 울/I-L 에/O 서/O 민/B-P") and "--tokens words" in said
    assert read(path, tokens="words")[0][0] == "서울에서/B-L 민수가/B-P 왔다/O"


def test_a_few_slips_do_not_change_the_rule(tmp_path):
    rows, [said] = read(save(tmp_path, doccano(["[L Osl]o is 2x", *["[L Oslo], 2x"] * 30])))
    assert rows[0] == "Oslo/B-L is/O 2x/O" and "widened" in said


def test_two_spans_in_one_token_are_both_kept(tmp_path):
    path = save(tmp_path, doccano(["to [A Os]x[B lo] now"]))
    assert read(path) == (["to/O Os/B-A x/O lo/B-B now/O"], [])


def test_no_sentence_ends_inside_a_span(ner, tmp_path):
    path = save(tmp_path, doccano(["[ORG Yahoo! Japan] hired [PER Prof. Brandt]. She left."]))
    tagged = run("tag", "-m", ner, path).stdout
    assert phrases(stdin=tagged) == 2 and tagged.count(b"\n\n") == 2


def test_tag_and_eval_count_what_check_counts(ner, tmp_path):
    rng, parts = random.Random(0), ["Go", "on", " ", " ", ". ", "! ", "-", "7", "\n\n", "😀", "'s"]
    records, count = [], 0
    for _ in range(200):
        pieces = ["".join(rng.choices(parts, k=rng.randint(1, 4))) for _ in range(6)]
        is_span = [bool(piece.strip()) and rng.random() < 0.4 for piece in pieces]
        marked = (f"[X {one}]" if own else one for one, own in zip(pieces, is_span, strict=True))
        records.append("".join(marked).replace("\n", "\f"))
        count += sum(is_span)
    path = save(tmp_path, doccano(records).replace("\\f", "\\n"))
    assert json.loads(run("check", "--json", path).stdout)["chunks"] == count
    assert phrases(stdin=run("tag", "-m", ner, path).stdout) == count
    assert (
        phrases("--truth", path, stdin=run("tag", "-m", ner, "--format", "jsonl", path).stdout)
        == count
    )


def test_spaced_annotations_give_the_model_of_their_columns(ner, tmp_path):
    run("convert", "--to", "spans", ENTITIES, path := tmp_path / "train.jsonl")
    text = "Nadia Brandt's team flew to Oslo, then (Lagos). She left Paris."
    found = spans_of(crftool.learn("ner", path), text)
    assert found == spans_of(crftool.load(ner), text)
    assert [name for name, _ in found] == ["Nadia Brandt", "Oslo", "Lagos", "Paris"]
    assert ("Oslo", "LOC") not in spans_of(crftool.learn("ner", path, tokens="whitespace"), text)


@pytest.mark.parametrize(
    "marked", [["fly to [L Oslo] now", "to [L Riga]"], ["Hi, fly to [L Oslo] now.", "to [L Riga]"]]
)
def test_spans_that_never_touch_a_mark(marked, tmp_path):
    model = crftool.learn("ner", save(tmp_path, doccano(marked * 5)))
    assert spans_of(model, "fly to Oslo, now") == [("Oslo", "L")]


@pytest.mark.parametrize("marked", ["[N 9] [S Oak St,] [C Salem]", "[N #9] [S Oak] [N #7]"])
def test_fields_whose_marks_hang_on_their_words(marked, tmp_path):
    model = crftool.learn("fields", save(tmp_path, doccano([marked] * 5)))
    fields = [(text, kind) for kind, text in re.findall(r"\[(\w) (.*?)\]", marked)]
    assert spans_of(model, " ".join(text for text, _ in fields)) == fields


def test_a_line_break_as_a_token(tmp_path):
    path, model = CASES / "newline-token-ignored/train.jsonl", tmp_path / "m"
    run("learn", "-q", "--tokens", r"\n|\S+", "fields", path, model)
    tagged, lines = (
        run("tag", "-m", model, "--format", x, path).stdout for x in ("columns", "jsonl")
    )
    assert tagged.startswith(b"Glen\tB-NAME\tB-NAME\nDale\tI-NAME\tI-NAME\n\\n\tO\tO\n")
    for flags, text in (([], tagged), (["--truth", path], tagged), (["--truth", path], lines)):
        assert json.loads(run("eval", "--json", *flags, stdin=text).stdout)["f1"] == 1
    expected = [("Elm", "NAME"), ("Elm Elm", "FIRM")]
    assert spans_of(crftool.load(model), "Elm\nElm Elm") == expected
    again = run("convert", "--to", "spans", "-", stdin=lines).stdout
    assert again == run("convert", "--to", "spans", path).stdout


def test_an_old_model_with_a_pattern_still_sees_no_line_break():
    from crftool.corpus.text.tokeniser import Tokeniser

    stored = {"rule": r"\w+|\W", "joiners": "", "known": [], "cuts_sentences": False}
    assert Tokeniser.from_json(stored).matches("a\nb\n", [0, 4])[0].tolist() == [0, 2]
    assert Tokeniser(stored["rule"]).matches("a\nb\n", [0, 4])[0].tolist() == [0, 1, 2]
