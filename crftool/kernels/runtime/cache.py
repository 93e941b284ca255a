"""Keeps machine code on disk, and gives back only what is whole, trusted and made for here."""

from __future__ import annotations

import contextlib
import errno
import functools
import importlib.machinery
import importlib.util
import itertools
import os
import stat
import sys
import warnings
import zlib
from collections.abc import Iterator

import numpy as np

from crftool.files import open_at_once, renamed_to

_KERNELS = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
_CPU_INFO, _CPU_FIELDS = "/proc/cpuinfo", (b"vendor_id", b"cpu family", b"model", b"flags")
_REMEDY = "set NUMBA_CACHE_DIR to a folder of your own"


class KernelCache:
    """A folder for each build, with a file for each kernel.

    Where a kernel is missing and the folder cannot take it, the next folder is tried, so that a
    user with no home does not compile at every run.
    """

    def __init__(self, processor: object) -> None:
        build = repr((_python(), _libraries(), processor, zlib.crc32(b"".join(_sources()))))
        self._build = build.encode()
        self._name = f"kernels-{zlib.crc32(self._build):08x}{zlib.adler32(self._build):08x}"
        self._homes = [cache_folder(), os.path.join(_KERNELS, "__pycache__")]
        if chosen := os.environ.get("NUMBA_CACHE_DIR"):
            self._homes.insert(0, os.path.join(os.path.abspath(chosen), "crftool"))
        self._faults: dict[str, str | None] = {}  # why each folder could not be written
        self._has_warned = False

    def find(self, kernel: str) -> bytes | None:
        """None means that it must be compiled; `keep` then has a folder, if any will do."""
        for folder in self._folders():
            if (code := self._read(folder, kernel)) or self._can_write(folder):
                break
        # Nobody chose the default folder, so it matters only when it costs a compilation.
        if not code or os.environ.get("NUMBA_CACHE_DIR"):
            self._complain()
        return code

    def keep(self, kernel: str, code: bytes) -> None:
        while folder := self.writable_folder():
            try:
                return _write(os.path.join(folder, f"{kernel}.o"), self._seal(kernel, code) + code)
            except OSError as error:
                self._faults[folder] = error.strerror

    @property
    def folder(self) -> str | None:
        """The one in use."""
        return next((folder for folder in self._folders() if folder not in self._faults), None)

    def writable_folder(self) -> str | None:
        folder = next(filter(self._can_write, self._folders()), None)
        self._complain()
        return folder

    def _folders(self) -> Iterator[str]:
        yield from (os.path.join(home, self._name) for home in self._homes)
        import tempfile  # slow to import, and seldom reached

        with contextlib.suppress(OSError):
            yield os.path.join(tempfile.gettempdir(), f"crftool-of-{_user()}", self._name)

    def _read(self, folder: str, kernel: str) -> bytes | None:
        with contextlib.suppress(OSError), open_at_once(f"{folder}{os.sep}{kernel}.o") as file:
            if stat.S_ISREG((status := os.fstat(file.fileno())).st_mode) and _trusts(status):
                seal, code = file.read(len(self._build) + 4), file.read()
                if seal == self._seal(kernel, code):
                    return code
        return None

    def _seal(self, kernel: str, code: bytes) -> bytes:
        return self._build + zlib.crc32(code, zlib.crc32(kernel.encode())).to_bytes(4, "little")

    def _can_write(self, folder: str) -> bool:
        try:
            _make_own(folder)
        except OSError as error:
            self._faults[folder] = error.strerror
        return folder not in self._faults

    def _complain(self) -> None:
        if self._faults and not self._has_warned:
            folder, self._has_warned = self.folder, True
            first, cause = next(iter(self._faults.items()))
            so = f"they are kept in {os.path.dirname(folder)}" if folder else "each run compiles"
            fault = f"cannot keep compiled kernels in {os.path.dirname(first)} ({cause})"
            warnings.warn(f"{fault}, so {so}; {_REMEDY}", RuntimeWarning, stacklevel=1)


def cache_folder() -> str:
    """The user's, for all that crftool can make again.

    `platformdirs` would slow every start, and does not give the documented folder on macOS.
    """
    windows = os.environ.get("LOCALAPPDATA") if sys.platform == "win32" else None
    home = os.environ.get("XDG_CACHE_HOME") or windows or os.path.expanduser("~/.cache")
    if home.startswith("~"):  # a user with no home; it would name a folder in the current one
        home = os.devnull
    return os.path.join(os.path.abspath(home), "crftool")


def processor_key() -> object:
    """It differs wherever `linking.processor` does. On x86 Linux, it needs no LLVM."""
    chosen = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if sys.platform == "linux" and os.uname().machine == "x86_64":
        if chosen[0]:
            return chosen
        with contextlib.suppress(OSError, KeyError), open(_CPU_INFO, "rb") as file:
            lines = (line.partition(b":") for line in itertools.takewhile(bytes.strip, file))
            first = {name.strip(): value.strip() for name, _, value in lines}
            return chosen, [first[name] for name in _CPU_FIELDS]
    from crftool.kernels.runtime.linking import processor

    return processor()


def _make_own(folder: str) -> None:
    """Others may read it, so that an image built by root serves any user."""
    for path in (os.path.dirname(folder), folder):
        os.makedirs(path, 0o755, exist_ok=True)
    if not _trusts(os.stat(folder)) or not _trusts(os.stat(os.path.dirname(folder)), 0):
        raise PermissionError(errno.EACCES, "other users could change it")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise PermissionError(errno.EACCES, "it is read-only")


def _write(path: str, data: bytes) -> None:
    opener = functools.partial(os.open, mode=0o644)
    with renamed_to(path) as temporary, open(temporary, "xb", opener=opener) as file:
        file.write(data)


def _trusts(status: os.stat_result, forbidden: int = stat.S_IWGRP | stat.S_IWOTH) -> bool:
    """Only those who could run code as this user anyway. Windows guards its folders by itself."""
    if sys.platform == "win32":
        return True
    owners = _user(), 0, os.stat(__file__).st_uid
    return status.st_uid in owners and not status.st_mode & forbidden


def _user() -> int:
    return 0 if sys.platform == "win32" else os.geteuid()


def _python() -> tuple[object, ...]:
    """Kernels read an array's fields, which come after a header that differs between builds."""
    return sys.version_info[:2], importlib.machinery.EXTENSION_SUFFIXES[0], object.__basicsize__


def _libraries() -> tuple[object, ...]:
    import llvmlite

    return np.__version__, llvmlite.__version__, _numba_version()


def _numba_version() -> object:
    """Importing Numba, or even `importlib.metadata`, would be much of a short run."""
    if spec := importlib.util.find_spec("numba"):
        path = os.path.join(os.path.dirname(spec.origin or ""), "_version.py")
        with contextlib.suppress(OSError), open(path, "rb") as file:
            return zlib.crc32(file.read())
    import numba

    return numba.__version__


def _sources() -> Iterator[bytes]:
    for folder, inner, names in os.walk(_KERNELS):
        inner[:] = sorted(set(inner) - {"__pycache__"})
        for name in sorted(name for name in names if name.endswith(".py")):
            with open(os.path.join(folder, name), "rb", 0) as file:
                yield file.read()
