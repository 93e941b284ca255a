"""Writing files without losing any: an input, other data, or the previous one if writing fails."""

from __future__ import annotations

import contextlib
import errno
import os
import re
import stat
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import BinaryIO

from crftool.errors import DataError, Error, UsageError

_ANNOTATIONS = re.compile(r"\.ann(\.gz|\.bz2|\.xz)?$")  # brat's
_NO_TEXT = re.compile(r"^\.|\.(?:ann|conf)$|^(?:Thumbs\.db|desktop\.ini)$")  # two are Windows'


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
    with _temporary_name(target) as temporary:
        yield temporary
        os.replace(temporary, target)


@contextlib.contextmanager
def _temporary_name(target: str) -> Iterator[str]:
    """Not from `tempfile`, whose files ignore the umask: only their owner could read them."""
    folder, name = os.path.split(target)
    path = os.path.join(folder, f"{name[:48]}.{os.urandom(4).hex()}.tmp")
    try:
        yield path
    finally:
        with contextlib.suppress(OSError):
            os.unlink(path)


def check_output(path: str, inputs: Iterable[str | None] = ()) -> None:
    """Fail now, not after long work, if `path` is one of the inputs or cannot be written."""
    if os.path.isdir(path) or not os.path.basename(path):
        raise UsageError(f"{path or repr(path)}: this names a folder; give a file's name")
    if is_special(path):
        return
    if any(same_file(source, path) for source in input_files(inputs)):
        raise UsageError(
            f"{path}: this is also an input, and would be overwritten; choose another name"
        )
    try:
        if os.path.exists(path) and not os.access(path, os.W_OK):
            raise PermissionError(errno.EACCES, "the file is read-only")
        with _temporary_name(os.path.realpath(path)) as probe, open(probe, "xb", 0) as file:
            file.write(b"\0")  # a full disk still lets an empty file be made
    except OSError as error:
        raise _cannot_write(path, error) from None


def check_own_kind(
    path: str, inputs: Iterable[str | None], is_own: Callable[[str], bool], refusal: str
) -> None:
    """As `check_output`, for an output that replaces only its own kind, or an empty file.

    A glob or a forgotten argument can put data in its place, and then they are no input.
    """
    if os.path.isfile(path) and is_own(path):  # it is not read, though it lies in a named folder
        return check_output(path, (one for one in inputs if one and not os.path.isdir(one)))
    check_output(path, inputs)
    # An empty file of brat's says that its text has no spans.
    if os.path.isfile(path) and (os.path.getsize(path) or path.endswith(".ann")):
        raise UsageError(f"{path}: {refusal}")


def check_model_target(
    path: str, inputs: Iterable[str | None], is_model: Callable[[str], bool]
) -> None:
    refusal = (
        "this file is not a model, so it will not be replaced by one; the model's name comes"
        " last: check the order of the arguments, or remove the file"
    )
    check_own_kind(path, inputs, is_model, refusal)


def check_record(path: str, inputs: Iterable[str | None], opening: bytes, kind: str) -> None:
    """For a log or a table, which is known by its first bytes."""

    def is_own(path: str) -> bool:
        with open(path, "rb") as file:
            return file.read(len(opening)) == opening

    refusal = f"this file is not {kind}, so it will not be replaced; remove it, or name another"
    check_own_kind(path, inputs, is_own, refusal)


def check_log(path: str, inputs: Iterable[str | None]) -> None:
    check_record(path, inputs, b'{"run": ', "a log of training")


def input_files(inputs: Iterable[str | None]) -> Iterator[str]:
    """With what is read along with them: a folder's files, and the texts of brat's annotations."""
    for path in expanded(filter(None, inputs)):
        inside = [entry.path for entry in os.scandir(path)] if os.path.isdir(path) else [path]
        annotations = list(filter(_ANNOTATIONS.search, inside))
        yield from annotations or inside
        yield from (_ANNOTATIONS.sub(".txt", name) for name in annotations)


def files_in(folder: str) -> list[str]:
    """At any depth, in the order of their names. Hidden ones are left out, and so are brat's."""

    def refuse(error: OSError) -> None:
        raise DataError(f"{error.filename}: cannot read: {error.strerror}; check its permissions")

    found: list[str] = []
    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = (name for name in folders if not name.startswith("."))
        found += (os.path.join(parent, name) for name in names if not _NO_TEXT.search(name))
    if not found:
        raise DataError(f"{folder}: this folder has no file to read; check the name")
    return sorted(found)


def expanded(paths: Iterable[str]) -> list[str]:
    """Windows' shells leave wildcards to the program."""
    names = [os.fspath(path) for path in paths]
    if sys.platform != "win32":
        return names
    import glob

    found = ((name, not os.path.exists(name) and sorted(glob.glob(name))) for name in names)
    return [path for name, matches in found for path in matches or [name]]


def same_file(one: str, other: str | int) -> bool:
    """Through links too. `-` is standard input, which may be a file, and a number a descriptor."""
    try:
        return os.path.samefile(0 if one == "-" else one, other)
    except OSError:  # two outputs need not exist yet
        return isinstance(other, str) and os.path.realpath(one) == os.path.realpath(other)


def is_special(path: str) -> bool:
    """Whether it is a device or a pipe, say, which cannot be replaced."""
    return os.path.exists(path) and not os.path.isfile(path)


def open_at_once(path: str) -> BinaryIO:
    """To read. It does not wait for a writer, should the name be a pipe's."""
    no_wait = getattr(os, "O_NONBLOCK", 0)
    return open(path, "rb", opener=lambda name, flags: os.open(name, flags | no_wait))


def _cannot_write(path: str, error: OSError) -> Error:
    return Error(
        f"{path}: cannot write: {error.strerror}. Any earlier file of that name is untouched;"
        " check the folder, its permissions and its free space"
    )
