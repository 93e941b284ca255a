"""Iterative scaling and the exponential loss."""

import numpy as np
import pytest
from scipy.optimize import brentq
from shell import crftool
from small_problems import TEMPLATE, probabilities, random_sentences, train

from crftool.kernels.learning.scaling_steps import (
    REACH,
    RowCounts,
    Solution,
    take_single_steps,
    take_steps,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*no B line")

SENTENCES = random_sentences()
ALGORITHMS = ["iis-s", "iis-t"]
STATES = "state a A\nstate b B\nstate c C\nstate end A\na -> a b c\nb -> a b c end\nc -> a b c\n"
CASES = {
    "crf": {},
    "no prior": {"cost": np.inf},
    "memm": {"family": "memm"},
    "memm, no prior": {"family": "memm", "cost": np.inf},
    "exponential": {"loss": "exponential"},
    "exponential, no prior": {"loss": "exponential", "cost": np.inf},
    "exponential memm": {"loss": "exponential", "family": "memm"},
    "start and stop": {"start_stop": True},
    "tree": {"parent_column": 2},
    "second order": {"order": 2},
    "values": {"template": TEMPLATE + "U3:%num[0,1]\nB1:%num[0,1]\n"},
    "values, memm": {"template": TEMPLATE + "U3:%num[0,1]\nB1:%num[0,1]\n", "family": "memm"},
    "observed edges": {"template": "B:%x[0,0]\n"},
    "no edges": {"template": "U:%x[0,0]\n"},
    "unknown labels": {"missing": "C"},
    "unknown labels, memm": {"missing": "C", "family": "memm"},
    "unknown labels, exponential": {"missing": "C", "loss": "exponential"},
}


def assert_never_rises(objectives):
    assert np.diff(objectives).max() < 1e-6 * objectives[0]  # the rounding of float32 scores


@pytest.mark.parametrize("case", CASES)
def test_descends_to_the_optimum_of_lbfgs(tmp_path, case):
    optimum = train(tmp_path, SENTENCES, eta=1e-9, **CASES[case])[1][-1]
    for algorithm in ALGORITHMS:
        settings = {"algorithm": algorithm, "eta": 1e-7, "maxiter": 3000, "thread": 1}
        objectives = train(tmp_path, SENTENCES, **settings, **CASES[case])[1]
        assert_never_rises(objectives)
        assert objectives[-1] == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("family", ["crf", "memm"])
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_hidden_states_descend_to_where_lbfgs_stays(tmp_path, algorithm, family):
    (tmp_path / "states").write_text(STATES)
    settings = {"states": tmp_path / "states", "family": family, "eta": 1e-8}
    model, objectives = train(tmp_path, SENTENCES, algorithm=algorithm, **settings)
    assert_never_rises(objectives)
    polished = train(tmp_path, SENTENCES, init=model, **settings)[1]
    assert polished[[0, -1]] == pytest.approx(objectives[-1], rel=1e-4)


@pytest.mark.parametrize("loss", ["joint", "exponential"])
@pytest.mark.parametrize("cost", [0.01, 1e4, np.inf])
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_never_rises_with_unobserved_features_and_a_long_sentence(tmp_path, algorithm, cost, loss):
    sentences = [[["x", "X"]], [["y", "Y"], ["z", "Z"]]] * 20 + [[["x", "X"], ["y", "Y"]] * 400]
    objectives = train(
        tmp_path, sentences, algorithm=algorithm, cost=cost, loss=loss, maxiter=100, eta=1e-12
    )[1]
    assert_never_rises(objectives)
    assert objectives[-1] < objectives[0]


def test_the_first_step_of_s_is_the_papers(tmp_path):
    """x is observed three times with A and once with B, expected twice with each, and S is 3."""
    sentences = [[["x", "A"], ["x", "A"], ["x", "B"]], [["x", "A"]]]
    model, _ = train(tmp_path, sentences, "U:%x[0,0]\n", algorithm="iis-s", cost=np.inf, maxiter=1)
    found = model.marginals([["x"]])[0]
    assert np.log(found["A"] / found["B"]) == pytest.approx(np.log(3) / 3, rel=1e-3)


def test_t_outruns_s_when_lengths_vary(tmp_path):
    sentences = SENTENCES + random_sentences(1, count=2, longest=100)
    s, t = (train(tmp_path, sentences, algorithm=a, maxiter=10)[1][-1] for a in ALGORITHMS)
    assert t < s


@pytest.mark.parametrize("exponential", [False, True])
@pytest.mark.parametrize("precision", [0, 0.01, 10])
def test_steps_solve_their_equations(precision, exponential):
    rng = np.random.default_rng(0)
    rows, pairs = 40, 3
    totals = np.sort(rng.integers(20, 100, (rows, pairs))).astype(np.float32)
    expected, observed = np.exp(rng.normal(0, 2, (2, rows, pairs, 8))).astype(np.float32)
    before = rng.normal(0, 0.01, (rows, 8)).astype(np.float32)
    after, guesses = before.copy(), rng.uniform(-20, 20, (rows, 8)).astype(np.float32)
    seen = observed.reshape(-1, 8) if exponential else observed.sum(axis=1)
    counts = RowCounts(np.arange(rows + 1) * pairs, totals.ravel(), expected.reshape(-1, 8), seen)
    take_steps(counts, exponential, Solution(after, guesses, precision), np.empty(rows, np.int32))

    def equation(step, row, j):
        growth = np.exp(step * totals[row].astype(float) * (2 if exponential else 1))
        falling = observed[row, :, j] / (growth if exponential else 1)
        return (expected[row, :, j] * growth - falling).sum() + precision * (before[row, j] + step)

    for row, j in np.ndindex(rows, 8):
        root = brentq(equation, -2, 2, args=(row, j))
        assert after[row, j] - before[row, j] == pytest.approx(root, rel=0.01, abs=1e-7)


@pytest.mark.parametrize("precision", [0, 0.01, 10])
def test_single_steps_solve_their_equations(precision):
    rng = np.random.default_rng(0)
    rows, columns, tile = 40, 16, 7
    totals = rng.integers(20, 100, rows).astype(np.float32)
    expected, observed = np.exp(rng.normal(0, 2, (2, rows, columns))).astype(np.float32)
    observed[rng.random(observed.shape) < 0.3] = 0
    before = rng.normal(0, 0.01, (rows, columns)).astype(np.float32)
    after, guesses = before.copy(), rng.uniform(-20, 20, before.shape).astype(np.float32)
    counts = RowCounts(np.arange(rows + 1), totals, expected, observed)
    scratch = np.empty((tile, columns), np.float32)
    assert take_single_steps(counts, Solution(after, guesses, precision), scratch)

    def equation(step, row, j):
        count = expected[row, j] * np.exp(step * float(totals[row]))
        return count - observed[row, j] + precision * (before[row, j] + step)

    for row, j in np.ndindex(rows, columns):
        lowest = -REACH / float(totals[row])
        reachable = equation(lowest, row, j) < 0
        root = brentq(equation, lowest, 2, args=(row, j)) if reachable else lowest
        assert after[row, j] - before[row, j] == pytest.approx(root, rel=0.01, abs=1e-7)


@pytest.mark.parametrize("family", ["crf", "memm"])
def test_the_exponential_objective_is_the_log_mean_of_inverse_probabilities(tmp_path, family):
    def loss_of(model):
        truths = [tuple(row[-1] for row in rows) for rows in SENTENCES]
        found = [probabilities(model, rows)[y] for rows, y in zip(SENTENCES, truths, strict=True)]
        return len(found) * np.log(np.mean(np.reciprocal(found)))

    model, objectives = train(tmp_path, SENTENCES, loss="exponential", cost=np.inf, family=family)
    assert objectives[-1] == pytest.approx(loss_of(model), rel=1e-5)
    assert objectives[-1] < loss_of(train(tmp_path, SENTENCES, cost=np.inf, family=family)[0])


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_the_number_of_threads_changes_nothing(tmp_path, algorithm):
    sentences = random_sentences(count=3000, longest=12)
    one, three = (
        train(tmp_path, sentences, algorithm=algorithm, maxiter=4, thread=n)[1] for n in (1, 3)
    )
    assert one.tolist() == three.tolist()
    assert_never_rises(one)


def test_a_memm_is_a_better_start_than_zero(tmp_path):
    cold = train(tmp_path, SENTENCES, algorithm="iis-s", maxiter=3)[1]
    warm = train(tmp_path, SENTENCES, algorithm="iis-s", maxiter=3, init="memm")[1]
    assert warm[-4] < cold[-1]


def test_negative_values_are_refused_with_the_reason(tmp_path):
    (tmp_path / "template").write_text("U:%num[0,0]\nB\n")
    (tmp_path / "data").write_text("1.5 A\n2 B\n\n-0.5 A\n")
    done = crftool("learn", "-a", "iis-t", "template", "data", "model", cwd=tmp_path, status=1)
    assert b"data:4" in done.stderr
    assert b"negative" in done.stderr
    assert not (tmp_path / "model").exists()
