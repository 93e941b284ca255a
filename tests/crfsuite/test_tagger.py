"""Our Tagger and ItemSequence beside python-crfsuite's, and libraries after `install`."""

import collections
import decimal
import enum
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pycrfsuite
import pytest
import sklearn_crfsuite
import usaddress
from feature_dicts import PACKAGES, flat, marginals_of, sentences, trained
from shell import ENVIRONMENT

from crftool import crfsuite
from crftool.errors import UsageError
from experiments.bench.feature_dicts import addresses

X, Y = sentences()
Kind = enum.Enum("Kind", {"noun": "N"}, type=str)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    trained(pycrfsuite, path := tmp_path_factory.mktemp("tagger") / "model", X, Y, c2=0.05)
    return str(path)


@pytest.fixture
def taggers(path):
    both = [package.Tagger() for package in PACKAGES]
    for tagger in both:
        tagger.open(path)
    return both


def test_the_public_names_are_all_there():
    for name in {*dir(pycrfsuite)} - {"contextlib", "os", "sys", "tempfile"}:
        if not name.startswith("_"):
            assert name in crfsuite.__all__
            members = {one for one in dir(getattr(pycrfsuite, name)) if not one.startswith("_")}
            assert members <= {*dir(getattr(crfsuite, name))}
    assert crfsuite.CRFSUITE_VERSION == pycrfsuite.CRFSUITE_VERSION


@pytest.mark.parametrize(
    "item",
    [
        X[0][0],
        ["a", "b", "a", b"c", "", "cut\0off"],
        ("a", "b"),
        {"a"},
        "word",
        {},
        {"n": 3, "zero": 0, "no": False, "yes": True, "text": "", b"raw": b"bytes"},
        {"a": {"b": {"c": -0.1, "d": ["e"]}, "f": {"g"}}, "none": []},
        {"f": np.float32(0.5), "i": np.int64(2), "b": np.bool_(True), "s": np.str_("x")},
        {"d": decimal.Decimal("1.5"), "kind": Kind.noun, Kind.noun: 2, "0d": np.array(4.0)},
        collections.Counter("hello"),
        collections.OrderedDict(a=collections.defaultdict(float, b=2.0)),
    ],
    ids=str,
)
def test_items(item):
    ours, theirs = (package.ItemSequence(iter([item, item])) for package in PACKAGES)
    assert ours.items() == theirs.items() == crfsuite.ItemSequence(ours).items()
    assert (len(ours), repr(ours)) == (len(theirs), repr(theirs))


def test_labels_and_probabilities(taggers):
    ours, theirs = taggers
    assert ours.labels() == theirs.labels()
    assert (ours.tag(), ours.probability([]), ours.marginal("O", 0)) == ([], 0, 0)
    unseen, labellings = sentences(30, seed=1)
    long = [item for items in unseen for item in items] * 3
    for items, labels in [*zip(unseen, labellings, strict=True), ([{}, []], "OO"), ([], [])]:
        assert ours.tag(items) == theirs.tag(items) == ours.tag()
        assert ours.tag(crfsuite.ItemSequence(items)) == theirs.tag()
        for path in (labels, theirs.tag()):
            assert ours.probability(path) == pytest.approx(theirs.probability(path), abs=1e-5)
    for items in (*unseen, long):
        found, expected = (flat(marginals_of(tagger, items)) for tagger in taggers)
        assert found == pytest.approx(expected, abs=1e-5)


def test_each_thread_has_the_sentence_that_it_set(taggers):
    ours, theirs = taggers
    with ThreadPoolExecutor(1) as other:
        ours.set(X[1])
        assert other.submit(ours.tag).result() == theirs.tag(X[1])
        assert other.submit(ours.tag, X[2]).result() == theirs.tag(X[2]) != theirs.tag(X[1])
        assert ours.tag() == theirs.tag(X[1])


def test_info_and_dump(taggers, tmp_path, capfd):
    ours, theirs = taggers
    assert repr(vars(ours.info())) == repr(vars(theirs.info()))
    for number, tagger in enumerate(taggers):
        tagger.dump(str(tmp_path / str(number)))
    ours.dump()
    assert (tmp_path / "0").read_text() == (tmp_path / "1").read_text() == capfd.readouterr().out


def test_a_dump_replaces_only_a_dump(taggers, tmp_path):
    ours, theirs = taggers
    theirs.dump(str(old := tmp_path / "dump"))
    expected = old.read_text()
    old.write_text(expected[:100])
    ours.dump(old)
    assert old.read_text() == expected
    (data := tmp_path / "data").write_text("Ada B-PER\n")
    with pytest.raises(UsageError, match="not a dump"):
        ours.dump(data)
    assert data.read_text() == "Ada B-PER\n"


@pytest.mark.parametrize("package", PACKAGES)
def test_the_same_exceptions(package, path, tmp_path):
    tagger = package.Tagger()
    (junk := tmp_path / "junk").write_bytes(b"lCRF is not enough")
    with open(path, "rb") as file, tagger.open_inmemory(data := file.read()) as same:
        assert same is tagger and len(tagger.tag(X[1])) == len(X[1]) > 1
        for kind, mistake in [
            (ValueError, lambda: tagger.probability(["O"])),
            (RuntimeError, lambda: tagger.probability(["?"] * len(X[1]))),
            (RuntimeError, lambda: tagger.marginal("?", 0)),
            (ValueError, lambda: tagger.marginal("O", -1)),
            (ValueError, lambda: tagger.marginal("O", len(X[1]))),
            (FileNotFoundError, lambda: tagger.open(str(tmp_path / "none"))),
            (ValueError, lambda: tagger.open(__file__)),
            (ValueError, lambda: tagger.open(str(junk))),
            (ValueError, lambda: tagger.open_inmemory(data[:20])),
            (TypeError, lambda: tagger.open_inmemory("text")),
        ]:
            with pytest.raises(kind):
                mistake()
    for kind, mistake in [
        (ValueError, tagger.labels),
        (ValueError, tagger.tag),
        (ValueError, lambda: tagger.set(X[0])),
        (ValueError, lambda: tagger.marginal("O", 0)),
        (RuntimeError, tagger.info),
    ]:
        with pytest.raises(kind):
            mistake()


def test_usaddress_gets_the_same_answers(corpora):
    (ours := crfsuite.Tagger()).open(usaddress.MODEL_PATH)
    theirs = usaddress.TAGGER
    for text in addresses(corpora("addresses/train.xml"), corpora("addresses/test.xml")):
        items = usaddress.tokens2features(usaddress.tokenize(text))
        assert ours.tag(items) == (labels := theirs.tag(items))
        assert ours.probability(labels) == pytest.approx(theirs.probability(labels), abs=1e-5)


LIBRARIES = """
import os, pickle, sys
from crftool import crfsuite
crfsuite.install()
import sklearn_crfsuite, usaddress
from nltk.tag import CRFTagger

X, y, old = pickle.load(sys.stdin.buffer)
crf = sklearn_crfsuite.CRF(c2=0.1, verbose=True).fit(X, y, X, y)
crf = pickle.loads(pickle.dumps(crf))
nltk = CRFTagger()
tagged = [[("Dogs", "N"), ("bark", "V")], [("Cats", "N"), ("sleep", "V")]]
nltk.train(tagged, os.path.abspath("nltk.model"))
assert isinstance(crf.tagger_, crfsuite.Tagger) and isinstance(usaddress.TAGGER, crfsuite.Tagger)
assert not any("_pycrfsuite." in str(getattr(m, "__file__", "")) for m in [*sys.modules.values()])
found = crf.predict(X), old.predict(X), old.training_log_.last_iteration["num"], crf.classes_
more = usaddress.parse("12 Elm St Apt 4, Springfield IL"), nltk.tag(["Cats", "bark"])
pickle.dump((*found, *more), open("found", "wb"))
"""


def test_libraries_run_unchanged_after_install(tmp_path):
    crf = sklearn_crfsuite.CRF(c2=0.1).fit(X, Y, X, Y)
    done = subprocess.run(  # NLTK writes models only in its data folders
        [sys.executable, "-c", LIBRARIES], input=pickle.dumps((X, Y, crf)), cwd=tmp_path,
        env=ENVIRONMENT | {"NLTK_DATA": str(tmp_path)}, capture_output=True,
    )  # fmt: skip
    assert done.returncode == 0, done.stderr.decode()
    assert b"Iter 1 " in done.stdout and b"Precision" in done.stdout
    new, old, iterations, classes, address, tags = pickle.loads((tmp_path / "found").read_bytes())
    assert list(new) == list(old) == list(crf.predict(X))
    assert (iterations, classes) == (len(crf.training_log_.iterations), crf.classes_)
    assert address == usaddress.parse("12 Elm St Apt 4, Springfield IL")
    assert tags == [("Cats", "N"), ("bark", "V")]
