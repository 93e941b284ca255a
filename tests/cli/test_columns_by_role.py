"""Columns are found by what they hold, and what a file declares needs no flag."""

import json

import pytest

import crftool

MARKED = "-DOCSTART- O\n\nAda B-PER\nleft O\n\nAda B-PER\nwon O\n\n-DOCSTART- O\n\nBo B-PER\n\n"


def checked(run, arguments, stdin=""):
    return json.loads(run(f"check --json {arguments}", stdin)[0])


@pytest.mark.parametrize("name", ["mine.txt", "mine.jsonl", "d.jsonl"])
def test_files_of_different_widths_train_together(name, case, tmp_path):
    run = case("mixed-width")
    for files in (f"news.txt {name}", f"{name} news.txt"):
        assert not run(f"learn -q -c9 ner {files} m")[1]
        assert run("tag -m m --format labels", "Ana\nsang\n\nBo\nran\n")[0] == "B-PER\nO\n\n" * 2
    (tmp_path / "tags").write_text("U:%x[0,1]\n")
    assert name in run(f"learn -q tags news.txt {name} m", status=1)[1]


@pytest.mark.parametrize("title", ["", "Harbour news, 2024\n", "Harbour news,,\n,,\n"])
@pytest.mark.parametrize(
    "path",
    [
        "header-names-the-label/remarks.csv",
        "header-names-the-label/reversed.csv",
        "csv-with-spaces-message/train.csv",
    ],
)
def test_a_header_shows_its_separator_and_its_label(path, title, case, tmp_path):
    folder, name = path.split("/")
    run = case(folder)
    (tmp_path / name).write_text(text := title + (tmp_path / name).read_text())
    for found in (checked(run, name), checked(run, "-", text.replace(",", ";"))):
        assert (found["sentences"], found["tokens"], found["chunks"]) == (3, 13, 4)
    assert not run(f"learn -q -c9 ner {name} m")[1]
    assert run("tag -m m --format labels", "Bo\nleft\nRiga\n")[0] == "B-PER\nO\nB-LOC\n\n"


def test_only_the_first_row_can_be_taken_for_a_header(case):
    run = case("rows-taken-for-headers")
    assert checked(run, "train.txt")["tokens"] == 6
    assert "train.txt:1: 'Word NE' is taken for a header" in run("learn -q pos train.txt m")[1]
    assert checked(run, "--input crfpp train.txt")["tokens"] == 7


def test_a_label_is_never_taken_for_the_word(case):
    run = case("label-called-word")
    assert not run("learn -q --delimiter tab t.tpl b.tsv m")[1]
    assert not run("features --delimiter tab t.tpl b.tsv")[1]


def test_a_cell_between_tabs_keeps_its_indent(case):
    run = case("line-indent")
    run("learn -q --delimiter tab t.tpl train.tsv m")
    lines = "    How are you\nHow are you\n"
    assert run("tag -m m", lines) == ("    How are you\tanswer\nHow are you\tquestion\n\n", "")


def test_a_model_remembers_that_only_tabs_separate(case):
    run = case("line-indent")
    run("learn -q --delimiter tab ner - m", "Ana\tB-PER\nsings\tO\n")
    for rows in ("New York\nsings here\n", "New York\tO\nsings here\tO\n"):
        found = json.loads(run("tag -m m --format jsonl", rows)[0])
        assert found["tokens"] == ["New York", "sings here"]


def test_a_model_that_never_saw_padding_is_not_shown_any(case):
    run = case("line-indent")
    run("learn -q ner - m", "Ana\tB-PER\nLi, J\tB-PER\nsang\tO\n")
    command = "tag -m m --delimiter tab --format labels -v2"
    assert run(command, '  Ana \n"Li, J"\n') == run(command, "Ana\nLi, J\n")


def test_a_model_of_lines_tags_lines_with_no_flag(case):
    run = case("line-model-raw")
    run("learn -q --delimiter tab t.tpl train.tsv m")
    expected = "Hi there Bob\tbody\nsee you at noon\tbody\n\nAnn Lee\tsig\nAcme Corp\tsig\n\n"
    assert run("tag -m m mail.txt") == (expected, "")


@pytest.mark.parametrize("form", ["columns", "jsonl", "spans", "xml"])
def test_document_marks_survive_convert(form, case):
    run = case("mixed-width")
    converted = run(f"convert --to {form} -", MARKED)[0]
    assert run("convert --to columns -", converted)[0] == MARKED.replace(" ", "\t")


def test_document_marks_count_in_lists(tmp_path):
    sentences = [[row.split() for row in one.split("\n")] for one in MARKED.strip().split("\n\n")]
    (path := tmp_path / "marked").write_text(MARKED)
    from_lists, from_file = (crftool.learn("ner", data) for data in (sentences, path))
    assert from_lists.labels == from_file.labels
    rows = [[row[:1] for row in sentence] for sentence in sentences]
    assert from_file.tag_many(rows) == [[row[1] for row in one] for one in sentences]
    sure = [model.marginals(rows[2])[0] for model in (from_file, from_lists)]
    assert sure[0] == pytest.approx(sure[1])
    unmarked = crftool.learn("ner", [one for one in sentences if one[0][0] != "-DOCSTART-"])
    assert sure[0] != pytest.approx(unmarked.marginals(rows[2])[0])


@pytest.mark.parametrize("number", ["{}.", "{})", "[{}]"])
def test_row_numbers_may_have_punctuation(number, case):
    run, words = case("line-indent"), ["Ana", "sings", "here"]
    rows = [f"{number.format(n)} {word}" for n, word in enumerate(words, 1)]
    run("learn -q -c9 ner - m", "".join(map("{} {}\n".format, rows, ["B-PER", "O", "O"])))
    for given in (rows, words):
        assert run("tag -m m --format labels", "\n".join(given))[0] == "B-PER\nO\nO\n\n"


def test_labels_are_not_tagged_as_words(case):
    run = case("line-indent")
    run("learn -q ner - m", "in O\nVienna B-LOC\n")
    message = run("tag -m m", "O\tThanks\n\nO\tin\nB-LOC\tVienna\n", status=1)[1]
    assert "<stdin>:3" in message and "--word-column" in message


@pytest.mark.parametrize("order", ["word lemma pos", "pos word", "lemma pos word"])
def test_tag_finds_other_columns_by_their_names(order, case):
    def table(names):
        rows = [{"word": "a", "lemma": "x", "pos": tag, "label": f"B-{tag}"} for tag in "NVVN"]
        lines = (" ".join(row[name] for name in names.split()) for row in rows)
        return "\n".join([names, *lines]) + "\n"

    run = case("line-indent")
    run("learn -q -c9 chunking - m", table("word pos lemma label"))
    assert run("tag -m m --format labels", table(order))[0] == "B-N\nB-V\nB-V\nB-N\n\n"


def test_a_template_that_reads_the_column_called_label_gets_a_warning(case, tmp_path):
    (tmp_path / "two").write_text("U0:%x[0,0]\nU1:%x[0,1]\nB\n")
    rows = "word label pos\nAna B-PER NNP\nsings O VBZ\n"
    assert "give --label-column 1" in case("line-indent")("learn -q two - m", rows)[1]


def test_a_new_document_ends_a_sentence_of_the_same_number(case):
    rows = "doc_id,sentence_id,word,label\n1,0,Ana,B-PER\n1,0,sings,O\n2,0,Oslo,B-LOC\n2,0,is,O\n"
    assert checked(case("line-indent"), "-", rows)["sentences"] == 2
