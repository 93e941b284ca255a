"""Compact models: what they keep, and that the file is the model."""

import json
import pickle
import zlib
from dataclasses import replace

import numpy as np
import pytest
from model_kinds import COMPACT, KINDS, model_file
from shell import ROOT
from shell import crftool as run

import crftool
from crftool.errors import ModelError
from crftool.model.compaction import compacted
from crftool.model.formats.container import container_parts, read_container
from crftool.model.formats.native import native_bytes
from crftool.model.storage import load_model, parse_model

TRAIN, TEST = ROOT / "data/train.txt", ROOT / "data/test.txt"


def opened(data):
    return parse_model(memoryview(data), "m")


def cells(model):
    """Each attribute's weights, by its side and its name."""
    sides = zip((model.node_attributes, model.edge_attributes), model.tables, strict=True)
    return {
        (side, name): row
        for side, (attributes, table) in enumerate(sides)
        for name, row in zip(attributes.names.tolist(), table.to_dense(), strict=True)
    }


def summary(path):
    return json.loads(run("inspect", "--json", path).stdout)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compact")
    run("learn", "-q", "chunking", TRAIN, folder / "usual")
    run("learn", "-q", "--dense", "chunking", TRAIN, folder / "dense")
    return folder


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in COMPACT])
def test_the_file_has_the_weights_of_the_model_which_are_near_the_old_ones(kind):
    whole = opened(model_file(kind))
    small = compacted(whole)
    again = opened(data := native_bytes(small))
    assert native_bytes(again) == native_bytes(compacted(again)) == data
    before, after, stored = cells(whole), cells(small), cells(again)
    assert after.keys() == stored.keys() <= before.keys() and after
    assert all(np.array_equal(after[key], stored[key]) for key in after)
    assert all(abs(row - after.get(key, 0)).max() <= 1 / 32 for key, row in before.items())


@pytest.mark.parametrize("scale", [1e-6, 1, 30, 1e6])
def test_weights_of_any_size_survive(folder, scale):
    model = load_model(str(folder / "dense"))
    node, edge = (t._replace(values=t.values * np.float32(scale)) for t in model.tables)
    small = compacted(replace(model, node_weights=node, edge_weights=edge))
    stored = opened(native_bytes(small)).node_weights.values
    assert np.array_equal(stored, small.node_weights.values) and not (stored % small.step).any()
    assert np.linalg.norm(stored) == pytest.approx(np.linalg.norm(node.values), rel=0.01)


@pytest.mark.parametrize("kind, name", [("rich", b"U1:"), ("tables", b"U1:")])
def test_the_weights_of_numbers_are_not_rounded(kind, name):
    whole = opened(model_file(kind))
    before, after = cells(whole), cells(opened(native_bytes(compacted(whole))))
    numeric = [key for key, row in before.items() if key[1].startswith(name) and row.any()]
    assert numeric and all(np.array_equal(before[key], after[key]) for key in numeric)


def test_only_a_bundled_template_gives_a_compact_model(folder, tmp_path):
    run("learn", "-q", ROOT / "templates/chunking.template", TRAIN, tmp_path / "own")
    usual, dense, own = map(summary, (folder / "usual", folder / "dense", tmp_path / "own"))
    assert "step" in usual and "step" not in dense and "step" not in own
    assert 5 * usual["bytes"] < dense["bytes"]
    assert usual["training"]["objective"] == dense["training"]["objective"]
    labels = [run("tag", "-m", folder / x, TEST).stdout.splitlines() for x in ("usual", "dense")]
    assert np.mean(np.equal(*labels)) > 0.998


def test_convert_and_save_give_what_learn_does(folder, tmp_path):
    run("convert", "--compact", folder / "dense", tmp_path / "converted")
    crftool.load(folder / "dense").save(tmp_path / "saved", compact=True)
    assert (tmp_path / "converted").read_bytes() == (tmp_path / "saved").read_bytes()
    assert crftool.load(tmp_path / "saved").weights() == crftool.load(folder / "usual").weights()
    refused = run("convert", "--compact", "--to", "columns", TRAIN, status=2)
    assert b"leave out --compact" in refused.stderr


def test_python_returns_the_model_of_the_file(folder, tmp_path):
    model = crftool.learn("chunking", TRAIN)
    model.save(tmp_path / "m")
    rows = [line.split()[:2] for line in TEST.read_text().split("\n\n")[0].splitlines()]
    for other in (crftool.load(tmp_path / "m"), pickle.loads(pickle.dumps(model))):
        assert other.marginals(rows) == model.marginals(rows)
        assert other.weights() == model.weights()


def test_the_recorded_dev_score_is_that_of_the_file(tmp_path):
    run("learn", "-q", "--dev", TEST, "chunking", TRAIN, model := tmp_path / "m")
    scores = json.loads(run("eval", "--json", stdin=run("tag", "-m", model, TEST).stdout).stdout)
    assert summary(model)["training"]["dev"] == pytest.approx(scores["f1"], abs=1e-9)


def test_training_goes_on_from_a_compact_model(folder, tmp_path):
    run("learn", "-q", "-m0", "--init", folder / "usual", "chunking", TRAIN, tmp_path / "m")
    found, best = (summary(x)["training"]["objective"] for x in (tmp_path / "m", folder / "dense"))
    assert found == pytest.approx(best, rel=0.02)


@pytest.mark.parametrize("to", ["crfpp-text", "wapiti"])
def test_an_export_has_the_same_labels(folder, tmp_path, to):
    run("convert", "--to", to, folder / "usual", tmp_path / "m")
    ours, theirs = (run("tag", "-m", x, TEST).stdout for x in (folder / "usual", tmp_path / "m"))
    assert ours == theirs


@pytest.mark.parametrize("stream", [b"no zlib", zlib.compress(b"\1"), zlib.compress(bytes(10**6))])
def test_names_are_checked_when_they_are_read_and_tagging_reads_none(folder, tmp_path, stream):
    description, arrays = read_container(memoryview((folder / "usual").read_bytes()))
    arrays["node.names"] = np.frombuffer(stream, np.uint8)
    (bad := tmp_path / "bad").write_bytes(b"".join(container_parts(description, arrays)))
    assert run("tag", "-m", bad, TEST).stdout == run("tag", "-m", folder / "usual", TEST).stdout
    assert b"bad: this model is damaged" in run("inspect", bad, status=1).stderr
    with pytest.raises(ModelError, match="names do not match"):
        crftool.load(bad).weights()


def test_a_model_without_weights_is_compact_too(tmp_path):
    run("learn", "-q", "-m0", "chunking", TRAIN, model := tmp_path / "m")
    assert summary(model)["nonzero_weights"] == 0
    assert len(run("tag", "-m", model, TEST).stdout.split()) > len(TEST.read_bytes().split())


@pytest.mark.parametrize("is_recorded", [True, False])
def test_attributes_with_large_values_keep_their_weights(is_recorded, tmp_path, recwarn):
    rng = np.random.default_rng(0)
    sizes = rng.integers(2000, size=(200, 5)).tolist()
    given = [[{"bias": 1, "size": n, "w": str(rng.integers(300))} for n in row] for row in sizes]
    labels = [["AB"[n > 1000] for n in row] for row in sizes]
    crftool.learn(given, labels).save(tmp_path / "m")
    dense = load_model(str(tmp_path / "m"))
    assert dense.training["large_attributes"] == ["size"]
    small = compacted(dense if is_recorded else replace(dense, training={}))
    assert any("--prune" in str(one.message) for one in recwarn) != is_recorded
    assert (len(small.node_attributes) < len(dense.node_attributes)) == is_recorded
    (tmp_path / "small").write_bytes(native_bytes(small))
    found = crftool.load(tmp_path / "small").tag_many(given)
    assert np.mean(np.array(found) == np.array(labels)) > 0.97
