"""What each way to a smaller model costs on development data, for the `ner` and `pos` templates."""

from __future__ import annotations

import json
from pathlib import Path

from experiments.common import (
    corpus,
    crftool,
    folder,
    read_sentences,
    report,
    table,
    write_sentences,
)

THRESHOLDS = (0.04, 0.1)


def scored(model: Path, dev: Path, measure: str) -> tuple[float, float]:
    """Its size in MB, and its score in per cent."""
    tagged = model.with_suffix(".tagged")
    crftool("tag", "-m", model, "-o", tagged, dev)
    scores = json.loads(crftool("eval", "--json", tagged).output)
    return model.stat().st_size / 1e6, 100 * scores[measure]


def compare(template: str, train: Path, dev: Path, measure: str, out: Path) -> str:
    dense, usual, small = (out / f"{name}.model" for name in ("dense", template, "small"))
    crftool("learn", "-q", "--dense", template, train, dense)
    found = {"`learn --dense`": scored(dense, dev, measure)}
    crftool("learn", "-q", template, train, usual)
    found["The default"] = scored(usual, dev, measure)
    for threshold in THRESHOLDS:
        crftool("convert", "--prune", threshold, usual, small)
        found[f"`convert --prune {threshold}`"] = scored(small, dev, measure)
    whole = found["`learn --dense`"][0]
    rows = [
        (way, f"{mb:.1f} MB", f"{whole / mb:.1f}", f"{score:.2f}")
        for way, (mb, score) in found.items()
    ]
    return table([f"`{template}`", "Model", "Times smaller", measure], rows)


def main() -> None:
    out, brown = folder("small-models"), read_sentences(corpus("brown/train.txt"))
    # Brown has no development set, so every tenth sentence of its training set serves.
    dev = write_sentences(out / "dev.txt", brown[::10])
    del brown[::10]
    entities = corpus("conll2003/eng.train"), corpus("conll2003/eng.testa")
    tables = [
        compare("ner", *entities, "f1", out),
        compare("pos", write_sentences(out / "train.txt", brown), dev, "accuracy", out),
    ]
    report(out / "results.md", "\n".join(tables))


if __name__ == "__main__":
    main()
