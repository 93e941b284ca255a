"""`crftool inspect`."""

import json

import numpy as np
import pytest
from model_kinds import KINDS, model_file, model_path
from shell import crftool

from crftool.evaluation.inspection import Inspection
from crftool.evaluation.plots import plot_transitions
from crftool.model.storage import parse_model

TEXT_MODEL = (
    b"version: 100\ncost-factor: 1\nmaxid: 12\nxsize: 1\n\n$a$\nb\n\nU:%x[0,0]\nB\nB:%x[0,0]\n\n"
    b"0 B\n4 B:x\n8 U:\x1b[2J\xc2\x9b\n10 U:\xff\n\n0\n1.5\n-2\n0\n0\n0\n0.25\n0\n0\n-3\n0.5\n0\n"
)


def inspection(kind):
    return Inspection(parse_model(memoryview(model_file(kind)), kind))


def test_a_model_written_by_hand(tmp_path):
    summary = json.loads(crftool("inspect", "--json", "-", stdin=TEXT_MODEL).stdout)
    assert summary["labels"] == ["$a$", "b"]
    assert (summary["attributes"], summary["weights"], summary["nonzero_weights"]) == (4, 12, 5)
    assert [tuple(entry.values()) for entry in summary["features"]] == [
        ("U:\x1b[2J\x9b", "b", -3),
        ("U:\\xff", "$a$", 0.5),
    ]
    assert [tuple(e.values()) for e in summary["transitions"]] == [
        ("b", "$a$", -2),
        ("$a$", "b", 1.5),
    ]
    assert [tuple(e.values()) for e in summary["transition_features"]] == [
        ("B:x", "b", "$a$", 0.25)
    ]
    text = crftool("inspect", "--plot", tmp_path / "p.svg", "-", stdin=TEXT_MODEL).stdout.decode()
    assert "U:\\x1b[2J\\x9b" in text and text.replace("\n", "").isprintable()
    drawn = (tmp_path / "p.svg").read_text()
    assert ">$a$</text>" in drawn and ">-2.0</text>" in drawn


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_model(kind, tmp_path):
    text = crftool("inspect", model_path(kind, tmp_path)).stdout.decode()
    assert "Strongest features\n" in text and "Strongest transitions\n" in text
    assert ("Induced conjunctions" in text) == kind.endswith("induced")


def test_how_it_was_trained(tmp_path):
    text = crftool("inspect", "--top", 0, model_path("sparse", tmp_path)).stdout.decode()
    rows = [line.split() for line in text.splitlines()]
    assert ["sentences", "12"] in rows and "--l1=0.8" in text and "Strongest" not in text


def test_states_have_names():
    assert inspection("hrf").states == ["B#0", "B#1", "I#0", "I#1", "O#0", "O#1"]
    assert {"^ B", "B I", "I I", "I O"} < set(inspection("second-order").states)
    assert {entry["to"] for entry in inspection("second-order").summary(99)["transitions"]} == {
        *"BIO"
    }


def test_forbidden_transitions_are_not_weights(tmp_path):
    found = inspection("states")
    assert np.isfinite(found.transition_matrix()).sum() == 6
    plot_transitions(found.states, found.transition_matrix(), "title", str(tmp_path / "p.png"))
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_conjunctions_come_by_gain():
    found = inspection("induced")
    gains = [entry["gain"] for entry in found.summary(5)["conjunctions"]]
    tables = (found.model.node_attributes.gains, found.model.edge_attributes.gains)
    assert gains == pytest.approx(sorted(np.concatenate(tables), reverse=True)[:5])


def test_a_plot_needs_transitions(tmp_path):
    model = b"version: 100\ncost-factor: 1\nmaxid: 1\nxsize: 0\n\nA\n\nU\n\n0 U\n\n1\n"
    done = crftool("inspect", "--plot", tmp_path / "p.png", "-", stdin=model, status=1)
    assert b"no transition weights" in done.stderr
