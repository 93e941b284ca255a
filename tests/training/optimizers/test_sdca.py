"""The dual ascent: its dual variables, its bound, its threads, and when it gives way to L-BFGS."""

import itertools

import numpy as np
import pytest
from fitting import NEAR, WORDS, compiled, is_near, optimum, plain, run, tagged

from crftool.kernels.runtime.jit import Kernel
from crftool.training.methods import method_of
from crftool.training.optimizers.lbfgs import lbfgs
from crftool.training.optimizers.sdca import solver
from crftool.training.optimizers.sdca.proximal import Plan, Strength
from crftool.training.optimizers.sdca.solver import Solver
from crftool.training.options import Options
from experiments.grid.generators import measurements

pytestmark = pytest.mark.filterwarnings("ignore::crftool.DataWarning")

EDGES = WORDS + "B1:%x[0,1]\n"
STATES = "".join(
    f"state s{y} L0{y}\ns{y} -> s{y} s{(y + 1) % 5} s{(y + 2) % 5}\n" for y in range(5)
)
# The template, the number of labels, and the options.
KINDS = {
    "plain": (WORDS, 5, {}),
    "many labels": (WORDS, 19, {}),
    "duplicates": (WORDS + "U3:%x[0,0]\nB1:%x[0,1]\nB2:%x[0,1]\n", 5, {}),
    "B attributes": (EDGES, 5, {}),
    "B attributes alone": ("B0:%x[0,1]\nB1:%x[-1,1]\n", 5, {}),
    "start and stop": (WORDS, 5, {"start_stop": True}),
    "numbers": (WORDS + "U3:%num[0,2]\nB1:%num[0,2]\n", 5, {}),
    "order 2": (WORDS, 4, {"order": 2}),
    "order 2, banded": (WORDS, 19, {"order": 2}),
    "tree": (EDGES, 5, {"parent_column": 3}),
    "states": (WORDS, 5, {"states": STATES}),
    "sparse": (EDGES, 19, {"sparse": True}),
    "sparse order 2": (WORDS, 5, {"sparse": True, "order": 2}),
    "sparse elastic net": (EDGES, 5, {"sparse": True, "l1": 0.2}),
    "elastic net": (EDGES, 5, {"l1": 0.2, "cost": 4}),
    "l1": (WORDS, 5, {"algorithm": "crf-l1"}),
    "no B line": ("U0:%x[0,0]\nU1:%x[0,1]\n", 5, {}),
    "only a B line": ("B\n", 5, {}),
    "missing": (WORDS, 5, {"missing": "?"}),
    "either": (WORDS, 5, {"either": "|"}),
    "missing tree": (WORDS, 5, {"missing": "?", "parent_column": 3}),
}


def job(kind, folder):
    template, labels, options = KINDS[kind]
    sentences = tagged(4200, labels)
    for row in list(itertools.chain(*sentences))[7::25]:
        if "missing" in options:
            row[-1] = "?"
        if "either" in options:
            row[-1] += "|L01" if row[-1] == "L00" else "|L00"
    if "states" in options:
        (folder / "states").write_text(options["states"])
        options = options | {"states": str(folder / "states")}
    return template, sentences, options


@pytest.mark.parametrize("kind", KINDS)
def test_the_bound_stays_below_the_optimum_and_comes_near_it(kind, tmp_path):
    template, sentences, options = job(kind, tmp_path)
    objective, prior = compiled(template, sentences, **options)
    *_, best = itertools.islice(
        lbfgs(objective, prior, objective.layout.zeros(), objective.pool), 500
    )
    steps = method_of(Options(**options), objective.pool).optimize(objective, prior, None)
    previous = np.inf
    for step in itertools.islice(steps, 12):
        assert step.is_stochastic or previous <= best.objective * (1 + NEAR)
        assert step.bound <= best.objective * (1 + 1e-5)
        assert best.bound * (1 - 1e-5) <= step.objective <= previous
        previous = step.objective
    assert step.bound >= best.objective * (1 - NEAR)
    weights = step.weights.astype(float)
    squares = (weights**2).reshape(len(prior.precision), -1).sum(axis=1)
    penalty = prior.precision @ squares / 2 + prior.l1 * abs(weights).sum()
    assert step.objective == pytest.approx(
        objective.evaluate(step.weights).loss + penalty, rel=1e-5
    )


@pytest.mark.parametrize("kind", ["order 2", "order 2, banded"])
def test_both_kernels_of_order_2_are_among_the_kinds(kind, tmp_path):
    template, sentences, options = job(kind, tmp_path)
    bands = Solver(*compiled(template, sentences, **options)).cells.bands
    assert bool(len(bands)) == kind.endswith("banded")


def test_one_label_has_nothing_to_learn():
    found = run(WORDS, tagged(labels=1))
    assert found.objective == pytest.approx(0, abs=1e-6)
    assert found.passes <= 5
    assert not found.warnings


def tangent_of(rounds):
    """B and g, from the residuals as they are stored."""
    layout = rounds.objective.layout
    tables = layout.split(slope := layout.zeros())
    for table, pulled, side in zip(tables, rounds.tables, rounds.duals, strict=False):
        table.scatter(pulled.attributes, side.stored)
    return rounds.duals.offsets.sum(), slope.astype(float)


@pytest.mark.parametrize("kind", KINDS)
def test_dual_variables_at_fixed_weights_become_the_loss_and_its_gradient(kind, tmp_path):
    template, sentences, options = job(kind, tmp_path)
    objective, prior = compiled(template, sentences, **options)
    layout, rounds = objective.layout, Solver(objective, prior)
    weights, gradient = layout.zeros(), layout.zeros()
    objective.evaluate(weights, gradient)
    weights[:] = np.random.default_rng(0).normal(0, 0.5, layout.size) * (gradient != 0)
    loss = objective.evaluate(weights, gradient).loss
    # So strong a pull that no step is worth shortening.
    rounds.begin(weights, Plan(Strength(1.0, 1e6), 1.0, stays=True))
    report = rounds.advance(Plan(None, 1.0, evaluates=True, stays=True))
    offset, slope = tangent_of(rounds)
    assert (report.visited, report.failed) == (objective.tokens, 0)
    assert report.loss == loss
    assert slope == pytest.approx(gradient, rel=1e-3, abs=2e-3)
    assert offset + slope @ weights == pytest.approx(loss, rel=1e-4)


@pytest.mark.parametrize("kind", ["plain", "sparse", "elastic net", "order 2, banded", "tree"])
def test_the_reported_tangent_is_the_stored_one_and_lies_under_the_loss(kind, tmp_path):
    template, sentences, options = job(kind, tmp_path)
    objective, prior = compiled(template, sentences, **options)
    rounds, rng = Solver(objective, prior), np.random.default_rng(0)
    rounds.begin(None, Plan(Strength(1.0, 0.0), 0.0, stays=True))
    for _ in range(12):
        report = rounds.advance(Plan(Strength(1.0, 0.0), 0.0, evaluates=True))
        (offset, slope), centre = tangent_of(rounds), rounds.centre()
        assert (report.offsets, report.linear) == pytest.approx((offset, slope @ centre), rel=1e-3)
        for spread in (0, 0.02, 1):
            point = objective.layout.zeros()
            point[:] = centre * rng.normal(1, spread, len(centre))
            assert offset + slope @ point <= objective.evaluate(point).loss


@pytest.mark.parametrize(
    "kind",
    ["B attributes", "l1", "sparse", "sparse elastic net", "order 2, banded", "missing tree"],
)
def test_the_model_does_not_depend_on_the_threads(kind, tmp_path, monkeypatch):
    template, sentences, options = job(kind, tmp_path)
    monkeypatch.setattr(solver, "usable_cores", lambda: 8)
    monkeypatch.setattr(solver, "THREAD_WORK", 1)
    monkeypatch.setattr(solver, "BATCHES", 20)  # so that a batch has groups for every thread
    call, callers, models = Kernel.__call__, set(), set()

    def noted(kernel, *arguments, **keywords):
        if kernel.__name__ == "run":
            callers.add(arguments[5])  # the thread's number
        return call(kernel, *arguments, **keywords)

    monkeypatch.setattr(Kernel, "__call__", noted)
    for threads in (1, 2, 3, 8):
        callers.clear()
        found = run(template, sentences, thread=threads, maxiter=2, **options)
        assert len(callers) == threads
        found.model.save(tmp_path / "model")
        models.add((tmp_path / "model").read_bytes())
    assert len(models) == 1


def test_lbfgs_takes_over_when_the_ascent_stalls(monkeypatch):
    visit = Solver.visit

    def idle_later(rounds, plan):
        if rounds.shuffles < 3:
            visit(rounds, plan)

    monkeypatch.setattr(Solver, "visit", idle_later)
    found = run(WORDS, tagged())
    assert 24 <= found.rounds <= 100
    assert found.gradients
    assert (np.diff(found.objectives) <= 1e-6 * found.objective).all()
    assert is_near(found.objective, optimum(WORDS, tagged()))
    assert not found.warnings


def test_lbfgs_begins_afresh_when_the_ascent_goes_astray():
    """Eight sticky labels, of which the readings tell only four pairs apart."""
    template = "Ub:\nUn:%num[0,1..4]\nB\n"
    data = measurements(30, 400, offsets=[0] * 4, states_a_reading=2, switching=0.005)
    found, alone = run(template, data), plain(template, data)
    assert found.rounds
    assert (found.objective, found.gradients) == (alone.objective, alone.gradients)
    assert found.passes <= 1.2 * alone.passes
    assert (np.diff(found.objectives) <= 0).all()
    assert not found.warnings


def test_a_bound_that_comes_late_is_no_stall(monkeypatch):
    advance = Solver.advance

    def late(rounds, plan):
        report = advance(rounds, plan)
        return report._replace(shortfall=1e4) if rounds.shuffles <= 32 else report

    monkeypatch.setattr(Solver, "advance", late)
    found = run(WORDS, tagged())
    assert found.rounds > 32
    assert not found.gradients


def test_lbfgs_takes_over_when_float32_fails(monkeypatch):
    """Transitions this far apart underflow, as they might if a round threw them out."""
    visit, failed = Solver.visit, []

    def thrown_out(rounds, plan):
        if rounds.shuffles == 10:
            edges = rounds.objective.layout.split(rounds.vectors.weights)[1].values
            edges[:25] = np.random.default_rng(0).normal(0, 300, 25)
        visit(rounds, plan)
        failed.append(rounds.failed)

    monkeypatch.setattr(Solver, "visit", thrown_out)
    found = run(WORDS, tagged(), cost=16)
    assert failed[-1] and not any(failed[:-1])
    assert found.gradients
    assert (np.diff(found.objectives) <= 1e-6 * found.objective).all()
    assert is_near(found.objective, optimum(WORDS, tagged(), cost=16))
    assert not found.warnings
