"""Brings the sections of an old model file up to the current format, a version at a time.

A step knows only its two formats, and no class of the model, so it never has to change. The reader
checks what the steps give, as it checks any file.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from crftool.kernels.arrays import Array, typed
from crftool.model.formats.container import VERSION, Sections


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


_STEP_FROM: dict[int, Callable[[dict[str, Any], dict[str, Array]], Sections]] = {1: _from_1}
