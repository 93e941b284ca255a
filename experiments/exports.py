"""make bench-exports: CoNLL-2003 as each tool would export it, read once and ten times over.

It also trains on text with spaces around its marks, and tags text without them.
"""

from __future__ import annotations

import csv
import io
import json
import statistics
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

from experiments.common import as_written, corpus, crftool, folder, report, table

Record = dict[str, Any]  # as `convert --to jsonl` writes it
REPEATS = 3


def records_of(path: Path) -> list[Record]:
    return list(map(json.loads, crftool("convert", "--to", "jsonl", path).output.splitlines()))


def triples(record: Record, shift: int = 0) -> list[tuple[int, int, str]]:
    return [(x["start_char"] + shift, x["end_char"] + shift, x["type"]) for x in record["spans"]]


def regions(record: Record) -> list[Record]:
    text = record["text"]
    return [{"start": a, "end": b, "text": text[a:b], "labels": [x]} for a, b, x in triples(record)]


def lines(values: Iterable[object]) -> str:
    return "".join(json.dumps(value) + "\n" for value in values)


def sheet(header: list[str], rows: Iterable[Iterable[object]]) -> str:
    csv.writer(text := io.StringIO()).writerows([header, *rows])
    return text.getvalue()


def task(record: Record) -> Record:
    result = [{"from_name": "label", "value": one} for one in regions(record)]
    return {"data": {"text": record["text"]}, "annotations": [{"result": result}]}


def pubtator(number: int, record: Record) -> str:
    text = record["text"]
    spans = (f"{number}\t{a}\t{b}\t{text[a:b]}\t{kind}\n" for a, b, kind in triples(record))
    return f"{number}|t|{text}\n{number}|a|\n{''.join(spans)}\n"


def bioc(record: Record) -> str:
    spans = "".join(
        f'<annotation><infon key="type">{kind}</infon><location offset="{a}" length="{b - a}"/>'
        "</annotation>"
        for a, b, kind in triples(record)
    )
    text = f"<offset>0</offset><text>{escape(record['text'])}</text>"
    return f"<document><passage>{text}{spans}</passage></document>\n"


def parquet(records: list[Record]) -> bytes:
    import pyarrow.parquet

    rows = [{"tokens": one["tokens"], "ner_tags": one["labels"]} for one in records]
    pyarrow.parquet.write_table(pyarrow.Table.from_pylist(rows), file := io.BytesIO())
    return file.getvalue()


EXPORTS: dict[str, Callable[[list[Record]], str | bytes]] = {
    "doccano": lambda rs: lines({"text": r["text"], "label": triples(r)} for r in rs),
    "Tokens and tags": lambda rs: lines({"tokens": r["tokens"], "tags": r["labels"]} for r in rs),
    "An emoji in each text": lambda rs: lines(
        {"text": f"😀 {r['text']}", "label": triples(r, 3)} for r in rs
    ),
    "Label Studio, on one line": lambda rs: json.dumps(list(map(task, rs))),
    "Label Studio's CSV": lambda rs: sheet(
        ["annotation_id", "label", "text"], ((1, json.dumps(regions(r)), r["text"]) for r in rs)
    ),
    "A table of lists": lambda rs: sheet(
        ["tokens", "tags"], ((r["tokens"], r["labels"]) for r in rs)
    ),
    "PubTator": lambda rs: "".join(pubtator(*pair) for pair in enumerate(rs)),
    "BioC": lambda rs: f"<collection>\n{''.join(map(bioc, rs))}</collection>\n",
    "Parquet": parquet,
    "word/tag": lambda rs: "".join(
        " ".join(map("{}/{}".format, r["tokens"], r["labels"])) + "\n" for r in rs
    ),
}


def exported(name: str, records: list[Record], path: Path) -> Path:
    content = EXPORTS[name](records)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def copies(name: str, out: Path) -> int:
    """Writes the training set once and ten times over, and counts its spans."""
    records = records_of(corpus("conll2003/eng.train"))
    for times in (1, 10):
        exported(name, records * times, out / f"{times} times")
    return sum(len(record["spans"]) for record in records)


def growth(out: Path) -> str:
    rows = []
    for name in EXPORTS:
        flags = ["check", "--json", *["--input=word/tag"] * (name == "word/tag")]
        with ProcessPoolExecutor(1) as pool:  # a child's peak starts from that of this process
            spans = pool.submit(copies, name, out).result()
        paths = {times: out / f"{times} times" for times in (1, 10)}
        runs = [[crftool(*flags, path) for path in paths.values()] for _ in range(REPEATS)]
        assert [json.loads(one.output)["chunks"] for one in runs[0]] == [spans, 10 * spans], name
        once, more = (statistics.median(run[n].seconds for run in runs) for n in (0, 1))
        peaks = [one.peak_mib for one in runs[0]]
        size = f"{paths[10].stat().st_size / 1e6:.0f}"
        rows.append(
            [
                name,
                size,
                f"{once:.2f}",
                f"{more / once:.1f}",
                f"{peaks[0]:.0f}",
                f"{peaks[1] / peaks[0]:.1f}",
            ]
        )
    header = ["Export", "MB at ten times", "Seconds", "Ten times", "MiB", "Ten times"]
    return table(header, rows)


def unspaced(record: Record) -> tuple[str, set[tuple[int, int, str]]]:
    """Its text as people write it, and its spans there."""
    text, begins, at = as_written(record["tokens"]), [], 0
    for token in record["tokens"]:
        begins.append(at := text.index(token, at))
        at += len(token)
    ends = [begin + len(token) for begin, token in zip(begins, record["tokens"], strict=True)]
    return text, {(begins[x["start"]], ends[x["end"] - 1], x["type"]) for x in record["spans"]}


def spacing(out: Path) -> str:
    train = records_of(corpus("conll2003/eng.train"))[:3000]
    spaced, columns = exported("doccano", train, out / "spaced"), out / "columns"
    crftool(
        "convert", "--to", "columns", "-o", columns, exported("Tokens and tags", train, out / "t")
    )
    texts, truth = zip(*map(unspaced, records_of(corpus("conll2003/eng.testa"))), strict=True)
    (raw := out / "raw").write_text("".join(text + "\n" for text in texts))
    rows = []
    for title, data in {
        "Columns": [columns],
        "Spaced text": [spaced],
        "Spaced text, `--tokens whitespace`": ["--tokens=whitespace", spaced],
    }.items():
        crftool("learn", "-q", "ner", *data, out / "model")
        tagged = crftool("tag", "-m", out / "model", "--text", "--format=jsonl", raw).output
        found = [set(triples(json.loads(line))) for line in tagged.splitlines()]
        right = sum(len(one & other) for one, other in zip(found, truth, strict=True))
        rows.append([title, f"{200 * right / sum(map(len, [*found, *truth])):.2f}"])
    return table(["Trained on 3,000 sentences", "F1 on ordinary text"], rows)


def main() -> None:
    out = folder("bench-exports")
    report(out / "results.md", f"{growth(out)}\n{spacing(out)}")


if __name__ == "__main__":
    main()
