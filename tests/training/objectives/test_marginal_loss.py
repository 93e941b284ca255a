"""What the marginal loss is for. Its values and gradients are in test_laws.py."""

import numpy as np
import pytest
from lattices import Problem, state_space
from shell import crftool as run

import crftool
from crftool.kernels.learning import marginal_logspace
from experiments import one_feature, rib_rob, robot
from experiments.internals import learn_tied
from experiments.labelled import column, mistakes


def rib_or_rob(folder, **settings):
    (folder / "template").write_text("B:%x[0,0]\n")
    train = rib_rob.SENTENCES * 200
    return crftool.learn(folder / "template", train, start_stop=True, cost=10, **settings)


@pytest.mark.parametrize("algorithm", ["lbfgs", "cg"])
def test_a_marginal_memm_errs_only_on_the_first_letter(tmp_path, algorithm):
    model = rib_or_rob(tmp_path, family="memm", loss="marginal", algorithm=algorithm)
    wrong, belief = rib_rob.by_letter(model)
    assert wrong.tolist() == [0.5, 0, 0]
    assert belief == pytest.approx([0.5, 1, 1], abs=0.01)


def test_a_joint_memm_never_learns_the_transition_that_it_needs(tmp_path):
    model = rib_or_rob(tmp_path, family="memm")
    assert rib_rob.recovery(model) == pytest.approx(1 / len(model.labels), abs=1e-3)


def test_the_two_losses_give_one_feature_opposite_signs():
    train = one_feature.generate(np.random.default_rng(1), 40)
    (joint, [negative]), (marginal, [positive]) = (
        learn_tied(one_feature.TEMPLATE, train, [one_feature.FEATURE], loss, cost=100)
        for loss in ("joint", "marginal")
    )
    assert negative < -3 < 3 < positive
    lowest = (column(train, 0) == "B").mean() / 2
    assert mistakes(marginal, train).mean() < lowest + 0.02 < mistakes(joint, train).mean() - 0.1


def test_such_a_model_is_decoded_by_posterior_unless_told_otherwise(tmp_path):
    """The likeliest sequence is A A, but the first label is more often B, and the second A."""
    labellings = ["AA"] * 40 + ["BA"] * 25 + ["BB"] * 35
    (tmp_path / "train").write_text("".join(f"x {a}\ny {b}\n\n" for a, b in labellings))
    (tmp_path / "template").write_text("U:%x[0,0]\nB\n")
    run("learn", "-c", 100, "template", "train", "joint", cwd=tmp_path)
    flags = "-c", 100, "--loss", "marginal", "--init", "joint"
    run("learn", *flags, "template", "train", "marginal", cwd=tmp_path)

    def tag(*flags):
        return run("tag", "-m", *flags, stdin=b"x\ny\n\n", cwd=tmp_path).stdout.split()[1::2]

    assert tag("marginal") == tag("joint", "--decode", "posterior") == [b"B", b"A"]
    assert tag("marginal", "--decode", "viterbi") == tag("joint") == [b"A", b"A"]


@pytest.mark.parametrize(("scale", "length", "falls_back"), [(0.5, 100_000, False), (256, 9, True)])
def test_log_space_is_used_only_where_a_label_underflows(monkeypatch, scale, length, falls_back):
    calls, exactly = [], marginal_logspace.add_residuals
    monkeypatch.setattr(
        marginal_logspace, "add_residuals", lambda *a: calls.append(1) or exactly(*a)
    )
    problem = Problem(state_space("plain-3"), lengths=(length,))
    found = problem.objective("marginal").evaluate(problem.random_weights(scale))
    assert np.isfinite(found.loss)
    assert bool(calls) == falls_back


@pytest.mark.filterwarnings("ignore:.*different labels for")
@pytest.mark.parametrize("family", ["crf", "memm"])
def test_filtering_does_not_depend_on_later_tokens(tmp_path, family):
    random = np.random.default_rng(1)
    (tmp_path / "template").write_text(robot.TEMPLATE)
    train, walk = [robot.walk(random) for _ in range(200)], robot.walk(random)
    model = crftool.learn(tmp_path / "template", train, family=family, maxiter=15)
    beliefs = robot.model_beliefs(model, walk)
    for steps in range(1, len(walk)):
        last = model.marginals(walk[:steps], decode="posterior")[-1]
        assert beliefs[steps - 1] == pytest.approx([last[p] for p in robot.PLACES], abs=1e-5)
