"""Finds a kernel module's machine code in the cache, compiling it if need be, and links it."""

from __future__ import annotations

import contextlib
import functools
import os
import re
import sys
import threading
import zlib
from collections.abc import Callable
from typing import Any

import llvmlite
import llvmlite.binding as llvm

PACKAGE = "crftool.kernels"
# Compiled together, so that the first run pays for all ordinary training and tagging.
_EVERYDAY = """learning.dual_chain inference.paths weights inference.chain learning.vectors
text.keys learning.proximal matrix
text.output inference.logspace inference.lattice text.hashing text.splitting"""
EVERYDAY = _EVERYDAY.split()
_PRUNING = ["inference.beam", "inference.candidates", "learning.adagrad"]  # likewise, if pruned
_ROOT = os.path.dirname(os.path.dirname(__file__))

on_compile: Callable[[], None] | None = None  # told before the wait begins

_lock = threading.RLock()
_linked: set[str] = set()
_uncached: dict[str, bytes] = {}


def address_of(module: str, symbol: str) -> int:
    name = module.removeprefix(f"{PACKAGE}.")
    with _lock:
        if name not in _linked:
            _engine().add_object_file(llvm.ObjectFileRef.from_data(_object_code(name)))
            _engine().finalize_object()
            _linked.add(name)
        return int(_engine().get_function_address(symbol))


def target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    cpu, features = _processor()
    return target.create_target_machine(cpu=cpu, features=features, opt=3, jit=True)


@functools.cache
def _processor() -> tuple[str, str]:
    """The processor to compile for; Numba's variables override it, as they do in Numba."""
    name = os.environ.get("NUMBA_CPU_NAME")
    features = os.environ.get("NUMBA_CPU_FEATURES", "" if name == "generic" else None)
    if features is None:
        features = llvm.get_host_cpu_features().flatten()
    return name or llvm.get_host_cpu_name(), features


@functools.cache
def _engine() -> Any:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())


def _object_code(name: str) -> bytes:
    code = _read(name)
    if code is not None:
        return code
    if on_compile:
        on_compile()
    group = next((names for names in (EVERYDAY, _PRUNING) if name in names), [name])
    missing = [other for other in group if not _read(other)]
    for other, code in _compile(missing).items():
        _uncached[other] = code
        _write(other, code)
    return _uncached.get(name) or _object_code(name)


def _compile(names: list[str]) -> dict[str, bytes]:
    """In other processes: two at once, and leaving this one's memory and Numba settings alone."""
    import subprocess
    import tempfile

    # `compiler` optimises each module once; Numba would do it again for every helper.
    search_path = os.pathsep.join(map(os.path.abspath, sys.path))
    environment = os.environ | {"NUMBA_OPT": "0", "PYTHONPATH": search_path}
    for unwanted in ("NUMBA_DISABLE_JIT", "NUMBA_BOUNDSCHECK"):
        environment.pop(unwanted, None)
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", f"{PACKAGE}.runtime.compiler", folder, *names]
        pipes: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stderr": subprocess.PIPE}
        # Not in the user's folder, where `-m` would import their files in place of ours.
        compilers = [
            subprocess.Popen(command, cwd=folder, env=environment, **pipes) for _ in names[:2]
        ]
        complaints = [compiler.communicate()[1].decode(errors="replace") for compiler in compilers]
        if any(compiler.returncode for compiler in compilers):
            raise RuntimeError(f"could not compile the kernels:\n{''.join(complaints)}")
        return {name: _contents(os.path.join(folder, name)) for name in names}


def _contents(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read()


def _read(name: str) -> bytes | None:
    for folder in _folders():
        with contextlib.suppress(OSError):
            stored = _contents(os.path.join(folder, _file(name)))
            if stored[4:] and stored[:4] == _checksum(stored[4:]):
                return stored[4:]
    return _uncached.get(name)


def _write(name: str, code: bytes) -> None:
    for folder in _folders():
        path = os.path.join(folder, _file(name))
        with contextlib.suppress(OSError):
            os.makedirs(folder, mode=0o700, exist_ok=True)
            with open(f"{path}.{os.getpid()}", "wb") as file:
                file.write(_checksum(code) + code)
            os.replace(file.name, path)
            return


def _checksum(code: bytes) -> bytes:
    return zlib.crc32(code).to_bytes(4, "little")


def _folders() -> list[str]:
    """Where machine code is kept, best first. The installation need not be writable."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [os.path.join(chosen, "crftool")]
    return [cache_folder(), os.path.join(_ROOT, "__pycache__")]


def cache_folder() -> str:
    """The user's, for all that crftool can make again."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return os.path.join(home, "crftool")


@functools.cache
def _file(name: str) -> str:
    """A file name that changes with the module's source, its imports, LLVM and the processor."""
    modules = _imports(name) | {"runtime.compiler", "runtime.lowering"}
    sources = [_source(module) for module in sorted(modules)]
    machine = repr((llvmlite.__version__, sys.implementation.cache_tag, sys.platform, _processor()))
    return f"{name}-{zlib.crc32(b''.join(sources)):08x}{zlib.crc32(machine.encode()):08x}.o"


def _imports(name: str) -> set[str]:
    found = re.findall(rb"\nfrom crftool\.kernels\.([\w.]+) import", _source(name))
    return {name}.union(*(_imports(module.decode()) for module in found))


@functools.cache
def _source(name: str) -> bytes:
    return _contents(os.path.join(_ROOT, *name.split(".")) + ".py")
