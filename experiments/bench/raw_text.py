"""make bench-text: `tag --text` against `tag` on the same text in columns, taken in turn."""

from __future__ import annotations

import re
import statistics
from pathlib import Path

from experiments.common import (
    corpus,
    crftool,
    folder,
    read_sentences,
    report,
    table,
)

COPIES, REPEATS, PARAGRAPH = 20, 3, 8
MIXED = ("jsonl", "columns"), ("xml", "columns")  # the format of each side


def as_written(words: list[str]) -> str:
    return re.sub(r" (?=[.,;:?!)]|'s\b|n't\b)|(?<=\() ", "", " ".join(words))


def repeated(path: Path, text: str, copies: int) -> Path:
    with path.open("w", encoding="utf-8") as file:
        file.writelines(text for _ in range(copies))
    return path


def main() -> None:
    out = folder("bench-text")
    crftool("learn", "-q", "ner", corpus("conll2003/eng.train"), model := out / "model")
    lines = [
        as_written([row[0] for row in r]) for r in read_sentences(corpus("conll2003/eng.testb"))
    ]
    paragraphs = [" ".join(lines[at : at + PARAGRAPH]) for at in range(0, len(lines), PARAGRAPH)]
    texts = {
        "A sentence a line": "\n".join(lines),
        "A paragraph a line": "\n".join(paragraphs),
        "Paragraphs beyond ASCII": "\n".join(paragraphs).replace("e ", "é "),
    }
    tag, rows = ["tag", "-m", model, "-o", "/dev/null"], []
    for title, text in texts.items():
        tagged = crftool("tag", "-m", model, "--text", repeated(out / "raw", text + "\n", 1)).output
        columns = repeated(out / "columns", re.sub(r"\t.*", "", tagged), COPIES)
        raw, row = repeated(out / "raw", text + "\n", COPIES), [title]
        for ours, theirs in (("columns", "columns"), ("jsonl", "jsonl"), *MIXED):
            commands = [*tag, "--format", ours, "--text", raw], [*tag, "--format", theirs, columns]
            pairs = [[crftool(*command).seconds for command in commands] for _ in range(REPEATS)]
            mine, others = map(statistics.median, zip(*pairs, strict=True))
            row.append(f"{others / mine:.2f} ({mine:.2f} s)")
        rows.append(row)
    tokens, peaks = tagged.count("\t"), []
    for copies in (COPIES, 10 * COPIES):
        done = crftool(*tag, "--text", "--format", "jsonl", repeated(raw, text + "\n", copies))
        peaks.append(f"{done.peak_mib:.0f} MiB for {copies * tokens:,} tokens")
    header = ["Raw text", "Columns", "`jsonl`", "`jsonl` against columns", "`xml` against columns"]
    report(out / "results.md", f"{table(header, rows)}\nPeak memory: {', '.join(peaks)}.\n")


if __name__ == "__main__":
    main()
