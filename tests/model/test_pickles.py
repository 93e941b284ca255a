"""A pickle holds a model's file. Those that held its internal objects are converted."""

import pickle
import pickletools
import random
import zlib

import pytest
from shell import ROOT
from shell import crftool as command

import crftool
from crftool import crfsuite
from crftool.model.storage import load_pickle

FOLDER = ROOT / "tests/models"
# Each was made by the release that wrote the model of the same name, after that had been used.
OLD = sorted(path for path in FOLDER.glob("*/*.pickle") if path.stem != "estimator")
ROWS = [["the", "1"], ["dog", "2"], ["sat", "1"]]


def name_of(path):
    return f"{path.parent.name}/{path.stem}"


def saved(model, path):
    model.save(path)
    return path.read_bytes()


@pytest.mark.parametrize("name", ["1/second-order", "2/tables", "2/pruned", "2/wapiti"])
def test_a_pickle_is_one_public_name_and_the_models_file(name, tmp_path):
    model = crftool.load(FOLDER / f"{name}.model")
    expected = model.nbest(ROWS, 5)
    data = pickle.dumps(model, 4)
    held = [arg for _, arg, _ in pickletools.genops(data) if isinstance(arg, str | bytes)]
    assert held == ["crftool", "load", saved(model, tmp_path / "model")]
    for protocol in range(pickle.HIGHEST_PROTOCOL + 1):
        assert pickle.loads(pickle.dumps(model, protocol)).nbest(ROWS, 5) == expected


@pytest.mark.parametrize("old", OLD, ids=name_of)
def test_an_old_pickle_converts_to_the_model_that_it_was(old, tmp_path):
    command("convert", old, tmp_path / "new")
    expected = saved(crftool.load(old.with_suffix(".model")), tmp_path / "model")
    assert (tmp_path / "new").read_bytes() == expected


@pytest.mark.parametrize("name", ["1/second-order", "2/tables", "2/tokeniser"])
def test_loading_an_old_pickle_names_the_command(name):
    path = FOLDER / f"{name}.pickle"
    for load in (lambda: pickle.loads(path.read_bytes()), lambda: crftool.load(path)):
        with pytest.raises(crftool.ModelError, match=r"crftool convert OLD\.pickle NEW\.model"):
            load()


def test_converting_runs_nothing(tmp_path):
    class Writes:
        def __reduce__(self):
            return open, (str(tmp_path / "written"), "w")

    for content, cause in ((Writes(), b".open"), ({"a": 1}, b"holds 0 models")):
        (tmp_path / "old").write_bytes(pickle.dumps(content))
        assert cause in command("convert", tmp_path / "old", tmp_path / "new", status=1).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("old", OLD, ids=name_of)
def test_a_pickle_that_is_cut_short_is_refused(old, tmp_path):
    data = old.read_bytes()
    for size in random.Random(0).sample(range(len(data)), 20):
        (tmp_path / "old").write_bytes(data[:size])
        with pytest.raises(crftool.ModelError):
            load_pickle(str(tmp_path / "old"))


def test_a_pickled_estimator_names_only_what_is_public():
    X, y = [[["a"], ["b"]]], [["A", "B"]]
    crf = crftool.CRF(trainer_cls=crfsuite.Trainer).fit(X, y, X, y)
    assert crf.predict(X) == y
    steps = pickletools.genops(pickle.dumps(crf, 3))
    names = {arg for step, arg, _ in steps if step.name == "GLOBAL" and "crftool" in arg}
    public = {f"{one.__name__} {name}" for one in (crftool, crfsuite) for name in one.__all__}
    assert "crftool CRF" in names and names <= public


def test_an_estimator_writes_its_model_over_no_data(tmp_path):
    (path := tmp_path / "data").write_text("a A\n")
    with pytest.raises(crftool.UsageError, match="not a model"):
        crftool.CRF(model_filename=path).fit([[["a"]]], [["A"]])
    assert path.read_text() == "a A\n"


def test_a_pickled_estimator_is_the_one_that_it_was():
    crf = pickle.loads((FOLDER / "2/estimator.pickle").read_bytes())
    assert crf.predict([[["a"], ["b"]]]) == [["A", "B"]] and crf.get_params()["c2"] == 0.5
    assert crf.training_log_.last_iteration["scores"]["A"].f1 == 1


def test_a_pickle_may_be_compressed_as_joblib_does(tmp_path):
    packed = zlib.compress(OLD[0].read_bytes(), 3)
    (tmp_path / "whole").write_bytes(packed)
    (tmp_path / "cut").write_bytes(packed[:200])
    command("convert", OLD[0], tmp_path / "expected")
    command("convert", tmp_path / "whole", tmp_path / "found")
    assert (tmp_path / "found").read_bytes() == (tmp_path / "expected").read_bytes()
    assert b"damaged" in command("convert", tmp_path / "cut", tmp_path / "found", status=1).stderr
