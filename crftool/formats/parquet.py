"""Parquet, as Hugging Face stores a data set: a record on each row."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

from crftool.corpus.sources import Source
from crftool.corpus.tag_names import by_number
from crftool.corpus.text.records import BATCH_RECORDS, Annotations, Record
from crftool.corpus.text.units import USUAL
from crftool.errors import DataError, Error, summary
from crftool.extras import require
from crftool.formats.objects import ObjectReader
from crftool.formats.opening import Lookahead, Opening
from crftool.formats.tag_lists import label_key


def read(source: Source, ahead: Lookahead, opening: Opening) -> Annotations:
    return Annotations(source.name, _batches(source, opening), units=USUAL)


def _batches(source: Source, opening: Opening) -> Iterator[list[Record]]:
    """A row's number stands for its line."""
    try:
        arrow, parquet = require("pyarrow", "parquet"), require("pyarrow.parquet", "parquet")
    except Error as error:
        raise DataError(f"{source.name}: this is Parquet, and {error}") from None
    reader, row = ObjectReader(opening), 1
    try:  # its index is at its end, so all of a pipe must have arrived
        file = parquet.ParquetFile(arrow.BufferReader(b"".join(source.unpacked())))
        names = _label_names(file.schema_arrow.metadata)
        if not opening.purpose.needs_labels:
            names = {}
        elif opening.options.label_names:  # which are of the labels' column alone
            names.pop(opening.purpose.label_column or label_key(list(names)), None)
        for batch in file.iter_batches(BATCH_RECORDS, use_threads=False):
            records: list[Record] = []
            for number, value in enumerate(_rows(batch, arrow), row):
                try:
                    records += reader.records(_named(value, names), number, written=value)
                except KeyError as unnamed:
                    fault = f"the tag {unnamed} has no name in the file; give --label-names"
                    records.append(Record(number, "", fault=fault))
            yield records
            row += batch.num_rows
    except (arrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise DataError(
            f"{source.name}: this cannot be read as Parquet ({summary(error)}); copy or export it"
            " again"
        ) from None
    reader.report()


def _rows(batch: Any, arrow: Any) -> list[dict[str, Any]]:
    """Python's times have no nanoseconds, so a column of those is made text."""
    for n, field in enumerate(batch.schema):
        if getattr(field.type, "unit", None) == "ns":
            texts = batch[n].cast(arrow.string()).to_pylist()
            times = arrow.array([text and text.replace(" ", "T") for text in texts], arrow.string())
            batch = batch.set_column(n, field.name, times)
    return batch.to_pylist()


def _label_names(metadata: dict[bytes, bytes] | None) -> Any:
    try:
        return _names_in(json.loads((metadata or {})[b"huggingface"])["info"]["features"])
    except (KeyError, TypeError):
        return {}


def _names_in(feature: Any) -> Any:
    """A ClassLabel's by their numbers, or those within it by their keys. Lists are ignored."""
    if type(feature) is list:
        return _names_in(feature[0]) if feature else {}
    if type(kind := feature.get("_type") if type(feature) is dict else "") is not str:
        return {key: names for key, one in feature.items() if (names := _names_in(one))}
    if kind == "ClassLabel":
        return by_number(feature["names"])
    return _names_in(feature["feature"]) if kind and "feature" in feature else {}


def _named(value: Any, names: Any) -> Any:
    if type(value) is dict:
        return value | {key: _named(value[key], names[key]) for key in names if key in value}
    if type(value) is list:
        return [names[one] if type(one) is int else _named(one, names) for one in value]
    return names[value] if type(value) is int else value
