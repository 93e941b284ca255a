"""Writes a Model as CRFsuite's."""

from __future__ import annotations

import numpy as np

from crftool.corpus.strings import Strings
from crftool.files import replacing
from crftool.kernels.arrays import Array, Floats2
from crftool.model.formats.crfsuite import FEATURE, STATE, TRANSITION, Contents
from crftool.model.formats.export import why_cut, why_not_plain, why_not_states
from crftool.model.model import Model


def why_not(model: Model) -> str | None:
    """What CRFsuite cannot express in this model, if anything."""
    if model.family not in ("crf", "hmm"):
        return f"its family is {model.family}, and CRFsuite has only crf"
    if reason := why_not_plain(model, "CRFsuite"):
        return reason
    if model.template.start_stop:
        return "it has the weights of --start-stop, for which CRFsuite's users add BOS and EOS"
    if len(model.plain_transitions()) < len(model.edge_attributes):
        return "its transitions depend on the data, and CRFsuite's have one weight each"
    names = [Strings.of(model.labels), model.node_attributes.names]
    return why_cut(names, b"\0", "CRFsuite") or why_not_states(model)


def write(model: Model, path: str) -> None:
    data = contents_of(model).to_bytes()
    with replacing(path) as file:
        file.write(data)


def contents_of(model: Model) -> Contents:
    """Only the weights that are not zero, and the attributes that have any."""
    parts, first = [np.empty(0, FEATURE)], 0
    for rows in model.space.by_label(model.node_weights, is_edge=False):
        parts.append(_features(STATE, rows, first))
        first += len(rows)
    states = np.concatenate(parts)
    used, states["source"] = np.unique(states["source"], return_inverse=True)
    features = np.concatenate([states, _features(TRANSITION, model.transitions(), 0)])
    names = model.node_attributes.names.take(used.astype(np.int64))
    return Contents(Strings.of(model.labels), names, features)


def _features(kind: int, rows: Floats2, first: int) -> Array:
    sources, labels = np.nonzero(rows)
    features = np.empty(len(labels), FEATURE)
    features["kind"], features["source"], features["label"] = kind, sources + first, labels
    features["weight"] = rows[sources, labels]
    return features
