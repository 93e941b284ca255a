"""Problems just large enough for the dual ascent, and fits whose work is counted."""

import io
import json
import random
from typing import NamedTuple
from unittest import mock

import numpy as np
from texts import settled

import crftool
from crftool.corpus.lists import corpus_of
from crftool.errors import collecting_warnings
from crftool.features.template_files import template_from_text
from crftool.machine import Pool
from crftool.training.objectives.objective import Criterion, LocalObjective
from crftool.training.optimizers.sdca.solver import ROUND, Solver
from crftool.training.options import Options
from crftool.training.problem import compile_problem

WORDS = "U0:%x[0,0]\nU1:%x[-1,0]\nU2:%x[0,1]\nB\n"
NEAR = 2e-3


def tagged(tokens=5000, labels=5, longest=20, seed=0):
    """Rows of a word, a tag, a number, a parent and a label. Each label leads to only three."""
    draw, sentences = random.Random(seed), []
    while tokens > 0:
        label, rows = draw.randrange(labels), []
        for t in range(draw.randint(1, longest)):
            label = (label + draw.choice([0, 1, 1, 2])) % labels
            hint = label if draw.random() < 0.85 else draw.randrange(labels)
            word, tag = f"w{hint}.{int(draw.paretovariate(0.6))}", (label + draw.randrange(3)) % 4
            number, parent = f"{draw.gauss(label % 2, 1):.2f}", draw.randint(min(t, 1), t)
            rows.append([word, f"t{tag}", number, str(parent), f"L{label:02}"])
        sentences.append(rows)
        tokens -= len(rows)
    return sentences


def text_of(sentences):
    return "".join("".join(" ".join(row) + "\n" for row in rows) + "\n" for rows in sentences)


def compiled(template, sentences, **settings):
    """The objective and the prior."""
    options = Options(**settings)
    corpus = settled(corpus_of(sentences).corpus)
    problem = compile_problem(template_from_text(template.encode()), corpus, options)
    objective = problem.objective(Criterion(), Pool(1))
    return objective, objective.layout.prior(options.variance, options.l1_strength)


class Run(NamedTuple):
    model: crftool.Model
    log: list
    warnings: list
    rounds: int  # of the ascent, on this machine
    gradients: int

    @property
    def objectives(self):
        return np.array([line["objective"] for line in self.log])

    @property
    def objective(self):
        return self.model._model.training["objective"]

    @property
    def passes(self):
        return ROUND * self.rounds + self.gradients


def run(template, data, **options):
    log, counts = io.StringIO(), {"rounds": 0, "gradients": 0}
    advance, evaluate = Solver.advance, LocalObjective.evaluate

    def counted_round(solver, plan):
        counts["rounds"] += 1
        return advance(solver, plan)

    def counted_pass(objective, weights, gradient=None, **rest):
        counts["gradients"] += gradient is not None
        return evaluate(objective, weights, gradient, **rest)

    with (
        mock.patch.object(Solver, "advance", counted_round),
        mock.patch.object(LocalObjective, "evaluate", counted_pass),
        collecting_warnings() as messages,
    ):
        model = crftool.learn(template, data, log=log, **{"thread": 1} | options)
    lines = list(map(json.loads, log.getvalue().splitlines()))
    return Run(model, lines, [text for text in messages if "optimum" in text], **counts)


def plain(template, data, **options):
    """By L-BFGS alone."""
    if options.get("algorithm", "").lower() == "crf-l1":
        options |= {"l1": options.get("l1", 0) + 1 / options.get("cost", 1), "cost": float("inf")}
    found = run(template, data, **options | {"algorithm": "lbfgs"})
    assert not found.rounds
    return found


def optimum(template, data, **options):
    return plain(template, data, eta=1e-9, **options).objective


def is_near(found, best):
    """Below it only by rounding."""
    return best * (1 - 1e-4) <= found <= best * (1 + NEAR)
