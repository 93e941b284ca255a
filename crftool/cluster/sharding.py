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
from crftool.corpus.options import Purpose, ReadOptions
from crftool.corpus.sources import Section
from crftool.errors import DataError, Error, UsageError, collecting_warnings
from crftool.files import open_at_once
from crftool.reading.batches import document_starts
from crftool.reading.opening import RowFile, open_file

SMALLEST_SHARD = 1 << 15
BLOCK_BYTES = 1 << 20
_BREAK = re.compile(rb"\n[ \t]*\n")
_LONE_RETURN = re.compile(rb"\r(?!\r?\n)")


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


def divide(path: str, reading: ReadOptions, purpose: Purpose, size: int) -> list[Part]:
    """Sections of about `size` bytes, if the file can be read so.

    They end at blank lines, or at marks where the template reads earlier sentences.
    """
    total = file_size(path)
    whole = [Part(path, reading, total)]
    with open(path, "rb") as file:
        head = file.read(1 << 12)
        is_packed = b"\0" in head or head.startswith(tuple(SIGNATURES))
        if total <= size or is_packed or purpose.context == "document":
            return whole
        if not (ends := _ends(path, reading, purpose, file)):
            return whole
        marks, lines, position = [(0, 1)], 1, 0
        for block in _blocks(file):
            if b"\r" in block and _LONE_RETURN.search(block):  # which would end a line too
                return whole
            block = block.replace(b"\r", b" ")
            while found := ends.search(block, max(marks[-1][0] + size - position, 0)):
                marks.append((position + found.end(), lines + block.count(b"\n", 0, found.end())))
            lines, position = lines + block.count(b"\n"), position + len(block)
    if len(marks) > 1 and total - marks[-1][0] < size // 4:
        marks.pop()
    if head.startswith(codecs.BOM_UTF8):  # which only the first section will see
        reading = replace(reading, encoding="utf-8")
    parts = []
    for (begin, line), (end, _) in zip(marks, [*marks[1:], (total, 0)], strict=True):
        parts.append(Part(path, replace(reading, section=Section(begin, end, line)), end - begin))
    return parts


def _ends(
    path: str, reading: ReadOptions, purpose: Purpose, file: BinaryIO
) -> re.Pattern[bytes] | None:
    """What a section may end at. Records need their whole file, but lines of raw text do not."""
    try:
        with collecting_warnings():
            if not isinstance(opened := open_file(path, reading, purpose), RowFile):
                return _BREAK if opened.format == "text" and reading.record != "file" else None
            list(opened.leading_marks())
            marks = document_starts(reader := opened.opened()[1])
    except Error:  # whoever reads the file will say so, in its turn
        return None
    blocks = (block.replace(b"\r", b" ") for block in _blocks(file))
    if hasattr(reader, "documents") and sum(len(marks.findall(b)) for b in _blocks(file)) > 1:
        return re.compile(b"\n" + marks.pattern.removeprefix(b"(?m)^"))  # each has its own columns
    if purpose.context != "past" or not any(map(marks.search, blocks)):
        return _BREAK
    # Not just below a row, where the end of a section would add a blank line to the output.
    return re.compile(rb"(?m)^(?:[ \t]*|#end .*|</.*)\n" + marks.pattern.removeprefix(b"(?m)"))


def _blocks(file: BinaryIO) -> Iterator[bytes]:
    """Whole lines from its start."""
    file.seek(0)
    while block := file.read(BLOCK_BYTES):
        yield block + file.readline()


def plan_shards(
    cluster: Cluster, paths: list[str], reading: ReadOptions, largest: int, purpose: Purpose
) -> list[list[Part]]:
    """In order, about one for each of the workers' threads, and none much over `largest` bytes."""
    total = sum(cluster.result(cluster.submit(_sizes, paths)))
    threads = len(cluster.slots())
    count = threads * -(-total // (threads * largest))
    size = max(total // max(count, 1), SMALLEST_SHARD)
    divisions = [cluster.submit(divide, path, reading, purpose, size) for path in paths]
    shards: list[list[Part]] = [[]]
    for part in (part for division in divisions for part in cluster.result(division)):
        if shards[-1] and sum(held.size for held in shards[-1]) + part.size // 2 > size:
            shards.append([])
        shards[-1].append(part)
    return shards


def _sizes(paths: list[str]) -> list[int]:
    return [file_size(path) for path in paths]
