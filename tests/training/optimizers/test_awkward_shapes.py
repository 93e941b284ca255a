"""Jobs far from the benchmark end near the optimum, in few passes, and without a warning."""

import functools
import math
import random

import numpy as np
import pytest
from fitting import WORDS, compiled, is_near, optimum, run, tagged
from scipy.optimize import minimize

from crftool.training.optimizers import lbfgs
from crftool.training.optimizers.whitening import Whitened
from experiments.grid.generators import addresses, measurements, recut, with_noise

WINDOW = "U0:%x[0,0]\nU1:%x[-1,0]\nU2:%x[1,0]\nB\n"
READINGS = "Ub:\nUn:%num[0,1..4]\nB\n"
# The template, the data, the options, and the most passes.
SHAPES = {
    "usual": (WORDS, tagged, {}, 10),
    "strong prior": (WORDS, tagged, {"cost": 0.01}, 8),
    "weak prior": (WINDOW, lambda: addresses(3000), {"cost": 16}, 20),
    "weaker prior": (WINDOW, lambda: addresses(3000), {"cost": 100}, 30),
    "long": (WORDS, lambda: recut(tagged(34000), 2000), {}, 80),
    "few and long": (WORDS, lambda: recut(tagged(9000), 5000), {}, 60),
    "one token": (WORDS, lambda: recut(tagged(), 1), {}, 10),
    "noise": (WORDS, lambda: with_noise(tagged(), 0.2), {"cost": 100}, 30),
    "l1": (WORDS, tagged, {"algorithm": "crf-l1"}, 25),
    "elastic net": (WORDS, tagged, {"l1": 0.1, "cost": 5}, 15),
    "sparse": (WORDS, tagged, {"sparse": True, "cost": 16}, 22),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_default_stop_is_near_the_optimum(shape):
    template, data, options, most = SHAPES[shape]
    found = run(template, sentences := data(), **options)
    assert is_near(found.objective, optimum(template, sentences, **options))
    assert not found.warnings
    assert found.passes <= most
    assert bool(found.rounds) == (shape != "few and long")


def chain_loss(node, edge, numbers, labels):
    """And its gradients, in float64, for sequences of one length."""
    scores, truth = numbers @ node, np.eye(len(edge))[labels]
    shift = scores.max(axis=2, keepdims=True)
    unary, pair = np.exp(scores - shift), np.exp(edge)
    alpha, beta, scale = unary.copy(), np.ones_like(unary), np.ones_like(shift)
    for t in range(labels.shape[1]):
        alpha[:, t] *= alpha[:, t - 1] @ pair if t else 1
        scale[:, t] = alpha[:, t].sum(axis=1, keepdims=True)
        alpha[:, t] /= scale[:, t]
    for t in reversed(range(1, labels.shape[1])):
        beta[:, t - 1] = (unary[:, t] * beta[:, t] / scale[:, t]) @ pair.T
    axes = [0, 1], [0, 1]
    expected = pair * np.tensordot(alpha[:, :-1], (unary * beta / scale)[:, 1:], axes)
    seen = np.tensordot(truth[:, :-1], truth[:, 1:], axes)
    loss = (np.log(scale) + shift).sum() - (scores * truth).sum() - (edge * seen).sum()
    return loss, np.tensordot(numbers, alpha * beta - truth, axes), expected - seen


@functools.cache
def readings(offset, seed=0):
    return measurements(50, offsets=[offset] * 4, seed=seed)


@functools.cache
def optimum_of_readings(offset, l1):
    """By SciPy, in coordinates where it is easy. Slack variables stand for each |w|."""
    rows = np.array(readings(offset))
    labels = np.unique(rows[..., -1], return_inverse=True)[1].reshape(rows.shape[:2])
    numbers = np.insert(rows[..., 1:-1].astype(float), 0, 1, axis=2)
    flat = numbers.reshape(-1, 5)
    basis = np.eye(36) / 10
    basis[:20, :20] = np.kron(np.linalg.inv(np.linalg.cholesky(flat.T @ flat / 20)).T, np.eye(4))

    def objective(point):
        weights, sizes = basis @ point[:36], point[36:]
        loss, *slopes = chain_loss(*np.split(weights.reshape(9, 4), [5]), numbers, labels)
        gradient = basis.T @ (np.concatenate(slopes).ravel() + weights)
        return loss + weights @ weights / 2 + l1 * sizes.sum(), np.append(gradient, [l1] * 36)

    limits = np.block([[basis, np.eye(36)], [-basis, np.eye(36)]])
    within = {"type": "ineq", "fun": limits.dot, "jac": lambda point: limits}
    settings = {"method": "SLSQP", "tol": 1e-8, "options": {"maxiter": 500}}
    best = minimize(objective, np.zeros(72), jac=True, constraints=within, **settings)
    assert best.success
    return best.fun


@pytest.mark.parametrize("options", [{}, {"l1": 0.5}, {"sparse": True}], ids=str)
@pytest.mark.parametrize("offset", [0, 20, 50, 300, 1000])
def test_numbers_far_from_zero(offset, options):
    found = run(READINGS, readings(offset), **options)
    assert is_near(found.objective, optimum_of_readings(offset, options.get("l1", 0)))
    assert not found.warnings
    assert found.passes <= 65
    test = readings(offset, seed=1)
    guesses = found.model.tag_many([[row[:-1] for row in rows] for rows in test])
    assert np.mean(np.array(guesses) == np.array(test)[..., -1]) > 0.95


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (lambda x, draw: x * (1e6 if draw.random() < 0.001 else 1), {}),
        (lambda x, draw: math.exp(3 * x), {}),
        (lambda x, draw: x * 1e4, {"cost": 1e-6, "maxiter": 1}),
        (lambda x, draw: x * 1e-6, {"algorithm": "crf-l1", "cost": 1e4, "maxiter": 300}),
    ],
    ids=["outliers", "log-normal", "huge", "tiny"],
)
def test_no_scale_of_numbers_is_left_far_from_the_optimum_in_silence(change, options):
    draw = random.Random(0)
    data = [
        [[row[0], *(repr(change(float(x), draw)) for x in row[1:-1]), row[-1]] for row in rows]
        for rows in readings(0)
    ]
    found = run(READINGS, data, **options)
    best = optimum(READINGS, data, **options | {"maxiter": 600})
    assert found.warnings or found.objective <= best * 1.002


@pytest.mark.parametrize("size", [1e-3, 1e-2], ids=["not worth its weight", "worth it"])
def test_small_numbers_under_l1_are_as_large_ones_under_a_stronger_l1(size):
    """Scaling numbers by a factor and l1 by the same leaves the optimum's objective as it was."""
    template, l1 = "Un:%num[0,1..4]\n", 2.0
    small = measurements(50, offsets=[0] * 4, scales=[size] * 4)
    found = run(template, small, l1=l1, cost=math.inf)
    assert is_near(found.objective, optimum(template, readings(0), l1=l1 / size, cost=math.inf))
    assert not found.warnings
    assert found.passes <= 30


def test_a_small_number_beside_words_does_not_hold_up_l1():
    data = [[[*row[:2], f"{float(row[2]) / 1000}", row[-1]] for row in rows] for rows in tagged()]
    found = run(WORDS + "U3:%num[0,2]\n", data, algorithm="crf-l1")
    assert is_near(found.objective, optimum(WORDS, data, algorithm="crf-l1"))
    assert not found.warnings
    assert found.passes <= 250


def test_few_weights_for_many_tokens_get_a_long_history(monkeypatch):
    data = measurements(50, scales=(0.01, 1, 30, 1000))
    found = run(READINGS, data)
    monkeypatch.setattr(lbfgs, "LONGEST", lbfgs.MEMORY)
    short = run(READINGS, data)
    assert found.objective == pytest.approx(short.objective, rel=2e-3)
    assert found.passes < 0.7 * short.passes


def test_conjugate_gradient_is_whitened_too():
    found = run(READINGS, readings(50), algorithm="cg", eta=1e-7)
    assert is_near(found.objective, optimum_of_readings(50, 0))


@pytest.mark.parametrize("options", [{}, {"l1": 0.5}, {"sparse": True}], ids=str)
def test_whitening_changes_only_the_coordinates(options):
    duplicates = READINGS + "Um:%num[0,1]\n"
    inner, prior = compiled(duplicates, measurements(4, 20, [20] * 4), cost=0.5, **options)
    whitened, layout = Whitened(inner, prior, inner.numbers()), inner.layout
    assert len(whitened.places) >= 4
    whitened.count_on(0.3)

    def value(objective, weights, gradient=None):
        loss, exact = objective.evaluate(weights, gradient).loss, weights.astype(float)
        own = (whitened.prior if objective is whitened else prior).precision
        precision = np.repeat(own, layout.size // len(own))
        if gradient is not None:
            gradient += precision * weights + prior.l1 * np.sign(weights)
        return loss + precision @ exact**2 / 2 + prior.l1 * abs(exact).sum()

    point, gradient, rng = layout.zeros(), layout.zeros(), np.random.default_rng(0)
    inner.evaluate(point, gradient)
    used = np.union1d(np.flatnonzero(gradient), whitened.places)
    point[used] = rng.uniform(0.2, 0.6, len(used)) * rng.choice([-1, 1], len(used))
    before, found = point.copy(), value(whitened, point, gradient)
    assert np.array_equal(point, before)
    step = 1e-2
    for place in used:
        ends = []
        for change in (step, -step):
            point[place] = before[place] + change
            ends.append(value(whitened, point))
        point[place] = before[place]
        assert gradient[place] == pytest.approx((ends[0] - ends[1]) / 2 / step, abs=0.02), place
    assert value(inner, whitened.leave(point)) == pytest.approx(found, abs=0.011)
    assert whitened.enter(point) == pytest.approx(before, abs=1e-4)
