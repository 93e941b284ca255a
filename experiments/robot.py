"""The blind robot: where is it, given only its moves and whether it touches a wall?"""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np

import crftool
from experiments.common import folder, pyplot, report, table
from experiments.labelled import Sentences

SIDE, STEPS = 5, 20
MOVES = {"N": (-1, 0), "S": (1, 0), "W": (0, -1), "E": (0, 1)}
PLACES = [f"{row}{column}" for row in range(SIDE) for column in range(SIDE)]
AT_WALL = np.array([bool({"0", str(SIDE - 1)} & set(place)) for place in PLACES])
# A full table of (place before, place, observation). The first step has no place before it.
TEMPLATE = "B:%x[0,0]/%x[0,1]\nU:%x[0,2]\n"
MODELS = [("memm", "joint"), ("memm", "marginal"), ("crf", "joint")]
SHOWN_STEPS = 10


def destinations(move: str) -> np.ndarray:
    """(places,): where the move leads from each. A wall stops it."""
    cells = np.indices((SIDE, SIDE)).reshape(2, -1) + np.array(MOVES[move])[:, None]
    return np.ravel_multi_index(cells, (SIDE, SIDE), mode="clip")


LEADS_TO = {move: destinations(move) for move in MOVES}


def walk(random: np.random.Generator) -> list[list[str]]:
    place, rows = random.integers(len(PLACES)), []
    for move in ["-", *random.choice(list(MOVES), STEPS - 1).tolist()]:
        place = LEADS_TO[move][place] if rows else place
        sensor = "wall" if AT_WALL[place] else "free"
        rows.append([move, sensor, "later" if rows else sensor, PLACES[place]])
    return rows


def exact_beliefs(rows: list[list[str]]) -> np.ndarray:
    """(steps, places), by Bayes' rule with the true dynamics."""
    belief, beliefs = np.ones(len(PLACES)), []
    for move, sensor, *_ in rows:
        if move in MOVES:
            belief = np.bincount(LEADS_TO[move], belief, len(PLACES))
        belief = belief * (AT_WALL if sensor == "wall" else ~AT_WALL)
        beliefs.append(belief / belief.sum())
    return np.array(beliefs)


def model_beliefs(model: crftool.Model, rows: list[list[str]]) -> np.ndarray:
    found = model.marginals([row[:-1] for row in rows], decode="filter")
    return np.array([[step[place] for place in PLACES] for step in found])


def places(rows: list[list[str]]) -> list[int]:
    return [PLACES.index(row[-1]) for row in rows]


def scores(beliefs: np.ndarray, test: Sentences) -> list[str]:
    """From (walks, steps, places) beliefs."""
    truth = np.array([places(rows) for rows in test])
    wrong = beliefs.argmax(axis=2) != truth
    given = np.take_along_axis(beliefs, truth[..., None], axis=2)
    return [f"{wrong.mean():.1%}", f"{wrong[:, -1].mean():.1%}", f"{-np.log(given).mean():.3f}"]


def draw(beliefs: dict[str, np.ndarray], rows: list[list[str]], path: Path) -> None:
    figure, grid = pyplot().subplots(len(beliefs), SHOWN_STEPS, figsize=(11, 1.15 * len(beliefs)))
    down, across = np.indices((SIDE, SIDE)).reshape(2, -1)
    for panels, (name, steps) in zip(grid, beliefs.items(), strict=True):
        panels[0].set_ylabel(name.replace(", ", "\n").replace(" f", "\nf"))
        for panel, belief, place in zip(panels, steps, places(rows), strict=False):
            panel.imshow(AT_WALL.reshape(SIDE, SIDE), cmap="Greys", vmax=8)
            panel.scatter(across, down, s=110 * belief, marker="s", color="black", linewidths=0)
            panel.scatter(across[place], down[place], s=150, facecolor="none", edgecolor="red")
            panel.set(xticks=[], yticks=[])
    for panel, (move, sensor, *_) in zip(grid[0], rows, strict=False):
        panel.set_title(f"{move if move in MOVES else 'start'}, {sensor}", fontsize=10)
    figure.savefig(path)


def main() -> None:
    warnings.filterwarnings("ignore", ".*different labels for")  # many places, few observations
    out, random = folder("robot"), np.random.default_rng(0)
    train, test = ([walk(random) for _ in range(count)] for count in (1000, 500))
    template = out / "table.template"
    template.write_text(TEMPLATE)
    beliefs = {"Exact filtering": np.array([exact_beliefs(rows) for rows in test])}
    for family, loss in MODELS:
        model = crftool.learn(template, train, family=family, loss=loss, cost=10, thread=1)
        beliefs[f"{family.upper()}, {loss}"] = np.array([model_beliefs(model, r) for r in test])
    # The first walk on which the place can be known just before the picture ends.
    known = beliefs["Exact filtering"].max(axis=2) == 1
    shown = int(np.argmax(known[:, SHOWN_STEPS - 2] & ~known[:, SHOWN_STEPS - 5]))
    draw({name: found[shown] for name, found in beliefs.items()}, test[shown], out / "robot.png")
    header = ["Model", "Error", "Error at the last step", "-log p(true place)"]
    rows = [[name, *scores(found, test)] for name, found in beliefs.items()]
    report(out / "table.md", table(header, rows))


if __name__ == "__main__":
    main()
