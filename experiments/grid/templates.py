"""The grid's templates, from 2 lines to 50."""

from __future__ import annotations

from pathlib import Path

from experiments.bench.workloads import WORDS
from experiments.common import corpus, folder

BUNDLED = Path(__file__).parents[2] / "templates"


def wide() -> str:
    """50 lines of words and tags, in the syntax that every peer reads."""
    runs = [
        [(first + step, column) for step in range(size)]
        for column, size, reach in [(0, 1, 4), (1, 1, 4), (0, 2, 2), (1, 2, 4), (1, 3, 4)]
        for first in range(-reach, reach - size + 2)
    ]
    runs += [[(0, 0), (row, 1)] for row in range(-3, 4)]
    runs += [[(row, 0), (0, 1)] for row in (-2, -1, 1, 2)] + [[(-1, 0), (1, 0)]]
    lines = ["/".join(f"%x[{row},{column}]" for row, column in run) for run in runs]
    return "".join(f"U{number:02}:{line}\n" for number, line in enumerate(lines)) + "B\n"


WRITTEN = {
    "word": "U0:%x[0,0]\nB\n",
    "word-tag": "U0:%x[0,0]\nU1:%x[0,1]\nB\n",
    "window": WORDS,
    "numbers": "Ub:\nUn:%num[0,1..4]\nB\n",
    # The features of CRFsuite's tutorial.
    "tutorial": (
        "Ubias\nUw:%lower[-1..1,0]\nUs3:%suffix[0,0,3]\nUs2:%suffix[0,0,2]\nUc:%shape[-1..1,0]\n"
        "Up:%x[-1..1,1]\nUq:%prefix[-1..1,1,2]\nB\n"
    ),
    "wide": wide(),
    # The peers have no BIOES of their own, and the objective must be theirs.
    "ner": (BUNDLED / "ner.template").read_text().replace("#: bioes", ""),
}


def template_path(name: str) -> Path:
    if name == "crfpp":
        return corpus("crfpp-examples/chunking/template")
    if name not in WRITTEN:
        return BUNDLED / f"{name}.template"
    path = folder("grid/data") / f"{name}.template"
    if not path.exists() or path.read_text() != WRITTEN[name]:
        path.write_text(WRITTEN[name])
    return path
