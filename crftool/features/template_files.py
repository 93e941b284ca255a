"""Reads a template, and the lists and tables that it names, from files."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace

from crftool.corpus.encodings import is_utf8
from crftool.corpus.sources import Source, beside_data, decoded
from crftool.errors import DataError, UsageError, quoted, warn
from crftool.features.parsing import Listed
from crftool.features.template import ATTRIBUTES, Template, attributes_template, parse_template
from crftool.features.wordlists import WordList

Held = Mapping[bytes, Listed] | None  # a model's lists and tables, for those that have no file
BUNDLED_LISTS = b"atoms-lists"
_MODEL_SIGNATURES = (b"\x89CRFTOOL", b"\x64\0\0\0", b"version: 100", b"#mdl#", b"lCRF")


def read_template(
    source: str, dialect: str | None = None, encoding: str | None = None, held: Held = None
) -> Template:
    """A file, or else the bundled template of that name. `encoding` is that of the data."""
    path = source
    if source != "-" and (not os.path.exists(source) or os.path.isdir(source)):
        if source not in bundled_names():
            raise DataError(
                f"{source}: no such template; name a file, or one of the bundled templates:"
                f" {', '.join(bundled_names())}"
            )
        if source == ATTRIBUTES and dialect:
            raise UsageError("the template `attributes` has no lines to read; leave out --dialect")
        if source == ATTRIBUTES:
            return attributes_template()
        path = os.path.join(_bundled(), f"{source}.template")
    text = _read(path, encoding, may_pass=True)
    template = template_from_text(text, source, dialect, path, encoding, held)
    if not template.reads_bytes:
        decoded(text, source)  # refuses what is not UTF-8
    return replace(template, is_bundled=path != source)


def template_from_text(
    text: bytes,
    name: str = "<template>",
    dialect: str | None = None,
    path: str = "",
    encoding: str | None = None,
    held: Held = None,
) -> Template:
    """As a user wrote it. Lists and tables are found beside `path`, or in the working directory."""

    def find_list(function: str, list_name: bytes) -> Listed:
        found = os.path.join(os.path.dirname(path), os.fsdecode(list_name))
        bundled = os.path.join(_bundled(), os.fsdecode(list_name))
        if list_name.split(b"/")[0] == BUNDLED_LISTS and not os.path.exists(found):
            found = bundled  # for a copy of a bundled template
        if not (os.path.isfile(found) or (function == "class" and os.path.isdir(found))):
            if held and list_name in held:
                return held[list_name]
            raise ValueError(
                f"there is no {'word list' if function == 'in' else 'table'} {quoted(found, 200)};"
                " give its path from the template's folder"
            )
        if function != "in":
            from crftool.features.table_files import read_classes, read_vectors

            return (read_classes if function == "class" else read_vectors)(found, encoding)
        words = WordList.of(_read(found, encoding))
        if not words.text:
            warn(f"{found}: this word list is empty, so %in gives no features; put an entry a line")
        return words

    tidy = b"\n".join(line.rstrip() for line in text.splitlines())
    template = parse_template(tidy + b"\n", name, dialect, find_list)
    for message in template.warnings:
        warn(message)
    return template


def _read(path: str, encoding: str | None, may_pass: bool = False) -> bytes:
    """If it `may_pass`, text in an encoding that nobody has named comes as it is."""
    if os.path.isfile(path) and os.access(path, os.R_OK):  # a pipe can be read only once
        with open(path, "rb") as file:
            if file.read(16).startswith(_MODEL_SIGNATURES):
                raise DataError(
                    f"{path}: this is a model, not a template or word list;"
                    " put the model last: TEMPLATE TRAIN MODEL"
                )
    text = (source := Source(path)).whole()
    passes = may_pass and encoding is None and not is_utf8(text)
    return text if passes else beside_data(text, source.name, encoding)


def bundled_names() -> list[str]:
    files = map(os.path.splitext, os.listdir(_bundled()))
    return sorted([ATTRIBUTES, *(name for name, extension in files if extension == ".template")])


def _bundled() -> str:
    """A wheel has the templates inside the package; a checkout has them beside it."""
    package = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
    inside = os.path.join(package, "templates")
    return inside if os.path.isdir(inside) else os.path.join(os.path.dirname(package), "templates")
