"""crftool inspect"""

from __future__ import annotations

import json
import textwrap
from collections.abc import Iterator
from typing import Any

import click
import numpy as np

from crftool.cli.help import Command
from crftool.corpus.display import printable, table
from crftool.errors import ModelError
from crftool.evaluation import plots
from crftool.evaluation.inspection import Inspection
from crftool.files import check_output
from crftool.model.storage import HEAD_BYTES, format_of, is_segmenter, model_bytes, parse_model

TRAINERS = {"crfpp": "CRF++", "wapiti": "Wapiti", "crfsuite": "CRFsuite"}
OF_COLUMN_FILES = ("template", "columns needed", "label column", "data format", "raw text")
FIRST_LABELS = 20  # of a model that is made for many
LISTS = {
    "features": ("Strongest features", ("weight", "label", "attribute")),
    "transitions": ("Strongest transitions", ("weight", "from", "to")),
    "transition_features": (
        "Strongest features of transitions",
        ("weight", "from", "to", "attribute"),
    ),
    "conjunctions": ("Induced conjunctions, by gain", ("gain", "weight", "label", "attribute")),
}


@click.command("inspect", cls=Command)
@click.argument("path", metavar="MODEL", type=click.Path(allow_dash=True))
@click.option("--top", default=20, type=click.IntRange(0), metavar="N", help="Rows a list.  [20]")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with the template's text too.")
@click.option("--plot", type=click.Path(), metavar="FILE", help="Draw the transition weights.")
def command(path: str, top: int, as_json: bool, plot: str | None) -> None:
    """Show how a model was trained, its size, and its strongest features and transitions.

    \b
    Example:
      crftool inspect --plot transitions.png chunk.model
    """
    if plot:
        plots.check_plot_path(plot)
        check_output(plot, [path])
    data, file = model_bytes(path)
    summary = {
        "format": format_of(bytes(data[:HEAD_BYTES])),
        "bytes": file.size if file else len(data),
    }
    if is_segmenter(path):
        from crftool.segmentation import report, storage

        segmenter = storage.load_segmenter(path)
        inspection = Inspection(segmenter.model)
        summary |= inspection.summary(top)
        facts = (fact for fact in _facts(summary) if fact[0] not in OF_COLUMN_FILES)
        lines = [*_header(facts), "", report.as_text(segmenter, top).rstrip("\n")]
        summary |= report.summary(segmenter, top)
    else:
        inspection = Inspection(parse_model(data, path, file))
        summary |= inspection.summary(top)
        lines = [*_header(_facts(summary)), *_lists(summary)]
    if plot:
        _plot(inspection, path, plot)
    text = json.dumps(summary, indent=2) if as_json else "\n".join(lines)
    print(text, flush=True)


def _header(facts: Iterator[tuple[str, object]]) -> Iterator[str]:
    for name, value in facts:
        lines = textwrap.wrap(printable(str(value)), 83, break_on_hyphens=False) or [""]
        yield f"{printable(name):<15}  " + f"\n{'':17}".join(lines)


def _lists(summary: dict[str, Any]) -> Iterator[str]:
    for key, (heading, columns) in LISTS.items():
        if entries := summary.get(key):
            rows = [
                [f"{e[c]:.3f}" if c in ("weight", "gain") else e[c] for c in columns]
                for e in entries
            ]
            sides = "".join(">" if column in ("weight", "gain") else "<" for column in columns)
            yield from ("", heading, *(f"  {line}" for line in table([columns, *rows], sides)))


def _facts(summary: dict[str, Any]) -> Iterator[tuple[str, object]]:
    labels, template, origin = summary["labels"], summary["template"], summary["origin"]
    yield "file", f"{summary['bytes']:,} bytes, format {summary['format']}"
    yield "trained by", TRAINERS.get(origin, origin)
    yield "family", summary["family"]
    if summary["family"] != "hmm":
        yield "loss", summary["loss"]
    is_cut = len(labels) > FIRST_LABELS and summary.keys() & {"beam", "label_columns"}
    shown = [*labels[:FIRST_LABELS], "... (--json lists all)"] if is_cut else labels
    if "learns" in summary:
        yield "learns", summary["learns"]
    if labels:
        yield "labels", f"{len(labels)}: {' '.join(shown)}"
    if summary["states"] != len(labels):
        yield "states", summary["states"]
    if "bioes" in summary:
        yield "learnt in BIOES", " ".join(summary["bioes"])
    if "parts" in summary:
        yield "parts", len(summary["parts"])
    if "beam" in summary:
        yield "pruned to", f"{summary['beam']} states a token"
    yield "template", f"{template['name']}, dialect {template['dialect']}"
    for name, words in summary.get("tables", {}).items():
        yield "table", f"{name}, with {words:,} words"
    for name, entries in summary.get("lists", {}).items():
        yield "list", f"{name}, with {entries:,} entries"
    for origin in summary.get("embeddings", ()):
        yield "embeddings", f"{origin['name']}, revision {origin['revision']}"
    if "threshold" in summary:
        yield "threshold", f"{summary['threshold']:g}"
    if "token_vectors" in summary:
        yield "token vectors", f"{summary['token_vectors']:,} numbers each"
    if encoder := summary.get("encoder"):
        yield "encoder", f"{encoder['name']}, revision {encoder['revision']}"
    yield "columns needed", summary["columns"]
    if "word_column" in summary:
        yield "word column", summary["word_column"]
    if (column := summary["label_column"]) is not None:
        yield "label column", ",".join(map(str, summary.get("label_columns", [column])))
    if "label_names" in summary:
        yield "label name", ",".join(summary["label_names"])
    if summary["parent_column"] is not None:
        yield "parent column", summary["parent_column"]
    if own := summary.get("tokeniser"):
        yield "raw text", f"--tokens {own['rule']}" + ", cut into sentences" * own["cuts_sentences"]
    yield "encoding", summary["encoding"] or "not known: text is matched byte for byte"
    yield "attributes", f"{summary['attributes']:,}"
    yield "weights", f"{summary['weights']:,}, of which {summary['nonzero_weights']:,} are not zero"
    if "step" in summary:
        yield "compact", f"weights are rounded to multiples of 1/{1 / summary['step']:,.0f}"
    training = dict(summary["training"])
    if "learns" in summary:  # these count what was made for training, and not the treebank
        training.pop("sentences", None)
        training["decisions"] = training.pop("tokens", "not known")
    for key, value in training.items():
        if key == "options" and isinstance(value, dict):
            value = " ".join(_flag(*option) for option in value.items())
        elif key == "memory_estimate" and isinstance(value, int):
            value = f"{value:,} bytes, to train"
        elif isinstance(value, int | float) and not isinstance(value, bool):
            value = f"{value:,}" if isinstance(value, int) else f"{value:,.6g}"
        elif not isinstance(value, str):
            value = textwrap.shorten(json.dumps(value, ensure_ascii=False), 240, placeholder=" ...")
        yield f"data {key}" if key in ("encoding", "format") else key.replace("_", " "), value


def _flag(name: str, value: object) -> str:
    return f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}")


def _plot(inspection: Inspection, name: str, path: str) -> None:
    weights = inspection.model.edge_weights
    if not weights.height:
        raise ModelError(f"{name}: no transition weights to plot; they come from a `B` line")
    title, row = "Transition weights", None
    if not len(inspection.plain_rows):
        title = "The strongest weight of any feature of each transition"
        row = np.zeros(weights.width, np.float32)
        for rows in weights.blocks():
            rows = np.vstack([row, rows])
            row = rows[abs(rows).argmax(axis=0), range(weights.width)]
    names, matrix = inspection.named_transitions(row, plots.MOST_LABELS)
    if len(names) < (units := inspection.model.space.node_columns):
        title += f" (the strongest {len(names)} of {units})"
    plots.plot_transitions(names, matrix, title, path)
