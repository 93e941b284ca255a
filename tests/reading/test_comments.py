"""Comments and headers among plain columns, and the rows that only look like them."""

import re

import pytest
from layouts import SENTENCES, TABS, entity_model, sheet
from shell import ROOT
from texts import read, save, sentences_of, tag, written

import crftool
from crftool.errors import DataError, DataWarning


@pytest.mark.parametrize(
    "text",
    [
        "# # B-NP\n1 CD I-NP\nmillion CD I-NP\n",
        "# SYM\n1 CD\nis VBZ\nit PRP\n",
        "#\t#\nthe\tDT\nend\tNN\nis\tVBZ\n",
        "#tag\n#\n##\n<s>\nword\n",
        "#end O\n#begin O\n<s> O\n</s> O\n",
        "## O\n### O\nword O\n",
        "# 0 1\na 1 0\nb 0 0\n",
        "word NN B-NP\nlabel NN I-NP\n",
        "text O\nform O\n",
        "and/or CC O\nhe/she PRP B-NP\n",
        '"Varn"\tB-LOC\n"Tam"\tB-PER\n',
        "0 a X\n1 b Y\n2 c X\n" * 9,
    ],
)
def test_rows_that_only_look_like_something_else_stay_rows(text, tmp_path):
    for options in ({}, TABS) if "\t" in text else ({},):
        rows = [tuple(line.split()) for line in text.splitlines()]
        assert sentences_of(read(tmp_path, text, **options)) == [rows]


@pytest.mark.parametrize("row", ["#tag", "# O"])
def test_a_row_that_has_lost_a_cell_is_not_dropped_as_a_comment(row, tmp_path):
    with pytest.raises(DataError, match="data:4: this row has"):
        read(tmp_path, f"a N O\nb N O\n\n{row}\nc N O\n")


def test_the_input_flag_overrides_each_guess(tmp_path):
    text = "word label\n#begin document\n-DOCSTART- O\na O\n"
    assert read(tmp_path, text).tokens == 1 and read(tmp_path, text, input="crfpp").tokens == 4
    assert crftool.learn("pos", save(tmp_path, "a (X*\nb *)\n"), input="crfpp").labels == (
        "(X*",
        "*)",
    )
    assert read(tmp_path, "a/b c/d e/f\n", input="columns").columns == 3
    ten = (ROOT / "tests/cases/entities-in-misc/train.conllu").read_text()
    assert read(tmp_path, ten, input="columns").columns == 10
    with pytest.warns(DataWarning, match="looks like CoNLL-U.*--input conllu"):
        crftool.learn("pos", save(tmp_path, re.sub("name=[BI]-", "x=", ten)), delimiter="tab")
    assert read(tmp_path, ten, input="conllu", delimiter="tab").columns == 9


@pytest.mark.parametrize("comment", ["# {}", "#Sentence {}", "# some words", "# first"])
def test_comments_are_told_above_labels_that_are_no_chunks(comment, tmp_path):
    width = len(comment.split())
    rows = [(word, *["x"] * (width - 2), tag) for word, tag in (("a", "det"), ("cat", "noun"))]
    text = "".join(f"{comment.format(n)}\n" + written([rows]) for n in (1, 2))
    assert sentences_of(read(tmp_path, text)) == [rows] * 2


@pytest.mark.parametrize("header", ["sentence_id,words", "Sentence #,Word"])
def test_a_header_needs_no_label_column(header, tmp_path):
    model = entity_model()
    text = sheet(lambda s, t, word, _: [s, word], header.split(","))
    truth = [[label for _, label in rows] for rows in SENTENCES]
    assert model.tag_many(save(tmp_path, text), delimiter=",") == truth


@pytest.mark.parametrize("text", ["Word NE\nist VAFIN\n", "# sym\na DT\nbig JJ\ncat NN\n"])
def test_crfpps_users_are_told_of_a_line_that_could_be_a_row(text, tmp_path):
    model, path = crftool.learn("U:%x[0,0]\nB\n", SENTENCES), save(tmp_path, text)
    with pytest.warns(DataWarning, match="data:1: .* is taken for a .*--input crfpp"):
        assert len(model.tag_many(path)[0]) == text.count("\n") - 1
    assert len(model.tag_many(path, input="crfpp")[0]) == text.count("\n")


def test_comments_stand_once_among_several_paths(tmp_path):
    model = entity_model()
    text = "# a = 1\nInes\n# b = 2\nsold\n\n# c = 3\nKell\n\n"
    tagged = tag(model._model, tmp_path, text, {"nbest": 2}, {"verbose": 1}).decode()
    assert re.sub(r"\t.*| 0\.\d+", "", tagged) == (
        "# a = 1\n# 0\nInes\n# b = 2\nsold\n\n# 1\nInes\nsold\n\n"
        "# c = 3\n# 0\nKell\n\n# 1\nKell\n\n"
    )


def test_a_header_below_comments_is_still_suspected(tmp_path):
    text = "# v = 1\nWort Klasse\n" + "a N\nb V\n" * 6
    with pytest.warns(DataWarning, match="data:2: the label 'Klasse' .* header, remove it$"):
        crftool.learn("pos", save(tmp_path, text))
