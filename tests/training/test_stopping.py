"""Where training stops, and what it says when that may be far from the optimum."""

import functools
import itertools
import math
import re

import pytest
from fitting import WORDS, is_near, optimum, run, tagged, text_of
from shell import crftool

SIZES = {"ascent": tagged(), "L-BFGS": tagged(1500)}
either_optimiser = pytest.mark.parametrize("size", SIZES)


@functools.cache
def best(size, **options):
    return optimum(WORDS, SIZES[size], **options)


@either_optimiser
@pytest.mark.parametrize("options", [{}, {"cost": 50}, {"algorithm": "crf-l1"}], ids=str)
def test_a_smaller_eta_only_goes_further(size, options):
    runs = [run(WORDS, SIZES[size], eta=10.0**-n, **options) for n in (1, 2, 3, 4, 5, 7)]
    assert bool(runs[0].rounds) == (size == "ascent")
    for loose, tight in itertools.pairwise(runs):
        assert tight.objective <= loose.objective
        assert tight.objectives[: len(loose.log)].tolist() == loose.objectives.tolist()
    assert runs[0].passes < runs[-1].passes
    assert runs[-1].objective == pytest.approx(best(size, **options), rel=2e-5)
    assert not any(found.warnings for found in runs[3:])


def test_states_that_the_labels_determine_stop_by_the_bound(tmp_path):
    labels = sorted({row[-1] for rows in SIZES["ascent"] for row in rows})
    (states := tmp_path / "states").write_text(
        "".join(f"state s{y} {y}\n" for y in reversed(labels))
    )
    found, usual = run(WORDS, SIZES["ascent"], states=str(states)), run(WORDS, SIZES["ascent"])
    assert not found.gradients
    assert found.rounds <= usual.rounds + 2
    assert run(WORDS, SIZES["ascent"], states=str(states), maxiter=1, cost=16).warnings


def assert_is_honest(found, least):
    """The distance that a warning gives is no less than the true one."""
    (warning,) = found.warnings
    assert "within 0.2% of the optimum" in warning
    if stated := re.search(r"may be ([\d.]+)% above", warning):
        assert found.objective <= least * (1 + (float(stated[1]) + 0.005) / 100)
    else:
        assert "may be far above" in warning


@either_optimiser
@pytest.mark.parametrize("maxiter", [0, 1, 2])
def test_maxiter_is_warned_of_and_init_goes_on(size, maxiter):
    capped = run(WORDS, SIZES[size], maxiter=maxiter, cost=16)
    assert_is_honest(capped, best(size, cost=16))
    assert capped.warnings[0].endswith("raise -m, or go on with --init")
    for remedy in ({"maxiter": 500}, {"init": capped.model}):
        found = run(WORDS, SIZES[size], cost=16, **remedy)
        assert is_near(found.objective, best(size, cost=16))
        assert not found.warnings


@either_optimiser
def test_a_loose_eta_is_warned_of(size):
    loose = run(WORDS, SIZES[size], eta=0.05, cost=16)
    assert_is_honest(loose, best(size, cost=16))
    assert loose.warnings[0].endswith("lower -e")
    assert not run(WORDS, SIZES[size], cost=16).warnings


@pytest.mark.parametrize(
    ("algorithm", "cost", "remedy"),
    [("cg", 1, "lower -e"), ("iis-t", 0.05, "use -a auto, or lower -e")],
)
def test_the_other_optimisers_are_judged_too(algorithm, cost, remedy):
    loose = run(WORDS, SIZES["L-BFGS"], algorithm=algorithm, cost=cost, eta=0.03)
    assert_is_honest(loose, best("L-BFGS", cost=cost))
    assert loose.warnings[0].endswith(remedy)
    tight = run(WORDS, SIZES["L-BFGS"], algorithm=algorithm, cost=cost, eta=1e-6)
    assert is_near(tight.objective, best("L-BFGS", cost=cost))
    assert not tight.warnings


@either_optimiser
def test_no_prior_is_warned_of(size):
    (warning,) = run(WORDS, SIZES[size], cost=math.inf, eta=1e-2).warnings
    assert warning.endswith("give a finite -c, or --l1")
    for remedy in ({"cost": 1000}, {"cost": math.inf, "l1": 0.5}):
        found = run(WORDS, SIZES[size], **remedy)
        assert is_near(found.objective, best(size, **remedy))
        assert not found.warnings


@either_optimiser
def test_stopping_on_held_out_data_is_no_cause_for_a_warning(size):
    found = run(WORDS, SIZES[size], cost=100, dev=tagged(300, seed=1), patience=1)
    assert len(found.log) < len(run(WORDS, SIZES[size], cost=100).log)
    assert not found.warnings


@pytest.mark.parametrize("options", [{"algorithm": "mira"}, {"family": "hrf"}], ids=str)
def test_what_is_not_convex_gets_no_warning(options):
    found = run(WORDS, SIZES["L-BFGS"], maxiter=2, **options)
    assert len(found.log) == 3
    assert not found.warnings


def test_the_command_warns_once_and_still_writes_the_model(tmp_path):
    (tmp_path / "template").write_text(WORDS)
    (tmp_path / "train").write_text(text_of(SIZES["ascent"]))
    done = crftool("learn", "-q", "-m1", "template", "train", "model", cwd=tmp_path)
    assert done.stderr.count(b"raise -m") == 1
    done = crftool("learn", "--init", "model", "template", "train", "better", cwd=tmp_path)
    assert b"optimum" not in done.stderr


def test_tune_names_each_unconverged_cost_once(tmp_path):
    (tmp_path / "template").write_text(WORDS)
    (tmp_path / "train").write_text(text_of(SIZES["L-BFGS"]))
    done = crftool("tune", "-c", "0.001,50", "-m8", "template", "train", cwd=tmp_path)
    assert re.findall(rb"at -c (\S+), training stopped", done.stderr) == [b"50"]
