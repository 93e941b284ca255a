"""Writing files without losing any: an input, or the previous one if the writing fails."""

from __future__ import annotations

import contextlib
import errno
import os
import stat
from collections.abc import Callable, Iterable, Iterator
from typing import BinaryIO

from crftool.errors import Error, UsageError


@contextlib.contextmanager
def replacing(path: str) -> Iterator[BinaryIO]:
    """Write under a temporary name, and rename on success. Devices and pipes are written to."""
    try:
        if is_special(path):
            with open(path, "wb") as file:
                yield file
            return
        target = os.path.realpath(path)
        temporary = _temporary_name(target)
        try:
            with open(temporary, "xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            with contextlib.suppress(FileNotFoundError):
                os.chmod(temporary, stat.S_IMODE(os.stat(target).st_mode))
            os.replace(temporary, target)
        finally:
            with contextlib.suppress(OSError):
                os.unlink(temporary)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise _cannot_write(path, error) from None


def check_output(path: str, inputs: Iterable[str | None] = ()) -> None:
    """Fail now, not after long work, if `path` is one of the inputs or cannot be written."""
    if os.path.isdir(path) or not os.path.basename(path):
        raise UsageError(f"{path or repr(path)}: this names a folder; give a file's name")
    if is_special(path):
        return
    for source in inputs:
        if source and same_file(source, path):
            raise UsageError(
                f"{path}: this is also an input, and would be overwritten; choose another name"
            )
    try:
        if os.path.exists(path) and not os.access(path, os.W_OK):
            raise PermissionError(errno.EACCES, "the file is read-only")
        probe = _temporary_name(os.path.realpath(path))
        with open(probe, "xb", 0) as file:
            os.unlink(probe)
            file.write(b"\0")  # a full disk still lets an empty file be made
    except OSError as error:
        raise _cannot_write(path, error) from None


def check_model_target(
    path: str, inputs: Iterable[str | None], is_model: Callable[[str], bool]
) -> None:
    """As `check_output`; and a model may replace only a model, or an empty file."""
    check_output(path, inputs)
    # An empty file of brat's says that its text has no spans.
    if (
        os.path.isfile(path)
        and (os.path.getsize(path) or path.endswith(".ann"))
        and not is_model(path)
    ):
        raise UsageError(
            f"{path}: this file is not a model, so it will not be replaced by one; the model's"
            " name comes last: check the order of the arguments, or remove the file"
        )


def same_file(one: str, other: str) -> bool:
    """Through links too. `-` is standard input, which may be a file."""
    try:
        return os.path.samestat(os.fstat(0) if one == "-" else os.stat(one), os.stat(other))
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)


def is_special(path: str) -> bool:
    """Whether it is a device or a pipe, say, which cannot be replaced."""
    return os.path.exists(path) and not os.path.isfile(path)


def _temporary_name(target: str) -> str:
    folder, name = os.path.split(target)
    return os.path.join(folder, f"{name[:48]}.{os.urandom(4).hex()}.tmp")


def _cannot_write(path: str, error: OSError) -> Error:
    return Error(
        f"{path}: cannot write: {error.strerror}. Any earlier file of that name is untouched;"
        " check the folder, its permissions and its free space"
    )
