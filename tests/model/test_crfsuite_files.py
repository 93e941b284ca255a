"""CRFsuite's model files, read and written, beside the real package."""

import os
import random
import warnings

import numpy as np
import pycrfsuite
import pytest
from feature_dicts import data_file, flat, marginals_of, sentences, trained, weights_of
from model_kinds import SENTENCES, model_path
from shell import crftool as run
from test_model_fuzz import bounds_checked, mutate_bytes

import crftool
from crftool.features.listing import listing
from crftool.model.formats.crfsuite import parse
from crftool.model.storage import parse_model
from crftool.reading.loader import read_corpus

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 1500))
(X, Y), UNSEEN = sentences(), sentences(30, seed=1)[0]


@pytest.fixture(scope="module")
def theirs(tmp_path_factory):
    """With names of every length, since CRFsuite hashes them twelve bytes at a time."""
    names = [[["ü" * (n // 2) + "x" * (n % 2) for n in range(1, 40)], ["a"]]]
    path = tmp_path_factory.mktemp("crfsuite") / "model"
    return path, trained(pycrfsuite, path, X + names, [*Y, ["O", "B-X"]], c2=0.05)[1]


def opened(path):
    (tagger := pycrfsuite.Tagger()).open(str(path))
    return tagger


def assert_alike(model, tagger, inputs, items):
    assert model.tag_many(inputs) == list(map(tagger.tag, items))
    for found, one in zip(model.marginals_many(inputs), items, strict=True):
        assert flat(found) == pytest.approx(flat(marginals_of(tagger, one)), abs=1e-5)


def test_a_model_opens_and_survives_conversion(theirs, tmp_path):
    path, tagger = theirs
    assert_alike(model := crftool.load(path), tagger, UNSEEN, UNSEEN)
    assert list(model.labels) == tagger.labels()
    assert model.weights().features == pytest.approx(tagger.info().state_features, abs=1e-6)
    assert model.weights().transitions == pytest.approx(tagger.info().transitions, abs=1e-6)
    model.save(tmp_path / "ours")
    crftool.load(tmp_path / "ours").save(tmp_path / "back", to="crfsuite")
    assert weights_of(opened(tmp_path / "back")) == pytest.approx(weights_of(tagger), abs=1.1e-6)


def test_we_write_the_very_bytes_that_crfsuite_writes(theirs):
    assert parse(memoryview(data := theirs[0].read_bytes()))[1].to_bytes() == data


def test_every_command_takes_it(theirs, tmp_path):
    path, tagger = theirs
    (tmp_path / "data").write_text(data_file(X, Y), encoding="utf-8")
    items = [pycrfsuite.ItemSequence(x).items() for x in X]
    labels = run("tag", "-m", path, "--format", "labels", tmp_path / "data").stdout.decode().split()
    assert labels == [label for one in items for label in tagger.tag(one)]
    assert b"CRFsuite" in run("inspect", path).stdout
    run("learn", "-m", 0, "--init", path, "attributes", "data", "copy", cwd=tmp_path)
    run("convert", "--to", "crfsuite", "copy", "copy.crfsuite", cwd=tmp_path)
    assert list(map(opened(tmp_path / "copy.crfsuite").tag, X)) == list(map(tagger.tag, X))


@pytest.mark.parametrize(
    "options", [{}, {"sparse": True}, {"l1": 1}, {"label_parts": "-"}, {"algorithm": "pa"}], ids=str
)
def test_crfsuite_tags_the_same_with_what_we_write(options, tmp_path):
    (model := crftool.learn(X, Y, **options)).save(tmp_path / "model", to="crfsuite")
    assert_alike(model, opened(tmp_path / "model"), UNSEEN, UNSEEN)


@pytest.mark.parametrize("kind", ["plain", "sparse", "hmm", "twice"])
def test_and_with_a_templates_attributes(kind, tmp_path):
    (data := tmp_path / "data").write_text(SENTENCES)
    twice = kind == "twice" and crftool.learn("U0:%x[0,0]\nB\nB\nB2\n", data)
    model = twice or crftool.load(model_path(kind, tmp_path))
    with pytest.warns(crftool.DataWarning, match="crftool features"):
        model.save(tmp_path / "model", to="crfsuite")
    text = b"".join(listing(model._model.template, read_corpus([data]))).decode()
    items = [[line.split("\t")[1:] for line in part.splitlines()] for part in text.split("\n\n")]
    assert_alike(model, opened(tmp_path / "model"), data, items[:-1])


@pytest.mark.parametrize(
    "kind", ["memm", "hrf", "second-order", "induced", "tree", "seen", "rich", "parts"]
)
def test_what_crfsuite_cannot_express_is_refused(kind, tmp_path):
    with pytest.raises(crftool.ModelError, match="CRFsuite cannot express"):
        crftool.load(model_path(kind, tmp_path)).save(tmp_path / "model", to="crfsuite")
    assert not (tmp_path / "model").exists()


def test_so_are_weights_that_it_would_never_apply(tmp_path):
    with pytest.raises(crftool.ModelError, match="--start-stop"):
        crftool.learn(X, Y, start_stop=True).save(tmp_path / "model", to="crfsuite")


@pytest.mark.parametrize("to", ["crfpp-text", "wapiti"])
def test_the_other_peers_need_a_template(theirs, to, tmp_path):
    with pytest.raises(crftool.ModelError, match="makes them with a template"):
        crftool.load(theirs[0]).save(tmp_path / "model", to=to)


def test_fuzz_a_damaged_file_is_refused_unless_only_weights_changed(tmp_path):
    trained(pycrfsuite, tmp_path / "model", X[:2], Y[:2])
    original, loaded = (tmp_path / "model").read_bytes(), 0
    sound = parse(memoryview(original))[1]
    damaged = [mutate_bytes(original, random.Random(seed)) for seed in range(ROUNDS)]
    for number, data in enumerate([*damaged, *(original[:n] for n in range(4, len(original), 37))]):
        try:
            model = crftool.Model(parse_model(memoryview(data), "m"))
        except crftool.ModelError as error:
            assert str(error).startswith("m: ") and str(error).isprintable(), number
            if number % 20 == 0:
                with bounds_checked(), pytest.raises(crftool.ModelError) as refusal:
                    parse_model(memoryview(data), "m")
                assert not isinstance(refusal.value.__context__, IndexError), number
            continue
        found, loaded = parse(memoryview(data))[1], loaded + 1
        assert [s.tolist() for s in found[:2]] == [s.tolist() for s in sound[:2]], number
        assert np.array_equal(
            found.features[["kind", "source"]], sound.features[["kind", "source"]]
        )
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            assert len(model.tag(X[1])) == len(model.marginals(X[1])) == len(X[1])
    assert ROUNDS // 30 <= loaded < ROUNDS // 2
