"""Where the API wants several sentences, it takes a list of them, a file, or a list of files."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any, TypeAlias

from crftool.corpus.lists import Sentence
from crftool.corpus.options import ReadOptions
from crftool.errors import DataError, UsageError, quoted
from crftool.files import expanded

Path: TypeAlias = "str | os.PathLike[str]"
Data: TypeAlias = "Path | Iterable[Path] | Iterable[Sentence]"
FOR_FILES = (
    *("delimiter", "skip_header", "input", "sentence_column"),
    *("text_field", "record", "offsets", "skip_bad"),
)


def is_many(data: object) -> bool:
    return isinstance(data, Iterable) and not isinstance(data, str)


def listed(data: Any) -> list[Any]:
    """The files or the sentences."""
    return list(data) if is_many(data) else [data]


def paths_among(items: list[Any]) -> list[str]:
    """Empty unless they are all files' names."""
    are_paths = all(isinstance(item, str | os.PathLike) for item in items)
    return list(map(os.fspath, items)) if are_paths else []


def check_not_texts(given: list[Any]) -> None:
    """Where a model takes sentences a string names files, though its user may mean it as text."""
    for name in expanded(one for one in given if isinstance(one, str)):
        if name != "-" and not os.path.lexists(name):
            raise DataError(
                f"{quoted(name, 200)[1:-1]}: cannot read: No such file or directory; check the"
                " name, or give raw text to tag_text or tag_text_many"
            )


def check_needs_files(reading: ReadOptions, *data: list[Any]) -> None:
    for name in FOR_FILES:
        is_given = getattr(reading, name) is not getattr(ReadOptions, name)
        if is_given and any(data) and not any(map(paths_among, data)):
            raise UsageError(f"`{name}` is for files; leave it out for lists")


def check_no_columns(reading: ReadOptions, **others: object) -> None:
    """Feature dicts are not read from anywhere."""
    for name, value in (vars(reading) | others).items():
        if value is not None and value is not False and name not in ("scheme", "outside"):
            raise UsageError(f"`{name}` is for files and columns; leave it out for feature dicts")
