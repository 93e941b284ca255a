"""--missing and --either. Their losses and gradients are in test_laws.py."""

import numpy as np
import pytest
from shell import ROOT
from shell import crftool as run

import crftool
from crftool.corpus.corpus import Corpus
from crftool.corpus.labels import Marks
from crftool.errors import DataError, DataWarning
from crftool.training.data.targets import read_targets
from experiments.common import read_sentences, write_sentences
from experiments.labelled import mistakes


def allowed(cells, **options):
    corpus = Corpus.of([[[b"word", cell.encode()] for cell in cells.split()]])
    targets = read_targets(corpus, Marks(**options))
    labels = np.array([label.decode() for label in targets.labels])
    return [" ".join(labels[row]) for row in targets.allowed[targets.ids]]


def test_marks_and_sets_name_the_labels_that_they_allow():
    found = allowed("B ? A|B C|A A|A B|?", missing="?", either="|")
    assert found == ["B", "A B C", "A B", "A C", "A", "A B C"]


def test_without_the_flags_they_are_ordinary_labels():
    assert allowed("? A|B") == ["?", "A|B"]


def test_a_mark_may_contain_the_separator():
    assert allowed("A B n/a A/B", missing="n/a", either="/")[2:] == ["A B", "A B"]


def test_marks_are_read_in_the_encoding_of_the_data(tmp_path):
    (tmp_path / "data").write_bytes("a A\nb B\nc ¿\n".encode("latin-1"))
    model = crftool.learn("U:%x[0,0]\nB\n", tmp_path / "data", encoding="latin-1", missing="¿")
    assert model.labels == ("A", "B")


def test_marks_work_in_data_of_an_undeclared_encoding(tmp_path):
    (tmp_path / "template").write_text("U:%x[0,0]\nB\n")
    (tmp_path / "train").write_bytes("café A\nthé ?\nlait A|B\n\n".encode("latin-1"))
    run("learn", "--missing", "?", "--either", "|", "template", "train", "model", cwd=tmp_path)
    assert crftool.load(tmp_path / "model").labels == ("A", "B")


@pytest.mark.parametrize("cell", ["A|", "|A", "A||B", "|"])
def test_half_a_set_is_refused_with_its_line(cell):
    with pytest.raises(DataError, match=r"<data>:2: .* lacks a label"):
        allowed(f"A {cell} B", either="|")


def test_data_without_any_label_are_refused():
    with pytest.raises(DataError, match="every label is the --missing mark"):
        allowed("? ?", missing="?")


@pytest.mark.parametrize("flag", ["missing", "either"])
def test_a_mark_that_never_occurs_is_reported(flag):
    with pytest.warns(DataWarning, match=f"--{flag}"):
        allowed("A B", **{flag: "?"})


@pytest.mark.parametrize("loss", ["joint", "marginal"])
def test_half_the_labels_teach_nearly_as_much_as_all(loss, tmp_path):
    train, test = (read_sentences(ROOT / f"data/{part}.txt") for part in ("train", "test"))
    random = np.random.default_rng(0)

    def blur(label):
        return random.choice([label, "?", f"{label}|B-NP|O"], p=[0.5, 0.25, 0.25])

    blurred = [[[*row[:-1], blur(row[-1])] for row in rows] for rows in train]
    data, file = write_sentences(tmp_path / "train.txt", blurred), tmp_path / "model"
    run("learn", "--loss", loss, "--missing", "?", "--either", "|", "chunking", data, file)
    partial, full = crftool.load(file), crftool.learn("chunking", train, loss=loss)
    assert set(partial.labels) <= set(full.labels)
    assert mistakes(partial, test).mean() < mistakes(full, test).mean() + 0.02


def test_sets_alone_can_reveal_a_label_that_is_never_given_alone(tmp_path):
    (tmp_path / "template").write_text("U:%x[0,0]\nB\n")
    train = [[["x", "A|B"]], [["x", "A|C"]], [["y", "B"]], [["z", "C"]]] * 10
    assert crftool.learn(tmp_path / "template", train, either="|").tag(["x"]) == ["A"]
