"""CRFsuite's database of numbered strings; docs/reference/model-format.md has the layout."""

from __future__ import annotations

import struct

import numpy as np

from crftool.corpus.strings import Spans, Strings
from crftool.kernels.arrays import Array, Bytes, offsets
from crftool.kernels.text.cqdb import TABLES, fill_buckets, lookup3

_HEADER = struct.Struct("<4s5I")
_BYTE_ORDER = 0x62445371
_RECORDS = _HEADER.size + 8 * TABLES  # where the first begins
_OVERHEAD = 9  # bytes of a record: its number, its size, and a NUL


def words(numbers: Array) -> bytes:
    return numbers.astype("<u4").tobytes()


def write_cqdb(strings: Strings) -> bytes:
    count, lengths = len(strings), strings.lengths()
    places = offsets(lengths + _OVERHEAD)
    records, is_text = np.zeros(places[-1], np.uint8), np.ones(places[-1], np.bool_)
    heads = places[:-1, None] + np.arange(8)
    is_text[heads] = is_text[places[1:] - 1] = False
    numbers = words(np.stack([np.arange(count), lengths + 1], axis=1))
    records[heads], records[is_text] = np.frombuffer(numbers, np.uint8).reshape(-1, 8), strings.text
    places += _RECORDS

    lookup3(strings.packed(), hashes := np.empty(count, np.int64))
    sizes = 2 * np.bincount(hashes % TABLES, minlength=TABLES)
    starts, buckets = offsets(sizes), np.zeros((2 * count, 2), np.int64)
    fill_buckets(hashes, places, starts, buckets)
    tables = np.stack([(places[-1] + 8 * starts[:-1]) * (sizes > 0), sizes], axis=1)
    index = int(places[-1]) + 16 * count
    header = _HEADER.pack(b"CQDB", index + 4 * count, 0, _BYTE_ORDER, count, index * (count > 0))
    return b"".join([header, words(tables), records.tobytes(), words(buckets), words(places[:-1])])


def read_cqdb(data: Bytes, count: int, what: str) -> Strings:
    """Of the one that `data` begins with. Raises ValueError unless it is whole.

    Its strings decide all the rest of it, so to write them again checks every byte.
    """
    damaged = ValueError(f"the table of its {what} is broken")
    if len(data) < _RECORDS + (_OVERHEAD + 20) * count:
        raise damaged
    _, size, _, _, _, index = _HEADER.unpack_from(data.data)
    if size > len(data) or index + 4 * count > size:
        raise damaged
    places = np.append(data[index : index + 4 * count].view("<u4"), index - 16 * count)
    places = places.astype(np.int64)
    if count and (places[0] != _RECORDS or np.diff(places).min() < _OVERHEAD):
        raise damaged
    strings = Spans(data, places[:-1] + 8, places[1:] - 1).take(np.arange(count))
    if not strings.text.all() or write_cqdb(strings) != data[:size].tobytes():
        raise damaged
    return strings
