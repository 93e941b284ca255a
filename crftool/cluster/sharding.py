"""Divides files into shards. Only workers look at the files, so the client need not see them."""

from __future__ import annotations

import codecs
import os
import re
import socket
import stat
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import BinaryIO, NamedTuple

from crftool.cluster.connection import Cluster
from crftool.corpus.compression import SIGNATURES
from crftool.corpus.cutting import OPENS_DOCUMENT
from crftool.corpus.encodings import UTF8
from crftool.corpus.formats.running import text_format
from crftool.corpus.options import TEXT_INPUTS, ReadOptions, Section
from crftool.errors import DataError, UsageError
from crftool.features.template import Template
from crftool.files import open_at_once

SMALLEST_SHARD = 1 << 15
BLOCK_BYTES = 1 << 20
_BREAK = re.compile(rb"\n[ \t]*\n")
_DOCUMENT = re.compile(rb"(?m)^(?=%s)" % OPENS_DOCUMENT)


class Part(NamedTuple):
    """A file, or a section of one."""

    path: str
    reading: ReadOptions
    size: int

    def check_visible(self) -> None:
        size = file_size(self.path)
        if size < (self.reading.section.end if self.reading.section else self.size):
            raise DataError(
                f"{self.path}: the worker on {socket.gethostname()} sees a shorter file than"
                " another did; give every worker the same files, and do not change them meanwhile"
            )


def shared_paths(paths: Sequence[str]) -> list[str]:
    """What workers must call these files of the client's."""
    for path in paths:
        if path == "-" or path.startswith(("/dev/fd/", "/dev/stdin", "/proc/self/")):
            raise UsageError("workers cannot read the client's pipes; with --scheduler, name files")
    return [os.path.abspath(path) for path in paths]


def file_size(path: str) -> int:
    try:
        with open_at_once(path) as file:
            status = os.fstat(file.fileno())
    except OSError as error:
        raise DataError(
            f"{path}: the worker on {socket.gethostname()} cannot read it: {error.strerror};"
            " workers read the files themselves, so put it where they all see it at this path"
        ) from None
    if not stat.S_ISREG(status.st_mode):
        raise DataError(f"{path}: not a regular file, so workers cannot share it; save it first")
    return status.st_size


def divide(path: str, reading: ReadOptions, size: int, by_documents: bool = False) -> list[Part]:
    """Sections of about `size` bytes, if the file can be read so.

    They end at blank lines, or `by_documents` if it marks any.
    """
    total = file_size(path)
    with open(path, "rb") as file:
        head = file.read(1 << 12)
        form = reading.input or text_format(head.removeprefix(codecs.BOM_UTF8), path)
        is_whole = form in TEXT_INPUTS and form != "text"
        if total <= size or is_whole or b"\0" in head or head.startswith(tuple(SIGNATURES)):
            return [Part(path, reading, total)]
        has_marks = by_documents and any(map(_DOCUMENT.search, _blocks(file)))
        marks, lines, position, ends = [(0, 1)], 1, 0, _DOCUMENT if has_marks else _BREAK
        for block in _blocks(file):
            while found := ends.search(block, max(marks[-1][0] + size - position, 0)):
                marks.append((position + found.end(), lines + block.count(b"\n", 0, found.end())))
            lines, position = lines + block.count(b"\n"), position + len(block)
    if len(marks) > 1 and total - marks[-1][0] < size // 4:
        marks.pop()
    if head.startswith(codecs.BOM_UTF8):  # which only the first section will see
        reading = replace(reading, encoding=UTF8)
    parts = []
    for (begin, line), (end, _) in zip(marks, [*marks[1:], (total, 0)], strict=True):
        parts.append(Part(path, replace(reading, section=Section(begin, end, line)), end - begin))
    return parts


def _blocks(file: BinaryIO) -> Iterator[bytes]:
    """Whole lines from its start, with spaces for carriage returns."""
    file.seek(0)
    while block := file.read(BLOCK_BYTES):
        yield (block + file.readline()).replace(b"\r", b" ")


def plan_shards(
    cluster: Cluster, paths: list[str], reading: ReadOptions, largest: int, template: Template
) -> list[list[Part]]:
    """In order, about one for each of the workers' threads, and none much over `largest` bytes."""
    total = sum(cluster.result(cluster.submit(_sizes, paths)))
    threads = len(cluster.slots())
    count = threads * -(-total // (threads * largest))
    size = max(total // max(count, 1), SMALLEST_SHARD)
    how = total if template.needs_documents else size, template.reads_past
    divisions = [cluster.submit(divide, path, reading, *how) for path in paths]
    shards: list[list[Part]] = [[]]
    for part in (part for division in divisions for part in cluster.result(division)):
        if shards[-1] and sum(held.size for held in shards[-1]) + part.size // 2 > size:
            shards.append([])
        shards[-1].append(part)
    return shards


def _sizes(paths: list[str]) -> list[int]:
    return [file_size(path) for path in paths]
