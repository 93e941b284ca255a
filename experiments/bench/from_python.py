"""make bench-python: calls from Python, beside CRFsuite's. Nothing else should run meanwhile."""

from __future__ import annotations

import importlib
import statistics
import sys
import time
import warnings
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

    def parse(module: Any) -> list[Any]:
        return list(map(module.parse, texts))

    def with_probability(module: Any) -> list[Any]:
        tagger = module.TAGGER
        return [(module.parse(text), tagger.probability(tagger.tag()))[0] for text in texts]

    rows = []
    for title, work in (("`parse`", parse), ("Then `tag` and `probability`", with_probability)):
        times, answers = in_turn([partial(work, one) for one in (ours, usaddress)], 15)
        same = sum(one == other for one, other in zip(*answers, strict=True))
        each = [f"{1e6 * seconds / len(texts):.0f} µs" for seconds in times]
        rows.append([title, f"{same:,} of {len(texts):,}", *each, f"{times[0] / times[1]:.2f}"])
    return table(["usaddress", "Same answers", "crftool", "CRFsuite", "Ratio"], rows)


def single_calls(out: Path) -> str:
    (words := out / "words.txt").write_text("New York\nUnited States\nLondon\n")
    chunking, rows = Path("templates/chunking.template").read_text(), []
    jobs: dict[str, tuple[str, dict[str, Any]]] = {
        "`chunking`": ("chunking", {}),
        "`ner`": ("ner", {}),
        "`chunking` and a word list": (f'{chunking}Ul:%in[0,0,"{words}"]\n', {}),
        "`chunking` and a macro in a `B` line": (chunking + "B1:%x[0,1]\n", {}),
        "`chunking --order 2`": ("chunking", {"order": 2}),
        "`chunking` and `%first`": (chunking + "Uf:%first[0,0,1]\n", {}),
    }
    for title, (template, options) in jobs.items():
        train, test, columns = "conll2000/train.txt", "conll2000/test.txt", 2
        if template == "ner":
            train, test, columns = "conll2003/eng.train", "conll2003/eng.testa", 1
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that the data mark no documents
            crftool.learn(template, corpus(train), **options).save(path := out / "model")
        sentences = [[row[:columns] for row in rows] for rows in read_sentences(corpus(test))]
        warm = crftool.load(path)
        works = [
            partial(warm.tag_many, sentences),
            partial(one_by_one, lambda warm=warm: warm, sentences),
            partial(one_by_one, partial(crftool.load, path), sentences),
        ]
        (many, *single), answers = in_turn(works, 7)
        assert answers[0] == answers[1] == answers[2]
        cells = [f"{1e6 * t / len(sentences):.0f} µs, {t / many:.1f} times" for t in single]
        rows.append([title, f"{1e6 * many / len(sentences):.0f} µs", *cells])
    return table(["A sentence", "In `tag_many`", "By `tag`", "By `tag`, just after `load`"], rows)


def one_by_one(model: Callable[[], crftool.Model], sentences: list[Any]) -> list[list[str]]:
    return list(map(model().tag, sentences))


def main(*wanted: str) -> None:
    out = folder("bench-python")
    parts = {"fit": fitting, "parse": parsing, "tag": partial(single_calls, out)}
    report(out / "results.md", "\n".join(parts[name]() for name in wanted or parts))


if __name__ == "__main__":
    main(*sys.argv[1:])
