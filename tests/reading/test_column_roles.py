"""Which column is the word, and which the label."""

import json
import re

import pytest
from layouts import LAYOUTS, SENTENCES, UNBROKEN, entity_model, laid_out, webanno, without_warning
from shell import ROOT
from texts import save, tag

import crftool
from crftool.corpus.options import ReadOptions
from crftool.errors import DataError, DataWarning, UsageError
from crftool.evaluation.pairing import find_labels, read_tagged
from crftool.tagging.files import FileTagger


@without_warning
@pytest.mark.parametrize("name", ["numbered", "lemma first", "conll2012", "conllu plus"])
def test_a_model_of_any_layout_tags_bare_words(name, tmp_path):
    path = save(tmp_path, LAYOUTS[name])
    crftool.learn("ner", path, dev=path, cost=50).save(tmp_path / "m")
    model = crftool.load(tmp_path / "m")
    words, labels = zip(*SENTENCES[0], strict=True)
    assert model.tag(words) == model.tag(SENTENCES[0]) == list(labels)


def test_a_word_column_that_was_given_is_stored(tmp_path):
    path = save(tmp_path, laid_out("x{w}{t} {w} {l}"), "train")
    crftool.learn("ner", path, word_column=1, cost=50).save(tmp_path / "m")
    model = crftool.load(tmp_path / "m")
    words, labels = zip(*SENTENCES[1], strict=True)
    assert model.tag([["any" + word, word] for word in words]) == model.tag(words) == list(labels)
    tagged = tag(model._model, tmp_path, "zz Kell\nyy left\n", output={"format": "jsonl"})
    assert tagged.startswith(b'{"tokens": ["Kell", "left"], ')
    with pytest.raises(UsageError, match="holds the labels"):
        crftool.learn("ner", path, word_column=2)


def test_a_users_template_counts_columns_as_crfpp_does(tmp_path):
    path = save(tmp_path, LAYOUTS["numbered"])
    assert b"U:Ines" in crftool.learn("U:%x[0,1]\nB\n", path)._model.node_attributes.names.tolist()
    with pytest.warns(DataWarning, match="reads column 0, which has '1', and not column 1"):
        crftool.learn("U:%x[0,0]\nB\n", path)
    with pytest.warns(DataWarning, match="--word-column moves only what bundled templates read"):
        model = crftool.learn("U:%x[0,0]\nB\n", path, word_column=1)._model
    assert b"U:1" in model.node_attributes.names.tolist()
    path = save(tmp_path, UNBROKEN["sentence numbers"])
    with pytest.warns(DataWarning, match="give --sentence-column 0"):
        assert crftool.learn("U:%x[0,1]\nB\n", path)._model.training["sentences"] == 1
    model = crftool.learn("U:%x[0,1]\nB\n", path, sentence_column=0)._model
    assert model.training["sentences"] == 5


@pytest.mark.filterwarnings("ignore::crftool.errors.DataWarning")
def test_true_conllu_keeps_its_numbering_under_a_users_template(tmp_path):
    plain = (ROOT / "tests/cases/ten-columns-crfpp-template/train.txt").read_text()
    for text, options in (("# sent_id = 1\n" + plain, {}), (plain, {"label_column": "upos"})):
        model = crftool.learn("U:%x[0,0]\nB\n", save(tmp_path, text), **options)
        assert "NOUN" in model.labels and b"U:Mira" in model._model.node_attributes.names.tolist()


def attributes(model):
    return sorted(model._model.node_attributes.names.tolist())


@without_warning
def test_columns_in_another_order_are_found_by_their_names(tmp_path):
    one = save(tmp_path, "word pos label\na N O\n", "one")
    other = save(tmp_path, "pos word label\nV b X\n", "other")
    model = crftool.learn("U:%x[0,0]/%x[0,1]\nB\n", [one, other])
    assert attributes(model) == [b"U:a/N", b"U:b/V"]


@pytest.mark.filterwarnings("ignore:.*seems to hold the labels")
@without_warning
@pytest.mark.parametrize("row", ["{t} {w} {l}", "{w} N{t}x {l}", "{w} a b {l}", "{l} {w}"])
def test_each_file_has_its_word_and_its_label_found(row, tmp_path):
    plain, other = save(tmp_path, LAYOUTS["plain"], "plain"), save(tmp_path, laid_out(row), "other")
    expected = crftool.learn("ner", [plain, plain], dev=plain)
    for train in ([plain, other], [other, plain]):
        model = crftool.learn("ner", train, dev=other)
        assert model.weights() == expected.weights()


def test_a_file_that_lacks_a_column_or_its_labels_is_refused(tmp_path):
    wide = save(tmp_path, laid_out("{w} N{t}x {l}"), "wide")
    with pytest.raises(DataError, match=r"data:1: this file has 2 columns.* reads column 1"):
        crftool.learn("chunking", [wide, save(tmp_path, LAYOUTS["plain"])])
    with pytest.raises(DataError, match=r"data:1: .* only one of them ends in chunk labels"):
        crftool.learn("ner", [wide, save(tmp_path, laid_out("{w} N{t}x"))])


@without_warning
def test_a_named_label_column_lets_each_sentence_have_its_own_width(tmp_path):
    text = laid_out("{t}\t{w}\t_\t{l}\t_" + "~{s}")
    path = save(tmp_path, re.sub(r"~(\d)", lambda m: "\tA0" * int(m[1]), text))
    with pytest.raises(DataError, match="name the labels' column with --label-column"):
        crftool.learn("ner", path)
    model = crftool.learn("ner", path, label_column=3, cost=50)._model
    with pytest.warns(DataWarning, match="all are tagged"):
        tagged = save(tmp_path, b"".join(FileTagger(model).tag_files([path])), "tagged")
    scores = find_labels(read_tagged(tagged, None, "3", None, ReadOptions())[0], None, "3").scores()
    assert (scores.f1, scores.tokens) == (1, 28)


@without_warning
def test_a_webanno_file_needs_one_layer_and_no_flag(tmp_path):
    assert "B-PER" in crftool.learn("ner", save(tmp_path, webanno())).labels
    bare = "#FORMAT=WebAnno TSV 3.3\n\n\n#Text=a b\n1-1\t0-1\ta\t\n1-2\t2-3\tb\t\n"
    with pytest.raises(
        DataError, match="needs the word in column 2, but column 2 holds the labels"
    ):
        crftool.learn("ner", save(tmp_path, bare))


def test_a_first_sentence_of_numbers_is_not_taken_for_numbering(tmp_path):
    model = entity_model()
    tagged = tag(model._model, tmp_path, "1 CD B-X\n2 CD I-X\n3 CD O\n", output={"format": "jsonl"})
    assert tagged.startswith(b'{"tokens": ["1", "2", "3"]')


@without_warning
@pytest.mark.parametrize("words", [["2020"], ["2020", "15", "7"], ["10", "20", "30"]])
@pytest.mark.parametrize("label", ["", " O"])
def test_numbered_rows_may_have_numbers_for_words(words, label, tmp_path):
    model = crftool.learn("ner", save(tmp_path, LAYOUTS["numbered"]))
    rows = [f"{number} {word}{label}" for number, word in enumerate(words, 1)]
    tagged = tag(model._model, tmp_path, "\n".join(rows) + "\n", output={"format": "jsonl"})
    assert json.loads(tagged)["tokens"] == words
    assert model.marginals([row.split() for row in rows]) == model.marginals(words)


def test_files_of_different_widths_are_not_joined_in_silence(tmp_path):
    paths = [save(tmp_path, "a b c d X\n", "five"), save(tmp_path, "a b c d e Y\n", "six")]
    with pytest.warns(DataWarning, match="six:1: this file has 6 columns.* no label in common"):
        assert crftool.learn("u:%X[0,0]\nb\n", paths).labels == ("X", "Y")


def test_a_sentence_column_is_refused_where_the_format_has_none(tmp_path):
    with pytest.raises(UsageError, match="leave out --sentence-column"):
        crftool.learn("ner", save(tmp_path, LAYOUTS["conllu plus"]), sentence_column=0)
