"""`--format conllu` and `convert --to conllu`, against UD's own validator."""

import json
import re

import pytest
from shell import ROOT, crftool
from treebanks import column, faults, invented

AWKWARD = (
    "Nadia\tflew  to Oslo. \u00a0Cafe\u0301 #1 _ | a=b\x0b\x1c\u2028x\x01y 👩\u200d👧!\n"
    "\n# text = no\n  -DOCSTART-\n"
)


@pytest.fixture(scope="module")
def models(bank, tmp_path_factory):
    folder, spaced = tmp_path_factory.mktemp("models"), b"an\tone two\nbe\tx|y\n"
    recipes = {
        "ner": (["ner", ROOT / "data/entities/train.jsonl"], b""),
        "penn": (["--label-column", "1", "pos", ROOT / "data/train.txt"], b""),
        "both": (["--label-column", "1,2", "pos", ROOT / "data/train.txt"], b""),
        "upos": (["pos", "-"], b"an NOUN\nbe VERB\n"),
        "spaced": (["--delimiter", "tab", "pos", "-"], spaced),
        "words": (["--input", "words", "characters", "-"], "天地 人 日月\n人 天地\n".encode() * 5),
    }
    for name, (arguments, data) in recipes.items():
        crftool("learn", "-q", *arguments, folder / name, stdin=data)
    ready = {name: bank / f"{name}.model" for name in ("tokens", "morph")}
    return {name: folder / name for name in recipes} | ready


def tag(model, text, *flags, status=0):
    done = crftool(
        "tag", "-m", model, "--format", "conllu", *flags, stdin=text.encode(), status=status
    )
    return done.stderr if status else done.stdout


def texts_of(conllu):
    """As the rows spell them."""
    found = []
    for block in conllu.decode().split("\n\n")[:-1]:
        text, covered = "", 0
        for number, form, *_, misc in (x.split("\t") for x in block.split("\n") if x[0] != "#"):
            if (last := int(number.split("-")[-1])) > covered:
                text, covered = text + form + " " * ("SpaceAfter=No" not in misc), last
        found.append(text.strip())
    return found


def test_the_validator_can_fail(tmp_path):
    assert faults(b"2\ta" + b"\t_" * 8 + b"\n\n", tmp_path)


@pytest.mark.parametrize(
    "name", ["ner", "penn", "both", "upos", "spaced", "words", "tokens", "morph"]
)
def test_any_model_writes_a_valid_file_that_has_the_text(models, tmp_path, name):
    found = tag(models[name], AWKWARD, "--text")
    texts = re.findall("(?m)^# text = (.*)", found.decode())
    assert not faults(found, tmp_path) and len(texts) == found.count(b"\n\n")
    assert texts == texts_of(found)
    assert "".join("".join(texts).split()) == "".join(AWKWARD.replace("e\u0301", "é").split())


@pytest.mark.parametrize(
    ("name", "flags", "patterns"),
    [
        ("ner", [], {9: r"Label=B-PER"}),
        ("ner", ["--label-column", "misc:NER"], {9: r"NER=B-PER"}),
        ("penn", [], {4: r"[A-Z]+"}),
        ("both", [], {4: r"[A-Z]+", 9: r"Label2=B-NP"}),
        ("upos", [], {3: "NOUN|VERB"}),
        ("spaced", [], {9: r"Label=(one two|x\\py)"}),
        ("morph", [], {3: r"[A-Z]+", 5: r".+"}),
    ],
)
def test_labels_go_where_they_belong(models, name, flags, patterns):
    row = column(tag(models[name], "Nadia\nBrandt\nflew\n", *flags).decode(), *range(10))[0]
    assert row[:2] == ("1", "Nadia")
    assert all(re.fullmatch(patterns.get(at, "_"), row[at]) for at in range(2, 10)), row


@pytest.mark.parametrize("form", ["columns", "conllu"])
def test_a_bar_in_a_label_stays_inside_its_item(models, form):
    row = "1\tbe" + "\t_" * 7 + "\tLabel=old|Z=é\n\n"
    flags = "-m", models["spaced"], "--format", form, "--label-column", "misc:Label"
    found = crftool("tag", *flags, stdin=row.encode()).stdout
    assert column(found.decode(), 9) == [r"Label=x\py|Z=é"]
    read = crftool("convert", "--to", "jsonl", "--label-column", "Label", "-", stdin=found).stdout
    assert b'"labels": ["x|y"]' in read


def test_uneven_rows_keep_all_their_cells(models):
    found = tag(models["upos"], "an A b c\nbe D\nan E f\n", "--input", "columns").decode()
    expected = ["Column1=A|Column2=b|Column3=c", "Column1=D", "Column1=E|Column2=f"]
    assert column(found, 9) == expected


def test_word_boundaries_give_words(models):
    found = tag(models["words"], "人日月 天地\n", "--text").decode()
    assert column(found, 1, 9) == [("人", "SpaceAfter=No"), ("日月", "_"), ("天地", "_")]
    again = crftool(
        "convert", "--input", "words", "--to", "conllu", "-", stdin="人 日月\n".encode()
    )
    assert column(again.stdout.decode(), 1, 9) == [("人", "SpaceAfter=No"), ("日月", "_")]


def test_a_records_keys_become_comments(models, tmp_path):
    record = {"id": 1.50, "note": "two\nlines", "text": "Nadia flew."}
    found = tag(models["ner"], json.dumps(record) + "\n")
    assert b"# id = 1.5\n# note = two lines\n# text = Nadia flew.\n" in found
    assert not faults(found, tmp_path)


def test_a_treebank_keeps_all_that_it_has(models, tmp_path):
    treebank = invented(1, 20).replace("\n2\t", "\n1.1\tgap" + "\t_" * 8 + "\n2\t", 1)
    assert (
        crftool("convert", "--to", "conllu", "-", stdin=treebank.encode()).stdout.decode()
        == treebank
    )
    assert (
        tag(models["morph"], treebank)
        == crftool("tag", "-m", models["morph"], stdin=treebank.encode()).stdout
    )
    found = tag(models["ner"], treebank).decode()
    assert re.sub(r"\|Label=\S+", "", re.sub(r"\tLabel=\S+", "\t_", found)) == treebank != found


@pytest.mark.parametrize(
    "spoil",
    [
        lambda text: re.sub(r"# text.*\n", "", text),
        lambda text: text.replace("\t", "  "),
        lambda text: text.replace("ä", "a\u0308").replace("\n", "\r\n").rstrip(),
        lambda text: text.replace("\n\n", "\n\n\n"),
    ],
)
def test_an_untidy_treebank_is_made_valid(spoil):
    treebank = invented(1, 20)
    done = crftool("convert", "--to", "conllu", "-", stdin=spoil(treebank).encode())
    assert done.stdout.decode() == treebank


def test_conllu_plus_becomes_plain():
    plus = b"# global.columns = ID FORM NER UPOS\n1\tAda\tB-PER\tPROPN\n\n"
    expected = b"# text = Ada\n1\tAda\t_\tPROPN\t_\t_\t_\t_\t_\tNER=B-PER\n\n"
    assert crftool("convert", "--to", "conllu", "-", stdin=plus).stdout == expected


@pytest.mark.parametrize("data", ["train.txt", "entities/train.jsonl", "entities/train.txt"])
def test_converted_data_keep_their_labels(tmp_path, data):
    found = crftool("convert", "--to", "conllu", ROOT / "data" / data).stdout
    assert not faults(found, tmp_path)
    assert texts_of(found) == re.findall("(?m)^# text = (.*)", found.decode())
    back, direct = (
        crftool("convert", "--to", "jsonl", *flags, stdin=found).stdout.splitlines()
        for flags in (["--label-column", "Label", "-"], [ROOT / "data" / data])
    )
    labels = [[x for line in lines for x in json.loads(line)["labels"]] for lines in (back, direct)]
    assert labels[0] == labels[1]


def test_other_columns_are_not_lost():
    data = b"word\tlemma\tshape\tlabel\ncats\tcat\ta a\tB-NP\nsat\tsit\ta\tB-VP\n"
    found = crftool("convert", "--to", "conllu", "-", stdin=data).stdout.decode()
    assert column(found, 1, 2, 9)[0] == ("cats", "cat", "shape=a a|Label=B-NP")


def test_faults_are_named(models, bank):
    assert b"no column 'pos'" in tag(models["ner"], "a\n", "--label-column", "pos", status=2)
    assert b"leave out --nbest" in tag(models["ner"], "a\n", "-n2", status=2)
    twice = invented(1, 2).replace("\n\n", "\n", 1)
    assert b"<stdin>:1: the IDs of this sentence" in tag(models["morph"], twice, status=1)
    files = [bank / "test.conllu", ROOT / "data/test.txt"]
    done = crftool("convert", "--to", "conllu", "-o", "-", *files, status=1)
    assert b"convert it on its own" in done.stderr


def test_a_records_own_spans_are_not_written_as_labels(models):
    records = (ROOT / "data/entities/test.jsonl").read_text(encoding="utf-8")
    items = {
        item.split("=")[0]
        for x in column(tag(models["ner"], records).decode(), 9)
        for item in x.split("|")
    }
    assert items == {"Label", "SpaceAfter"}


def test_chunks_never_replace_parts_of_speech(models):
    treebank = invented(1, 3)
    plainly = crftool("tag", "-m", models["ner"], stdin=treebank.encode()).stdout
    assert plainly == tag(models["ner"], treebank)


def test_odd_treebanks_are_made_valid_or_refused(models, tmp_path):
    def row(number, form, misc="_"):
        return f"{number}\t{form}" + "\t_" * 7 + f"\t{misc}\n"

    odd = "# newdoc\n\n" + row(1, "a", "CorrectSpaceAfter=No") + row(2, "b") + "\n# the end\n"
    converted = crftool("convert", "--to", "conllu", "-", stdin=odd.encode()).stdout
    for found in converted, tag(models["morph"], odd):
        assert found.startswith(b"# newdoc\n# text = a b\n") and not faults(found, tmp_path)
    for ids in ["1-3", 1, 2], [1, "1-2", 2], [1, "1.2"], ["1-2", 1, "2-3", 2, 3]:
        bad = "# text = a\n" + "".join(row(number, "a") for number in ids)
        assert b"are out of order" in tag(models["morph"], bad, "--input", "conllu", status=1)


def test_a_column_named_like_the_labels_is_kept():
    data = b"word,Label,tag\ncats,x,B-NP\nsat,y,B-VP\n"
    flags = "--to", "conllu", "--label-column", "tag", "-"
    found = crftool("convert", *flags, stdin=data).stdout.decode()
    assert column(found, 9)[0] == "Column1=x|Label=B-NP"
