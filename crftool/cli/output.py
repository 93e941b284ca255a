"""Where the commands write text."""

from __future__ import annotations

import contextlib
import os
import stat
import sys
from collections.abc import Iterable

from crftool.errors import UsageError
from crftool.files import check_output, input_files, replacing, same_file
from crftool.model.storage import is_model


def write(texts: Iterable[bytes], output: str) -> None:
    """Each as soon as it is ready."""
    target = contextlib.nullcontext(sys.stdout.buffer) if output == "-" else replacing(output)
    with target as out:
        for text in texts:
            out.write(text)
            out.flush()


def check_target(output: str, inputs: Iterable[str | None], name: str) -> None:
    """`name` is what the command calls its output."""
    if output == "-":
        _check_redirection(input_files(inputs))
        return
    check_output(output, inputs)
    if os.path.isfile(output) and (is_model(output) or output.endswith(".ann")):
        kind = "a model" if is_model(output) else "brat's"
        raise UsageError(f"{output}: this is {kind}, and would be lost; choose another {name}")


def _check_redirection(inputs: Iterable[str]) -> None:
    """`tag data >> data` would read its own output until the disk is full."""
    for path in inputs if stat.S_ISREG(os.fstat(1).st_mode) else ():
        if same_file(path, 1):
            raise UsageError(f"{path}: this input is also the output; write to another file")
