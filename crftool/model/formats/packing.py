"""The smaller sections of a compact model's file. Packing them loses nothing."""

from __future__ import annotations

import zlib
from collections.abc import Mapping

import numpy as np

from crftool.corpus.strings import Strings
from crftool.errors import ModelError
from crftool.features.attributes import Attributes
from crftool.kernels.arrays import Array, Bytes, Floats, Longs, offsets, typed
from crftool.lazy import cached_property
from crftool.model.weights import WeightTable


class DeflatedNames(Strings):
    """They are inflated, and checked, only when something reads them. Tagging does not."""

    def __init__(self, deflated: Bytes, count: int, source: str) -> None:
        self.deflated, self._count, self._source = deflated, count, source

    def __len__(self) -> int:
        return self._count

    @property
    def text(self) -> Bytes:  # type: ignore[override]
        return self._inflated.text

    @property
    def starts(self) -> Longs:  # type: ignore[override]
        return self._inflated.starts

    @cached_property
    def _inflated(self) -> Strings:
        try:
            data = zlib.decompress(self.deflated.data)
            lengths = np.frombuffer(data, np.uint8, 4 * self._count).reshape(4, self._count)
            starts = offsets(lengths.T.copy().view("<u4").ravel())
            if lengths.size + starts[-1] == len(data):
                return Strings(np.frombuffer(data, np.uint8, offset=lengths.size), starts)
        except (zlib.error, ValueError):
            pass
        raise ModelError(
            f"{self._source}: this model is damaged: the attribute names do not match the keys;"
            " copy or train it again"
        )


def _deflated(names: Strings) -> Bytes:
    """The lengths go a byte of each at a time, so that their zeros come together."""
    if isinstance(names, DeflatedNames):  # another zlib might give other bytes
        return names.deflated
    lengths = names.lengths().astype("<u4").view(np.uint8).reshape(-1, 4).T
    data = lengths.tobytes() + names.text.tobytes()
    return np.frombuffer(zlib.compress(data, level=4), np.uint8)  # twice as quick as the usual


def packed(attributes: Attributes, table: WeightTable, step: float) -> dict[str, Array]:
    arrays = attributes.to_arrays(with_names=False) | table.to_arrays()
    del arrays["slots"]
    if "weight_columns" in arrays and table.width <= 1 << 16:
        narrow = np.uint8 if table.width <= 1 << 8 else np.uint16
        arrays["weight_columns"] = arrays["weight_columns"].astype(narrow)
    return arrays | _in_levels(arrays["weights"], step) | {"names": _deflated(attributes.names)}


def unpacked(
    arrays: Mapping[str, Array], width: int, step: float, source: str
) -> tuple[Attributes, WeightTable]:
    """Raises ValueError for arrays that would lead a kernel astray."""
    count = len(arrays["gains" if "members" in arrays else "keys"])
    names = DeflatedNames(typed(arrays["names"], np.uint8), count, source)
    plain = {**arrays, "weights": _from_levels(arrays["levels"], arrays["weights"], step)}
    if (columns := arrays.get("weight_columns")) is not None and columns.dtype.kind == "u":
        plain["weight_columns"] = columns.astype(np.int32)
    return Attributes.from_arrays(arrays, names), WeightTable.from_arrays(plain, count, width)


def _in_levels(weights: Floats, step: float) -> dict[str, Array]:
    """The least level stands for a weight that has none, and is listed as it is."""
    levels = weights.astype(np.float64) / step
    kind = np.int8 if 4 * np.count_nonzero(abs(levels) > 127) <= len(levels) else np.int16
    least, most = np.iinfo(kind).min, np.iinfo(kind).max
    fits = (abs(levels) <= most) & (levels == np.rint(levels))
    return {"levels": np.where(fits, levels, least).astype(kind), "weights": weights[~fits]}


def _from_levels(levels: Array, others: Array, step: float) -> Floats:
    if levels.dtype != np.int8:
        typed(levels, np.int16)
    places = np.flatnonzero(levels == np.iinfo(levels.dtype).min)
    if len(places) != len(others):
        raise ValueError("its weights do not match its features")
    weights: Floats = np.multiply(levels, np.float32(step), dtype=np.float32)
    weights[places] = typed(others, np.float32)
    return weights
