"""Parquet, as Hugging Face stores a data set: a record on each row."""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import Iterator
from typing import Any

from crftool.corpus.sources import Source
from crftool.corpus.tag_names import by_number
from crftool.corpus.text.records import BATCH_RECORDS, Annotations, Record
from crftool.corpus.text.units import USUAL
from crftool.errors import DataError, Error, quoted, summary
from crftool.extras import require
from crftool.formats.layouts import TEXT_KEYS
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
        field = opening.options.text_field
        own = field or next((key for key in TEXT_KEYS if key in file.schema_arrow.names), "")
        for batch in file.iter_batches(BATCH_RECORDS, use_threads=False):
            records: list[Record] = []
            for number, value in enumerate(_values(batch.to_struct_array(), arrow), row):
                try:
                    if type(value.get(own)) is bytes:  # as Hive and Impala store a string
                        value[own] = value[own].decode()
                    records += reader.records(_named(value, names), number, written=value)
                except UnicodeDecodeError:
                    fault = f"{quoted(own)} has bytes that are not UTF-8; store it as a string"
                    records.append(Record(number, "", fault=fault))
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


def _values(array: Any, arrow: Any) -> list[Any]:
    """Python's times have no nanoseconds and few years, so Arrow writes such times as text."""
    kind = array.type
    if "[ns" not in str(kind):
        with contextlib.suppress(OverflowError, ValueError):
            return array.to_pylist()
    if arrow.types.is_struct(kind):
        keys, columns = [one.name for one in kind], (_values(x, arrow) for x in array.flatten())
        rows = zip(array.is_valid().to_pylist(), *columns, strict=True)
        return [dict(zip(keys, row, strict=True)) if is_valid else None for is_valid, *row in rows]
    if kind.num_fields:
        lists = [_values(one.values, arrow) if one.is_valid else None for one in array]
        is_map = arrow.types.is_map(kind)
        return [[[*x.values()] for x in one] if one and is_map else one for one in lists]
    return [x and re.sub(r"(?<=\d) ", "T", x) for x in array.cast(arrow.string()).to_pylist()]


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
