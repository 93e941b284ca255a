"""A feature that never fires in the training data, and that the marginals need all the same.

A shows label 0. A run of B alternates between 1 and 2 from a random start, so half of its labels
cannot be guessed. The one feature fires where 1 follows 1, or 2 follows 2, inside a run of B.
"""

from __future__ import annotations

import numpy as np

from experiments.common import folder, report, table
from experiments.internals import Firing, learn_tied
from experiments.labelled import LOSSES, Sentences, column, mistakes

TEMPLATE = "B:%x[-1,0]%x[0,0]\n"
FEATURE = [Firing("B:BB", ("1", "1")), Firing("B:BB", ("2", "2"))]


def generate(random: np.random.Generator, sentences: int) -> Sentences:
    def runs() -> list[tuple[str, str]]:
        (calm, busy), phase = random.integers(2, 9, 2), random.integers(2)
        return [("A", "0")] * calm + [("B", "12"[(phase + t) % 2]) for t in range(busy)]

    return [[row for _ in range(5) for row in runs()] for _ in range(sentences)]


def main() -> None:
    random = np.random.default_rng(0)
    train, test = generate(random, 100), generate(random, 1000)
    rows = []
    for loss in LOSSES:
        model, [weight] = learn_tied(TEMPLATE, train, [FEATURE], loss, cost=100)
        rows.append([f"CRF, {loss}", f"{weight:+.1f}", f"{mistakes(model, test).mean():.1%}"])
    rows.append(["Lowest possible", "", f"{(column(test, 0) == 'B').mean() / 2:.1%}"])
    report(folder("one-feature") / "table.md", table(["Model", "Weight", "Error"], rows))


if __name__ == "__main__":
    main()
