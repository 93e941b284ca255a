"""The training jobs, and their files in each tool's format."""

from __future__ import annotations

import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from experiments.common import CRFTOOL, corpus, each_sentence, write_sentences

WORDS = "U0:%x[-1,0]\nU1:%x[0,0]\nU2:%x[1,0]\nB\n"
VALUE_MARK = b"\x1f"  # between an attribute and its value, in CRFsuite's items


@dataclass(frozen=True)
class Workload:
    name: str
    title: str
    template: Path
    train: Path
    l1: bool = False  # CRF-L1, with no Gaussian prior
    cost: float = 1.0
    elastic: float = 0.0  # --l1
    sparse: bool = False

    @property
    def flags(self) -> list[str]:
        """Of `crftool learn`, and of crf_learn where it has them."""
        return [
            "-c", f"{self.cost:g}",
            *(["--l1", f"{self.elastic:g}"] if self.elastic else []),
            *(["-a", "CRF-L1"] if self.l1 else []),
            *(["--sparse"] if self.sparse else []),
        ]  # fmt: skip

    @property
    def penalties(self) -> tuple[float, float]:
        """The factors of the L1 norm, and of half the squared L2 norm."""
        return (self.elastic + 1 / self.cost, 0.0) if self.l1 else (self.elastic, 1 / self.cost)

    @property
    def observes_edges(self) -> bool:
        return bool(re.search(r"^B.*%x", self.template.read_text(), re.MULTILINE))


def with_edges(template: Path, out: Path) -> Path:
    (edges := out / "edges.template").write_text(template.read_text() + "\nB01:%x[0,1]\n")
    return edges


def workloads(out: Path) -> list[Workload]:
    """The first is the headline."""
    template, train = corpus("crfpp-examples/chunking/template"), corpus("conll2000/train.txt")
    noun_phrases = (
        [[*row[:2], row[2] if row[2].endswith("-NP") else "O"] for row in rows]
        for rows in each_sentence(train)
    )
    few = write_sentences(out / "noun-phrases.txt", noun_phrases)
    (words := out / "words.template").write_text(WORDS)
    return [
        Workload("chunking", "CoNLL-2000", template, train),
        Workload("few", "Few labels: noun phrases, 3", template, few),
        Workload("many", "Many labels: Brown, 93", words, corpus("brown/train.txt")),
        Workload("edges", "A tag in a B template", with_edges(template, out), train),
        Workload("l1", "CRF-L1", template, train, l1=True),
    ]


def crfsuite_items(template: Path, columns: Path, out: Path) -> Path:
    """CRFsuite has no templates. Expanding them for it is left out of its time."""
    numeric = tuple(re.findall(rb"^\s*(\w+).*%num", template.read_bytes(), re.MULTILINE))

    def attribute(name: bytes) -> bytes:
        return VALUE_MARK.join(name.rsplit(b"=", 1)) if name.startswith(numeric) else name

    labels = (row[-1].encode() for rows in each_sentence(columns) for row in rows)
    command = [*CRFTOOL, "features", str(template), str(columns)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as listing, out.open("wb") as file:
        assert listing.stdout
        for line in listing.stdout:
            if fields := line.split():
                names = [attribute(name) for name in fields[1:] if name[:1] not in b"Bb"]
                file.write(b" ".join([next(labels), *names]))
            file.write(b"\n")
    if listing.returncode or next(labels, None):
        sys.exit(f"failed to list every token: {' '.join(command)}")
    return out
