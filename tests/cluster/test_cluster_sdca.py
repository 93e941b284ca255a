"""The dual ascent over shards: on real workers, and with each task run on the spot for speed."""

import contextlib
import copy
import functools
import io
import json

import numpy as np
import pytest
from clusters import cluster_in
from fitting import WORDS, is_near, optimum, run, tagged, text_of

import crftool
from crftool.cluster import cocoa, learning, sums
from crftool.errors import collecting_warnings
from crftool.training.optimizers.sdca import driver
from experiments.grid.generators import recut

TEMPLATE = WORDS + "B1:%x[0,1]\n"


@functools.cache
def parts(shards):
    """Each has labels and words that others lack."""
    return [tagged(4300, labels=5 + shard % 2, seed=shard) for shard in range(shards)]


def whole(shards):
    return [rows for part in parts(shards) for rows in part]


def write(folder, shards):
    paths = [folder / f"part{shard}" for shard in range(shards)]
    for path, part in zip(paths, parts(shards), strict=True):
        path.write_text(text_of(part))
    return paths


def size_of(value):
    if isinstance(value, list | tuple):
        return sum(map(size_of, value))
    return value.nbytes if isinstance(value, np.ndarray) else 0


class Done:
    def __init__(self, value):
        self.value = value


class OnTheSpot:
    """Stands for a `Cluster`, and notes the bytes of arrays that the client sends and receives."""

    def __init__(self, workers):
        self.homes, self.traffic = [f"w{n}" for n in range(workers)], []

    def slots(self):
        return self.homes

    workers = slots

    def submit(self, task, *arguments, near="", only_there=False):
        self.traffic.append((task.__name__, size_of(arguments)))
        given = (a.value if isinstance(a, Done) else copy.deepcopy(a) for a in arguments)
        done = Done(task(*given))
        done.task, done.home = task.__name__, near
        return done

    def result(self, future, check=bool):
        self.traffic.append((f"result of {future.task}", size_of(future.value)))
        return future.value

    def holder(self, future):
        return future.home


def on_shards(shards, folder, monkeypatch, **options):
    cluster = OnTheSpot(shards)
    monkeypatch.setattr(learning, "connect", lambda *_: contextlib.nullcontext(cluster))
    found = run(TEMPLATE, write(folder, shards), scheduler="local", **options)
    assert [name for name, _ in cluster.traffic].count("begin") == shards
    assert not found.warnings
    return found, cluster.traffic


@pytest.mark.parametrize(
    ("shards", "options", "most"),
    [
        (2, {}, 24),
        (5, {}, 28),
        (3, {"sparse": True}, 25),
        (5, {"sparse": True, "l1": 0.2}, 30),
        (2, {"algorithm": "crf-l1"}, 65),
        (3, {"algorithm": "crf-l1"}, 70),
        (3, {"cost": 30, "freq": 2}, 50),
        (5, {"cost": 30, "freq": 2}, 50),
    ],
    ids=str,
)
def test_shards_reach_the_optimum_of_one_machine(shards, options, most, tmp_path, monkeypatch):
    found, _ = on_shards(shards, tmp_path, monkeypatch, **options)
    assert is_near(found.objective, optimum(TEMPLATE, whole(shards), **options))
    # The weights that the client gathered are those that the shards scored.
    gathered = run(TEMPLATE, whole(shards), init=found.model, maxiter=0, **options)
    assert gathered.objective == pytest.approx(found.objective, rel=1e-5)
    assert found.log[-1]["rounds"] <= most
    assert not found.gradients  # L-BFGS did not have to take over


@pytest.mark.parametrize(("shards", "options"), [(2, {}), (3, {"sparse": True}), (5, {"l1": 0.2})])
def test_shards_go_on_from_a_model(shards, options, tmp_path, monkeypatch):
    old = run(TEMPLATE, [rows for n, rows in enumerate(whole(shards)) if n % 6], **options).model
    cold, _ = on_shards(shards, tmp_path, monkeypatch, **options)
    warm, _ = on_shards(shards, tmp_path, monkeypatch, init=old, **options)
    assert is_near(warm.objective, optimum(TEMPLATE, whole(shards), **options))
    assert not warm.gradients
    assert warm.log[-1]["rounds"] < cold.log[-1]["rounds"]


def test_unlike_shards_agree_on_the_weights(tmp_path, monkeypatch):
    short, long = recut(tagged(9000), 3), recut(tagged(9000, seed=1), 500)
    paths = [tmp_path / "short", tmp_path / "long"]
    for path, part in zip(paths, (short, long), strict=True):
        path.write_text(text_of(part))
    monkeypatch.setattr(learning, "connect", lambda *_: contextlib.nullcontext(OnTheSpot(2)))
    found = run(WORDS, paths, scheduler="local")
    assert found.log[-1]["rounds"] and not found.gradients
    gathered = run(WORDS, short + long, init=found.model, maxiter=0)
    assert is_near(gathered.objective, optimum(WORDS, short + long))
    assert gathered.objective == pytest.approx(found.objective, rel=1e-5)
    assert not found.warnings


def test_rounds_move_no_weights_through_the_client(tmp_path, monkeypatch):
    found, traffic = on_shards(3, tmp_path, monkeypatch)
    names = [name for name, _ in traffic]
    later = traffic[names.index("begin") :]
    assert {name for name, size in later if size} == {"result of centre"}
    assert names.count("centre") <= 3 * len(found.log) < names.count("visit")


def test_a_worker_dies_during_the_ascent(tmp_path):
    with cluster_in(tmp_path, 3) as processes, collecting_warnings() as warnings:

        class Log(io.StringIO):
            def write(self, text):
                if '"iteration": 1,' in text:
                    processes.workers[0].kill()
                    processes.workers[0].wait()
                return super().write(text)

        log = Log()
        crftool.learn(TEMPLATE, write(tmp_path, 3), cost=8, scheduler=processes.address, log=log)
    lines = list(map(json.loads, log.getvalue().splitlines()))
    objectives = [line["objective"] for line in lines]
    assert lines[2]["rounds"] <= lines[1]["rounds"] + 1  # it began again
    assert all(line["bytes_sent"] == 0 < line["bytes_summed"] for line in lines[1:])
    assert objectives == sorted(objectives, reverse=True)
    assert is_near(objectives[-1], optimum(TEMPLATE, whole(3), cost=8))
    assert not warnings


def test_momentum_settles_the_shards_differences_in_fewer_rounds(tmp_path, monkeypatch):
    found, _ = on_shards(5, tmp_path, monkeypatch, cost=30, freq=2)
    monkeypatch.setattr(cocoa, "MOST_MOMENTUM", 0.0)
    without, _ = on_shards(5, tmp_path, monkeypatch, cost=30, freq=2)
    assert found.log[-1]["rounds"] < 0.8 * without.log[-1]["rounds"]


@pytest.mark.parametrize(("algorithm", "task"), [("auto", "visit"), ("lbfgs", "evaluate")])
def test_shards_run_the_algorithm_that_is_named(algorithm, task, tmp_path, monkeypatch):
    cluster = OnTheSpot(2)
    monkeypatch.setattr(learning, "connect", lambda *_: contextlib.nullcontext(cluster))
    found = run(TEMPLATE, write(tmp_path, 2), scheduler="local", algorithm=algorithm)
    assert {name for name, _ in cluster.traffic} & {"visit", "evaluate"} == {task}
    assert is_near(found.objective, optimum(TEMPLATE, whole(2)))


def test_shards_free_the_dual_variables_when_lbfgs_takes_over(tmp_path, monkeypatch):
    evaluate, held = sums.evaluate, []

    def watched(shard, *rest):
        found = evaluate(shard, *rest)
        held.append(any(isinstance(one, cocoa._State) for one in shard.kept.values()))
        return found

    monkeypatch.setattr(sums, "evaluate", watched)
    monkeypatch.setattr(driver, "MOST_FAILED", -1.0)  # so the first round is given up
    on_shards(2, tmp_path, monkeypatch)
    assert held
    assert not any(held)
