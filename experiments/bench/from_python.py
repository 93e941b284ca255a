"""make bench-python: calls from Python, beside CRFsuite's. Nothing else should run meanwhile."""

from __future__ import annotations

import importlib
import statistics
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import sklearn_crfsuite
import usaddress
from sklearn_crfsuite.metrics import flat_f1_score

import crftool
from crftool import crfsuite
from experiments.bench.feature_dicts import addresses, labelled_dicts
from experiments.common import corpus, folder, read_sentences, report, table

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


def parsing() -> str:
    texts = addresses(corpus("addresses/train.xml"), corpus("addresses/test.xml"))
    crfsuite.install()
    del sys.modules["usaddress"]
    ours = importlib.import_module("usaddress")
    assert isinstance(ours.TAGGER, crfsuite.Tagger) and ours is not usaddress
    ours.parse(texts[0])
    works = [lambda parse=one.parse: list(map(parse, texts)) for one in (ours, usaddress)]
    (mine, theirs), answers = in_turn(works, 15)
    same = sum(one == other for one, other in zip(*answers, strict=True))
    each = [f"{1e6 * seconds / len(texts):.0f} µs" for seconds in (mine, theirs)]
    header = ["`usaddress.parse`: same answers", "crftool", "CRFsuite", "Ratio"]
    return table(header, [[f"{same:,} of {len(texts):,}", *each, f"{mine / theirs:.2f}"]])


def single_calls(out: Path) -> str:
    rows = []
    for name, train, test in (
        ("chunking", "conll2000/train.txt", "conll2000/test.txt"),
        ("ner", "conll2003/eng.train", "conll2003/eng.testa"),
    ):
        crftool.learn(name, corpus(train)).save(path := out / f"{name}.model")
        columns = 2 if name == "chunking" else 1
        sentences = [[row[:columns] for row in rows] for rows in read_sentences(corpus(test))]
        warm = crftool.load(path)
        works = [
            partial(warm.tag_many, sentences),
            partial(one_by_one, lambda warm=warm: warm, sentences),
            partial(one_by_one, partial(crftool.load, path), sentences),
        ]
        (many, *single), answers = in_turn(works, 7)
        assert answers[0] == answers[1] == answers[2]
        cells = [f"{1e6 * t / len(sentences):.0f} µs, {t / many:.2f} times" for t in single]
        rows.append([f"`{name}`", f"{1e6 * many / len(sentences):.0f} µs", *cells])
    return table(["A sentence", "In `tag_many`", "By `tag`", "By `tag`, just after `load`"], rows)


def one_by_one(model: Callable[[], crftool.Model], sentences: list[Any]) -> list[list[str]]:
    return list(map(model().tag, sentences))


def main(*wanted: str) -> None:
    out = folder("bench-python")
    parts = {"fit": fitting, "parse": parsing, "tag": partial(single_calls, out)}
    report(out / "results.md", "\n".join(parts[name]() for name in wanted or parts))


if __name__ == "__main__":
    main(*sys.argv[1:])
