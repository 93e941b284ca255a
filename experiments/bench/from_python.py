"""make bench-python: `fit`, beside sklearn-crfsuite's. Nothing else should run meanwhile."""

from __future__ import annotations

import statistics
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import sklearn_crfsuite
from sklearn_crfsuite.metrics import flat_f1_score

import crftool
from experiments.bench.feature_dicts import labelled_dicts
from experiments.common import corpus, folder, report, table

TUTORIAL = {"c1": 0.1, "c2": 0.1, "max_iterations": 100, "all_possible_transitions": True}
JOBS = {
    "The tutorial: c1 = c2 = 0.1": TUTORIAL,
    "The defaults: c2 = 1": {},
    "`ap`, 20 passes": {"algorithm": "ap", "max_iterations": 20},
    "`pa`, 20 passes": {"algorithm": "pa", "max_iterations": 20},
    "`arow`, 20 passes": {"algorithm": "arow", "max_iterations": 20},
}


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def in_turn(works: Sequence[Callable[[], Any]], repeats: int) -> tuple[list[float], list[Any]]:
    """The median time of each, and its result."""
    rounds = [list(map(timed, works)) for _ in range(repeats)]
    times = [statistics.median(run[0] for run in runs) for runs in zip(*rounds, strict=True)]
    return times, [result for _, result in rounds[-1]]


def fitting() -> str:
    train, (X, y) = (labelled_dicts(corpus(f"conll2002/esp.{part}")) for part in ("train", "testb"))
    entities = sorted({label for labels in y for label in labels} - {"O"})
    rows = []
    for title, parameters in JOBS.items():
        crftool.CRF(**parameters).fit(X, y).predict(X[:1])  # fills the cache of kernels
        both = [kind(**parameters) for kind in (crftool.CRF, sklearn_crfsuite.CRF)]
        repeats = 3 if parameters is TUTORIAL else 1
        times, _ = in_turn([partial(crf.fit, *train) for crf in both], repeats)
        found = [crf.predict(X) for crf in both]
        figures = [
            [f"{seconds:.1f} s" for seconds in times],
            [
                f"{100 * flat_f1_score(y, z, average='weighted', labels=entities):.2f}"
                for z in found
            ],
            [f"{100 * crftool.evaluate(y, list(z)).f1:.2f}" for z in found],
            [f"{crf.size_ / 1000:,.0f} kB" for crf in both],
        ]
        rows.append([title, f"{times[1] / times[0]:.1f}", *map(" / ".join, figures)])
    header = ["`fit`: crftool / CRFsuite", "Times faster", "Time", "Token F1", "Entity F1", "Model"]
    return table(header, rows)


if __name__ == "__main__":
    report(folder("bench-python") / "results.md", fitting())
