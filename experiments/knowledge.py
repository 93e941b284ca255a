"""What word classes, vectors and an encoder add to `ner`, and what they cost."""

from __future__ import annotations

import argparse
import importlib.util
import json
import os
import shutil
import statistics
import sys
from pathlib import Path
from typing import NamedTuple

from experiments import common

ENCODER = "google-bert/bert-base-cased"
LANGUAGES = {"English": "conll2003/eng", "Spanish": "conll2002/esp"}
REPEATS = 3
# In a process of its own, since a child's peak memory counts its parent's.
SAVE_VECTORS = """
import sys, numpy
from crftool.reading.loader import read_corpus
from crftool.features.encoder import Encoder
block = Encoder(sys.argv[1]).block(read_corpus([sys.argv[2]]), cached=True)
numpy.save(sys.argv[3], block.rows[block.which].astype("float32"))
"""


class Row(NamedTuple):
    language: str
    title: str
    flags: list[object]

    def data(self, part: str) -> Path:
        return common.corpus(f"{LANGUAGES[self.language]}.{part}")

    def learn(self, model: Path) -> common.Finished:
        return common.crftool("learn", "-q", *self.flags, "ner", self.data("train"), model)


def clusters(code: str) -> list[object]:
    package = importlib.util.find_spec("spacy_lookups_data")
    assert package and package.origin
    return ["--classes", Path(package.origin).parent / f"data/{code}_lexeme_cluster.json.gz"]


def measure(row: Row, out: Path) -> list[object]:
    """An encoder is slow enough to be timed once, on testb alone."""
    model, tagged, is_slow = out / "model", out / "tagged", "--encoder" in row.flags
    runs = sorted((row.learn(model) for _ in range(2 if is_slow else REPEATS)), key=seconds)
    training = f"{runs[1].seconds:.0f} s" + f", then {runs[0].seconds:.0f} s" * is_slow
    scores = []
    for part in ("testa", "testb"):
        tagging = common.crftool("tag", "-m", model, "-o", tagged, row.data(part))
        scores.append(100 * json.loads(common.crftool("eval", "--json", tagged).output)["f1"])
    (one := out / "one").write_text("Ada\nflew\nto\nOslo\n")
    start = median("tag", "-m", model, one).seconds
    texts = [row.data(part) for part in (["testb"] if is_slow else ["testa", "testb", "train"])]
    tagging = tagging if is_slow else median("tag", "-m", model, "-o", tagged, *texts)
    tokens = sum(len(rows) for text in texts for rows in common.read_sentences(text))
    return [
        *(row.language, row.title, f"{scores[0]:.2f}", f"{scores[1]:.2f}"),
        *(training, f"{float(f'{tokens / (tagging.seconds - start):.2g}'):,.0f}"),
        *(f"{start:.1f} s", f"{model.stat().st_size / 1e6:.1f} MB"),
    ]


def seconds(run: common.Finished) -> float:
    return run.seconds


def median(*arguments: object) -> common.Finished:
    return sorted((common.crftool(*arguments) for _ in range(REPEATS)), key=seconds)[REPEATS // 2]


def cost_of_token_vectors(out: Path) -> str:
    """The encoder's, from a file, in turn with `ner` alone."""
    path, alone = out / "vectors.npy", Row("English", "", [])
    common.measure([sys.executable, "-c", SAVE_VECTORS, ENCODER, alone.data("train"), path])
    given = alone._replace(flags=["--token-vectors", path])
    pairs = [(alone.learn(out / "model"), given.learn(out / "model")) for _ in range(REPEATS)]
    ratio = statistics.median(ours.seconds / plain.seconds for plain, ours in pairs)
    peaks = [max(run.peak_mib for run in runs) for runs in zip(*pairs, strict=True)]
    path.unlink()
    return (
        f"With 768 numbers a token from --token-vectors, training takes {ratio:.1f} times as long"
        f" and {peaks[1]:,.0f} MiB against {peaks[0]:,.0f} MiB.\n"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--vectors", help="English word vectors, for one more row")
    vectors, out = parser.parse_args().vectors, common.folder("knowledge")
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    # Only the cache of vectors begins empty, so that the first encoding is timed.
    os.environ.setdefault("NUMBA_CACHE_DIR", str(home))
    os.environ.setdefault("HF_HOME", str(home / "huggingface"))
    os.environ["XDG_CACHE_HOME"] = str(cache := (out / "cache").resolve())
    shutil.rmtree(cache, ignore_errors=True)
    rows = [
        Row("English", "`ner` alone", []),
        Row("English", "`--classes`", clusters("en")),
        *[Row("English", "`--vectors`", ["--vectors", vectors])] * bool(vectors),
        Row("English", "`--encoder`", ["--encoder", ENCODER]),
        Row("Spanish", "`ner` alone", []),
        Row("Spanish", "`--classes`", clusters("es")),
    ]
    header = ["Data", "Flag", "F1 on testa", "F1 on testb", "Training"]
    header += ["Tokens tagged a second", "One sentence", "Model"]
    table = common.table(header, [measure(row, out) for row in rows])
    common.report(out / "report.md", f"{table}\n{cost_of_token_vectors(out)}")


if __name__ == "__main__":
    main()
