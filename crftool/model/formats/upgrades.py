"""Brings the sections of an old model file up to the current format, a version at a time.

A step knows only its two formats, and no class of the model. The reader
checks what the steps give, as it checks any file.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from crftool.corpus.fit_scheme import schemes_of
from crftool.corpus.limits import MOST_COLUMNS
from crftool.corpus.options import LabelOptions
from crftool.kernels.arrays import Array, typed
from crftool.model.formats.container import VERSION, Sections

_CONLLU = ("form", "lemma", "upos", "xpos", "feats", "head", "deprel", "deps", "misc")


def upgraded(description: dict[str, Any], arrays: dict[str, Array]) -> Sections:
    """Of what `read_container` gave. Raises ValueError, with the reason, for bad sections."""
    for version in range(description["version"], VERSION):
        description, arrays = _STEP_FROM[version](description, arrays)
    return description | {"version": VERSION}, arrays


def _from_1(description: dict[str, Any], arrays: dict[str, Array]) -> Sections:
    # These settings stood only in the record of training, which could hold anything.
    training, arrays = description["training"], dict(arrays)
    keys = {"data_format": "format", "source_encoding": "encoding", "scheme": "scheme"}
    texts = {key: value for key, value in training.items() if isinstance(value, str)}
    options = training.get("options")
    order = 2 if isinstance(options, dict) and options.get("order") == 2 else 1
    settings = {name: texts.get(key) for name, key in keys.items()}
    for group in ("node", "edge", "segmenter"):
        if (starts := arrays.pop(f"{group}.name_starts", None)) is not None:
            arrays[f"{group}.name_lengths"] = np.diff(typed(starts, np.int64)).astype(np.int32)
    labels = len(description["labels"])
    for side, width in (("node", labels), ("edge", labels**2)):
        if (columns := arrays.get(f"states.{side}_column")) is not None:
            width = max(int(columns.max()) + 1, 1)
        if f"{side}.nonzero" in arrays:
            _list_nonzero(arrays, side, width)
    return description | settings | {"order": order, "sparse": False}, arrays


def _list_nonzero(arrays: dict[str, Array], side: str, width: int) -> None:
    """Format 1 had a bit for each cell of a sparse table, where format 2 lists the columns."""
    bitmap = typed(arrays.pop(f"{side}.nonzero"), np.uint8)
    used, height = np.flatnonzero(bitmap), len(arrays[f"{side}.name_lengths"])
    bits = np.flatnonzero(np.unpackbits(bitmap[used], bitorder="little"))
    cells = 8 * used[bits >> 3] + (bits & 7)
    if len(cells) != len(arrays[f"{side}.weights"]) or cells.max(initial=-1) >= height * width:
        raise ValueError("the weights do not match their bitmap")
    rows, columns = np.divmod(cells, width)
    arrays[f"{side}.weight_counts"] = np.bincount(rows, minlength=height).astype(np.int32)
    arrays[f"{side}.weight_columns"] = columns.astype(np.int32)


def _from_2(description: dict[str, Any], arrays: dict[str, Array]) -> Sections:
    """What it knew of its data becomes the schema. Its labels must tell how they spell spans."""
    old = dict(description)
    form, word = old.pop("data_format") or "columns", old.pop("word_column", 0)
    found_by = "numbering" if word else None
    first, variant = old.pop("label_column"), old.pop("scheme")
    labelled = list(old.pop("label_columns", None) or ([] if first is None else [first]))
    columns = max([*labelled, word]) + 1 if labelled else 0
    if not 0 <= columns <= MOST_COLUMNS:
        raise ValueError("a column number is out of range")
    names = dict(enumerate(_CONLLU * (form == "conllu")))
    names |= dict(zip(labelled, old.pop("label_names", []), strict=False))
    variant = old.get("bioes", variant)
    labels = [label.encode("latin-1") for label in old["labels"]]
    given = LabelOptions(scheme="bio" if "bioes" in old else None)
    schemes = [
        (one._replace(name=variant) if one.name == "BIO" and variant in ("IOB1", "IOB2") else one)
        for one in schemes_of(labels, max(len(labelled), 1), given)
    ]
    schema = {
        "format": form,
        "encoding": old.pop("encoding"),
        "source_encoding": old.pop("source_encoding"),
        "accents": old.pop("accents", None),
        "delimiter": None,
        "is_quoted": old.pop("is_quoted", False),
        **{"has_comments": True, "has_documents": True, "has_spaces": False},
        "columns": max(columns, len(names)),
        "column_names": [names.get(n, "") for n in range(max(names, default=-1) + 1)],
        "word_column": word,
        "word_found_by": "flag" if old.pop("is_word_given", False) else found_by,
        "sentence_column": None,
        "label_columns": labelled,
        **{"span_columns": [], "span_encoding": None, "blank_columns": [], "is_cut": False},
        "schemes": [scheme._asdict() for scheme in schemes],
        "tokeniser": old.pop("tokeniser", None),
    }
    return {"beam": 0, "block_rows": 0} | old | {"bioes": "bioes" in old, "schema": schema}, arrays


_STEP_FROM: dict[int, Callable[[dict[str, Any], dict[str, Array]], Sections]] = {
    1: _from_1,
    2: _from_2,
}
