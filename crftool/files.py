"""Writing files without losing any: an input, or the previous one if the writing fails."""

from __future__ import annotations

import contextlib
import errno
import os
import stat
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from typing import BinaryIO

from crftool.errors import Error, UsageError

TRIES = 20


@contextlib.contextmanager
def replacing(path: str) -> Iterator[BinaryIO]:
    """Write under a temporary name, and rename on success. Devices and pipes are written to."""
    try:
        if is_special(path):
            with open(path, "wb") as file:
                yield file
            return
        with renamed_to(target := os.path.realpath(path)) as temporary:
            with open(temporary, "xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            with contextlib.suppress(FileNotFoundError):
                os.chmod(temporary, stat.S_IMODE(os.stat(target).st_mode))
    except OSError as error:
        if isinstance(error, BrokenPipeError) and same_file(path, 1):  # as under `| head`
            raise
        raise _cannot_write(path, error) from None


@contextlib.contextmanager
def renamed_to(target: str) -> Iterator[str]:
    """A name for a new file, which must be closed by the end: Windows moves no open file."""
    with _removed(temporary := _temporary_name(target)):
        yield temporary
        for _ in range(TRIES if sys.platform == "win32" else 0):
            with contextlib.suppress(PermissionError):  # a reader or a virus scanner has it open
                return os.replace(temporary, target)
            time.sleep(0.1)
        os.replace(temporary, target)


@contextlib.contextmanager
def _removed(path: str) -> Iterator[None]:
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            os.unlink(path)


def check_output(path: str, inputs: Iterable[str | None] = ()) -> None:
    """Fail now, not after long work, if `path` is one of the inputs or cannot be written."""
    if os.path.isdir(path) or not os.path.basename(path):
        raise UsageError(f"{path or repr(path)}: this names a folder; give a file's name")
    if is_special(path):
        return
    for source in with_brat_texts(inputs):
        if same_file(source, path):
            raise UsageError(
                f"{path}: this is also an input, and would be overwritten; choose another name"
            )
    try:
        if os.path.exists(path) and not os.access(path, os.W_OK):
            raise PermissionError(errno.EACCES, "the file is read-only")
        probe = _temporary_name(os.path.realpath(path))
        with _removed(probe), open(probe, "xb", 0) as file:
            file.write(b"\0")  # a full disk still lets an empty file be made
    except OSError as error:
        raise _cannot_write(path, error) from None


def expanded(paths: Iterable[str]) -> list[str]:
    """Windows' shells leave wildcards to the program."""
    names = [os.fspath(path) for path in paths]
    if sys.platform != "win32":
        return names
    import glob

    found = ((name, not os.path.exists(name) and sorted(glob.glob(name))) for name in names)
    return [path for name, matches in found for path in matches or [name]]


def with_brat_texts(inputs: Iterable[str | None]) -> list[str]:
    """The text beside each of brat's annotation files is an input too."""
    named = expanded(filter(None, inputs))
    return [*named, *(f"{path[:-4]}.txt" for path in named if path.endswith(".ann"))]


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


def same_file(one: str, other: str | int) -> bool:
    """Through links too. `-` is standard input, which may be a file, and a number a descriptor."""
    with contextlib.suppress(OSError):
        status = os.stat(0 if one == "-" else one)
        if status.st_ino:  # some of Windows' drives give none
            return os.path.samestat(status, os.stat(other))
    return isinstance(other, str) and _full_name(one) == _full_name(other)


def _full_name(path: str) -> str:
    """Windows and macOS usually ignore case."""
    name = os.path.realpath(path)
    return name.lower() if sys.platform in ("win32", "darwin") else name


def is_special(path: str) -> bool:
    """Whether it is a device or a pipe, say, which cannot be replaced."""
    return os.path.exists(path) and not os.path.isfile(path)


def open_at_once(path: str) -> BinaryIO:
    """To read. It does not wait for a writer, should the name be a pipe's."""
    no_wait = getattr(os, "O_NONBLOCK", 0)
    return open(path, "rb", opener=lambda name, flags: os.open(name, flags | no_wait))


def _temporary_name(target: str) -> str:
    folder, name = os.path.split(target)
    return os.path.join(folder, f"{name[:48]}.{os.urandom(4).hex()}.tmp")


def _cannot_write(path: str, error: OSError) -> Error:
    return Error(
        f"{path}: cannot write: {error.strerror}. Any earlier file of that name is untouched;"
        " check the folder, its permissions and its free space"
    )
