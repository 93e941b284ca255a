"""What `tune` carries from one cost to the next."""

import itertools

import numpy as np
from shell import ROOT

from crftool.corpus.reader import ReadOptions, read_corpus
from crftool.features.template import template_from_text
from crftool.machine import Pool
from crftool.training.methods import local_objective
from crftool.training.objectives.objective import Criterion
from crftool.training.optimizers.dual import WarmStart, _Ascent, dual_then_lbfgs
from crftool.training.optimizers.lbfgs import lbfgs
from crftool.training.options import Options
from crftool.training.problem import compile_problem


def test_a_resumed_ascent_begins_at_the_old_weights_and_ends_at_the_new_optimum():
    corpus = read_corpus([str(ROOT / "data/entities/dev.txt")], ReadOptions())
    template = template_from_text(b"U0:%x[0,0]\nU1:%lower[0,0]\nB\n")
    _, dataset = compile_problem(template, corpus, Options())
    pool, warm = Pool(1), WarmStart()
    objective = local_objective(dataset, Criterion(), pool)
    strong, weak = (dataset.layout.prior(cost, 0.0) for cost in (0.5, 2.0))
    list(itertools.islice(dual_then_lbfgs(objective, strong, warm), 3))

    ascent = _Ascent(dataset, weak, pool)
    ascent.resume(warm.ascent)
    assert ascent.weights.any()
    assert np.array_equal(ascent.weights, warm.ascent.weights)
    for _ in range(30):
        weights = ascent.run(0.0)
    *_, optimum = itertools.islice(lbfgs(objective, weak, dataset.layout.zeros(), pool), 200)
    assert np.allclose(weights, optimum.weights, atol=0.02)
