"""--list."""

import gzip

import pytest
from runtimes import assert_agrees
from shell import crftool as run

import crftool
from crftool.standalone.export import source_of

NAMES = ["red fever", "Blue Rot", "grey-lung", "Ébola"]
TEMPLATE = "U:\nB\n"


def sentence(*words, is_name=True):
    labels = ["B-ILL", *["I-ILL"] * (len(words) - 1)] if is_name else ["O"] * len(words)
    return [["has", "O"], *map(list, zip(words, labels, strict=True)), ["now", "O"]]


TRAIN = [sentence("red", "fever"), sentence("Ébola"), sentence("a", "-", "b", is_name=False)] * 5
TRAIN += [sentence("red", "car", is_name=False), sentence("fever", is_name=False)] * 5


def names_in(model, text):
    return [span["text"] for span in model.tag_text(text)]


@pytest.fixture
def names(tmp_path):
    (tmp_path / "names.txt").write_text("\n".join(NAMES), "utf-8")
    return tmp_path / "names.txt"


def test_names_match_whole_and_in_any_case(names):
    model = crftool.learn(TEMPLATE, TRAIN, list=names, cost=10)
    for name in ("blue rot", "BLUE ROT", "Blue Rot", "ÉBOLA"):
        assert names_in(model, f"has {name} now") == [name]
    for other in ("blue car", "rot", "blue fever"):
        assert names_in(model, f"has {other} now") == []
    assert_agrees("python", (model, [("tag_text", "has BLUE rot and grey-lung now")]))


@pytest.mark.parametrize(
    ("name", "written"),
    [("Straße", "STRASSE"), ("İzmir", "İZMİR"), ("İzmir", "izmir"), ("O'Brien", "O’BRIEN")],
)
def test_so_they_do_where_lower_case_is_not_enough(names, name, written):
    names.write_text("\n".join([*NAMES, name]), "utf-8")
    model = crftool.learn(TEMPLATE, TRAIN, list=names, cost=10)
    assert model.tag(["has", written, "now"]) == ["O", "B-ILL", "O"]


@pytest.mark.parametrize("to", ["python", "javascript"])
def test_an_export_holds_no_name(names, to):
    model = crftool.learn(TEMPLATE, TRAIN, list=names)
    assert "blue rot" not in source_of(model._model, to).lower()


def test_its_lines_are_added_though_the_template_reads_the_file(names, tmp_path):
    names.write_text("red fever\n")
    (tmp_path / "template").write_text('U:%in[0,0,"names.txt"]\nB\n')
    model = crftool.learn(tmp_path / "template", TRAIN, list=names)
    assert any(name.startswith("Ulist1") for name, _ in model.weights().features)
    again = crftool.learn("B\n", TRAIN, list=names, adapt=model)
    assert again._model.template.text == model._model.template.text


def test_a_name_is_also_cut_as_the_data_are(names):
    train = [*TRAIN, *[sentence("pale", "-", "eye")] * 5]
    names.write_text("\n".join([*NAMES, "pale-eye"]), "utf-8")
    model = crftool.learn(TEMPLATE, train, list=names, cost=10)
    assert model.tag(["has", "Grey", "-", "lung", "now"]) == ["O", "B-ILL", "I-ILL", "I-ILL", "O"]


def test_a_list_as_people_save_it_gives_the_same_model(names, tmp_path):
    wanted = crftool.learn(TEMPLATE, TRAIN, list=names).weights()
    text = "# Illnesses\r\n" + "".join(f" {name.replace(' ', '  ')}\t\r\n\r\n" for name in NAMES)
    decomposed = text.replace("É", "E\u0301").encode()
    for data in (text.encode("utf-8-sig"), text.encode("utf-16"), gzip.compress(decomposed)):
        names.write_bytes(data)
        assert crftool.learn(TEMPLATE, TRAIN, list=names).weights() == wanted
    assert crftool.learn(TEMPLATE, TRAIN, list=tmp_path).weights() == wanted


def test_each_list_has_its_own_lines_on_the_words_column(names, tmp_path):
    (tmp_path / "cars").write_text("red car\n")
    rows = b"1 red\n2 car\n3 Blue\n4 rot\n"
    flags = "--list", names, "--list", tmp_path / "cars", "--word-column", 1
    lines = run("features", *flags, "pos", stdin=rows).stdout.decode().splitlines()
    found = [
        [cell for cell in line.split() if cell[:5] + cell[6:10] == "Ulist[0]:"]
        for line in lines[:4]
    ]
    assert found == [["Ulist2[0]:B"], ["Ulist2[0]:E"], ["Ulist1[0]:B"], ["Ulist1[0]:E"]]


@pytest.mark.parametrize(
    ("data", "said", "status"),
    [
        (b"", "names.txt: this list has no names", 1),
        (b"# none yet\n\n", "names.txt: this list has no names", 1),
        (b"flu\nred fever\tILL\n", "names.txt:2: 'red fever\\tILL' is not just a name", 1),
        (b'["flu", "red fever"]\n', "names.txt:1: ", 1),
        (b"flu\n\xc9bola\n", "names.txt:2: ", 1),
        (b'[\n  "flu"\n]\n', "names.txt:1: ", 1),
        (b"name,type\nred fever,ILL\n", "names.txt:1: 'name,type' is not just a name", 1),
        (b'"red fever"\n2,4-D\n', "covers 50.0%", 0),
        (b"flu, red fever\n", "no name of this list is in the training data", 0),
        (b"red fever\n", "the list names.txt covers 50.0% of the tokens", 0),
    ],
)
def test_what_is_said_of_a_list(tmp_path, data, said, status):
    (tmp_path / "names.txt").write_bytes(data)
    (tmp_path / "train").write_text("has O\nred B-ILL\nfever I-ILL\nnow O\n\n" * 3)
    done = run("learn", "--list", "names.txt", "ner", "train", "m", cwd=tmp_path, status=status)
    assert said in done.stderr.decode() and (tmp_path / "m").exists() == (not status)
