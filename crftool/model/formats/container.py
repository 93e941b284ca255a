"""The envelope of a model file: a JSON description and named arrays, under one checksum."""

from __future__ import annotations

import json
import math
import re
import struct
import zlib
from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from crftool.corpus.held_files import HeldFile, StoredArray
from crftool.features.tables import BULK
from crftool.files import replacing
from crftool.kernels.arrays import Array
from crftool.model.formats.checksum import crc32

MAGIC = b"\x89CRFTOOL"
VERSION = 3
ALIGNMENT = 64
DEEPEST = 32
TYPES = ("|u1", "|i1", "<u2", "<i2", "<i4", "<i8", "<f4")
# Magic, version, CRC-32 of all that follows the header, file size, description size.
HEADER = struct.Struct("<8sIIQQ")
OPENING_BYTES = HEADER.size + ALIGNMENT
# How many last bytes the checksum leaves out. It opens the description, and so is itself checked.
_UNCHECKED = re.compile(rb'\{"unchecked": (\d{1,18}),')

Sections = tuple[dict[str, Any], dict[str, Array]]  # a description, and the arrays by name


class NewerFormat(ValueError):
    pass


def write_container(path: str, description: dict[str, Any], arrays: Mapping[str, Array]) -> None:
    parts = container_parts(description, arrays)
    with replacing(path) as file:
        file.writelines(parts)


def container_parts(
    description: dict[str, Any], arrays: Mapping[str, Array], version: int = VERSION
) -> list[bytes | memoryview]:
    """The bulk arrays have checksums of their own, so opening the file need not read them."""
    bulk = [name for name in arrays if name.endswith(f".{BULK}")]
    sections, body, size = {}, [], 0
    for name in sorted(arrays, key=bulk.__contains__):
        array = np.asarray(arrays[name])
        sections[name] = {"type": array.dtype.str, "offset": size, "count": array.size}
        padding = bytes(-array.nbytes % ALIGNMENT)
        body += [np.ascontiguousarray(array).ravel().data, memoryview(padding)]
        size += array.nbytes + len(padding)
    checked = body[: len(body) - 2 * len(bulk)]
    opening = {"unchecked": size - sum(part.nbytes for part in checked)} if bulk else {}
    text = json.dumps(_plain({**opening, **description, "sections": sections})).encode()
    text += b" " * (-(HEADER.size + len(text)) % ALIGNMENT)
    checksum = zlib.crc32(text)
    for part in checked:
        checksum = zlib.crc32(part, checksum)
    header = HEADER.pack(MAGIC, version, checksum, HEADER.size + len(text) + size, len(text))
    return [header, text, *body]


def unchecked_bytes(opening: bytes) -> int:
    """How many the bulk arrays have, at the end of a file that starts with these OPENING_BYTES."""
    found = opening.startswith(MAGIC) and _UNCHECKED.match(opening, HEADER.size)
    return int(found[1]) if found else 0


def read_container(data: memoryview, file: HeldFile | None = None) -> Sections:
    """The arrays are views of `data`, which need not have the bulk if the `file` does.

    Raises ValueError, with the reason, for a bad file.
    """
    if len(data) < HEADER.size:
        raise ValueError("it is cut short")
    _, version, checksum, size, text_size = HEADER.unpack_from(data)
    if version > VERSION:
        raise NewerFormat(
            f"its format is version {version}, and this crftool reads up to {VERSION}"
        )
    if size != (found := file.size if file else len(data)):
        raise ValueError(f"it has {found:,} bytes where there should be {size:,}")
    end = max(size - unchecked_bytes(bytes(data[:OPENING_BYTES])), 0)
    if version < 1 or crc32(data[HEADER.size : end]) != checksum:
        raise ValueError("its checksum is wrong")
    start = HEADER.size + text_size
    description = _plain(json.loads(bytes(data[HEADER.size : start])))
    arrays = {}
    for name, section in description.pop("sections").items():
        offset, count = start + section["offset"], section["count"]
        if section["type"] not in TYPES or offset % ALIGNMENT or offset < start or count < 0:
            raise ValueError("a section is malformed")
        if (last := offset + count * (dtype := np.dtype(section["type"])).itemsize) > size:
            raise ValueError("a section ends after the file does")
        if file and last > len(data) and name.endswith(f".{BULK}"):
            arrays[name] = cast(Array, StoredArray(file, offset, dtype, (count,)))
        else:
            arrays[name] = np.frombuffer(data, dtype, count, offset)
    return description | {"version": version}, arrays


def _plain(value: Any, depth: int = 0) -> Any:
    """As strict JSON can hold it: numbers that are not finite become "inf" or "nan"."""
    if depth > DEEPEST:
        raise ValueError("its description is nested too deeply")
    if isinstance(value, dict):
        return {key: _plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, depth + 1) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
