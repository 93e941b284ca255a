"""The training jobs, and their files in each tool's format."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

from experiments.common import corpus, read_sentences, write_sentences

WORDS = "U0:%x[-1,0]\nU1:%x[0,0]\nU2:%x[1,0]\nB\n"


@dataclass(frozen=True)
class Workload:
    name: str
    title: str
    template: Path
    train: Path
    l1: bool = False

    @property
    def observes_edges(self) -> bool:
        return bool(re.search(r"^B.*%x", self.template.read_text(), re.MULTILINE))


def workloads(out: Path) -> list[Workload]:
    """The first is the headline."""
    template, train = corpus("crfpp-examples/chunking/template"), corpus("conll2000/train.txt")
    noun_phrases = (
        [[*row[:2], row[2] if row[2].endswith("-NP") else "O"] for row in rows]
        for rows in read_sentences(train)
    )
    few = write_sentences(out / "noun-phrases.txt", noun_phrases)
    (words := out / "words.template").write_text(WORDS)
    (edges := out / "edges.template").write_text(template.read_text() + "\nB01:%x[0,1]\n")
    return [
        Workload("chunking", "CoNLL-2000", template, train),
        Workload("few", "Few labels: noun phrases, 3", template, few),
        Workload("many", "Many labels: Brown, 93", words, corpus("brown/train.txt")),
        Workload("edges", "A tag in a B template", edges, train),
        Workload("l1", "CRF-L1", template, train, l1=True),
    ]


def crfsuite_items(template: Path, columns: Path, out: Path) -> Path:
    """CRFsuite has no templates. Expanding them for it is left out of its time."""
    lines = [
        re.split(r"%x\[(-?\d+),(\d+)\]", line)
        for line in template.read_text().splitlines()
        if line.startswith("U")
    ]

    def expand(parts: list[str], rows: list[list[str]], token: int) -> str:
        text = parts[0]
        for offset, column, literal in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
            row = token + int(offset)
            beyond = row if row < 0 else max(row - len(rows) + 1, 0)
            text += (f"_B{beyond:+d}" if beyond else rows[row][int(column)]) + literal
        return text

    with out.open("w", encoding="utf-8") as file:
        for rows in read_sentences(columns):
            for token, row in enumerate(rows):
                print(row[-1], *(expand(parts, rows, token) for parts in lines), file=file)
            print(file=file)
    return out
