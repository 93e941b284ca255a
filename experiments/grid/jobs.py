"""The grid's jobs. Tune on one half and report on the other: each covers every axis."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from experiments.bench.workloads import Workload
from experiments.grid.data import Data
from experiments.grid.templates import template_path


@dataclass(frozen=True)
class Job:
    name: str
    template_name: str
    data: Data
    cost: float = 1.0
    l1: float = 0.0  # of the elastic net
    only_l1: bool = False  # CRF++'s CRF-L1
    sparse: bool = False

    @property
    def template(self) -> Path:
        return template_path(self.template_name)

    @property
    def train(self) -> Path:
        return self.data.path

    @property
    def flags(self) -> list[str]:
        return self.workload.flags

    @property
    def workload(self) -> Workload:
        settings = self.only_l1, self.cost, self.l1, self.sparse
        return Workload(self.name, self.name, self.template, self.train, *settings)


# In pairs of a kind: the first is for tuning, and the second is held out.
JOBS = [
    Job("chunk-crfpp", "crfpp", Data("conll2000", 120_000)),
    Job("english-wide", "wide", Data("english", 100_000)),
    # Weak priors.
    Job("chunk-word-tag-c16", "word-tag", Data("conll2000"), 16),
    Job("chunk-window-c100", "window", Data("conll2000", 60_000), 100),
    Job("spanish-tutorial-c5", "tutorial", Data("spanish", 100_000), 5),
    Job("spanish-ner-c10", "ner", Data("spanish", 60_000), 10),
    # L1.
    Job("spanish-tutorial-elastic", "tutorial", Data("spanish", 60_000), 5, l1=0.1),
    Job("english-tutorial-elastic", "tutorial", Data("english", 80_000), 10, l1=0.5),
    Job("english-wide-l1", "wide", Data("english", 40_000), only_l1=True),
    Job("chunk-crfpp-l1", "crfpp", Data("conll2000", 30_000), 2, only_l1=True),
    # Many labels, and the ends of the range of C.
    Job("brown-word-c0.01", "word", Data("brown", 80_000), 0.01),
    Job("brown-pos-sparse", "pos", Data("brown", 50_000), sparse=True),
    Job("ptb-pos-sparse-c10", "pos", Data("ptb"), 10, sparse=True),
    Job("ptb-word-c1000", "word", Data("ptb"), 1000),
    Job("ewt-pos-c1000", "pos", Data("ewt"), 1000),
    Job("ewt-window-c0.01", "window", Data("ewt"), 0.01),
    # Few labels.
    Job("chinese-c10", "characters", Data("chinese"), 10),
    Job("chinese-length-5000", "characters", Data("chinese", length=5000)),
    Job("addresses-c100", "window", Data("addresses", 60_000), 100),
    Job("addresses-many", "window", Data("addresses")),
    # Numbers.
    Job("numbers-offset-50", "numbers", Data("offset-50")),
    Job("numbers-offset-1000", "numbers", Data("offset-1000"), 0.1),
    Job("numbers-scales-c10", "numbers", Data("scales"), 10),
    Job("numbers-weather-noise-5", "numbers", Data("weather", length=500, noise=0.05)),
    # The lengths of sequences.
    Job("chunk-length-5000", "crfpp", Data("conll2000", 60_000, length=5000)),
    Job("spanish-length-1000-c4", "tutorial", Data("spanish", 80_000, length=1000), 4),
    Job("english-length-1-c4", "word-tag", Data("english", 120_000, length=1), 4),
    Job("ewt-length-1-c0.1", "pos", Data("ewt", length=1), 0.1),
    # Noisy labels.
    Job("english-noise-30-c10", "tutorial", Data("english", 50_000, noise=0.3), 10),
    Job("chunk-noise-10-c100", "crfpp", Data("conll2000", 30_000, noise=0.1), 100),
    Job("ewt-noise-5-sparse", "window", Data("ewt", length=3, noise=0.05), 4, 0.1, sparse=True),
    Job(
        "addresses-noise-30-sparse", "window", Data("addresses", 90_000, noise=0.3), 30, sparse=True
    ),
]
HALVES = {"tuning": JOBS[::2], "held-out": JOBS[1::2]}
BY_NAME = {job.name: job for job in JOBS}
