"""Label bias as Kakade, Teh and Roweis show it: two words, no noise, every transition allowed."""

from __future__ import annotations

import numpy as np

import crftool
from experiments.common import folder, report, table

WORDS = {"rib": "123", "rob": "453"}
SENTENCES = [list(zip(word, labels, strict=True)) for word, labels in WORDS.items()]
MODELS = [("memm", "joint"), ("memm", "marginal"), ("crf", "joint"), ("crf", "marginal")]


def by_letter(model: crftool.Model) -> tuple[np.ndarray, np.ndarray]:
    """Each letter's error rate, and the mean probability of its true label."""
    wrong, belief = [], []
    for word, labels in WORDS.items():
        found = model.tag(list(word), decode="posterior")
        wrong.append([ours != true for ours, true in zip(found, labels, strict=True)])
        belief.append(
            [p[true] for p, true in zip(model.marginals(list(word)), labels, strict=True)]
        )
    return np.mean(wrong, axis=0), np.mean(belief, axis=0)


def recovery(model: crftool.Model) -> float:
    """p(label 2 | label 4 before it, letter i): a transition that the data never show."""
    return model.marginals([["r", "4"], ["i", "?"], ["b", "?"]], known_column=1, missing="?")[1][
        "2"
    ]


def main() -> None:
    out = folder("label-bias")
    template = out / "letter-pairs.template"
    template.write_text("B:%x[0,0]\n")
    rows = []
    for family, loss in MODELS:
        model = crftool.learn(
            template, SENTENCES * 1000, family=family, loss=loss, start_stop=True, cost=10, thread=1
        )
        wrong, belief = by_letter(model)
        rows.append([
            f"{family.upper()}, {loss}",
            " / ".join(f"{rate:.0%}" for rate in wrong),
            " / ".join(f"{p:.2f}" for p in belief),
            f"{recovery(model):.2f}" if family == "memm" else "",
        ])  # fmt: skip
    header = ["Model", "Error by letter", "p(true label) by letter", "p(2 after 4, given `i`)"]
    report(out / "marginal.md", table(header, rows))


if __name__ == "__main__":
    main()
