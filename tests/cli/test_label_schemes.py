"""Training, tagging and scoring all take labels to spell the same spans."""

import json
import re

import pytest
from shell import ROOT

import crftool

ENTITIES = ROOT / "data/entities"
ROWS = "Ada B-PER\nVoss I-PER\nleft O\nOslo B-LOC\n\nBo B-PER\nsang O\nthere O\n\n"
SPELLINGS = {
    "B-PER": lambda letter, kind: f"{letter}-{kind}",
    "B_PER": lambda letter, kind: f"{letter}_{kind}",
    "PER-B": lambda letter, kind: f"{kind}-{letter}",
    "B:PER": lambda letter, kind: f"{letter}:{kind}",
    "B.PER": lambda letter, kind: f"{letter}.{kind}",
    "PER/B": lambda letter, kind: f"{kind}/{letter}",
    "b-PER": lambda letter, kind: f"{letter.lower()}-{kind}",
}


def labels_of(run, model="m"):
    return json.loads(run(f"inspect --json {model}")[0])["labels"]


def spans_of(run, text, flags=""):
    return json.loads(run(f"tag -m m --text --format spans {flags}", text)[0])["label"]


def spelt(text, spelling):
    return re.sub(r"\b([BI])-(\w+)", lambda found: SPELLINGS[spelling](*found.groups()), text)


@pytest.mark.parametrize(
    ("name", "flags", "labels"),
    [
        ("underscore.txt", "", ["B_PER", "I_PER", "O"]),
        ("suffix.txt", "", ["O", "PER-B", "PER-I"]),
        ("bioes.txt", "", ["B-PER", "E-PER", "O", "S-PER"]),
        ("bioes.txt", "--scheduler local", ["B-PER", "E-PER", "O", "S-PER"]),
    ],
)
def test_spans_take_the_spelling_of_the_columns_beside_them(name, flags, labels, case):
    run = case("mixed-spellings")
    run(f"learn -q -c9 {flags} ner {name} spans.jsonl m")
    assert labels_of(run) == labels and spans_of(run, "Cy Ng ran") == [[0, 5, "PER"]]


def test_later_files_take_the_spelling_of_the_first(case):
    run = case("mixed-spellings")
    run("learn -q ner suffix.txt underscore.txt bioes.txt m")
    assert labels_of(run) == ["O", "PER-B", "PER-I"]


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("stray", ["0", "o", "PER", "X-"])
def test_a_stray_label_is_outside_and_is_reported(stray, spelling, case):
    run, clean = case("mixed-spellings"), spelt(ROWS, spelling) * 30
    text = clean.replace("sang O", f"sang {stray}", 1)
    assert f"'{stray}'" in run("learn -q ner - m", text)[1]
    assert spans_of(run, "Ada Voss left Oslo") == [[0, 8, "PER"], [14, 18, "LOC"]]
    report, message = run("eval --json", run("tag -m m", text)[0])
    scores = json.loads(report)
    assert (scores["unit"], scores["true"], scores["f1"]) == ("chunk", 90, 1)
    assert f"'{stray}'" in message


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_naming_the_outside_label_keeps_the_chunks(spelling, case):
    rows = re.sub(r"(?m)(\S+)$", r"\1 \1", spelt(ROWS, spelling).replace(" O\n", " rest\n"))
    assert json.loads(case("imo-labels")("eval --json --outside rest", rows)[0])["true"] == 3


@pytest.mark.parametrize("spelling", ["B-PER", "B_PER", "PER-B"])
@pytest.mark.parametrize("kind", ["E.coli", "vit.E"])
def test_a_type_may_hold_what_looks_like_a_letter(kind, spelling, case):
    run, rows = case("imo-labels"), re.sub("PER|LOC", kind, spelt(ROWS, spelling))
    run("learn -q ner - m", re.sub(r"(?m)^(\S+) (\S+)$", r"\2 \1", rows) * 30)  # labels first
    assert spans_of(run, "Ada Voss left Oslo") == [[0, 8, kind], [14, 18, kind]]


def test_tags_with_features_are_no_chunks(case):
    rows = "oh I.x\ncani S.mp\ngatte S.fp\nnon B.neg\ndi E.x\ncasa S.fs\nvanno V\ne C\n. F\n"
    report = case("imo-labels")("eval --json", re.sub(r"(?m)(\S+)$", r"\1 \1", rows))[0]
    assert json.loads(report)["unit"] == "token"


def test_a_stray_label_does_not_change_what_is_trained(case):
    run, clean = case("mixed-spellings"), (ENTITIES / "train.txt").read_text()
    scores = []
    for text in (clean, re.sub(r"(?m)(?<=\s)O$", "0", clean, count=1)):
        run("learn -q ner - m", text)
        tagged = run(f"tag -m m {ENTITIES / 'test.txt'}")[0]
        scores.append(json.loads(run("eval --json", tagged)[0])["f1"])
    assert scores[1] == pytest.approx(scores[0], abs=0.005)


@pytest.mark.parametrize("slip", ["S-LOC", "E-LOC", "U-LOC"])
def test_one_letter_of_another_scheme_does_not_change_the_scheme(slip, case):
    run, text = case("mixed-spellings"), (ROWS * 30).replace("B-LOC", slip, 1)
    assert f"<stdin>:4: '{slip}'" in run("learn -q ner - m", text)[1]
    assert json.loads(run("check --json", text)[0])["scheme"] == "IOB2"
    assert spans_of(run, "Ada Voss left Oslo", "--constrain bio") == [
        [0, 8, "PER"],
        [14, 18, "LOC"],
    ]


@pytest.mark.parametrize(("usual", "other"), [(" O", " 0"), ("B-PER", "B_PER")])
def test_two_spellings_of_one_label_are_reported(usual, other, case):
    message = case("mixed-spellings")("learn -q ner - m", ROWS + ROWS.replace(usual, other) * 2)[1]
    assert f"'{usual.strip()}' is read as a label, but it means the same as" in message


@pytest.mark.parametrize("outside", ["I-O", "B_O", "b-O", "O-O", "B-Other"])
def test_other_spellings_of_outside(outside, case):
    rows = re.sub(r"(?m)(\S+)$", r"\1 \1", ROWS.replace(" O\n", f" {outside}\n"))
    flag = "--outside B-Other" * (outside == "B-Other")
    assert json.loads(case("imo-labels")(f"eval --json {flag}", rows)[0])["true"] == 3


def test_b_o_is_outside(case):
    run = case("b-o-scored-as-chunk")
    scores = json.loads(run("eval --json tagged.txt")[0])
    assert (scores["true"], scores["predicted"], sorted(scores["types"])) == (2, 0, ["AC", "LF"])
    run("learn -q -c9 ner - m", ROWS.replace(" O", " B-O"))
    assert spans_of(run, "Bo sang there") == [[0, 2, "PER"]]


def test_bare_letters_are_chunks_only_in_a_scheme_that_the_data_obey(case):
    run = case("imo-labels")
    scores = json.loads(run("eval --json swapped.txt")[0])
    assert (scores["unit"], scores["correct"]) == ("token", 1)
    words = "a B B\nb M M\nc E E\nd S S\n\ne B S\nf E S\n"
    scores = json.loads(run("eval --json", words)[0])
    assert (scores["unit"], scores["true"], scores["correct"]) == ("chunk", 3, 2)
    run("learn -q t.tpl train.txt m")
    assert [kind for *_, kind in spans_of(run, "KKLLDD")] == [*"IIMM"]


def test_the_scheme_can_be_given_to_tag_or_kept_by_the_model(case):
    run, runs = case("imo-labels"), [[0, 2, "I"], [2, 4, "M"]]
    run("learn -q t.tpl train.txt m")
    assert spans_of(run, "KKLLDD", "--scheme io") == runs
    run("learn --scheme io --dev train.txt t.tpl train.txt m")
    assert spans_of(run, "KKLLDD") == runs
    assert "F1" in run("tune --scheme io --folds 2 t.tpl train.txt")[0]
    assert "F1" not in run("tune --folds 2 t.tpl train.txt")[0]


def test_the_outside_label_can_be_named_wherever_labels_are_read(case):
    run, text = case("imo-labels"), re.sub("[BI]-", "", ROWS).replace(" O\n", " rest\n")
    flags, spans = "--scheme io --outside rest", [[0, 8, "PER"], [14, 18, "LOC"]]
    assert json.loads(run(f"check --json {flags}", text)[0])["chunks"] == 3
    assert (
        json.loads(run(f"convert --to spans {flags} -", text)[0].split("\n")[0])["label"] == spans
    )
    run("learn -q -c9 ner - m", text)
    assert spans_of(run, "Ada Voss left Oslo", flags) == spans
    run(f"learn -q -c9 {flags} ner - m", text)
    assert spans_of(run, "Ada Voss left Oslo") == spans
    rows = [[row.split() for row in one.split("\n")] for one in text.strip().split("\n\n")]
    model = crftool.learn("ner", rows, cost=9, scheme="io", outside="rest")
    found = model.tag_text("Ada Voss left Oslo")
    assert [[span["start_char"], span["end_char"], span["type"]] for span in found] == spans


def test_several_chunk_columns_give_nested_spans_and_one_f1(case, tmp_path):
    run, text = case("nested-spans"), "Bank of Velt closed"
    run("learn -q --label-column 1,2 ner train.txt m")
    assert spans_of(run, text) == [[0, 12, "ORG"], [8, 12, "LOC"]]
    assert (
        "<ORG>Bank of <LOC>Velt</LOC></ORG> closed" in run("tag -m m --text --format xml", text)[0]
    )
    tagged = run("tag -m m train.txt")[0]
    (tmp_path / "right").write_text(tagged)
    assert "give --label-column 1,2 " in run("eval", tagged)[1]
    inner_lost = tagged.replace("I-ORG\tB-LOC\n", "I-ORG\tO\n")
    scores = json.loads(run("eval --json --label-column 1,2", inner_lost)[0])
    assert (scores["true"], scores["predicted"], scores["f1"]) == (9, 6, pytest.approx(0.8))
    assert (
        "F1 80.00 here and 100.00" in run("eval --label-column 1,2 --against right", inner_lost)[0]
    )
    assert "F1" in run("tune --folds 2 --label-column 1,2 ner train.txt")[0]


def test_a_span_that_crosses_another_is_parted_in_xml(case):
    rows = "aa B-X O\nbb I-X B-Y\ncc O I-Y\ndd B-X B-Y\n"
    written = case("nested-spans")("convert --to xml --label-column 1,2 -", rows)[0]
    assert "<record><X>aa <Y>bb</Y></X><Y> cc</Y> <X><Y>dd</Y></X></record>" in written


def test_an_underscore_for_a_part_of_speech_is_missing(case):
    def sentence(*tags):
        rows = enumerate(zip(["dogs", "bark"], tags, strict=True), 1)
        return "".join(f"{n}\t{w}\t_\t{t}\t_\t_\t0\tdep\t_\t_\n" for n, (w, t) in rows) + "\n"

    run = case("imo-labels")
    run("learn -q pos - m", sentence("NOUN", "VERB") * 3 + sentence("_", "_") * 4)
    assert labels_of(run) == ["NOUN", "VERB"]
    assert "--missing _" in run("convert --to columns -", sentence("NOUN", "_"))[1]
    assert run("tag -m m --format labels", "dogs\nbark\n")[0] == "NOUN\nVERB\n\n"


@pytest.mark.parametrize("columns", ["xpos", "upos,xpos"])
def test_an_underscore_that_a_kind_of_word_always_has_is_a_tag(columns, case):
    def sentence(*rows):
        cells = (row.replace(" ", "\t").replace("\t", "\t_\t", 1) for row in rows)
        return "".join(f"{n}\t{x}\t_\t0\tdep\t_\t_\n" for n, x in enumerate(cells, 1)) + "\n"

    run, command = case("imo-labels"), f"learn -q --label-column {columns} pos - m"
    assert "learnt as a tag" in run(command, sentence("Ana PROPN N", ". PUNCT _"))[1]
    assert [label[-1] for label in labels_of(run)] == ["N", "_"]
    assert not run(command, sentence("Ana PROPN N", ". PUNCT P") + sentence(". PUNCT _"))[1]
    assert [label[-1] for label in labels_of(run)] == ["N", "P"]
