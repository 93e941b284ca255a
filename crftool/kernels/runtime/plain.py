"""Kernels under plain `numba.njit(cache=True)`, for where the loader cannot work."""

from __future__ import annotations

import glob
import operator
import os
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np

from crftool.kernels.runtime.declarations import Parameter
from crftool.kernels.runtime.lowering import numba_type, register_helpers


def jitted(kernel: Any, folder: str | None) -> Callable[..., Any]:
    """Numba's cache would not notice a change in a helper, so it gets a folder that does."""
    register_helpers(forceinline=True)
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
    try:
        signature = tuple(map(numba_type, kernel.parameters))
        compile = numba.njit(signature, cache=bool(folder), nogil=True, error_model="numpy")
        try:
            function = compile(kernel.source)
        except Exception:  # Numba does not recover from a damaged file
            if not folder:
                raise
            for name in glob.glob(f"*/*.{kernel.source.__name__}-*.nb?", root_dir=folder):
                os.unlink(os.path.join(folder, name))
            function = compile(kernel.source)
    finally:
        numba.config.CACHE_DIR = usual
    if function is kernel.source:  # under NUMBA_DISABLE_JIT
        return kernel.function
    return lambda *arguments: function(*map(_as_declared, kernel.parameters, arguments))


def _as_declared(parameter: Parameter, value: Any) -> Any:
    _, kind, dimensions, fields = parameter
    if fields:
        return kind(*map(_as_declared, fields, value))
    if not dimensions:
        return float(value) if kind == np.float64 else operator.index(value)
    if value.flags.writeable:
        return value
    # To Numba a read-only array is another type. The kernel will still only read it.
    interface = value.__array_interface__ | {"data": (value.ctypes.data, False)}
    return np.asarray(SimpleNamespace(__array_interface__=interface, owner=value))
