"""Parts of speech (Lafferty, McCallum and Pereira 2001, section 5.3).

python -m experiments.pos brown|ptb-sample
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
from tqdm import tqdm

import crftool
from experiments.common import corpus, folder, pyplot, read_sentences, report, table
from experiments.labelled import Sentences, mistakes

COSTS = (1.0, 3.0, 10.0, 30.0, 100.0)
TUNING_SENTENCES = 4000  # of the training data, spread evenly; their last quarter is held out
# The name, the family, whether it has the spelling features, and the paper's two errors.
MODELS = (
    ("HMM", "hmm", False, 5.69, 45.99),
    ("MEMM", "memm", False, 6.37, 54.61),
    ("CRF", "crf", False, 5.55, 48.05),
    ("MEMM, spelling", "memm", True, 4.81, 26.99),
    ("CRF, spelling", "crf", True, 4.27, 23.76),
)


def choose_cost(template: str | Path, family: str, train: Sentences) -> float:
    """Climbs through COSTS while the error on held-out training sentences falls."""
    some = train[:: -(-len(train) // TUNING_SENTENCES)]
    split = len(some) * 3 // 4
    best, fewest = COSTS[0], np.inf
    for cost in COSTS:
        model = crftool.learn(template, some[:split], family=family, cost=cost, start_stop=True)
        if (wrong := mistakes(model, some[split:], "viterbi").sum()) >= fewest:
            break
        best, fewest = cost, wrong
    return best


def main(name: str) -> None:
    out, path = folder("pos"), corpus(f"{name}/train.txt")
    train, test = read_sentences(path), read_sentences(corpus(f"{name}/test.txt"))
    words = out / "words.template"
    words.write_text("U00:%x[0,0]\nB\n")
    seen = {row[0] for rows in train for row in rows}
    unseen = np.array([row[0] not in seen for rows in test for row in rows])
    rows, errors = [], {}
    for title, family, spelling, *paper in tqdm(MODELS, disable=None):
        template = "spelling" if spelling else words
        prior = {} if family == "hmm" else {"cost": choose_cost(template, family, train)}
        model = crftool.learn(template, path, family=family, start_stop=True, **prior)
        wrong = mistakes(model, test, "viterbi")
        errors[title] = 100 * wrong.mean(), 100 * wrong[unseen].mean()
        figures = (f"{figure:.2f}" for figure in (*errors[title], *paper))
        rows.append([title, f"{prior['cost']:g}" if prior else "", *figures])

    figure, plots = pyplot().subplots(1, 2, figsize=(9, 3), sharey=True)
    places = np.arange(len(MODELS))
    for i, (axes, title) in enumerate(zip(plots, ("all words", "unseen words"), strict=True)):
        axes.barh(places - 0.2, [pair[i] for pair in errors.values()], 0.4, label=name)
        axes.barh(places + 0.2, [row[3 + i] for row in MODELS], 0.4, color="0.7", label="the paper")
        axes.set(xlabel=f"error on {title}, %", yticks=places, yticklabels=list(errors))
    plots[0].invert_yaxis()
    plots[1].legend(loc="lower right")
    figure.savefig(out / f"pos-{name}.png")

    header = [f"`{name}`", "`-c`", "Error, %", "On unseen words", "The paper", "On unseen words"]
    saved = 1 - errors["CRF, spelling"][1] / errors["CRF"][1]
    note = (
        f"\n{unseen.mean():.1%} of the test words are unseen."
        f" Spelling saves the CRF {saved:.1%} of its errors on them.\n\n"
    )
    report(out / f"{name}.md", table(header, rows) + note)


if __name__ == "__main__":
    for argument in sys.argv[1:] or ("ptb-sample", "brown"):
        main(argument)
