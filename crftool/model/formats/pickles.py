"""Turns a pickle of an early `crftool.Model` into a model file, running nothing that it names.

Those pickles held the model's internal objects. Each class is read as an inert stand-in, so the
names and fields here are those of the releases that wrote formats 1 and 2, and never change.
"""

from __future__ import annotations

import io
import math
import os
import pickle
from collections.abc import Callable
from typing import Any

import numpy as np

from crftool.errors import ModelError, quoted
from crftool.kernels.arrays import Array
from crftool.model.formats.container import container_parts

_NUMPY = {"multiarray": "_reconstruct scalar", "numeric": "_frombuffer"}
_KNOWN = {
    "crftool.api": "Model",
    "crftool.corpus.index": "KeyIndex",
    "crftool.corpus.strings": "Strings",
    "crftool.corpus.text.tokeniser": "Tokeniser",
    "crftool.features.attributes": "Attributes",
    "crftool.features.syntax": "Line Macro",
    "crftool.features.tables": "ClassTable VectorTable",
    "crftool.features.template": "EncoderRecord Template",
    "crftool.features.wordlists": "WordList",
    "crftool.kernels.inference.candidates": "Linking",
    "crftool.kernels.inference.shortlist": "Trie",
    "crftool.kernels.matrix": "SparseMatrix",
    "crftool.model.model": "Model",
    "crftool.model.parts": "Parts",
    "crftool.model.pruning": "PrunedSpace",
    "crftool.model.states": "StateSpace",
    "crftool.model.weights": "WeightTable",
    "crftool.tagging.decoder": "DecodeOptions Decoder",
    "crftool.tagging.matching": "Matcher",
    "_codecs": "encode",
    "__builtin__": "bytes frozenset object set tuple",
    "builtins": "frozenset set",
    "copy_reg": "_reconstructor",
    "joblib.numpy_pickle": "NumpyArrayWrapper",
    "numpy": "asarray dtype ndarray",
    **{f"numpy.{core}.{name}": _NUMPY[name] for core in ("core", "_core") for name in _NUMPY},
}
# Fields of the model that the description has under the same name.
_SETTINGS = (
    *("family", "loss", "origin", "encoding", "label_column", "label_columns", "label_names"),
    *("word_column", "is_word_given", "parent_column", "sparse", "data_format", "source_encoding"),
    *("is_quoted", "accents", "scheme", "block_rows", "training"),
)


class _StandIn:
    """What a pickle would have called, with what arguments, and the state it would have set."""

    name: str
    arguments: tuple[Any, ...]
    state: Any = None

    def __new__(cls, *arguments: Any) -> _StandIn:
        self = super().__new__(cls)
        self.arguments = arguments
        return self

    def __getitem__(self, field: str) -> Any:
        return self.state[field]


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: bytes, path: str) -> None:
        self._stream, self._path = io.BytesIO(data), path  # with no `peek`, nothing is read ahead
        self.models: list[_StandIn] = []
        super().__init__(self._stream)

    def find_class(self, module: str, name: str) -> Callable[..., _StandIn]:
        if name not in _KNOWN.get(module, "").split():
            raise ModelError(
                f"{self._path}: this pickle names {quoted(f'{module}.{name}', 200)}, which no old"
                " crftool.Model does; if you trust it, load it in Python and `save` the model"
            )
        if name == "_reconstructor":  # how protocols 0 and 1 make an object
            return lambda stand_in, base, items: stand_in(*items or ())

        def set_state(one: _StandIn, state: Any) -> None:
            one.state = state
            if module == "crftool.model.model":
                self.models.append(one)
            elif name == "NumpyArrayWrapper":
                one.arguments = (self._joblib_bytes(one),)

        return type(name, (_StandIn,), {"name": name, "__setstate__": set_state})

    def _joblib_bytes(self, wrapper: _StandIn) -> bytes:
        """joblib.dump puts an array's bytes in the stream, after the object that describes it."""
        if wrapper.state.get("numpy_array_alignment_bytes"):
            self._stream.read(self._stream.read(1)[0])
        return self._stream.read(math.prod(wrapper["shape"]) * _dtype(wrapper["dtype"]).itemsize)


def model_file_of(data: bytes, path: str) -> bytes:
    """In the format of the release that made the pickle. Raises as a model's reader does."""
    reader = _Unpickler(data, path)
    try:
        reader.load()
    except (pickle.UnpicklingError, EOFError):
        raise ValueError("its pickle is broken") from None
    if len(reader.models) != 1:
        raise ModelError(
            f"{path}: this pickle holds {len(reader.models)} models, not one; load it with the"
            " crftool that made it, and `save` each model"
        )
    [model] = reader.models
    space, version = model["space"], 2 if model["node_weights"].name == "WeightTable" else 1
    description = {name: _value(model[name]) for name in _SETTINGS if name in model.state} | {
        "labels": list(map(_text, model["labels"])),
        "template": _template(model["template"]),
        "order": _value(space.state.get("order", 1)),
        "beam": _value(space.state.get("beam", 0)),
    }
    if scheme := space.state.get("scheme"):
        description["bioes"] = scheme
    if tokeniser := model.state.get("tokeniser"):
        keys = "rule", "joiners", "known", "cuts_sentences"
        description["tokeniser"] = dict(zip(keys, _value(tokeniser.arguments), strict=True))
    groups = {
        "states": _states(space),
        "parts": _parts(*parts.arguments) if (parts := space.state.get("parts")) else {},
        **{side: _side(model, side, version) for side in ("node", "edge")},
        **{f"tables.{n}": _table(t) for n, t in enumerate(_tables(model["template"]).values())},
    }
    arrays = {f"{group}.{name}": a for group, own in groups.items() for name, a in own.items()}
    return b"".join(container_parts(description, arrays, version))


def _template(template: _StandIn) -> dict[str, Any]:
    lists = {_text(name): one for name, one in template["lists"].items()}
    encoder, keys = template.state.get("encoder"), ("name", "revision", "digest", "column")
    return {
        "name": os.path.basename(template["name"]),
        "text": _text(template["text"]),
        "dialect": template["dialect"],
        "lists": {k: _text(one["text"]) for k, one in lists.items() if one.name == "WordList"},
        "tables": list(_tables(template)),
        "start_stop": template["start_stop"],
        "bundled": template.state.get("is_bundled", False),
        "token_vectors": _value(template.state.get("token_vectors", 0)),
        "encoder": encoder and dict(zip(keys, _value(encoder.arguments), strict=True)),
    }


def _tables(template: _StandIn) -> dict[str, _StandIn]:
    return {_text(name): one for name, one in template["lists"].items() if one.name != "WordList"}


def _table(table: _StandIn) -> dict[str, Array]:
    if table.name == "VectorTable":
        numbers = _array(table["records"]).view(np.uint8)
        return _arrays(table, "keys", "centres", "spreads") | {"numbers": numbers}
    text, lengths = _array(table["classes"]["text"]), _lengths(table["classes"]["starts"])
    return _arrays(table, "keys", "ids") | {"classes": text, "class_lengths": lengths}


def _states(space: _StandIn) -> dict[str, Array]:
    if space.name == "PrunedSpace":
        pairs, triples = space["follows"].arguments, space["triples"].arguments
        return _rows("pair", *pairs[:2]) | _rows("triple", *triples[:2])
    ends = {name: _array(space[name]).astype(np.uint8) for name in ("may_start", "may_stop")}
    return _arrays(space, "label", "node_column", "edge_column") | ends


def _parts(names: tuple[Any, ...], members: _StandIn, links: _StandIn) -> dict[str, Array]:
    texts = list(map(_bytes, names))
    return {
        "names": np.frombuffer(b"".join(texts), np.uint8),
        "name_lengths": np.array(list(map(len, texts)), np.int32),
        **_rows("member", *members.arguments[:2]),
        **_rows("link", *links.arguments[:2]),
    }


def _side(model: _StandIn, side: str, version: int) -> dict[str, Array]:
    """The attributes of nodes or of edges, and their weights."""
    attributes, weights = model[f"{side}_attributes"], model[f"{side}_weights"]
    index, names = attributes["index"], attributes["names"]
    arrays = {
        "keys": _array(index["_keys"])[: _value(index["_count"])],
        "slots": _array(index["slots"]),
        "names": _array(names["text"]),
    }
    if members := attributes["members"]:
        starts, ids = map(_array, members.arguments[:2])
        arrays |= {"members": ids, "member_starts": starts} | _arrays(attributes, "gains")
    if version == 1:
        return arrays | {"name_starts": _array(names["starts"]), "weights": _array(weights)}
    values, _, _, _, starts, columns, *_ = weights.arguments
    arrays |= {"name_lengths": _lengths(names["starts"]), "weights": _array(values)}
    return arrays | (_rows("weight", starts, columns) if len(_array(starts)) else {})


def _rows(name: str, starts: _StandIn, columns: _StandIn) -> dict[str, Array]:
    return {f"{name}_counts": _lengths(starts), f"{name}_columns": _array(columns)}


def _lengths(starts: _StandIn) -> Array:
    return np.diff(_array(starts)).astype(np.int32)


def _arrays(owner: _StandIn, *fields: str) -> dict[str, Array]:
    return {field: _array(owner[field]) for field in fields}


def _array(one: _StandIn) -> Array:
    """Flat, from any of the ways in which NumPy and joblib write one."""
    if one.name == "asarray":
        return _array(one.arguments[0])
    if one.name == "_reconstruct":
        _, shape, dtype, is_fortran, data = one.state
        order = "F" if is_fortran else "C"
    elif one.name == "_frombuffer":
        data, dtype, shape, order = one.arguments
    else:
        data, dtype, shape, order = one.arguments[0], one["dtype"], one["shape"], one["order"]
    array: Array = np.frombuffer(_bytes(data), _dtype(dtype))
    return array.reshape(shape, order="F").ravel() if order == "F" else array


def _dtype(one: _StandIn) -> np.dtype[Any]:
    """A record is only so many bytes. `frombuffer` refuses Python's objects."""
    dtype: np.dtype[Any] = np.dtype(str(one.arguments[0])).newbyteorder(one.state[1])
    return dtype


def _bytes(one: Any) -> bytes | bytearray:
    if isinstance(one, bytes | bytearray):
        return one
    text: str = one.arguments[0] if one.arguments else ""  # before protocol 3
    return text.encode("latin-1")


def _text(one: Any) -> str:
    return _bytes(one).decode("latin-1")


def _value(one: Any) -> Any:
    """As JSON holds it."""
    if isinstance(one, dict):
        return {key: _value(item) for key, item in one.items()}
    if isinstance(one, list | tuple):
        return list(map(_value, one))
    if isinstance(one, set | frozenset):
        return sorted(one)
    if not isinstance(one, _StandIn):
        return one
    if one.name == "scalar":
        return np.frombuffer(_bytes(one.arguments[1]), _dtype(one.arguments[0])).item()
    return sorted(one.arguments[0])  # a set, before protocol 4
