"""What an iteration of iterative scaling costs, in gradient passes over the same features.

No command runs a bare gradient pass, so this benchmark reaches past the public API. The two are
timed in turns, in CPU time on one thread, so that a busy machine slows both alike.
"""

from __future__ import annotations

import time
from dataclasses import replace

from crftool.corpus.options import Purpose, ReadOptions
from crftool.features.template_files import read_template
from crftool.machine import Pool
from crftool.reading.loader import load
from crftool.training.methods import local_objective, method_of
from crftool.training.objectives.objective import Criterion, LocalObjective
from crftool.training.options import Options
from crftool.training.problem import compile_problem
from experiments.common import corpus, folder, report, table

ITERATIONS = 30  # the first ones, whose steps are the hardest to solve for
TASKS = (("ptb-sample", "spelling"), ("conll2000", "chunking"))
ALGORITHMS = "iis-s", "iis-t"


def ratio(objective: LocalObjective, options: Options) -> float:
    layout = objective.layout
    steps = method_of(options, objective.pool).optimize(
        objective, layout.prior(options.variance), None
    )
    gradient = layout.zeros()
    objective.evaluate(next(steps).weights, gradient)
    scaling = passes = 0.0
    for _ in range(ITERATIONS):
        start = time.process_time()
        weights = next(steps).weights
        middle = time.process_time()
        objective.evaluate(weights, gradient)
        scaling, passes = scaling + middle - start, passes + time.process_time() - middle
    return scaling / passes


def main() -> None:
    rows = []
    for name, template in TASKS:
        data = load([str(corpus(f"{name}/train.txt"))], ReadOptions(), Purpose()).corpus
        dataset = compile_problem(read_template(template), data, Options(algorithm="iis-s")).dataset
        for family in ("crf", "memm"):
            options = Options(family=family)
            objective = local_objective(dataset, Criterion(family), Pool(1))
            ratios = (ratio(objective, replace(options, algorithm=a)) for a in ALGORITHMS)
            rows.append(
                [f"{family.upper()}, `{template}` on `{name}`", *map("{:.2f}".format, ratios)]
            )
    header = ["Gradient passes an iteration", *(f"`{name}`" for name in ALGORITHMS)]
    report(folder("convergence") / "cost.md", table(header, rows))


if __name__ == "__main__":
    main()
