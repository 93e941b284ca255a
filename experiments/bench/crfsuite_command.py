"""A command line for CRFsuite: `learn ITEMS MODEL NAME=VALUE...` or `tag ITEMS MODEL`.

ITEMS has a token a line: its label, then its attributes. The byte 0x1f precedes a value.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator

import pycrfsuite

VALUE_MARK = b"\x1f"  # as in workloads.py, whose imports would count in CRFsuite's time
Item = list[bytes] | dict[bytes, float]


class Trainer(pycrfsuite.BaseTrainer):
    def message(self, message: str) -> None:
        print(message, end="", flush=True)


def with_values(fields: list[bytes]) -> Item:
    parts = (field.partition(VALUE_MARK) for field in fields)
    return {name: float(value or 1) for name, _, value in parts}


def sentences(path: str) -> Iterator[tuple[list[Item], list[bytes]]]:
    items: list[Item] = []
    labels: list[bytes] = []
    with open(path, "rb") as file:
        for line in file:
            if fields := line.split():
                labels.append(fields[0])
                items.append(with_values(fields[1:]) if VALUE_MARK in line else fields[1:])
            elif items:
                yield items, labels
                items, labels = [], []


def main(action: str, path: str, model: str, *settings: str) -> None:
    if action == "learn":
        trainer = Trainer("lbfgs", dict(setting.split("=") for setting in settings))
        for items, labels in sentences(path):
            trainer.append(items, labels)
        trainer.train(model)
        return
    tagger = pycrfsuite.Tagger()
    tagger.open(model)
    for items, labels in sentences(path):
        pairs = zip(labels, tagger.tag(items), strict=True)
        print("".join(f"{truth.decode()} {guess}\n" for truth, guess in pairs))


if __name__ == "__main__":
    main(*sys.argv[1:])
