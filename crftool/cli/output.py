"""Where `tag` and `convert` write text."""

from __future__ import annotations

import contextlib
import os
import stat
import sys
from collections.abc import Iterable

from crftool.errors import UsageError
from crftool.files import check_output, replacing
from crftool.model.storage import format_of


def write(texts: Iterable[bytes], output: str) -> None:
    """Each as soon as it is ready."""
    target = contextlib.nullcontext(sys.stdout.buffer) if output == "-" else replacing(output)
    with target as out:
        for text in texts:
            out.write(text)
            out.flush()


def check_target(output: str, inputs: list[str], name: str) -> None:
    """`name` is what the command calls its output."""
    inputs = [*inputs, *(f"{path[:-4]}.txt" for path in inputs if path.endswith(".ann"))]
    if output == "-":
        _check_redirection(inputs)
        return
    check_output(output, inputs)
    if os.path.isfile(output):
        with contextlib.suppress(OSError), open(output, "rb") as file:
            kind = "a model" if format_of(file.read(16)) else output.endswith(".ann") and "brat's"
            if kind:
                raise UsageError(
                    f"{output}: this is {kind}, and would be lost; choose another {name}"
                )


def _check_redirection(inputs: list[str]) -> None:
    """`tag data >> data` would read its own output until the disk is full."""
    for path in inputs:
        with contextlib.suppress(OSError):
            source = os.fstat(0) if path == "-" else os.stat(path)
            if stat.S_ISREG(source.st_mode) and os.path.samestat(source, os.fstat(1)):
                raise UsageError(f"{path}: this input is also the output; write to another file")
