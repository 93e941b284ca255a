"""From raw text to spans."""

import json
import pickle
import random
import subprocess
from xml.etree import ElementTree

import pytest
from annotated import MARKED, ROWS, doccano, jsonl, read, recounted, unmarked, xml
from shell import COMMAND, ENVIRONMENT, ROOT
from shell import crftool as run
from texts import save, tag

import crftool
from crftool.corpus import sources
from crftool.errors import collecting_warnings
from crftool.model.storage import load_model

TRAIN = ROOT / "data/entities/train.txt"
PIECES = ["Maria Okafor", "Lagos", "in", "joined", "Zoe\u0308", "👩\u200d👧", "&", "<b>", '"', "."]
SPACES = [" ", " ", "  ", "\u00a0", "\t", "\u2028", ", ", ". "]
WORDS = "我们 喜欢 大熊猫 。\n大熊猫 喜欢 竹子 。\n我 吃 。\n" * 3
ADDRESSES = [
    "[No 12] [Street Elm] [Street Tree] [Kind St,] [City Springfield]",
    "[No 7] [Street Oak] [Kind Rd,] [City New] [City York]",
] * 3


@pytest.fixture(scope="module")
def ner():
    return crftool.learn("ner", TRAIN, cost=10)


@pytest.fixture(scope="module")
def lines():
    rng = random.Random(0)
    parts = ([rng.choice(SPACES) + rng.choice(PIECES) for _ in range(n % 14)] for n in range(150))
    return ["", *("".join(some)[rng.randrange(2) :] for some in parts), " ", ""]


def output(model, folder, text, form, input="text", decoding=None, **reading):
    found = tag(model._model, folder, text, decoding, {"format": form}, input=input, **reading)
    return found.decode().split("\n")[:-1]


def triples(spans):
    return [[span["start_char"], span["end_char"], span["type"]] for span in spans]


def test_the_two_lines_of_fields(tmp_path):
    save(tmp_path, xml(ADDRESSES), "train.xml")
    run("learn", "fields", "train.xml", "model", cwd=tmp_path)
    flags = "-m", "model", "--text", "--format", "jsonl"
    spans = json.loads(run("tag", *flags, stdin=b" 9  Oak St, New York\n", cwd=tmp_path).stdout)
    expected = [[1, 2, "No"], [4, 7, "Street"], [8, 11, "Kind"], [12, 20, "City"]]
    assert triples(spans["spans"]) == expected


def test_every_format_gives_the_spans_of_python(ner, lines, tmp_path, monkeypatch):
    # So that records are parted between blocks of every kind.
    monkeypatch.setattr(sources, "BLOCK_BYTES", 2000)
    monkeypatch.setattr("crftool.tagging.scorer.WINDOW", 7)
    monkeypatch.setattr("crftool.tagging.tagger.PART_CELLS", 1)
    text = "".join(line + "\n" for line in lines)
    found = [output(ner, tmp_path, text, form) for form in ("jsonl", "spans", "xml", "words")]
    for line, own, for_tools, marked, words in zip(lines, *found, strict=True):
        spans, own, for_tools = ner.tag_text(line), json.loads(own), json.loads(for_tools)
        assert own["text"] == for_tools["text"] == line
        assert own["spans"] == [pytest.approx(span, abs=1e-5) for span in spans]
        assert for_tools["label"] == recounted(line, triples(spans))
        assert [list(span.values()) for span in for_tools["spans"]] == triples(spans)
        for span in spans:
            assert line[span["start_char"] : span["end_char"]] == span["text"]
            assert "".join(own["tokens"][span["start"] : span["end"]]) == "".join(
                span["text"].split()
            )
        record = ElementTree.fromstring(marked)
        assert "".join(record.itertext()) == line
        assert [(e.tag, e.text) for e in record] == [(s["type"], s["text"]) for s in spans]
        assert words.replace(" ", "") == "".join(line.split())
    assert sum(len(ner.tag_text(line)) for line in lines) > 100


def test_a_paragraph_is_tagged_as_its_sentences(ner, tmp_path):
    parts = ["Maria Okafor joined Harlow Bank.", "Shares fell in Lagos.", "Oslo was cold."]
    whole, *each = map(
        json.loads, output(ner, tmp_path, "\n".join([" ".join(parts), *parts]), "jsonl")
    )
    for key in ("tokens", "labels", "confidences"):
        assert whole[key] == [value for one in each for value in one[key]]
    first, second, third = (one["probability"] for one in each)
    assert whole["probability"] == pytest.approx(first * second * third, abs=1e-5)
    assert output(ner, tmp_path, " ".join(parts), "columns").count("") == 3
    ranked = output(ner, tmp_path, " ".join(parts) + "\n\nOslo", "jsonl", decoding={"nbest": 2})
    found = [(len(one["tokens"]), one["rank"]) for one in map(json.loads, ranked)]
    assert found == [(15, 0), (15, 1), (0, 0), (1, 0), (1, 1)]


def test_a_line_may_be_longer_than_a_row(ner, tmp_path):
    [line] = output(ner, tmp_path, "Shares fell in Lagos." + " " * 1_200_000 + "Oslo won.", "spans")
    assert json.loads(line)["label"][0] == [15, 20, "LOC"]


@pytest.mark.parametrize("form", ["jsonl", "spans", "xml", "columns"])
def test_what_is_written_is_read_back(form, tmp_path):
    marked = [one.replace("ORG", "组织") for one in MARKED]
    model = crftool.learn("ner", save(tmp_path, doccano(marked)), cost=100)
    text = "".join(unmarked(one)[0] + "\n" for one in marked)
    written = save(tmp_path, "\n".join(output(model, tmp_path, text, form)))
    assert read(written) == ([row.replace("ORG", "组织") for row in ROWS], [])


def test_xml_of_what_xml_cannot_hold(tmp_path):
    model = crftool.learn(
        "pos", [[("a\x01", 'P"$<'), ("b", "O")]] * 2, cost=100, tokens="whitespace"
    )
    [line] = output(model, tmp_path, jsonl([{"text": "a\x01\x0c\r\nb"}]), "xml", input=None)
    [span] = ElementTree.fromstring(line)
    assert (span.get("type"), span.text, span.tail) == ('P"$<', "a\ufffd", " \r\nb")


def test_words(tmp_path):
    model = crftool.learn("characters", save(tmp_path, WORDS), input="words", cost=100)
    assert output(model, tmp_path, "我们吃竹子。\n喜 欢", "words") == ["我们 吃 竹子 。", "喜 欢"]
    assert [span["text"] for span in model.tag_text("喜欢大 熊猫")] == ["喜欢", "大", "熊猫"]
    assert output(model, tmp_path, "竹\n子\n。\n", "words", input=None) == ["竹子 。"]
    with pytest.raises(crftool.DataError, match="give --text"):
        output(model, tmp_path, "我们吃\n", "columns", input=None)


def test_the_model_keeps_its_rule_and_a_flag_overrides_it(tmp_path):
    crftool.learn("pos", TRAIN, tokens=r"[a-z]+|\d").save(tmp_path / "model")
    model = pickle.loads(pickle.dumps(crftool.load(tmp_path / "model")))
    assert output(model, tmp_path, "ab-12", "words") == ["ab 1 2"]
    assert output(model, tmp_path, "ab-12", "words", tokens="characters") == ["a b - 1 2"]
    with pytest.raises(crftool.UsageError, match="--tokens cuts running text"):
        output(model, tmp_path, "ab\n", "columns", input=None, tokens="words")


def test_labels_that_are_no_chunks_give_a_span_a_token():
    model = crftool.learn("pos", [[("cats", "N"), ("cats", "N"), ("nap", "V"), (".", ".")]] * 2)
    found = triples(model.tag_text("cats cats nap."))
    assert found == [[0, 4, "N"], [5, 9, "N"], [10, 13, "V"], [13, 14, "."]]
    assert len(model.tag_text("cats nap.", tokens="whitespace")) == 2 and not model.tag_text(" ")


@pytest.mark.parametrize("to", ["crfpp-text", "wapiti"])
def test_a_peers_model_shows_its_tokens_in_its_attributes(to, tmp_path):
    template = "U01:%x[-1,0]/%x[0,0]\nU0:%x[0,0]\nB\n"
    crftool.learn(template, save(tmp_path, WORDS), input="words", cost=100).save(
        tmp_path / "m", to=to
    )
    assert load_model(str(tmp_path / "m")).schema.tokeniser is None
    assert output(crftool.load(tmp_path / "m"), tmp_path, "喜欢竹子。", "words") == ["喜欢 竹子 。"]


def test_a_model_of_chinese_words_needs_them_cut():
    model = crftool.learn("pos", [[("我们", "P"), ("喜欢", "V"), ("熊猫", "N")]] * 2)
    assert len(model.tag_text("我们 喜欢 熊猫")) == 3
    with pytest.warns(crftool.DataWarning, match="put spaces between the words"):
        model.tag_text("我们喜欢熊猫。")


def test_a_model_that_needs_more_than_the_word_says_so(tmp_path):
    model = crftool.learn("chunking", [[("a", "N", "B-NP"), ("b", "V", "O")]] * 2)
    for attempt in (
        lambda: model.tag_text("a b"),
        lambda: output(model, tmp_path, "a b", "jsonl"),
        lambda: output(model, tmp_path, doccano(), "columns", input=None),  # labels are no tags
    ):
        with pytest.raises(crftool.DataError, match="reads 2 columns, but text gives it only"):
            attempt()
    with pytest.raises(crftool.DataError, match="reads attributes"):
        crftool.learn([[["a"], ["b"]]], [["A", "B"]]).tag_text("a")


@pytest.mark.parametrize(
    ("text", "outcome"),
    [
        ("Ada flew to Oslo.\nShe left.\nIt rained all day long.\n", "refused"),
        ("我们喜欢大熊猫和竹子，" * 3 + "\n", "refused"),
        ("Ada flew to Oslo today.\n", "warned"),
        ("Ada flew home\n", "warned"),
        ("Ada flew home.\nBo left Oslo.\n", "warned"),
        ("我在北京工作。\n他去了上海。\n", "refused"),
        ("Ada\nflew\n", "read"),
        ("The at\njury nn\nsaid vbd\n\n", "read"),
        ("Ada NNP I-NP\nflew VBD I-VP\n", "read"),
        ("Ada ada B-PER\nflew fly O\n", "read"),
        ("cats cat\nnap nap\n\ndogs dog\nran run\n", "read"),
    ],
)
def test_raw_text_without_the_flag(text, outcome, ner, tmp_path):
    try:
        with collecting_warnings() as said:
            output(ner, tmp_path, text, "columns", input=None)
        found = "warned" if said else "read"
    except crftool.DataError as error:
        found, said = "refused", [str(error)]
    assert found == outcome and all("--text" in one for one in said) and len(said) <= 1


def test_chinese_without_the_flag_for_a_model_of_its_entities(tmp_path):
    model = crftool.learn("ner", save(tmp_path, doccano(["[L 北京]很大", "我在[L 上海]"])))
    with pytest.raises(crftool.DataError, match="give --text"):
        output(model, tmp_path, "他去了上海\n", "columns", input=None)


def test_a_co_process_gets_a_line_for_each_line(ner, tmp_path):
    ner.save(tmp_path / "model")
    command = [*COMMAND, "tag", "-m", tmp_path / "model", "--text", "--format", "xml"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "env": ENVIRONMENT}
    with subprocess.Popen(command, bufsize=0, **pipes) as process:
        for line, marked in (("", ""), ("<", "&lt;"), ("in Lagos.", "in <LOC>Lagos</LOC>.")):
            process.stdin.write(f"{line}\n".encode())
            assert process.stdout.readline().decode() == f"<record>{marked}</record>\n"
    assert process.returncode == 0


def test_legacy_text(ner, tmp_path):
    text = "Zoë in Lagos.".encode("latin-1")
    [line] = output(ner, tmp_path, text, "spans", encoding="latin-1")
    assert [7, 12, "LOC"] in json.loads(line)["label"]
    with pytest.raises(crftool.DataError, match=r"data:1: .*--encoding"):
        output(ner, tmp_path, text, "spans")


def test_held_out_text_is_cut_as_the_training_data(tmp_path):
    dev = save(tmp_path, doccano(["[X ab] c"]), "dev")  # alone, it is cut at white space
    train = [[("a", "B-X"), ("b", "I-X"), *((other, "O") for other in "cdefg")]] * 3
    model = crftool.learn("U:%x[0,0]\nB\n", train, dev=dev, log=tmp_path / "log")
    assert json.loads((tmp_path / "log").read_text().splitlines()[-1])["dev"] == 1
    assert model.tag_many(dev) == [["B-X", "I-X", "O"]]


KINDS = [{"family": "hmm"}, {"family": "memm"}, {"order": 2}, {"beam": 2}, {"loss": "marginal"}]


@pytest.mark.parametrize("options", KINDS, ids=str)
def test_any_kind_of_model_tags_text_as_it_tags_rows(options):
    template = "U0:%x[0,0]\nB\n" + "U1:%first[0,0,0]\n" * ("order" in options)
    with collecting_warnings():
        model = crftool.learn(template, TRAIN, **options)
    rows, text = (
        ["Maria", "Okafor", "joined", "Harlow", "Bank", "."],
        "Maria Okafor joined Harlow Bank.",
    )
    expected = model.spans(rows)
    assert expected and all(
        a.items() > b.items() for a, b in zip(model.tag_text(text), expected, strict=True)
    )
    assert len(model.tag_text(f"{text} {text}")) == 2 * len(expected)


def test_training_goes_on_with_the_cut_of_the_first_model(tmp_path):
    first = crftool.learn("ner", save(tmp_path, doccano()), tokens="characters")
    second = crftool.learn("ner", save(tmp_path, doccano(["[PER Bo] won"])), init=first)
    assert json.loads(*output(second, tmp_path, "won", "jsonl"))["tokens"] == ["w", "o", "n"]


def test_wapitis_rows_of_features_are_not_taken_for_text(tmp_path):
    model = save(
        tmp_path, "#mdl#2#1\n#rdr#0/0/0\n#qrk#2\n1:A,\n1:B,\n#qrk#1\n4:ucat,\n1=0x1p+0\n", "m"
    )
    with collecting_warnings():
        found = output(
            crftool.load(model), tmp_path, "ua ub\nucat ux uy uz\n", "labels", input=None
        )
    assert found == ["A", "B", ""]
