"""Our Trainer beside python-crfsuite's."""

import ctypes
import re
import tempfile

import numpy as np
import pycrfsuite
import pytest
from feature_dicts import PACKAGES, sentences, trained, weights_of
from pycrfsuite._logparser import TrainLogParser

import crftool
from crftool import crfsuite
from crftool.training.optimizers import online

ALGORITHMS = ["lbfgs", "l2sgd", "ap", "pa", "arow"]
X, Y = sentences()
EXACTLY = {"delta": 1e-12, "epsilon": 1e-9, "max_linesearch": 100}


def assert_close(ours, theirs, tolerance):
    ours, theirs = weights_of(ours), weights_of(theirs)
    assert len(theirs) > 10
    for name in ours.keys() | theirs.keys():
        assert ours.get(name, 0) == pytest.approx(theirs.get(name, 0), abs=tolerance), name


@pytest.mark.parametrize(
    "parameters",
    [
        {},
        {"c1": 0.3, "c2": 0.2},
        {"feature_possible_states": True},
        {"feature_possible_transitions": True},
        {"feature_minfreq": 3},
        {"feature_minfreq": 3, "feature_possible_states": 1, "feature_possible_transitions": 1},
        {"feature_minfreq": -99, "feature_possible_states": 1, "feature_possible_transitions": 1},
    ],
    ids=str,
)
def test_lbfgs_has_the_same_features_and_the_same_optimum(parameters, tmp_path):
    ours, our_tagger = trained(crfsuite, tmp_path / "ours", X, Y, **parameters)
    theirs, tagger = trained(pycrfsuite, tmp_path / "theirs", X, Y, **parameters, **EXACTLY)
    assert ours.logparser.featgen_num_features == theirs.logparser.featgen_num_features
    losses = [one.logparser.last_iteration["loss"] for one in (ours, theirs)]
    assert losses[0] == pytest.approx(losses[1], rel=1e-5)
    assert our_tagger.labels() == tagger.labels()
    assert_close(our_tagger, tagger, 0.005)


def test_l2sgd_reaches_the_optimum_of_lbfgs(tmp_path):
    ours = trained(crfsuite, tmp_path / "ours", X, Y, "l2sgd", c2=0.5)[1]
    assert_close(ours, trained(pycrfsuite, tmp_path / "theirs", X, Y, c2=0.5, **EXACTLY)[1], 0.005)


def test_the_default_optimiser_of_larger_data_reaches_it_too(tmp_path):
    data, parameters = sentences(1200), {"c1": 0.1, "c2": 0.1}
    ours, theirs = (trained(one, tmp_path / "m", *data, **parameters)[0] for one in PACKAGES)
    assert len(ours.logparser.iterations) < len(theirs.logparser.iterations) / 2
    losses = [one.logparser.last_iteration["loss"] for one in (ours, theirs)]
    assert losses[0] == pytest.approx(losses[1], rel=2e-4)


@pytest.mark.parametrize(
    ("algorithm", "parameters"),
    [
        ("ap", {}),
        ("ap", {"epsilon": 0.3, "feature_possible_states": True}),
        ("pa", {"c": 0.02}),
        ("pa", {"type": 0, "error_sensitive": False}),
        ("pa", {"type": 2, "c": 0.1, "averaging": False}),
        ("arow", {}),
        ("arow", {"variance": 0.2, "gamma": 5}),
    ],
    ids=str,
)
def test_online_learners_take_the_same_steps_in_the_same_order(
    algorithm, parameters, tmp_path, monkeypatch
):
    libc, order = ctypes.CDLL(None), list(range(len(X)))

    def shuffled_as_by_crfsuite(count, seed):
        for i in range(count):
            j = libc.rand() % count
            order[i], order[j] = order[j], order[i]
        return np.argsort(order)

    monkeypatch.setattr(online, "scattered", shuffled_as_by_crfsuite)
    runs = []
    for package in PACKAGES:
        libc.srand(1)
        given = parameters | {"max_iterations": 4, "feature_minfreq": -99}
        runs.append(trained(package, tmp_path / package.__name__, X, Y, algorithm, **given))
    ours, theirs = ([it["loss"] for it in trainer.logparser.iterations] for trainer, _ in runs)
    assert ours == pytest.approx(theirs, rel=1e-3)
    assert_close(runs[0][1], runs[1][1], 0.001)


@pytest.mark.parametrize("algorithm", [*ALGORITHMS, "Passive-Aggressive", "averaged-perceptron"])
def test_parameters(algorithm):
    ours, theirs = (package.Trainer(algorithm) for package in PACKAGES)
    assert ours.params() == theirs.params()
    assert repr(ours.get_params()) == repr(theirs.get_params())
    for value in (0, True, 2.7, "3", 1e-7, -1):
        for trainer in (ours, theirs):
            trainer.set_params(dict.fromkeys(trainer.params(), value))
        if value != 1e-7:  # C reads an integer 1 from "1e-07"
            assert repr(ours.get_params()) == repr(theirs.get_params())
    assert all(len(ours.help(name)) > 20 for name in ours.params())


def test_a_parameter_that_is_no_number_is_zero_there_and_gets_a_warning_here():
    assert pycrfsuite.Trainer(params={"c2": "high"}).get("c2") == 0
    with pytest.warns(crftool.DataWarning, match="c2 is 'high'"):
        assert crfsuite.Trainer(params={"c2": "high"}).get("c2") == 0


@pytest.mark.parametrize("package", PACKAGES)
@pytest.mark.parametrize(
    ("kind", "mistake"),
    [
        (ValueError, lambda trainer: trainer.select("newton")),
        (ValueError, lambda trainer: trainer.select("lbfgs", "crf2d")),
        (ValueError, lambda trainer: trainer.set("gamma", 1)),
        (ValueError, lambda trainer: trainer.get("gamma")),
        (ValueError, lambda trainer: trainer.help("gamma")),
        (ValueError, lambda trainer: trainer.append([["a"]], ["A", "B"])),
        (TypeError, lambda trainer: trainer.append([["a"]], [1])),
        (TypeError, lambda trainer: trainer.append([["a"]], [None])),
        (TypeError, lambda trainer: trainer.append([["a"]], ["A"], "first")),
        (TypeError, lambda trainer: trainer.append([{"a": None}], ["A"])),
        (TypeError, lambda trainer: trainer.append([{"a": ("b", "c")}], ["A"])),
        (TypeError, lambda trainer: trainer.append([{"a": [0.5]}], ["A"])),
        (TypeError, lambda trainer: trainer.append([{1: "a"}], ["A"])),
        (TypeError, lambda trainer: trainer.append([7], ["A"])),
        (TypeError, lambda trainer: trainer.append(None, [])),
    ],
)
def test_the_same_exceptions(package, kind, mistake):
    with pytest.raises(kind):
        mistake(package.Trainer())


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_hooks_and_the_log(algorithm, tmp_path):
    def heard(package):
        class Listener(package.Trainer):
            def __init__(self):  # which need not call the base's
                self.verbose, self.calls = True, []

        for name in [name for name in dir(package.Trainer) if name.startswith("on_")]:
            setattr(Listener, name, lambda self, *said, name=name: self.calls.append((name, said)))
        (trainer := Listener()).select(algorithm)
        trainer.set("max_iterations", 3)
        for number, pair in enumerate(zip(X, Y, strict=True)):
            trainer.append(*pair, number % 3)
        trainer.train(str(tmp_path / "model"), 2)
        return trainer

    ours, theirs = map(heard, PACKAGES)
    assert [(name, len(said)) for name, said in ours.calls] == [
        (name, len(said)) for name, said in theirs.calls
    ]
    assert "".join(said[0] for _, said in ours.calls) == "".join(ours.logparser.log)
    last, expected = ours.logparser.last_iteration, theirs.logparser.last_iteration
    assert {key: type(v) for key, v in last.items()} == {
        key: type(v) for key, v in expected.items()
    }
    for log in (ours.logparser.log, theirs.logparser.log):  # each parser reads either's
        parsers = crfsuite._logparser.TrainLogParser(), TrainLogParser()
        assert [*map(parsers[0].feed, log)] == [*map(parsers[1].feed, log)]
        assert vars(parsers[0]) == vars(parsers[1])


def test_the_held_out_group_is_scored_and_not_learnt(tmp_path):
    extra = [*X, [{"word": "new"}, {"word": "éO1"}]], [*Y, ["B-Z", "O"]]
    ours, our_tagger = trained(crfsuite, tmp_path / "ours", *extra, held_out=12)
    theirs, tagger = trained(pycrfsuite, tmp_path / "theirs", *extra, held_out=12, **EXACTLY)
    assert_close(our_tagger, tagger, 0.005)
    assert our_tagger.labels() == tagger.labels()
    last, expected = ours.logparser.last_iteration, theirs.logparser.last_iteration
    for key in ("scores", "avg_precision", "avg_f1", "item_accuracy", "instance_accuracy"):
        assert last[key] == expected[key]


def test_only_a_verbose_trainer_prints(tmp_path, capsys):
    for kind in (crfsuite.Trainer, crfsuite.BaseTrainer):
        for verbose in (False, True):
            (trainer := kind(verbose=verbose)).append(X[0], Y[0])
            trainer.train("")
            assert bool(re.search(r"Iteration #1 ", capsys.readouterr().out)) == verbose


@pytest.mark.parametrize("algorithm", ["lbfgs", "ap"])
@pytest.mark.parametrize(
    ("data", "parameters"),
    [
        (([], []), {}),
        (([[], [[]]], [[], ["A"]]), {}),
        (([[["a"]], [["b"]], [["b"]]], [["A"], [""], [""]]), {}),
        (([[[], []]], [["A", "B"]]), {}),
        (([[["a"], ["b"]]], [["A", "A"]]), {}),
        (([["ab", "cd", "c"]], ["ABB"]), {}),
        (([[{"a": 0}, {"a": False}]], [["A", "B"]]), {}),
        ((X, Y), {"feature_minfreq": 1e6}),
    ],
)
def test_data_with_next_to_nothing_in_them(data, parameters, algorithm, tmp_path):
    (_, ours), (_, theirs) = (
        trained(one, tmp_path / one.__name__, *data, algorithm, **parameters) for one in PACKAGES
    )
    assert ours.labels() == theirs.labels()
    assert [*map(ours.tag, data[0])] == [*map(theirs.tag, data[0])]
    theirs.open(str(tmp_path / "crftool.crfsuite"))
    assert [*map(ours.tag, data[0])] == [*map(theirs.tag, data[0])]


def test_a_trainer_goes_on_after_a_refusal_and_after_training(tmp_path):
    (trainer := crfsuite.Trainer(verbose=False)).append([["old"]], ["Old"])
    trainer.clear()
    for number, pair in enumerate(zip(X, Y, strict=True)):
        with pytest.raises(TypeError, match=f"sentence {number}, token 1 "):
            trainer.append([{"a": 1}, {"b": None}], ["A", "B"])
        trainer.append(*pair)
        if number == 5:
            trainer.train("")
    with tempfile.NamedTemporaryFile() as file:
        trainer.train(file.name)
        trained(crfsuite, tmp_path / "model", X, Y)
        assert file.read() == (tmp_path / "model").read_bytes()
    with pytest.raises(crftool.Error, match="cannot write"):
        trainer.train(str(tmp_path / "no" / "model"))
