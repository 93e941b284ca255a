"""How fast each trainer converges (Lafferty, McCallum and Pereira 2001, section 5.3)."""

from __future__ import annotations

import json
from functools import partial
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

import crftool
from experiments.common import corpus, folder, pyplot, read_sentences, report, table
from experiments.labelled import mistakes

ITERATIONS = 2000
COST = 10.0
NEAR = 0.01  # of the optimum
RUNS = {
    "S from zero": {"algorithm": "iis-s"},
    "S from a MEMM": {"algorithm": "iis-s", "init": "memm"},
    "T from zero": {"algorithm": "iis-t"},
    "T from a MEMM": {"algorithm": "iis-t", "init": "memm"},
    "L-BFGS from zero": {"algorithm": "lbfgs"},
    "The default": {"algorithm": "auto"},  # the dual ascent, whose iterations take several passes
}


class Curve(NamedTuple):
    objectives: np.ndarray  # of the CRF, from iteration 0
    seconds: np.ndarray  # these include the MEMM's training
    error: float


def run(name: str) -> Curve:
    log = folder("convergence") / f"{name.lower().replace(' ', '-')}.jsonl"
    train = partial(
        crftool.learn, "spelling", corpus("ptb-sample/train.txt"), cost=COST, start_stop=True
    )
    model = train(maxiter=ITERATIONS, eta=1e-8, log=log, **RUNS[name])
    lines = [
        line for line in map(json.loads, log.read_text().splitlines()) if line["family"] == "crf"
    ]
    objectives, seconds = np.array([[line["objective"], line["seconds"]] for line in lines]).T
    test = read_sentences(corpus("ptb-sample/test.txt"))
    return Curve(objectives, seconds, 100 * mistakes(model, test, "viterbi").mean())


def main() -> None:
    out = folder("convergence")
    curves = {name: run(name) for name in tqdm(RUNS, disable=None)}
    optimum = min(curve.objectives.min() for curve in curves.values())
    figure, plots = pyplot().subplots(1, 2, figsize=(10, 3.8), sharey=True)
    rows = []
    for name, (objectives, seconds, error) in curves.items():
        excess = objectives / optimum - 1
        plots[0].loglog(np.arange(1, len(excess) + 1), excess, label=name)
        plots[1].loglog(seconds, excess)
        near = np.flatnonzero(excess <= NEAR)
        marks = (f"{objectives[min(i, len(objectives) - 1)]:,.0f}" for i in (0, 100, 1000, -1))
        rises = np.count_nonzero(np.diff(objectives) > 0)
        rows.append([name, *marks, near[0] if len(near) else "not reached", rises, f"{error:.2f}"])
    plots[0].set(xlabel="iterations + 1", ylabel="objective / optimum - 1", ylim=(1e-4, None))
    plots[1].set(xlabel="seconds")
    figure.legend(loc="outside right center")
    figure.savefig(out / "convergence.png")
    header = [
        "Trainer", "Objective at the start", "After 100", "After 1,000", f"After {ITERATIONS:,}",
        f"Iterations to within {NEAR:.0%}", "Rises", "Test error, %",
    ]  # fmt: skip
    report(out / "table.md", table(header, rows) + "\n")


if __name__ == "__main__":
    main()
