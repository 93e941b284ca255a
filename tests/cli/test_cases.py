"""Files in published layouts are read rightly, and each remedy that a message gives works."""

import json
import re

import pytest
from shell import ROOT, peer

ENTITIES = ["B-LOC", "B-ORG", "B-PER", "I-LOC", "I-ORG", "I-PER", "O"]
UPOS = ["ADJ", "ADP", "DET", "NOUN", "PROPN", "PUNCT", "VERB"]
# The file and the flags that it needs, then what `check` finds where that is not USUAL.
USUAL = {"format": "columns", "sentences": 4, "tokens": 31, "labels": ENTITIES, "chunks": 8}
READINGS = {
    "begin-document-learnt-as-token/train.txt": {"documents": 2},
    "comment-learnt-as-token/train.conll": {"tokens": 33},
    "comments-above-plain-columns/uner.iob2 --label-column 2": {"word_column": 1},
    "comments-above-plain-columns/uner.iob2 --label-column 2 --delimiter tab": {},
    "comments-above-plain-columns/hipe.tsv --label-column 1 --skip-header": {"sentences": 2},
    "comments-above-plain-columns/hipe.tsv --label-column ne-coarse-lit": {"sentences": 2},
    "conll2012-layout/train.conll": {"format": "conll2012", "word_column": 3, "documents": 1},
    "conll2012-layout/train.conll --label-column 10": {"format": "conll2012"},
    "conllu-plus/train.conllup": {"format": "conllu-plus"},
    "conllu-plus/train.conllup --delimiter tab": {"format": "conllu-plus"},
    "conllu-with-spaces/bare.conllu": {"format": "conllu", "labels": UPOS, "chunks": None},
    "conllu-with-spaces/commented.conllu": {"format": "conllu", "labels": UPOS, "chunks": None},
    "entities-in-misc/train.conllu --label-column name": {"format": "conllu"},
    "germeval-comments/train.tsv --label-column 2": {"word_column": 1},
    "medline-marks/train.iob2": {"documents": 2, "tokens": 24, "labels": ..., "chunks": 6},
    "label-first/train.txt --label-column 0": {"tokens": 19, "labels": ..., "chunks": 9},
    "row-numbers-read-as-words/train.tsv": {"word_column": 1},
    "second-label-column-scored/nested.tsv --label-column 1": {},
    "sentence-id-csv/train.csv": {"word_column": 1, "sentence_column": 0},
    "sentence-id-csv/train.csv --delimiter , --skip-header": {"word_column": 1},
    "sentence-id-csv/train.csv --delimiter , --label-column Tag": {"sentence_column": 0},
    "webanno-tsv/train.tsv": {"format": "webanno", "word_column": 2},
    "webanno-tsv/train.tsv --skip-header": {"format": "webanno"},
    "whitespace-token/space.txt": {"tokens": 32},
    "whitespace-token/tab.tsv": {"tokens": 32},
    "wrong-cause-messages/comment.txt": {},
}


def remedy(message):
    """The first flag that a warning or an error advises, with its value."""
    return re.search(r"(?:warning|error): .*?give (--\S+(?: (?!to\b)(?:'.+?'|[^\s,]+))?)", message)[
        1
    ]


@pytest.mark.parametrize("reading", READINGS)
def test_a_case_is_read_learnt_tagged_and_scored(reading, case, tmp_path):
    path, _, flags = reading.partition(" ")
    folder, name = path.split("/")
    run, expected = case(folder), USUAL | READINGS[reading]
    found = json.loads(run(f"check --json {flags} {name}")[0])
    assert {key: ... if expected[key] is ... else found[key] for key in expected} == expected
    assert len(found["labels"]) == 7

    (line,) = [x for x in run(f"learn -c9 {flags} ner {name} m")[1].splitlines() if ": read " in x]
    assert f"{expected['sentences']} sentences, {expected['tokens']} tokens" in line
    assert re.search(r"word in [^;]*: '([Mm]ira|Zorin|any)'", line)

    label = "".join(re.findall(r"--label-column \S+", flags))
    tagged = run(f"tag -m m {flags.replace(label, '')} {name}")[0]
    written = (tmp_path / name).read_text().splitlines()
    assert [x for x in tagged.splitlines() if re.match(r"#(?!\s_)", x)] == [
        x for x in written["--skip-header" in flags :] if re.match(r"#(?!\s_)", x)
    ]
    truth = f"--truth {name}" if expected["format"].startswith("conllu") else ""
    scores = json.loads(run(f"eval --json {label} {truth}", tagged)[0])
    assert (scores["tokens"], scores["f1"]) == (expected["tokens"], 1)
    assert scores["true"] == (expected["chunks"] or expected["tokens"])


@pytest.mark.parametrize(
    ("folder", "arguments", "said"),
    [
        ("entities-in-misc", "ner train.conllu", "UPOS is learnt, but MISC holds entities"),
        ("entities-in-misc", "--label-column misc ner train.conllu", "each whole cell"),
        ("germeval-comments", "ner train.tsv", "column 2 holds entity labels too"),
        ("comments-above-plain-columns", "ner hipe.tsv", "column 1 .* holds entity labels"),
        ("comments-above-plain-columns", "ner uner.iob2", "column 2 holds entity labels"),
        ("label-first", "ner train.txt", "column 0 seems to hold the labels"),
        ("label-first", "word.template train.txt", "column 1 holds the labels"),
        ("second-label-column-scored", "ner nested.tsv", "column 1 holds entity labels too"),
        ("second-label-column-scored", "ner space-after.txt", "column 1 holds entity labels too"),
    ],
)
def test_following_a_remedy_of_learn_gives_the_seven_labels(folder, arguments, said, case):
    run = case(folder)
    is_refused = "word.template" in arguments
    message = run(f"learn -q {arguments} m", status=int(is_refused))[1]
    assert re.search(said, message)
    assert not run(f"learn -q {arguments} {remedy(message)} m")[1]
    assert len(json.loads(run("inspect --json m")[0])["labels"]) == 7


def test_tag_keeps_the_other_items_of_misc(case, tmp_path):
    run, original = case("entities-in-misc"), (ROOT / "tests/cases/entities-in-misc/train.conllu")
    run("learn -c9 --label-column name --dev train.conllu ner train.conllu m")
    text = original.read_text()
    bare = re.sub(r"\|?name=[\w-]+", "", text).replace("\t\n", "\t_\n")
    assert "SpaceAfter=No\n" in bare
    assert (
        run("tag -m m", bare)[0]
        == run("tag -m m", re.sub(r"name=[\w-]+", "name=?", text))[0]
        == text
    )
    wrong = text.replace("name=B-LOC", "name=O")
    advice = run("eval --truth train.conllu", wrong, status=2)[1]
    assert advice.endswith("--label-column name\n")
    assert (
        json.loads(run("eval --json --truth train.conllu --label-column name", wrong)[0])["f1"] < 1
    )
    assert "misc:KEY" in run("tag -m m --label-column nmae", bare, status=2)[1]
    assert run("tag -m m --label-column misc:NE", bare)[0] == text.replace("name=", "NE=")


def test_conllu_with_spaces_is_named_and_needs_its_truth(case):
    run = case("conllu-with-spaces")
    assert "CoNLL-U with spaces for tabs" in run("learn pos bare.conllu m")[1]
    assert "--truth FILE" in run("eval", run("tag -m m bare.conllu")[0], status=2)[1]


def test_eval_does_not_score_the_wrong_column_in_silence(case):
    run = case("second-label-column-scored")
    run("learn --label-column 1 ner nested.tsv m")
    tagged = run("tag -m m nested.tsv")[0]
    message = run("eval", tagged)[1]
    assert "column 1 is the likelier truth" in message
    report, message = run(f"eval {remedy(message)}", tagged)
    assert "8 phrases; found: 8 phrases; correct: 8" in report and not message
    run = case("label-first")
    run("learn --label-column 0 word.template train.txt m")
    report, message = run("eval", run("tag -m m train.txt")[0])
    assert "9 phrases; correct: 9" in report and remedy(message) == "--label-column 0"


def test_words_are_not_scored_as_the_truth(case):
    run = case("words-scored-as-truth")
    run("learn pos train.txt m")
    tagged = run("tag -m m words.txt")[0]
    report, message = run("eval", tagged, status=1)
    assert not report and "seems to hold words" in message and "--truth FILE" in message
    assert run("eval --truth train.txt", tagged)[0].startswith("processed 31 tokens; correct: 31.")


def test_tokens_with_no_true_label_are_not_scored(case):
    run = case("underscore-learnt-as-label")
    assert not run("learn -q pos train.conllu m")[1]
    report, message = run("eval --truth train.conllu", run("tag -m m train.conllu")[0])
    assert report.startswith("processed 23 tokens; correct: 23.") and "8 tokens" in message


@pytest.mark.parametrize(
    "path",
    [
        *(f"entity-labels-scored-as-tokens/{x}" for x in ("hyphen", "underscore", "suffix", "io")),
        *(f"other-as-outside-label/{name}" for name in ("other", "oth", "zero")),
    ],
)
def test_chunks_are_scored_however_they_are_spelled(path, case):
    folder, name = path.split("/")
    run = case(folder)
    report, message = run(f"eval {name}.txt")
    assert bool(message) == (name in ("io", "other", "oth", "zero"))
    assert ("FB1:  75.00" in report) == (name != "io")
    report, message = run(f"eval {message and remedy(message)} {name}.txt")
    assert "31 tokens with 8 phrases; found: 8 phrases; correct: 6." in report and not message
    assert report.endswith("sentences wholly right: 2 of 4 (50.00%)\n")


def test_precision_is_zero_where_nothing_is_predicted(case):
    run = case("precision-when-nothing-predicted")
    assert re.findall(r"precision: +(\S+)%", run("eval nothing.txt")[0]) == ["0.00"] * 4
    scores = json.loads(run("eval --json no-org.txt")[0])
    assert (scores["precision"], scores["recall"]) == (1, 0.75)
    assert scores["types"]["ORG"]["precision"] == 0


def test_quotes_between_tabs_are_text(case):
    run = case("tab-delimiter-strips-quotes")
    run("learn --delimiter tab word.template train.tsv m")
    for command in ("features word.template", "tag -m m"):
        text = run(f"{command} --delimiter tab train.tsv")[0]
        assert text == run(f"{command} train.tsv")[0]
        assert '\n"Varn"\t' in text and '\n""\t' in text


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("ner piped.iob", "piped.iob:1: each line is a whole sentence, of word|tag"),
        ("pos slashes.txt", "slashes.txt:1: each line is a whole sentence, of word/tag"),
        ("chunking train.txt", "`chunking` needs a part of speech in column 1"),
        ("chunking train.txt", "`ner` or `pos`, which read only the word"),
    ],
)
def test_a_refusal_gives_the_true_cause(arguments, said, case):
    assert said in case("wrong-cause-messages")(f"learn {arguments} m", status=1)[1]


def test_tokens_and_tags_in_json_are_learnt(case):
    said = case("wrong-cause-messages")("learn ner data.jsonl m")[1]
    assert "read JSON: 4 sentences, 31 tokens" in said


def features(log):
    return int(re.search(r"Number of features: +(\d+)", log)[1])


@pytest.mark.parametrize(("name", "count"), [("stray", 224), ("indented", 273), ("lower", 273)])
def test_template_lines_that_crfpp_skips(name, count, case, tmp_path):
    log, message = case("crfpp-template-stray-line")(f"learn {name}.template train.txt m")
    assert features(log) == count and re.search(rf"{name}.template:2: .*CRF\+\+", message)
    files = (tmp_path / file for file in (f"{name}.template", "train.txt", "theirs"))
    assert features(peer("crf_learn", *files).decode()) == 224


@pytest.mark.parametrize(
    ("folder", "test"),
    [("ten-columns-crfpp-template", "train.txt"), ("crf-test-uneven-rows", "test.txt")],
)
def test_what_crfpp_reads_is_read_as_it_does(folder, test, case, tmp_path):
    run, theirs = case(folder), tmp_path / "theirs"
    log = peer("crf_learn", tmp_path / "template", tmp_path / "train.txt", theirs).decode()
    assert features(run("learn template train.txt ours")[0]) == features(log) == 273
    expected = peer("crf_test", "-m", theirs, tmp_path / test).decode()
    for model in ("ours", "theirs"):
        tagged, message = run(f"tag -m {model} {test}")
        assert tagged == expected and ("test.txt:19" in message) == (test == "test.txt")
    assert "U0:Mira\tU1:NNP" in run("features template train.txt")[0]


def test_uneven_rows_train_under_a_wapiti_pattern(case, tmp_path):
    run = case("crf-test-uneven-rows")
    message = run("learn -c9 --dev wide-train.txt wide.pattern wide-train.txt m")[1]
    assert "wide-train.txt:6" in message and "3 sentences, 10 tokens" in message
    assert len(json.loads(run("inspect --json m")[0])["labels"]) == 4
    scores = json.loads(run("eval --json", run("tag -m m wide-train.txt")[0])[0])
    assert (scores["unit"], scores["true"], scores["f1"]) == ("chunk", 6, 1)
    assert json.loads(run("check --json wide-train.txt")[0])["chunks"] == 6
    (tmp_path / "plain.pattern").write_text("U0:%x[0,1]\nB\n")
    message = run("learn plain.pattern wide-train.txt m", status=1)[1]
    assert "give --dialect wapiti" in message
    run("learn --dialect wapiti plain.pattern wide-train.txt m")


@pytest.mark.parametrize("folder", ["nfd-export", "template-without-macros-export"])
def test_an_export_to_crfpp_gives_the_same_labels(folder, case, tmp_path):
    run = case(folder)
    run("learn -c 10 template train.txt m")
    run("convert --to crfpp-text m m.txt")
    assert "\nxsize: 1\n" in (tmp_path / "m.txt").read_text()
    peer("crf_learn", "-C", tmp_path / "m.txt", tmp_path / "theirs")
    theirs = peer("crf_test", "-m", tmp_path / "theirs", tmp_path / "train.txt").decode()
    assert theirs == run("tag -m m train.txt")[0]


def test_narrow_uneven_rows_are_scored_and_checked_as_wapiti_reads_them(case, tmp_path):
    run = case("crf-test-uneven-rows")
    (tmp_path / "g").write_text("a A I-<title>\nb <title>\nc C I-<author>\n")
    (tmp_path / "p").write_text("u:%X[0,0]\nb\n")
    run("learn -c9 p g m")
    tagged = run("tag -m m g")[0]
    for command, stdin in (("eval --train g", tagged), ("eval --truth g", tagged), ("check g", "")):
        assert "give --dialect wapiti" in run(command, stdin, status=1)[1]
        found = json.loads(run(f"{command} --dialect wapiti --json", stdin)[0])
        assert (found["tokens"], found.get("chunks") or found["correct"]) == (3, 2)


def test_ten_columns_that_end_in_labels_can_be_the_truth(case, tmp_path):
    run = case("ten-columns-crfpp-template")
    run("learn -c9 template train.txt m")
    for form in ("labels", "columns"):
        tagged = run(f"tag -m m --format {form} train.txt")[0]
        for flags in ("", "--label-column 9"):
            assert "correct: 8." in run(f"eval --truth train.txt {flags}", tagged)[0]
    assert remedy(run("eval --truth train.txt train.txt")[1]) == "--label-column misc"


def test_an_export_says_that_the_peers_do_not_remove_quotes(case, tmp_path):
    run = case("nfd-export")
    (tmp_path / "quoted").write_text('"Ana"\t"B-PER"\n"left"\t"O"\n')
    run("learn template quoted m")
    assert "takes quotes for text" in run("convert --to wapiti m w")[1]


ROWS = "Ana N B-PER\nRoe N I-PER\nleft V O\nthe D O\nbay N O\n\n"
NUMBERED = "".join(f"{n} {row}\n" for n, row in enumerate(ROWS.split("\n")[:-2], 1))
TEN = "".join(f"{n}\tw{n}\t_\tX\tX\t_\t0\troot\t_\t_\n" for n in (1, 2))


@pytest.mark.parametrize(
    ("command", "text", "status"),
    [
        ("learn -q ner - x", "My title\n" + ROWS, 1),
        ("learn -q ner - x", "Wort Art Klasse\n" + ROWS, 0),
        ("learn -q ner - x", ROWS.replace("V O", "V -"), 0),
        ("learn -q ner - x", ROWS.replace(" ", ";"), 1),
        ("learn -q ner - x", "a/b c/d e/X\nf/g h/i j/Y\n", 1),
        ("learn -q template - x", "1 a X\n1 b Y\n2 c X\n2 a Y\n", 0),
        ("tag -m m", NUMBERED, 0),
        ("tag -m own", "# sym bol\n" + ROWS, 0),
        ("tag -m own", "# sent_id = 1\n" + TEN, 0),
        ("eval", "a B-X B-X\nb - O\nc I-X I-X\nd O O\n", 0),
        ("eval", "Wort Soll Ist\n" + "a N N\nb V V\n" * 5, 0),
    ],
)
def test_a_message_is_gone_once_its_flag_is_given(command, text, status, case, tmp_path):
    run = case("ten-columns-crfpp-template")
    (tmp_path / "template").write_text("U0:%x[0,0]\nU1:%x[0,1]\nB\n")
    if command.startswith("tag"):
        run(f"learn {'template - own' if 'own' in command else 'ner - m'}", ROWS)
    message = run(command, text, status)[1]
    assert not run(f"{command} {remedy(message)}", text)[1]
