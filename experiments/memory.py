"""One hidden bit and two uses for it, of which only one helps to get labels right.

A shows label 0 and B label 1. R repeats the label of the latest A or B. A run of I alternates
between 2 and 3 from a random start, so half of its labels cannot be guessed.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np

import crftool
from experiments.common import folder, pyplot, report, table
from experiments.internals import hidden_beliefs
from experiments.labelled import Sentences, column, mistakes

TEMPLATE = "U:%x[0,0]\nB:%x[0,0]\n"
ONE_BIT = {"family": "hrf", "hidden": 2, "restarts": 6}
MODELS = {
    "CRF, joint": {},
    "CRF, marginal": {"loss": "marginal"},
    "One hidden bit, joint": ONE_BIT,
    "One hidden bit, marginal": ONE_BIT | {"loss": "marginal"},
    "One hidden bit and label links, joint": ONE_BIT | {"label_links": True},
    "One hidden bit and label links, marginal": ONE_BIT | {"label_links": True, "loss": "marginal"},
}


def generate(random: np.random.Generator, sentences: int, length: int = 60) -> Sentences:
    def sentence() -> list[tuple[str, str]]:
        """Runs of three modes: one A or B to set the bit, R, and I, which is the longest."""
        bit = random.integers(2)
        rows = [("AB"[bit], "01"[bit])]
        while len(rows) < length:
            mode = random.choice([mode for mode in "SRI" if mode != rows[-1][0]])
            if mode == "S":
                bit = random.integers(2)
                rows.append(("AB"[bit], "01"[bit]))
            elif mode == "R":
                rows += [("R", "01"[bit])] * random.integers(1, 5)
            else:
                phase = random.integers(2)
                rows += [("I", "23"[(phase + t) % 2]) for t in range(random.integers(1, 7))]
        return rows[:length]

    return [sentence() for _ in range(sentences)]


def confidence(model: crftool.Model, test: Sentences) -> str:
    beliefs = [
        belief[label]
        for rows in test
        for (seen, label), belief in zip(rows, model.marginals(rows), strict=True)
        if seen == "R"
    ]
    return f"{np.mean(beliefs):.2f}"


def draw(model_files: dict[str, Path], rows: list[tuple[str, str]], path: Path) -> None:
    figure, panels = pyplot().subplots(len(model_files), figsize=(10, 4), sharex=True)
    for panel, (name, file) in zip(panels, model_files.items(), strict=True):
        beliefs = hidden_beliefs(file, [row[:1] for row in rows])
        panel.plot(beliefs[:, 1], drawstyle="steps-mid")
        wrong = np.flatnonzero(mistakes(crftool.load(file), [rows]))
        panel.plot(wrong, np.full(len(wrong), 1.15), "rx", label="wrong label")
        panel.set(title=name, ylabel="p(hidden bit is 1)", ylim=(-0.1, 1.3), yticks=[0, 0.5, 1])
    panel.set_xticks(range(len(rows)), ["\n".join(row) for row in rows])
    panel.set(xlabel="observation and true label; a cross marks a wrong label", xmargin=0.01)
    figure.savefig(path)


def main() -> None:
    out, random = folder("memory"), np.random.default_rng(0)
    train, test = generate(random, 100), generate(random, 1000)
    template, seen = out / "table.template", column(test, 0)
    template.write_text(TEMPLATE)
    rows, drawn = [], {}
    for name, settings in MODELS.items():
        model = crftool.learn(template, train, cost=10, thread=1, **settings)
        wrong = mistakes(model, test)
        parts = wrong, *(wrong[np.isin(seen, list(kind))] for kind in ("AB", "R", "I"))
        rows.append(
            [name, *(f"{part.mean():.1%}" for part in parts), confidence(model, test[:200])]
        )
        if name.startswith("One hidden bit,"):
            drawn[name] = out / f"{settings.get('loss', 'joint')}.model"
            model.save(drawn[name])
    rows.append(
        ["Lowest possible", f"{(seen == 'I').mean() / 2:.1%}", "0.0%", "0.0%", "50.0%", "1.00"]
    )
    draw(drawn, test[0], out / "memory.png")
    header = ["Model", "Error", "On A and B", "On R", "On I", "p(true label) on R"]
    report(out / "table.md", table(header, rows))


if __name__ == "__main__":
    main()
