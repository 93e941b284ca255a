"""Tells the formats that hold running text, which is still to be cut into tokens."""

from __future__ import annotations

import importlib
import re
from collections.abc import Iterator
from types import ModuleType
from typing import TYPE_CHECKING

from crftool.corpus.formats.setting import Setting
from crftool.corpus.options import TEXT_INPUTS
from crftool.corpus.sources import Source
from crftool.errors import UsageError
from crftool.options import flag

if TYPE_CHECKING:
    from crftool.corpus.text.cutter import TextFile

LOOK_BYTES = 1 << 16
# Each module is imported only for a file that begins as its format can.
_CLAIMANTS = {
    "jsonl": ("jsonl", rb"\s*[{\[]"),
    "xml": ("inline_xml", rb"\s*<"),
    "brat": ("brat", rb"\s*(?:[TREAMN#*]\d*\t|$)"),
}


def is_undecided(head: bytes) -> bool:
    """Whether a pipe must give more. Columns would be waited for as long: up to a blank line."""
    is_open = re.match(rb"\s*(?:<|[{\[\s]*$)", head) and not re.search(rb"\S\s*?\n[ \t]*\n", head)
    return bool(is_open) and len(head) < LOOK_BYTES and not text_format(head, "")


def text_format(head: bytes, name: str) -> str | None:
    for form, (module, opening) in _CLAIMANTS.items():
        if re.match(opening, head) and _module(module).claims(head[:LOOK_BYTES], name):
            return form
    return None


def text_file(
    source: Source, head: bytes, blocks: Iterator[bytes], line: int, setting: Setting
) -> TextFile | None:
    """None if the file has a token a line. The `blocks` begin with the `head`."""
    options, form = setting.options, setting.options.input
    if form is None and options.delimiter is None and not setting.needs.attributes:
        form = text_format(head, source.name)
    is_tagged = form == "words" and re.match(rb"(?:\S+(?:\t[BIMES])+\n){2}", head)  # by `tag`
    if form is None or form not in TEXT_INPUTS or is_tagged:
        return None
    from crftool.corpus.text.cutter import TextFile

    if setting.needs.attributes:
        raise UsageError(
            f"{source.name}: this is text, but with no template only attributes can be read;"
            " make those from it, or train with a template such as `ner`"
        )
    for name in ("delimiter", "sentence_column", "word_column"):
        if getattr(options, name) is not None:
            raise UsageError(f"{source.name}: this is {form}, not columns; leave out {flag(name)}")
    if form in _CLAIMANTS:
        read = _module(_CLAIMANTS[form][0]).read
    else:
        read = getattr(_module("words"), f"read_{form}")
    return TextFile(form, source, read(source, blocks, line))


def _module(name: str) -> ModuleType:
    return importlib.import_module(f"crftool.corpus.formats.{name}")
