"""A Model in crftool's own file; docs/model-format.md has the layout."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from crftool.errors import quoted
from crftool.features.attributes import Attributes, typed
from crftool.features.template import Template
from crftool.kernels.arrays import Array, Floats2
from crftool.model.container import NewerFormat, read_container, write_container
from crftool.model.model import Model
from crftool.model.states import MOST_STATES, StateSpace

LARGEST_WEIGHT = 1e15  # keeps any sum of weights far from FORBIDDEN
SEGMENTER = "segmenter"  # a key of the description in the models of `crftool segment`
_CHOICES = {
    "family": ("crf", "memm", "hmm", "hrf"),
    "loss": ("joint", "marginal", "exponential"),
    "origin": ("crftool", "crfpp", "wapiti"),
    "encoding": ("utf-8", "legacy", None),
}
_SETTINGS: dict[str, Any] = {
    "family": str,
    "loss": str,
    "origin": str,
    "encoding": str | None,
    "label_column": int | None,
    "parent_column": int | None,
    "training": dict,
}


class IsSegmenter(Exception):
    pass


def write_native(model: Model, path: str) -> None:
    write_container(path, *to_sections(model))


def read_native(data: memoryview) -> Model:
    description, arrays = read_container(data)
    if SEGMENTER in description:
        raise IsSegmenter
    return from_sections(description, arrays)


def to_sections(model: Model) -> tuple[dict[str, Any], dict[str, Array]]:
    groups = {
        "states": {} if model.space.is_plain else model.space.to_arrays(),
        "node": model.node_attributes.to_arrays() | _pack(model.node_weights),
        "edge": model.edge_attributes.to_arrays() | _pack(model.edge_weights),
    }
    description = {
        "labels": [label.decode("latin-1") for label in model.labels],
        "template": model.template.to_json(),
        **{name: getattr(model, name) for name in _SETTINGS},
    }
    arrays = {f"{group}.{name}": a for group, part in groups.items() for name, a in part.items()}
    return description, arrays


def from_sections(description: dict[str, Any], arrays: Mapping[str, Array]) -> Model:
    """Raises ValueError, with the reason, for sections that do not make a model."""
    groups: dict[str, dict[str, Array]] = {"states": {}, "node": {}, "edge": {}}
    for key, array in arrays.items():
        group, _, name = key.partition(".")
        groups[group][name] = array
    settings = {name: description[name] for name in _SETTINGS}
    for name, kind in _SETTINGS.items():
        if not isinstance(settings[name], kind) or isinstance(settings[name], bool):
            raise ValueError(f"its {name} has the wrong type")
    for name, known in _CHOICES.items():
        if settings[name] not in known:
            raise NewerFormat(f"its {name} is {quoted(settings[name])}, which is not known here")
    labels = [label.encode("latin-1") for label in description["labels"]]
    space = plain_space(labels)
    if groups["states"]:
        space = StateSpace.from_arrays(groups["states"], len(labels))
    node, edge = Attributes.from_arrays(groups["node"]), Attributes.from_arrays(groups["edge"])
    return Model(
        Template.from_json(description["template"]),
        labels,
        space,
        node,
        edge,
        _unpack(groups["node"], len(node), space.node_columns),
        _unpack(groups["edge"], len(edge), space.edge_columns),
        **settings,
    )


def has_sane_weights(model: Model) -> bool:
    return all(
        -LARGEST_WEIGHT < weights.min() <= weights.max() < LARGEST_WEIGHT
        for weights in (model.node_weights, model.edge_weights)
        if weights.size
    )


def plain_space(labels: list[bytes]) -> StateSpace:
    """The state space of a file that lists only labels."""
    if not 0 < len(labels) <= MOST_STATES:
        raise ValueError(f"it has {len(labels):,} labels, and 1 to {MOST_STATES:,} are allowed")
    return StateSpace.plain(len(labels))


def _pack(weights: Floats2) -> dict[str, Array]:
    """Mostly-zero weights become a bitmap and the values that it marks."""
    sample = weights[:: max(1, len(weights) // 1024)]
    if 2 * np.count_nonzero(sample) >= sample.size:
        return {"weights": weights}
    nonzero = weights.ravel() != 0
    return {"weights": weights.ravel()[nonzero], "nonzero": np.packbits(nonzero, bitorder="little")}


def _unpack(arrays: Mapping[str, Array], rows: int, columns: int) -> Floats2:
    values = typed(arrays["weights"], np.float32)
    if "nonzero" not in arrays:
        if len(values) != rows * columns:
            raise ValueError("its weights do not match its features")
        return values.reshape(rows, columns)
    bits = np.unpackbits(typed(arrays["nonzero"], np.uint8), bitorder="little")[: rows * columns]
    if len(bits) != rows * columns or np.count_nonzero(bits) != len(values):
        raise ValueError("the weights do not match their bitmap")
    weights = np.zeros(len(bits), np.float32)
    weights[bits.view(np.bool_)] = values
    return weights.reshape(rows, columns)
