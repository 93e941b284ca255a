import numpy as np
import pytest
from lattices import Problem, state_space
from scipy.optimize import minimize
from shell import ROOT
from shell import crftool as run

from crftool.machine import Pool
from crftool.training.optimizers.cg import conjugate_gradient


@pytest.mark.parametrize("loss", ["joint", "marginal", "exponential"])
@pytest.mark.parametrize("family", ["crf", "memm"])
def test_it_descends_to_where_scipy_can_do_no_better(family, loss):
    problem = Problem(state_space("plain-3"), family=family, lengths=(6,) * 30)
    objective, prior = problem.objective(loss), problem.layout.prior(2.0)
    precision = np.repeat(prior.precision, 8)

    def penalised(weights):
        gradient = problem.layout.zeros()
        value = objective.evaluate(weights.astype(np.float32), gradient).loss
        return value + precision @ weights**2 / 2, gradient + precision * weights

    values = []
    for step in conjugate_gradient(objective, prior, problem.layout.zeros(), Pool(1)):
        weights = step.weights.astype(float)
        assert step.objective == pytest.approx(penalised(weights)[0], rel=1e-6)
        values.append(step.objective)
    assert (np.diff(values) < 0).all()
    assert values[-1] == pytest.approx(minimize(penalised, weights, jac=True).fun, rel=1e-5)


def test_the_command_reaches_the_objective_of_lbfgs_on_any_threads(tmp_path):
    def objective(*flags):
        arguments = "-e", 1e-6, "chunking", ROOT / "data/train.txt", tmp_path / "model"
        return float(run("learn", *flags, *arguments).stdout.split(b"obj=")[-1].split()[0])

    found = objective("-a", "cg", "-p", 1)
    assert found == objective("-a", "cg", "-p", 2)
    assert found == pytest.approx(objective(), rel=1e-4)
