"""The grid's training files, made when first asked for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from experiments.common import corpus, folder, read_sentences, write_sentences
from experiments.grid.generators import Sentences, addresses, measurements, recut, with_noise


def treebank(stem: str) -> Sentences:
    """Word and tag. The development and test files together, as each is small."""
    return [
        words
        for part in ("dev", "test")
        for block in corpus(f"{stem}-ud-{part}.conllu").read_text(encoding="utf-8").split("\n\n")
        for rows in [[line.split("\t") for line in block.splitlines()]]
        if (words := [[row[1].replace(" ", "_"), row[3]] for row in rows if row[0].isdigit()])
    ]


def characters(sentences: Sentences) -> Sentences:
    """Each character, and its place in its word."""

    def places(word: str) -> str:
        return "S" if len(word) == 1 else f"B{'I' * (len(word) - 2)}E"

    return [
        [list(pair) for word, _ in rows for pair in zip(word, places(word), strict=True)]
        for rows in sentences
    ]


SOURCES: dict[str, Callable[[], Sentences]] = {
    "conll2000": lambda: read_sentences(corpus("conll2000/train.txt")),
    "spanish": lambda: read_sentences(corpus("conll2002/esp.train")),
    "english": lambda: read_sentences(corpus("conll2003/eng.train")),
    "brown": lambda: read_sentences(corpus("brown/train.txt")),
    "ptb": lambda: read_sentences(corpus("ptb-sample/train.txt")),
    "ewt": lambda: treebank("ud-ewt/en_ewt"),
    "chinese": lambda: characters(treebank("ud-chinese/zh_gsdsimp")),
    "addresses": lambda: addresses(100_000),
    "offset-50": lambda: measurements(600),
    "offset-1000": lambda: measurements(600, offsets=(1000,) * 4, seed=1),
    "scales": lambda: measurements(600, 100, (0, 0, 0, 0), (0.01, 1, 30, 1000), seed=2),
    "weather": lambda: measurements(600, 100, (1013, 15, 0.6, 200), (8, 5, 0.1, 60), seed=3),
}


@dataclass(frozen=True)
class Data:
    source: str
    tokens: int = 0  # about so many from the start; 0 for all
    length: int = 0  # of a sequence; 0 leaves them as they are
    noise: float = 0.0

    def sentences(self) -> Sentences:
        sentences, tokens = [], 0
        for rows in SOURCES[self.source]():
            if tokens >= self.tokens > 0:
                break
            sentences.append(rows)
            tokens += len(rows)
        if self.length:
            sentences = recut(sentences, self.length)
        return with_noise(sentences, self.noise) if self.noise else sentences

    @property
    def path(self) -> Path:
        path = folder("grid/data") / f"{self.source}-{self.tokens}-{self.length}-{self.noise}.txt"
        if not path.exists():
            write_sentences(path.with_suffix(".part"), self.sentences()).rename(path)
        return path
