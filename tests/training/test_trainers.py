"""Which optimiser really runs, and the manual's table of what each supports.

Run this file to print that table.
"""

import itertools
from pathlib import Path
from unittest import mock

import pytest
from fitting import WORDS, is_near, run, tagged

import crftool
from crftool import crfsuite
from crftool.training.optimizers import adagrad, lbfgs
from crftool.training.optimizers.sdca.solver import Solver
from crftool.training.options import Options
from crftool.training.structure import Structure
from crftool.training.support import Ability
from crftool.training.trainers import COUNTING, TRAINERS

MANUAL = Path(__file__).parents[2] / "docs/guides/training.md"
DATA = tagged()


def table():
    """Algorithms that support the same share a column."""
    rows = [[flag for flag in one.value if flag.startswith("--")] for one in Ability]
    rows += [["--cost"], ["--eta"], ["--maxiter"]]
    columns = {}
    for trainer in (*TRAINERS.values(), COUNTING):
        has = [one in trainer.abilities for one in Ability]
        has += [flag in trainer.options for [flag] in rows[len(has) :]]
        name = trainer.flag.removeprefix("-a ")
        columns.setdefault(tuple("yes" if one else "no" for one in has), []).append(name)
    alike = {}
    for flags, cells in zip(rows, zip(*columns, strict=True), strict=True):
        alike.setdefault(cells, []).extend(flags)

    def listed(names):
        return ", ".join(f"`{name}`" for name in names)

    lines = [["Flags", *map(listed, columns.values())], ["---"] * (len(columns) + 1)]
    lines += [[listed(flags), *cells] for cells, flags in alike.items()]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def test_the_manual_has_the_table_of_what_each_algorithm_supports():
    assert f"\n\n{table()}\n" in MANUAL.read_text(), f"put this in {MANUAL.name}:\n{table()}"


@pytest.fixture
def ran():
    """Gives the names of the optimisers that have run."""
    with (
        mock.patch.object(Solver, "visit", autospec=True, side_effect=Solver.visit) as visit,
        mock.patch.object(lbfgs, "lbfgs", wraps=lbfgs.lbfgs) as descent,
        mock.patch.object(adagrad, "adagrad", wraps=adagrad.adagrad) as pruned,
    ):
        spies = {"SDCA": visit, "L-BFGS": descent, "AdaGrad": pruned}
        yield lambda: [name for name, spy in spies.items() if spy.called]


@pytest.mark.parametrize("algorithm", [None, "auto", "CRF", "CRF-L2", "l2sgd"])
def test_the_default_is_sdca_under_each_of_its_names(algorithm, ran):
    crftool.learn(WORDS, DATA, **({"algorithm": algorithm} if algorithm else {}))
    assert ran() == ["SDCA"]


@pytest.mark.parametrize("penalty", [{}, {"l1": 0.5}], ids=str)
def test_lbfgs_runs_lbfgs_to_the_same_optimum(penalty, ran):
    best = run(WORDS, DATA, algorithm="lbfgs", eta=1e-7, **penalty).objective
    assert ran() == ["L-BFGS"]
    assert is_near(run(WORDS, DATA, **penalty).objective, best)


@pytest.mark.parametrize(
    ("options", "optimiser"),
    [
        ({}, "AdaGrad"),
        ({"algorithm": "lbfgs"}, "L-BFGS"),
        ({"algorithm": "lbfgs", "beam": 4}, "AdaGrad"),
    ],
    ids=str,
)
def test_lbfgs_gives_way_to_pruning_only_if_that_is_asked_for(options, optimiser, ran):
    sentences = [[[f"w{n}", "t", f"L{n}"], ["end", "t", "L0"]] for n in range(260)]
    run(WORDS, sentences, maxiter=1, **options)
    assert ran() == [optimiser]


@pytest.mark.parametrize("algorithm", [None, "lbfgs", "l2sgd"])
@pytest.mark.parametrize("by_estimator", [False, True])
def test_crfsuites_interface_keeps_the_default(algorithm, by_estimator, ran):
    X = [[{"word": row[0], "tag": row[1]} for row in rows] for rows in DATA]
    y = [[row[-1] for row in rows] for rows in DATA]
    if by_estimator:
        crftool.CRF(algorithm=algorithm, max_iterations=2).fit(X, y)
    else:
        trainer = crfsuite.Trainer(algorithm, {"max_iterations": 2}, verbose=False)
        for pair in zip(X, y, strict=True):
            trainer.append(*pair)
        trainer.train("")
    assert ran() == ["SDCA"]


def test_a_model_has_one_structure():
    choices = {
        Structure.SECOND_ORDER: {"order": 2},
        Structure.STATES: {"states": "file"},
        Structure.HIDDEN: {"family": "hrf"},
        Structure.TREE: {"parent_column": 0},
    }
    assert Options().structure is Structure.CHAIN
    assert [Options(**one).structure for one in choices.values()] == list(choices)
    for one, other in itertools.combinations(choices, 2):
        if (one, other) == (Structure.HIDDEN, Structure.TREE):
            assert Options(**choices[one], **choices[other]).structure is Structure.HIDDEN_TREE
        else:
            with pytest.raises(crftool.UsageError, match="cannot be used with"):
                Options(**choices[one], **choices[other])


if __name__ == "__main__":
    print(table(), end="")
