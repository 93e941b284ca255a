"""learn --threshold auto."""

import json
import random

import numpy as np
import pytest
from shell import ROOT
from shell import crftool as run

import crftool
from crftool.training.threshold import CHOICES, best_choice, f1_by_threshold

TRAIN = ROOT / "data/entities/train.txt"


def noisy(share, count=1500, seed=0):
    """Each `maybe` is a span so often, and nothing tells which."""
    rng = random.Random(seed)
    return [
        [[f"w{n}", "O"], ["maybe", "B-X" if rng.random() < share else "O"], ["end", "O"]]
        for n in range(count)
    ]


def test_it_finds_spans_that_the_likeliest_path_misses():
    template, words = "U:%x[0,0]\nB\n", ["new", "maybe", "end"]
    assert crftool.learn(template, noisy(0.3)).tag(words) == ["O", "O", "O"]
    model = crftool.learn(template, noisy(0.3), threshold="auto")
    assert model.tag(words) == ["O", "B-X", "O"] and 0.05 < model.threshold < 0.3


def test_the_curve_is_that_of_counting():
    rng = np.random.default_rng(0)
    chances = np.append(rng.random(300), CHOICES)
    are_right = rng.random(len(chances)) < chances
    wanted = [2 * sum(are_right[chances >= p]) / (sum(chances >= p) + 250) for p in CHOICES]
    assert f1_by_threshold(chances, are_right, 250) == pytest.approx(wanted)


def test_many_spans_outweigh_the_pull_towards_a_share_of_the_best_f1():
    scores = 0.8 - 0.5 * (CHOICES - 0.7) ** 2
    assert CHOICES[best_choice(scores, 10**7)] == pytest.approx(0.7, abs=0.03)
    assert 0.3 <= CHOICES[best_choice(scores, 10)] < 0.4


def test_the_model_keeps_it_and_is_otherwise_the_same(tmp_path):
    plain = run("learn", "ner", TRAIN, tmp_path / "plain").stderr.decode()
    auto = run("learn", "--threshold", "auto", "ner", TRAIN, tmp_path / "auto").stderr.decode()
    chosen = json.loads(run("inspect", "--json", tmp_path / "auto").stdout)["threshold"]
    assert "--threshold auto usually" in plain and "--threshold auto" not in auto
    assert f"chose --threshold {chosen:g}," in auto
    assert crftool.load(tmp_path / "auto").weights() == crftool.load(tmp_path / "plain").weights()


def test_it_is_not_mentioned_where_it_would_not_help(tmp_path):
    for name, label in (("tags", "NN"), ("fields", "B-X")):
        (tmp_path / name).write_text(f"a {label}\nb {label}\n\n" * 9)
    (tmp_path / "many").write_text("a B-X\nb O\nc O\n\n" * 5000)
    for name in ("tags", "fields", "many"):
        assert b"--threshold" not in run("learn", "ner", tmp_path / name, tmp_path / "m").stderr


@pytest.mark.parametrize(
    "options",
    [{"algorithm": "ap"}, {"family": "hmm"}, {"order": 2}, {"induce": True, "rounds": 1}],
    ids=str,
)
def test_any_trainer_can_choose_one(options):
    model = crftool.learn("U:%x[0,0]\nB\n", noisy(0.4, 60), threshold="auto", **options)
    assert model.threshold in CHOICES


def test_folds_may_lack_a_type_or_every_span():
    sentences = [[[f"w{n}", "O"], ["x", "O"]] for n in range(9)] + [[["a", "B-X"], ["x", "O"]]]
    assert crftool.learn("ner", sentences, threshold="auto").threshold in CHOICES


@pytest.mark.parametrize(
    ("text", "flags", "cause", "status"),
    [
        ("a B-X\nb O\n\n" * 4, ["auto"], "needs 5 sentences", 1),
        ("a NN\nb VB\n\n" * 9, ["auto"], "mark none", 2),
        ("a NN\nb VB\n\n" * 9, ["0.5"], "mark none", 2),
        ("a B-X\nb O\n\n" * 9, ["high"], "give auto, or a probability", 2),
        ("a B-X\nb O\n\n" * 9, ["auto", "--missing", "?"], "give a number", 2),
        ("a B-X B-Y\nb O O\n\n" * 9, ["0.5", "--label-column", "1,2"], "one column", 2),
    ],
)
def test_what_cannot_work_is_refused(tmp_path, text, flags, cause, status):
    (tmp_path / "train").write_text(text)
    done = run("learn", "--threshold", *flags, "ner", "train", "m", cwd=tmp_path, status=status)
    assert cause in done.stderr.decode()
