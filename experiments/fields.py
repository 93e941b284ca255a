"""make fields: addresses by cross-validation beside CRFsuite, and Chinese words from raw lines."""

from __future__ import annotations

import itertools
import json
import random
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from xml.etree import ElementTree

from experiments.common import corpus, crftool, folder, report, table

FOLDS, SEEDS = 5, (1, 2, 3)  # the template's lines were chosen with seed 0
# Those that parserator trains usaddress with, and CRFsuite's own.
SETTINGS = {"parserator's settings": {"c1": 0.1, "c2": 0.01}, "its defaults": {}}

Record = ElementTree.Element
Fields = set[tuple[int, int, str]]  # by their characters
System = Callable[[Sequence[Record], Sequence[Record], Path], list[Fields]]


def words_of(record: Record) -> list[str]:
    return [field.text or "" for field in record]


def fields_of(words: Sequence[str], labels: Sequence[str]) -> Fields:
    """A field is a run of words with one label."""
    found, at = set(), 0
    for label, run in itertools.groupby(zip(words, labels, strict=True), lambda pair: pair[1]):
        end = at + len(" ".join(word for word, _ in run))
        found.add((at, end, label))
        at = end + 1
    return found


def write_records(path: Path, records: Iterable[Record]) -> Path:
    root = ElementTree.Element("addresses")
    root.extend(records)
    ElementTree.ElementTree(root).write(path, "utf-8")
    return path


def folds(seed: int) -> Iterator[tuple[list[Record], list[Record]]]:
    """The records to train on, and those to test."""
    records = list(ElementTree.parse(corpus("addresses/train.xml")).getroot())
    random.Random(seed).shuffle(records)
    for fold in range(FOLDS):
        yield [one for n, one in enumerate(records) if n % FOLDS != fold], records[fold::FOLDS]


def ours(template: str) -> System:
    """Through the two commands that a user would run, from XML and from raw lines."""

    def run(train: Sequence[Record], test: Sequence[Record], out: Path) -> list[Fields]:
        write_records(out / "train.xml", train)
        (out / "raw.txt").write_text("".join(" ".join(words_of(r)) + "\n" for r in test), "utf-8")
        crftool("learn", "-q", template, out / "train.xml", out / "model")
        tagged = crftool("tag", "-m", out / "model", "--text", "--format", "spans", out / "raw.txt")
        return [set(map(tuple, json.loads(line)["label"])) for line in tagged.output.splitlines()]

    return run


def crfsuite(parameters: dict[str, float]) -> System:
    def run(train: Sequence[Record], test: Sequence[Record], out: Path) -> list[Fields]:
        import pycrfsuite
        from usaddress import tokens2features

        trainer = pycrfsuite.Trainer(params=parameters, verbose=False)
        for record in train:
            trainer.append(tokens2features(words_of(record)), [field.tag for field in record])
        trainer.train(path := str(out / "peer.crfsuite"))
        (tagger := pycrfsuite.Tagger()).open(path)
        return [fields_of(w, tagger.tag(tokens2features(w))) for w in map(words_of, test)]

    return run


def scores(records: Sequence[Record], found: Sequence[Fields]) -> tuple[float, float]:
    """F1, and the share of records that are wholly right."""
    truth = [fields_of(words_of(record), [field.tag for field in record]) for record in records]
    pairs = list(zip(truth, found, strict=True))
    f1 = 2 * sum(len(a & b) for a, b in pairs) / sum(len(a) + len(b) for a, b in pairs)
    return 100 * f1, 100 * sum(a == b for a, b in pairs) / len(pairs)


def cross_validated(system: System, seed: int, out: Path) -> tuple[float, float]:
    tested: list[Record] = []
    found: list[Fields] = []
    for train, test in folds(seed):
        tested += test
        found += system(train, test, out)
    return scores(tested, found)


def addresses(out: Path) -> str:
    train, test = (
        list(ElementTree.parse(corpus(f"addresses/{name}.xml")).getroot())
        for name in ("train", "test")
    )
    systems = {"crftool, `fields`": ours("fields")}
    systems |= {f"CRFsuite, {title}": crfsuite(given) for title, given in SETTINGS.items()}
    rows = []
    for title, system in systems.items():
        f1s, wholes = zip(*(cross_validated(system, seed, out) for seed in SEEDS), strict=True)
        tested = scores(test, system(train, test, out))[0]
        shown = ", ".join(f"{f1:.2f}" for f1 in f1s)
        rows.append([title, shown, f"{sum(wholes) / len(SEEDS):.1f}%", f"{tested:.2f}"])
    return table(["System", "Field F1, three deals", "Wholly right", "F1 on `test.xml`"], rows)


def chinese(out: Path) -> str:
    train, test = (corpus(f"ud-chinese/zh_gsdsimp-ud-{name}.conllu") for name in ("dev", "test"))
    lines = re.findall(r"(?m)^# text = (.*\n)", test.read_text("utf-8"))
    (raw := out / "chinese.txt").write_text("".join(lines), "utf-8")
    model, words = out / "chinese.model", out / "chinese.words"
    crftool("learn", "-q", "--input", "words", "characters", train, model)
    crftool("tag", "-m", model, "--text", "--format", "words", "-o", words, raw)
    found = json.loads(crftool("eval", "--input", "words", "--truth", test, "--json", words).output)
    figures = (f"{key} {100 * found[key]:.2f}" for key in ("precision", "recall", "f1"))
    return f"Chinese words from {len(lines)} raw lines: {', '.join(figures)}\n"


def main() -> None:
    out = folder("fields")
    if sys.argv[1:]:  # templates to choose among
        for template in sys.argv[1:]:
            print(template, *(f"{one:.2f}" for one in cross_validated(ours(template), 0, out)))
        return
    report(out / "results.md", f"{addresses(out)}\n{chinese(out)}")


if __name__ == "__main__":
    main()
