"""The tighter prior on the transitions with which the stochastic start begins on a large corpus."""

import itertools

import numpy as np
import pytest
from shell import ROOT

from crftool.corpus.reader import ReadOptions, read_corpus
from crftool.features.template import template_from_text
from crftool.machine import Pool
from crftool.training.methods import local_objective
from crftool.training.objectives.objective import Criterion
from crftool.training.optimizers import dual
from crftool.training.optimizers.lbfgs import lbfgs
from crftool.training.options import Options
from crftool.training.problem import compile_problem
from experiments import generated_text


def dataset_of(path, template):
    corpus = read_corpus([str(path)], ReadOptions())
    return compile_problem(template_from_text(template), corpus, Options(freq=3))[1]


def test_the_transitions_do_not_drift(tmp_path, monkeypatch):
    (tmp_path / "train").write_text("".join(map(generated_text.copy, range(5))))
    dataset = dataset_of(tmp_path / "train", (ROOT / "templates/chunking.template").read_bytes())

    def spread():
        ascent = dual._Ascent(dataset, dataset.layout.prior(1.0, 0.0), Pool(1))
        return np.ptp(dataset.layout.split(ascent.run(0.0))[1].values)

    held = spread()
    monkeypatch.setattr(dual, "LARGE_CORPUS", dataset.tokens)
    assert held < 16 < spread()


@pytest.mark.parametrize("l1", [0.0, 0.3])
def test_the_ascent_alone_still_ends_at_the_optimum(monkeypatch, l1):
    dataset = dataset_of(ROOT / "data/entities/dev.txt", b"U0:%x[0,0]\nB\n")
    monkeypatch.setattr(dual, "LARGE_CORPUS", 0)
    monkeypatch.setattr(dual, "FIRST_EDGE_SHARE", dataset.tokens / 100)
    pool, prior = Pool(1), dataset.layout.prior(2.0, l1)
    first = dual._Ascent(dataset, prior, pool)
    first.run(0.0)
    assert first.edge_share < 0.05
    ascent = dual._Ascent(dataset, prior, pool)
    if not l1:
        ascent.resume(first)
    for _ in range(40):
        weights = ascent.run(0.0)
    objective = local_objective(dataset, Criterion(), pool)
    *_, optimum = itertools.islice(lbfgs(objective, prior, dataset.layout.zeros(), pool), 300)
    assert np.allclose(weights, optimum.weights, atol=0.02)
