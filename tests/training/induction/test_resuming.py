"""--init of an induced model, checked against what the old model itself gives."""

import io
import json

import numpy as np
import pytest
from model_kinds import PLAIN, SENTENCES
from shell import ROOT
from shell import crftool as run

import crftool
from crftool.training.induction import rounds as induction

TESTS = "Ua:%x[0,0]\nUb:%x[0,1]\nUc:%x[0,2]\nB\nBa:%x[0,0]\nBb:%x[0,1]\n"
FEW = {"induce": True, "rounds": 2, "per_round": 12}

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def data(seed, labels="PQR", values=3, sentences=80):
    """A label follows from two columns, or repeats the one before it if the first is 0."""
    random, result = np.random.default_rng(seed), []
    for cells in random.integers(values, size=(sentences, 5, 3)):
        rows, label = [], 0
        for a, b, c in cells:
            label = (b + c if a else label) + (random.random() < 0.1)
            rows.append([str(a), str(b), str(c), labels[label % len(labels)]])
        result.append(rows)
    return result


def learn(sentences, template=TESTS, **options):
    """The model, and its log."""
    log = io.StringIO()
    model = crftool.learn(template, sentences, log=log, **options)
    return model, [json.loads(line) for line in log.getvalue().splitlines()]


def chances(model, among=None):
    """Of every labelling of some unseen sentences, given that it has only these labels."""
    result = {}
    for number, rows in enumerate(data(99, sentences=12)):
        found = {tuple(path): p for path, p in model.nbest(rows[:3], 64)}
        found = {path: p for path, p in found.items() if {*path} <= {*(among or path)}}
        result |= {(number, path): p / sum(found.values()) for path, p in found.items()}
    return pytest.approx(result, abs=1e-5)


def features(model):
    inner, found = model._model, set()
    for side, table in zip(("node_attributes", "edge_attributes"), inner.tables, strict=True):
        rows, columns = table.locate(np.flatnonzero(table.values))
        found |= {(getattr(inner, side).names[r], c) for r, c in zip(rows, columns, strict=True)}
    return found


@pytest.fixture(scope="module")
def old():
    return learn(data(0), **FEW)[0]


@pytest.mark.parametrize("options", [{}, {"order": 2}, {"l1": 0.5}, {"start_stop": True}], ids=str)
def test_the_same_data_start_at_the_old_objective(options):
    first, before = learn(data(0), maxiter=2, **FEW, **options)
    second, after = learn(data(0), init=first, **options)
    assert after[0]["objective"] == pytest.approx(before[-1]["objective"], rel=1e-5)
    assert after[-1]["objective"] < after[0]["objective"]
    assert "l1" in options or features(second) == features(first)


@pytest.mark.parametrize(
    "options",
    [
        *({"algorithm": name} for name in ("auto", "lbfgs", "cg", "mira", "iis-s")),
        *({"loss": "marginal"}, {"missing": "?"}, {"freq": 130}),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::crftool.DataWarning")
def test_new_data_start_from_the_old_model_and_keep_its_features(old, options):
    new = data(1)
    new[0][0][-1] = options.get("missing", "P")
    if options.get("algorithm") != "mira":  # whose iteration 0 is a pass
        assert chances(learn(new, init=old, maxiter=0, **options)[0]).expected == chances(old)
    model = learn(new, init=old, maxiter=5, **options)[0]
    assert features(model) == features(old) and chances(model).expected != chances(old)


def test_rare_tests_are_trained_whatever_freq_is(old):
    usual, strict = (learn(data(1), init=old, freq=freq)[1] for freq in (1, 1000))
    assert strict[-1]["objective"] == pytest.approx(usual[-1]["objective"], rel=1e-5)


@pytest.mark.parametrize("order", [1, 2])
def test_what_the_data_lack_or_cannot_tell_apart_is_kept(order):
    old = learn(data(0), order=order, **FEW)[0]
    narrow = [[["1", b, b, label] for _, b, _, label in rows] for rows in data(1, "QR", values=2)]
    with pytest.warns(crftool.DataWarning) as said:
        start = learn(narrow, init=old, maxiter=0, order=order)[0]
        more = learn(narrow, init=old, order=order, **FEW)[0]
    assert "never hold" in str(said[0].message) and "labels, such as" in str(said[1].message)
    assert chances(start).expected == chances(old)
    names = old._model.node_attributes.names.tolist()
    assert more._model.node_attributes.names.tolist()[: len(names)] == names


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("induce", [{}, FEW], ids=["kept", "grown"])
def test_a_new_label_is_learnt(order, induce):
    old = learn(data(0), order=order, **FEW)[0]
    name = next(n for n in old._model.node_attributes.names.tolist() if b"&" not in n).decode()
    column = "abc".index(name[1])
    new = (
        data(0)
        + [[[*r[:3], "A" if r[column] == name[3] else r[3]] for r in s] for s in data(1)] * 4
    )
    start = learn(new, init=old, maxiter=0, order=order)[0]
    assert start.labels == ("A", "P", "Q", "R")
    assert chances(start, "PQR").expected == chances(old)
    tagged = learn(new, init=old, order=order, **induce)[0].tag_many(new[-80:])
    truth = np.array([[row[-1] for row in rows] for rows in new[-80:]])
    assert np.mean((np.array(tagged) == "A") == (truth == "A")) > 0.95


def test_a_new_label_gets_the_conjunctions_it_is_seen_with():
    """The one that was found first is rare in the new data, so training moves its row."""
    old = learn([[["a", "P"]], [["b", "Q"]], [["c", "R"]]] * 40, "U:%x[0,0]\n", induce=True)[0]
    rare, *others = old._model.node_attributes.names.tolist()
    new = [[[rare.decode()[-1], "Z"]]] + [[[name.decode()[-1], "P"]] for name in others] * 40
    model = learn(new, "U:%x[0,0]\n", init=old)[0]
    assert {name for name, label in features(model) if model.labels[label] == "Z"} == {rare}


def test_each_round_starts_where_the_last_ended(monkeypatch):
    fit, starts, ends, rows = induction.fit, [], [], []

    def noted(blank, objective, method, monitor, start, *rest):
        starts.append(objective.evaluate(start).loss)
        fitted = fit(blank, objective, method, monitor, start, *rest)
        ends.append(objective.evaluate(fitted.weights).loss)
        rows.append(objective.layout.rows_of[0].tolist())
        return fitted

    monkeypatch.setattr(induction, "fit", noted)
    learn(data(0, values=6), induce=True, rounds=3, per_round=40)
    assert rows[1] != sorted(rows[1])  # busy rows come first, for speed
    assert len(starts) == 4 and starts[1:] == pytest.approx(ends[:-1], rel=1e-5)


def test_induction_goes_on(old):
    before = learn(data(0), init=old, maxiter=0)[1][0]["objective"]
    more, log = learn(data(0), TESTS + "Ud:%x[-1,1]\n", init=old, **FEW)
    rounds = [line for line in log if line["run"] == 1]
    assert [line["iteration"] for line in rounds] == [0, 1, 2]
    assert rounds[0]["objective"] == pytest.approx(before, rel=1e-3)
    assert features(more) > features(old) and log[-1]["objective"] < 0.95 * before
    assert more._model.training["rounds"] == 4
    same = learn(data(0), init=old, induce=True, min_gain=1000)[0]
    assert features(same) == features(old)


def test_second_order_can_start_from_other_pairs():
    few = [[[*row[:3], "PQ"[t % 2]] for t, row in enumerate(rows)] for rows in data(0)]
    old = learn(few, order=2)[0]
    start = learn(few + data(1), init=old, order=2, maxiter=0)[0]
    rows = data(2)[0][:3]
    expected = {tuple(path): p for path, p in old.nbest(rows, 64)}
    found = {tuple(path): p for path, p in start.nbest(rows, 64) if tuple(path) in expected}
    assert {k: p / sum(found.values()) for k, p in found.items()} == pytest.approx(
        expected, abs=1e-5
    )


@pytest.mark.parametrize(
    ("template", "options", "remedy"),
    [
        (TESTS.replace("Ub:%x[0,1]", "Ub:%x[1,1]"), {}, "lacks; give that template"),
        (TESTS.replace("Ub:%x[0,1]\n", ""), FEW, "lacks; give that template"),
        (TESTS + "Ud:%x[1,1]\n", {}, "add --induce"),
        (TESTS, {"start_stop": True}, "without --start-stop"),
        (TESTS, {"sparse": True}, "leave out --sparse"),
        (TESTS, {"dense": True}, "leave out --dense"),
        (TESTS, {"scheduler": "local"}, "leave out --scheduler"),
        (TESTS, {"family": "hrf"}, "states are not those"),
    ],
)
def test_what_cannot_be_continued_is_refused(old, template, options, remedy):
    with pytest.raises(crftool.Error, match=remedy):
        learn(data(0), template, init=old, **options)


def test_other_starts_and_foreign_data_are_refused(old):
    for start in ("memm", learn(data(0), maxiter=1)[0]):
        with pytest.raises(crftool.UsageError, match="leave out --induce or --init"):
            learn(data(0), init=start, induce=True)
    for options, remedy in ({"start_stop": True}, "give it again"), ({"order": 2}, "--order"):
        with pytest.raises(crftool.UsageError, match=remedy):
            learn(data(0), init=learn(data(0), **FEW, **options)[0])
    with pytest.raises(crftool.DataError, match="none of the labels"):
        learn(data(0, "XYZ"), init=old)
    with pytest.raises(crftool.DataError, match="none of this model's conjunctions"):
        learn([[["x", "y", "z", label] for label in "PQR"]], init=old)


@pytest.mark.parametrize("version", [1, 2])
def test_saved_models_continue_from_the_shell(tmp_path, version):
    saved = ROOT / f"tests/models/{version}/induced.model"
    (tmp_path / "template").write_text(PLAIN)
    (tmp_path / "train").write_text(SENTENCES * 3)
    files = tmp_path / "template", tmp_path / "train", tmp_path / "model"
    log = run("learn", "-m0", "--log", "-", "--init", saved, *files).stdout
    old, new = crftool.load(saved), crftool.load(files[-1])
    record = old._model.training
    assert json.loads(log)["objective"] == pytest.approx(record["objective"], rel=1e-5)
    assert new._model.training["features"] == record["features"]
    rows = [["the", "1"], ["dog", "2"], ["sat", "1"]]
    assert new.nbest(rows, 27) == old.nbest(rows, 27)
    run("learn", "--induce", "--min-gain", 0, "--rounds", 1, "--init", saved, *files)
    assert features(crftool.load(files[-1])) >= features(old)
