"""Labels dependency relations, given the heads: a tree against a chain and against no edges."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np

from experiments.common import corpus, crftool, folder, report, table, write_sentences

# The parent's word and tag are copied into columns, so that all three graphs can read them.
WORD, TAG, HEAD, PARENT_WORD, PARENT_TAG, DISTANCE = range(6)
WINDOW = [
    f"Uword:%lower[-1..1,{WORD}]",
    f"Usuffix:%suffix[0,{WORD},3]",
    f"Utag:%x[-2..2,{TAG}]",
    f"Utags:%x[-1..0,{TAG}]/%x[0..1,{TAG}]",
]
PARENT = [
    f"Uparent:%lower[0,{PARENT_WORD}]",
    f"Uword-parent:%lower[0,{WORD}]/%x[0,{PARENT_TAG}]",
    f"Utag-parent:%x[0,{TAG}]/%x[0,{PARENT_TAG}]",
    f"Utag-distance:%x[0,{TAG}]/%x[0,{DISTANCE}]",
    f"Utag-parent-distance:%x[0,{TAG}]/%x[0,{PARENT_TAG}]/%x[0,{DISTANCE}]",
]
NODE_FEATURES = {
    "Nearby words and tags": WINDOW,
    "And the parent's, and its place": WINDOW + PARENT,
}
GRAPHS = {"No edges": ([], []), "Chain": (["B"], []), "Tree": (["B"], ["--parent-column", HEAD])}
PASSES = 20
TURNS = 3  # the two take turns, and the quickest pass counts, so that a busy spell does no harm


def as_columns(source: Path, target: Path) -> Path:
    sentences = []
    for block in source.read_text(encoding="utf-8").split("\n\n"):
        cells = [line.replace(" ", "_").split("\t") for line in block.splitlines()]
        words = [row for row in cells if row[0].isdigit()]
        rows = []
        for number, word, _, tag, _, _, head, relation, *_ in words:
            parent = words[int(head) - 1] if int(head) else ["ROOT"] * 4
            distance = max(-4, min(4, int(head) - int(number))) if int(head) else 0
            rows.append([word, tag, head, parent[1], parent[3], str(distance), relation])
        sentences += [rows] if rows else []
    return write_sentences(target, sentences)


def learn(train: Path, lines: list[str], *flags: object) -> Path:
    template, model = train.with_name("template"), train.with_name("model")
    template.write_text("\n".join(lines) + "\n")
    crftool("learn", "-q", *flags, template, train, model)
    return model


def accuracy(model: Path, test: Path) -> float:
    tagged = test.with_name("tagged")
    crftool("tag", "-m", model, "-o", tagged, test)
    return json.loads(crftool("eval", "--json", tagged).output)["accuracy"]


def pass_seconds(train: Path, graph: str) -> float:
    """An iteration of Algorithm S is one pass, and with so few features nearly all inference."""
    log, (edges, flags) = train.with_name("log"), GRAPHS[graph]
    settings = ["-a", "iis-s", "-m", PASSES, "-e", "1e-15", "-p", 1, "--log", log]
    learn(train, [f"U:%x[0,{TAG}]", *edges], *settings, *flags)
    seconds = [json.loads(line)["seconds"] for line in log.read_text().splitlines()]
    return float(np.diff(seconds[:-1]).min())


def main() -> None:
    out = folder("trees")
    train = as_columns(corpus("ud-ewt/en_ewt-ud-dev.conllu"), out / "train.txt")
    test = as_columns(corpus("ud-ewt/en_ewt-ud-test.conllu"), out / "test.txt")
    rows = []
    for name, lines in NODE_FEATURES.items():
        models = (learn(train, lines + edges, *flags) for edges, flags in GRAPHS.values())
        rows.append([name, *(f"{accuracy(model, test):.2%}" for model in models)])
    turns = [[pass_seconds(train, graph) for graph in ("Chain", "Tree")] for _ in range(TURNS)]
    chain, tree = np.min(turns, axis=0)
    report(
        out / "results.md",
        table(["Node features", *GRAPHS], rows)
        + f"\nA pass on one thread: chain {chain * 1000:.1f} ms, tree {tree * 1000:.1f} ms,"
        f" ratio {tree / chain:.2f}\n",
    )


if __name__ == "__main__":
    main()
